"""The value of a plan, and what an exchange of its runs would gain.

An exchange is a change of low rank, so Woodbury's identity prices all of them at once. The least eigenvalue
is too flat to guide single exchanges. For it they lower the barrier trace(B (M - s B)^-1), whose shift s
stays a little below it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sdpcli.base.arrays import Array, squared_row_norms
from sdpcli.model.blocks import Mean

RIDGE = 1e-4
"""The share of a run's worth of the best information that keeps a singular plan invertible."""

LEAST_GROWTH = 1e-5
"""An exchange that leaves less of the determinant is not priced by the trace of the inverse."""


@dataclass(frozen=True, eq=False)
class Prices:
    """`once` is a root of M^-1, and `twice` is M^-1 K with B = K K'. The determinant needs no `twice`."""

    once: Array
    twice: Array | None

    @property
    def worth(self) -> Array:
        """The squared norm of a run's image under this is what a little more of the run would gain."""
        return self.once if self.twice is None else self.twice

    def are_level(self, ours: Array, theirs: Array) -> bool:
        """Tell whether no option is worth more than any run. Then even fractions of runs gain nothing."""
        worths = squared_row_norms(theirs.reshape(-1, ours.shape[1]) @ self.worth)
        return bool(worths.max() <= squared_row_norms(ours @ self.worth).min(initial=np.inf) * (1 + 1e-6))

    def of_exchanges(self, ours: Array, theirs: Array) -> Array:
        """Return the gain (runs, options) if a run of `ours` gives way to an option of `theirs`.

        `theirs` is (options, terms), or (runs, options, terms) if each run has its own.
        """
        out, into, cross = _forms(ours, theirs, self.once)
        growth = cross * cross
        growth += (1 - out) * into
        growth -= out
        if self.twice is None:
            return growth
        lost, won, gains = _forms(ours, theirs, self.twice)
        gains *= cross
        gains *= 2
        gains += (1 - out) * won
        gains -= lost * (1 + into)
        growth += 1
        gains /= np.maximum(growth, LEAST_GROWTH)
        np.copyto(gains, -np.inf, where=growth < LEAST_GROWTH)
        return gains

    def of_interchanges(self, runs: Array) -> Array:
        """Return the gain if the first two of each four `runs` (pairs, 4, terms) give way to the others."""
        images = runs @ self.once
        capacitance = images @ images.mT + np.diag([-1.0, -1, 1, 1])
        growth = np.linalg.det(capacitance)
        if self.twice is None:
            return growth - 1
        capacitance[growth < LEAST_GROWTH] = np.eye(4)
        images = runs @ self.twice
        gains = np.einsum("kii->k", np.linalg.solve(capacitance, images @ images.mT))
        return np.where(growth < LEAST_GROWTH, -np.inf, gains)


def _forms(ours: Array, theirs: Array, root: Array) -> tuple[Array, Array, Array]:
    """Return u' Q u for each run, v' Q v for each option, and u' Q v, where Q = `root` `root`'."""
    root = root.astype(theirs.dtype)
    ours = ours.astype(theirs.dtype) @ root
    images = (theirs.reshape(-1, len(root)) @ root).reshape(theirs.shape)
    cross = ours @ images.T if theirs.ndim == 2 else (images @ ours[:, :, None])[:, :, 0]
    return np.einsum("ij,ij->i", ours, ours)[:, None], np.einsum("...j,...j->...", images, images), cross


class Gauge:
    """Judges matrices in the basis `root`, where the `ideal` information of so many `runs` is the identity.

    Values are relative to the ideal's.
    """

    def __init__(self, mean: Mean, bound: Array, ideal: Array, runs: float) -> None:
        size = len(ideal)
        self.mean = mean
        self.root = lapack.dtrtri(np.linalg.cholesky(ideal), lower=True)[0].T
        self._identity = np.eye(size)
        self._ridge = RIDGE / max(runs, size)
        bound_root = self.root.T @ np.linalg.cholesky(bound)
        self._bound_root = bound_root / np.linalg.norm(bound_root, 2 if mean == "least" else None)
        self._bound = self._bound_root @ self._bound_root.T
        self.nanoseconds = (size**3 + 60 * size**2) * (2 if mean == "least" else 0.2)
        self.forms = 1 if mean == "geometric" else 1.9

    def value(self, matrix: Array) -> float:
        """Return the criterion. It is 0 for a singular matrix."""
        lower, failed = lapack.dpotrf(matrix, lower=True)
        if failed or lower.diagonal().min() < 1e-6:
            return 0.0
        if self.mean == "geometric":
            return math.exp(2 * np.log(lower.diagonal()).sum() / len(lower))
        image = lapack.dtrtri(lower, lower=True)[0] @ self._bound_root
        if self.mean == "harmonic":
            return 1 / float(np.vdot(image, image))
        return 1 / float(np.linalg.eigvalsh(image @ image.T)[-1])

    def prices(self, matrix: Array, gap: float = 0.1, smoothing: float = 0.0) -> Prices:
        """`gap` is the barrier's distance below the least eigenvalue. `smoothing` adds that much ideal."""
        if self.mean == "least":
            matrix = matrix - (self.value(matrix) - gap) * self._bound
        lower = lapack.dpotrf(matrix + (self._ridge + smoothing) * self._identity, lower=True)[0]
        once = lapack.dtrtri(lower, lower=True)[0].T
        if self.mean == "geometric":
            return Prices(once, None)
        twice = once @ (once.T @ self._bound_root)
        return Prices(once, twice / np.linalg.norm(twice))
