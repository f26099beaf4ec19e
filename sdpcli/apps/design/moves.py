"""The exchanges that a plan's search looks at, and what each would gain.

Any run may give way to any member of a pool of good candidates. On a grid where far more candidates are good
than a pool could hold, a run gives way to those that differ from it in one factor, as in coordinate exchange.
"""

import math

import numpy as np

from sdpcli.base.arrays import Array, row_chunks, squared_row_norms

POOL, POOL_PER_TERM = 2500, 10
GOOD = 0.9
"""A candidate is good if it is worth this share of what the pool's best are."""

MOST_PAIRS, MOST_NEIGHBOURS = 300_000, 100
"""The exchanges that one step looks at, and those for one run on a grid."""


class Moves:
    """`images` are the pool's `members` in the basis `root`. `guide` measures what a candidate is worth."""

    def __init__(
        self,
        vectors: Array,
        root: Array,
        guide: Array,
        costs: Array,
        shares: Array,
        codes: list[Array],
        rng: np.random.Generator,
    ) -> None:
        self._vectors, self._root, self._rng, size = vectors, root, rng, len(root)
        self.support, length = np.flatnonzero(shares), math.ceil(shares.sum())
        most = max(POOL, POOL_PER_TERM * size, 2 * length)
        self.members, self._grid = np.arange(len(vectors)), None
        if len(vectors) > most:
            worths = np.concatenate(
                [squared_row_norms(vectors[k] @ guide) for k in row_chunks(*vectors.shape)]
            )
            worths *= (1 + 1e-3 * rng.random(len(worths))) / costs  # ties must not favour the first rows
            self.members = np.argpartition(-np.where(shares > 0.3, np.inf, worths), most)[:most]
            if np.count_nonzero(worths > GOOD * np.quantile(worths[self.members], 0.95)) > 2 * most:
                self._grid = _Grid.of(codes, rng)
        self.cheapest = float(costs[self.members].min())
        self.images = (vectors[self.members] @ root).astype(np.float32)
        width = len(self.members) if self._grid is None else self._grid.width
        self._slots = max(8, MOST_PAIRS // width // (1 if self._grid is None else 1 + size // 8))
        pairs = min(length, self._slots) * width
        products = pairs * size * (1 if self._grid is None else size + 25) + width * size**2
        self.nanoseconds, self.is_large = 9e4 + 2.0 * pairs + products / 45, length * size > 4000

    def begin(self, runs: Array) -> None:
        self._own = (self._vectors[runs] @ self._root).astype(np.float32)
        if self._grid is not None:
            self._options = self._grid.neighbours(runs)
            self._theirs = (self._vectors[self._options] @ self._root).astype(np.float32)

    def replace(self, slot: int, run: int) -> None:
        self._own[slot] = self._vectors[run] @ self._root
        if self._grid is not None:
            self._options[slot] = self._grid.neighbours(np.array([run]))[0]
            self._theirs[slot] = self._vectors[self._options[slot]] @ self._root

    def gains(self, runs: Array, free: Array, once: Array, twice: Array | None) -> tuple[Array, Array, Array]:
        """Return some `free` slots, the candidates that each could take, and the gain of each exchange.

        The gain is in the determinant, or with `twice` in the trace of the inverse.
        """
        slots = np.flatnonzero(free) if free.any() else np.arange(len(runs))
        if len(slots) > self._slots:
            slots = self._rng.choice(slots, self._slots, replace=False)
        options, theirs = self.members, self.images
        if self._grid is not None:
            options, theirs = self._options[slots], self._theirs[slots]
        out, into, cross = _forms(self._own[slots], theirs, once)
        growth = cross * cross
        growth += (1 - out) * into
        growth -= out
        if twice is None:
            gains = growth
        else:
            lost, won, gains = _forms(self._own[slots], theirs, twice)
            gains *= cross
            gains *= 2
            gains += (1 - out) * won
            gains -= lost * (1 + into)
            growth += 1
            gains /= np.maximum(growth, 1e-7)
            np.copyto(gains, -np.inf, where=growth < 1e-5)
        np.copyto(gains, -np.inf, where=options == runs[slots, None])
        return slots, options, gains


def _forms(ours: Array, theirs: Array, root: Array) -> tuple[Array, Array, Array]:
    """Return u' Q u for each run, v' Q v for each option, and u' Q v, where Q = `root` `root`'."""
    root = root.astype(np.float32)
    ours, images = ours @ root, (theirs.reshape(-1, len(root)) @ root).reshape(theirs.shape)
    cross = ours @ images.T if theirs.ndim == 2 else (images @ ours[:, :, None])[:, :, 0]
    return np.einsum("ij,ij->i", ours, ours)[:, None], np.einsum("...j,...j->...", images, images), cross


class _Grid:
    """Finds candidates by their levels, which are the digits of a key."""

    def __init__(self, digits: list[Array], counts: list[int]) -> None:
        strides = [math.prod(counts[k + 1 :]) for k in range(len(counts))]
        self._keys = np.array(strides) @ np.array(digits)
        self._order = np.argsort(self._keys, kind="stable")
        self._sorted, others = self._keys[self._order], np.array(counts) - 1
        self._strides, self._counts = np.repeat(strides, others), np.repeat(counts, others)
        self._shifts, self.width = (
            np.concatenate([np.arange(1, count) for count in counts]),
            int(others.sum()),
        )

    @staticmethod
    def of(codes: list[Array], rng: np.random.Generator) -> "_Grid | None":
        """Return the grid, if the factors have few levels and many neighbours are candidates."""
        levels = [np.unique(values[:: 1 + len(values) // 1000]) for values in codes]
        if sum(map(len, levels)) > MOST_NEIGHBOURS:
            return None
        levels = [np.unique(values) for values in codes]
        counts = list(map(len, levels))
        if not 0 < sum(counts) - len(counts) <= MOST_NEIGHBOURS or math.prod(counts) > 2**62:
            return None
        grid = _Grid(
            [known.searchsorted(values) for known, values in zip(levels, codes, strict=True)], counts
        )
        some = rng.integers(len(codes[0]), size=100)
        return grid if (grid.neighbours(some) != some[:, None]).mean() > 0.3 else None

    def neighbours(self, runs: Array) -> Array:
        """A neighbour that is no candidate is given as the run itself."""
        keys = self._keys[runs, None]
        digits = keys // self._strides % self._counts
        wanted = keys + ((digits + self._shifts) % self._counts - digits) * self._strides
        places = np.minimum(self._sorted.searchsorted(wanted), len(self._sorted) - 1)
        return np.where(self._sorted[places] == wanted, self._order[places], runs[:, None])
