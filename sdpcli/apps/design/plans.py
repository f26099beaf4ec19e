"""Whole counts for a design: rounding, Fedorov's exchanges with a tabu list, and restarts.

An exchange is a change of rank two, so Woodbury's identity prices all of them at once. The least eigenvalue
is too flat to guide single exchanges. For it they lower the barrier trace(B (M - s B)^-1), whose shift s
stays a little below it. The work is modelled and never timed, so a seed repeats a plan.
"""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.linalg import lapack

from sdpcli.apps.design.moves import Moves
from sdpcli.base.arrays import Array
from sdpcli.model.blocks import Mean

NANOSECONDS, MOST_NANOSECONDS, LEAST_STEPS = 7e8, 2e9, 6000
"""The modelled time of a search. It grows up to the second, if that is needed for so many steps."""

TENURE = 4, 12
"""The range of steps for which a run that has left may not come back. One that has entered stays for half."""

PATIENCE_PER_RUN, MOST_PATIENCE = 6, 1500
"""Steps without a better plan after which a search starts again."""

AGREEING = 6
"""A search ends early once so many starts have reached its best value."""

BARRIER_GAPS = (0.3, 0.03, 1.0, 0.1, 0.01)
"""Distances of the shift below the least eigenvalue, relative to that of the weights."""

MOST_FILLED = 2000
"""The runs that a plan may have beyond its shares. One dear run can leave room for billions of cheap ones.
"""

RIDGE = 1e-4
"""The share of a run's worth of the best information that keeps a singular start invertible."""


@dataclass(frozen=True, eq=False)
class Choosing:
    """Maximise the `mean` of base + sum count_i v_i v_i' relative to `bound`, within `budget` and `cap`."""

    vectors: Array
    base: Array
    bound: Array
    mean: Mean
    costs: Array
    budget: float
    cap: float = math.inf

    def information(self, counts: Array) -> Array:
        used = np.flatnonzero(counts)
        return self.base + (self.vectors[used].T * counts[used]) @ self.vectors[used]


def best_plan(problem: Choosing, shares: Array, codes: list[Array], rng: np.random.Generator) -> Array:
    """Return whole counts near the fractional `shares`. `codes` are the candidates' values of each factor."""
    search = _Search(problem, shares, codes, rng)
    best, record, agreeing = np.zeros(0, int), -math.inf, 0
    for start in count():
        found, value = search.improved(search.drawn(best if start % 2 else None), start)
        if value > record * (1 + 1e-9) or not start:
            best, record, agreeing = found, value, 0
        agreeing += value >= record * (1 - 1e-9) and not start % 2
        if search.steps <= 0 or agreeing >= AGREEING or record >= search.goal * (1 - 1e-12):
            break
    return search.counts(best)


class _Search:
    """A plan is a list of free runs, on top of the `_fixed` counts that a long plan has in any case.

    Matrices are in the basis where the shares' own information is the identity.
    """

    def __init__(
        self, problem: Choosing, shares: Array, codes: list[Array], rng: np.random.Generator
    ) -> None:
        self._problem, self._rng, size = problem, rng, len(problem.base)
        self._root = root = lapack.dtrtri(np.linalg.cholesky(problem.information(shares)), lower=True)[0].T
        self._bound_root = root.T @ np.linalg.cholesky(problem.bound)
        self._bound, self._identity = self._bound_root @ self._bound_root.T, np.eye(size)
        self._fixed = np.maximum(np.floor(shares) - 3, 0).astype(np.int64) * (shares.sum() > 1000)
        self._shares, self._base = shares - self._fixed, root.T @ problem.information(self._fixed) @ root
        self._budget = problem.budget - problem.costs @ self._fixed
        self._ridge, self._priced = RIDGE / max(shares.sum(), size), bool(np.ptp(problem.costs))
        self._most_runs = self._shares.sum() + MOST_FILLED
        self.goal = self._value(self._identity)
        guide = root if problem.mean == "geometric" else root @ self._guides(self._identity, 0.03)[1]
        self._moves = Moves(problem.vectors, root, guide, problem.costs, self._shares, codes, rng)
        step = self._moves.nanoseconds * (1 if problem.mean == "geometric" else 1.9)
        step += (size**3 + 60 * size**2) * (0.2 if problem.mean != "least" else 2)
        self.steps = max(
            10, int(min(max(NANOSECONDS, LEAST_STEPS * step * self._moves.is_large), MOST_NANOSECONDS) / step)
        )

    def counts(self, runs: Array) -> Array:
        return self._fixed + np.bincount(runs, minlength=len(self._fixed))

    def drawn(self, near: Array | None) -> Array:
        """Draw a plan from the shares, by Madow's systematic sampling; or keep most of one that is `near`."""
        costs, rng = self._problem.costs, self._rng
        if near is not None:
            runs = rng.permutation(near)[max(2, len(near) // 8) :]
            runs = np.r_[runs, self._moves.members[rng.integers(len(self._moves.members), size=1)]]
            runs = runs if self.counts(runs).max() <= self._problem.cap else runs[:-1]
        else:
            order = rng.permutation(self._moves.support)
            marks = np.arange(rng.random(), (running := np.cumsum(self._shares[order]))[-1])
            runs = rng.permutation(order[np.searchsorted(running, marks)])
        return self._filled(runs[np.cumsum(costs[runs]) <= self._budget])

    def _filled(self, runs: Array) -> Array:
        """Add the run that is worth most for its cost, for as long as one fits."""
        problem, members = self._problem, self._moves.members
        while (left := self._budget - problem.costs[runs].sum()) >= self._moves.cheapest:
            fits = (problem.costs[members] <= left) & (self._held(runs, members) < problem.cap)
            if not fits.any() or len(runs) >= self._most_runs:
                break
            images = self._moves.images @ self._guides(self._matrix(runs), 0.1)[1]
            worths = np.einsum("ij,ij->i", images, images) / problem.costs[members]
            runs, self.steps = np.r_[runs, members[np.where(fits, worths, -1).argmax()]], self.steps - 1
        return runs

    def _held(self, runs: Array, candidates: Array) -> Array:
        ordered = np.sort(runs)
        return (
            self._fixed[candidates]
            + ordered.searchsorted(candidates, "right")
            - ordered.searchsorted(candidates)
        )

    def _matrix(self, runs: Array) -> Array:
        images = self._problem.vectors[runs] @ self._root
        return self._base + images.T @ images

    def improved(self, runs: Array, start: int) -> tuple[Array, float]:
        """Exchange until that stops paying, and return the best plan on the way with its value."""
        problem, moves, rng = self._problem, self._moves, self._rng
        best, record, idle, self.steps = runs.copy(), -math.inf, 0, self.steps - 1
        held, barred = self.counts(runs), np.zeros(len(self._fixed), np.int32)
        pinned, matrix = np.zeros(len(runs), int), self._matrix(runs)
        moves.begin(runs)
        for step in count(1):
            if (value := self._value(matrix)) > record * (1 + 1e-12) or step == 1:
                best, record, idle = runs.copy(), value, 0
            idle, self.steps = idle + 1, self.steps - 1
            patience = min(PATIENCE_PER_RUN * len(runs), MOST_PATIENCE)
            if idle > patience or self.steps <= 0 or record >= self.goal * (1 - 1e-12):
                break
            once, twice = self._guides(matrix, BARRIER_GAPS[(start + step // 10) % len(BARRIER_GAPS)])
            slots, options, gains = moves.gains(runs, pinned < step, once, None if twice is once else twice)
            np.copyto(gains, -np.inf, where=(barred[options] >= step) | (held[options] >= problem.cap))
            if self._priced:
                left = self._budget - problem.costs[runs].sum() + problem.costs[runs[slots], None]
                np.copyto(gains, -np.inf, where=problem.costs[options] > left)
            row, column = np.unravel_index(gains.argmax(), gains.shape)
            if not gains[row, column] > -np.inf:
                continue
            slot, new = slots[row], np.broadcast_to(options, gains.shape)[row, column]
            old, runs[slot] = runs[slot], new
            held[old], held[new] = held[old] - 1, held[new] + 1
            tenure = rng.integers(*TENURE) * min(len(runs), 30) // 30 + 1
            barred[old], pinned[slot] = step + tenure, step + tenure // 2
            leaving, entering = problem.vectors[[old, new]] @ self._root
            matrix += np.outer(entering, entering) - np.outer(leaving, leaving)
            moves.replace(slot, new)
            if self._priced and len(longer := self._filled(runs)) > len(runs):
                runs, held, matrix = longer, self.counts(longer), self._matrix(longer)
                pinned = np.zeros(len(runs), int)
                moves.begin(runs)
        return best, record

    def _value(self, matrix: Array) -> float:
        """Return the criterion, up to a constant factor. It is 0 for a singular matrix."""
        lower, failed = lapack.dpotrf(matrix, lower=True)
        if failed or lower.diagonal().min() < 1e-6:
            return 0.0
        if self._problem.mean == "geometric":
            return math.exp(2 * np.log(lower.diagonal()).mean())
        image = lapack.dtrtri(lower, lower=True)[0] @ self._bound_root
        if self._problem.mean == "harmonic":
            return 1 / float(np.vdot(image, image))
        return 1 / float(np.linalg.eigvalsh(image @ image.T)[-1])

    def _guides(self, matrix: Array, gap: float) -> tuple[Array, Array]:
        """Return a root of M^-1, and M^-1 K with B = K K'. For the determinant, the first stands for both."""
        if self._problem.mean == "least":
            matrix = matrix - (self._value(matrix) - gap * self.goal) * self._bound
        lower = lapack.dpotrf(matrix + self._ridge * self._identity, lower=True)[0]
        once = lapack.dtrtri(lower, lower=True)[0].T
        if self._problem.mean == "geometric":
            return once, once
        twice = once @ (once.T @ self._bound_root)
        return once, twice / np.linalg.norm(twice)
