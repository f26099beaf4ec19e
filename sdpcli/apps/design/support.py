"""The points that carry the best weights on a grid that is not listed, by column generation.

By the equivalence theorem of Kiefer and Wolfowitz, weights are best when no point is worth more than those
that carry them. So each round weighs the points in hand, and climbs from them to points that are worth more.
Nothing is proved here: the points only become candidates.
"""

import numpy as np
from scipy.optimize import minimize

from sdpcli.apps.design.choosing import Choosing
from sdpcli.apps.design.coordinates import Moves, Region
from sdpcli.apps.design.exchanges import Gauge
from sdpcli.base.arrays import Array, squared_row_norms

LEAST_ROUNDS, MOST_ROUNDS, NANOSECONDS = 4, 40, 1.5e9

SETTLED, SETTLED_FINELY = 2e-3, 1e-10
"""The share by which a point may be worth more in the end, if the levels are few and if they are many."""

CLIMBERS, MOST_ENTRIES = 100, 1_000_000
"""The points that climb in one round, and the entries of their neighbours."""

MOST_ORDER = 256
"""The least eigenvalue is approached by the power mean of this negative order."""

CLUSTER = 0.005
"""The share of a factor's levels within which points may stand for one setting."""

MOST_POLISHED, MOST_SWEEPS = 40, 15
"""The points of a support that is polished, and the passes over them."""

RIDGE = 1e-10


class Support:
    """`problem` has the vectors of the `sample`, whose rows are digits."""

    def __init__(self, problem: Choosing, sample: Array, region: Region, rng: np.random.Generator) -> None:
        self._problem = problem
        self._sample = sample
        self._region = region
        self._rng = rng
        self._size = len(problem.base)
        even = problem.information(np.full(len(sample), problem.budget / problem.costs.sum()))
        self._root = np.linalg.inv(np.linalg.cholesky(even)).T
        self._base = self._root.T @ problem.base @ self._root + RIDGE * np.eye(self._size)
        bound_root = self._root.T @ np.linalg.cholesky(problem.bound)
        self._bound_root = bound_root / np.linalg.norm(bound_root)
        self._sample_images = problem.vectors @ self._root * np.sqrt(problem.budget / problem.costs)[:, None]
        self._nanoseconds = 0.0

    def found(self) -> tuple[Array, Array]:
        """Return points, and the share of the budget that each should get."""
        settled = SETTLED_FINELY if self._region.coarse.thins else SETTLED
        points = self._first_points()
        shares = np.full(len(points), 1 / len(points))
        value = -np.inf
        for turn in range(MOST_ROUNDS):
            order = {"geometric": 0, "harmonic": 1}.get(self._problem.mean, min(4**turn, MOST_ORDER))
            images = self._images(points)
            shares, guide = self._weighed(images, shares, order)
            level = shares @ squared_row_norms(images @ guide)
            points, images, shares = points[shares > 0], images[shares > 0], shares[shares > 0]
            peaks, worths = self._peaks(points, guide)
            before = value
            value = self._criterion(images, shares, order)[0]
            is_settled = worths.max() <= level * (1 + settled) or abs(value - before) <= SETTLED_FINELY / 10
            is_settled &= self._problem.mean != "least" or order == MOST_ORDER
            if turn >= LEAST_ROUNDS and (is_settled or self._nanoseconds > NANOSECONDS):
                break
            points, places = np.unique(np.r_[points, peaks[worths > level]], axis=0, return_inverse=True)
            shares = np.bincount(places.ravel()[: len(shares)], shares, len(points))
        if self._region.coarse.thins:
            points, shares = self._merged(points, shares, order)
        if self._region.coarse.thins and order <= 1 and len(points) <= MOST_POLISHED:
            points = self._polished(points, shares)
        return np.r_[points, peaks], np.r_[shares, np.zeros(len(peaks))]

    def _merged(self, points: Array, shares: Array, order: int) -> tuple[Array, Array]:
        """Several points straddle each best setting. Replace them by their centre, if that loses nothing."""
        reach = np.r_[0, CLUSTER * self._region.fine.highest]
        left = np.argsort(-shares)
        centres, totals = [], []
        while len(left := left[shares[left] > 0]):
            is_close = (abs(points[left] - points[left[0]]) <= reach).all(axis=1)
            close = left[is_close]
            left = left[~is_close]
            centre = np.rint(np.average(points[close], axis=0, weights=shares[close])).astype(int)
            centres.append(centre if self._region.rows(centre[None])[1][0] < np.inf else points[close[0]])
            totals.append(shares[close].sum())
        before = self._criterion(self._images(points), shares, order)[0]
        after = self._criterion(self._images(np.array(centres)), np.array(totals), order)[0]
        return (np.array(centres), np.array(totals)) if after >= before - 1e-8 else (points, shares)

    def _polished(self, points: Array, shares: Array) -> Array:
        """Move each point with its whole share, which places it more exactly than reweighing can."""
        images = self._images(points) * np.sqrt(shares)[:, None]
        bound = self._bound_root @ self._bound_root.T
        try:
            gauge = Gauge(self._problem.mean, bound, self._base + images.T @ images, 1 / RIDGE)
        except np.linalg.LinAlgError:  # units differ too widely
            return points
        images = images @ gauge.root
        matrix = np.eye(self._size)
        for _ in range(MOST_SWEEPS):
            before = points.copy()
            for k, share in enumerate(shares):
                (options,) = self._region.neighbours(points[[k]], self._region.fine)
                theirs = self._images(options) @ gauge.root * np.sqrt(share)
                (gains,) = gauge.prices(matrix).of_exchanges(images[[k]], theirs)
                if gains[best := gains.argmax()] > 1e-14:
                    matrix += np.outer(theirs[best], theirs[best]) - np.outer(images[k], images[k])
                    points[k], images[k] = options[best], theirs[best]
            if np.array_equal(before, points):
                break
        return points

    def _first_points(self) -> Array:
        """Draw by leverage, so that the points determine the model."""
        leverages = squared_row_norms(self._sample_images) + 1e-300
        most = min(len(leverages), 100 + 20 * self._size)
        return self._sample[self._rng.choice(len(leverages), most, False, leverages / leverages.sum())]

    def _images(self, points: Array) -> Array:
        """Return vectors whose squares are the information if the whole budget goes to one point."""
        vectors, costs = self._region.rows(points)
        self._nanoseconds += self._region.nanoseconds + vectors.size * (20 + self._size / 10)
        return vectors @ self._root * np.sqrt(self._problem.budget / costs)[:, None]

    def _criterion(self, images: Array, shares: Array, order: int) -> tuple[float, Array]:
        """Return the logarithm of the power mean, and a root of its gradient in the information."""
        self._nanoseconds += 1e5 + images.size * (5 + self._size / 5) + 300 * len(images) + self._size**3
        values, basis = np.linalg.eigh(self._base + (images.T * shares) @ images)
        values = np.maximum(values, RIDGE)
        once = basis / np.sqrt(values)
        if not order:
            return float(np.log(values).mean()), once / np.sqrt(self._size)
        directions, roots, _ = np.linalg.svd(once.T @ self._bound_root)
        powers = (roots / roots[0]) ** (2 * order)
        value = -2 * np.log(roots[0]) - np.log(powers.sum()) / order
        return float(value), once @ directions * np.sqrt(powers / powers.sum())

    def _weighed(self, images: Array, shares: Array, order: int) -> tuple[Array, Array]:
        def loss(amounts: Array) -> tuple[float, Array]:
            total = max(amounts.sum(), RIDGE)
            value, guide = self._criterion(images, amounts / total, order)
            worths = squared_row_norms(images @ guide)
            return -value, (worths @ amounts / total - worths) / total

        # L-BFGS-B's first step has length 1, so amounts of about that size keep it in scale.
        start = shares * np.count_nonzero(shares)
        options = {"maxiter": 100 if self._size < 100 else 25, "ftol": 1e-15, "gtol": 1e-10}
        amounts = minimize(loss, start, jac=True, bounds=[(0, None)] * len(start), options=options).x
        return amounts / amounts.sum(), self._criterion(images, amounts / amounts.sum(), order)[1]

    def _peaks(self, points: Array, guide: Array) -> tuple[Array, Array]:
        """Return points that no neighbour beats, and what each is worth."""
        rng, region = self._rng, self._region
        best = np.argsort(-squared_row_norms(self._sample_images @ guide))[: self._size]
        count = int(np.clip(MOST_ENTRIES // (len(region.fine.places) * self._size), 4, CLIMBERS))
        climbers = np.r_[rng.permutation(points)[:count], rng.permutation(self._sample)[: count // 4]]
        for moves in [region.coarse, region.fine][: 1 + region.coarse.thins]:
            climbers = self._climbed(np.unique(climbers, axis=0), moves, guide)
        peaks = np.unique(np.r_[climbers, self._sample[best]], axis=0)
        return peaks, squared_row_norms(self._images(peaks) @ guide)

    def _climbed(self, points: Array, moves: Moves, guide: Array) -> Array:
        worths = squared_row_norms(self._images(points) @ guide)
        active = np.arange(len(points))
        for _ in range(10 + points.shape[1]):
            options = self._region.neighbours(points[active], moves)
            found = squared_row_norms(self._images(options.reshape(-1, points.shape[1])) @ guide)
            found = found.reshape(options.shape[:2])
            rising = found.max(axis=1) > worths[active] * (1 + 1e-12)
            active = active[rising]
            best = found.argmax(axis=1)[rising]
            points[active], worths[active] = options[rising, best], found[rising, best]
            if not len(active):
                break
        return points
