"""One block's term of the potential, <G, S^-1 G>, for its slack S and multiplier G.

This is the modified barrier of Polyak (1992), in the reciprocal form that Kocvara and Stingl (2003) use for
matrices. Its gradient in S is minus W W' with W = S^-1 G, and that is the block's part of the witness.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sdpcli.backends.pencil import MatrixPencil, Pencil, RowsPencil
from sdpcli.backends.tuning import MOST_SKETCH_ENTRIES, PROBES
from sdpcli.base.arrays import Array, to_dense
from sdpcli.engines.multipliers.tuning import COLUMNS_SHARE, FILTERS, KNEE, MOST_ROWS_NOISE, ROWS_NOISE
from sdpcli.kernels.dense import combined, dot, scaled
from sdpcli.kernels.sparse import product
from sdpcli.linalg.products import gram, mixed
from sdpcli.model.blocks import Block, DiagonalBlock, FactoredBlock


class Penalty(ABC):
    pencil: Pencil
    part: Array
    """The witness part at the last evaluation."""

    @abstractmethod
    def evaluate(self, level: float) -> float | None:
        """Return the penalty of the loaded point, or None if `level` is not above its largest eigenvalue."""

    @abstractmethod
    def largest_eigenvalue(self) -> float:
        """Estimate the largest eigenvalue at the last evaluation."""

    @abstractmethod
    def sharpen(self) -> float:
        """Make the last witness the multiplier, and return its mass."""

    @abstractmethod
    def restart(self, level: float, shift: float, noise: float) -> bool:
        """Move to a `level`, the share `shift` above the largest eigenvalue, and spread `noise` evenly."""

    @abstractmethod
    def scale(self, factor: float) -> None:
        """Multiply the penalty, and so the witness, by `factor`."""

    @abstractmethod
    def stiffness(self, each: Array) -> Array:
        """Return the penalty's second derivative in each variable at level 1, given its first, `each`."""

    @abstractmethod
    def hessian(self, scales: Array) -> Array:
        """Return all its second derivatives at level 1, with each variable's multiplied by its scale."""


class MatrixPenalty(Penalty):
    """G has `rank` columns. Below the size of the block, they are a sketch."""

    pencil: MatrixPencil

    def __init__(self, pencil: MatrixPencil) -> None:
        self.pencil = pencil
        self.rank = pencil.first_rank
        self.multiplier = np.zeros((pencil.block.size, 0))
        self.part = self.multiplier
        self._probes = self.multiplier  # those that estimate the stiffness
        self._guess: Array | None = None
        self._earlier: Array | None = None  # the multiplier as the stage before left it
        self._mass = self._new_share = 0.0

    def evaluate(self, level: float) -> float | None:
        if level != self.pencil.level and not self.pencil.factor(level):
            return None
        part = self.pencil.solve(self.multiplier, self._guess)
        if part is None:
            return None
        self.part = self._guess = part
        return dot(part, self.multiplier)

    def largest_eigenvalue(self) -> float:
        return self.pencil.factored_eigenvalue()

    def sharpen(self) -> float:
        self.multiplier = self.pencil.times_larger(self.part)
        self._mass = dot(self.part, self.multiplier)
        return self._mass

    def restart(self, level: float, shift: float, noise: float) -> bool:
        if not self.pencil.factor(level):
            return False
        size = self.pencil.block.size
        kept = self.multiplier.shape[1]
        probes = self.pencil.probes(self.rank)
        amplitude = math.sqrt(noise / size)
        if self.rank >= self.pencil.full_rank:
            self._probes = probes
            self.multiplier = self.pencil.merged(np.hstack([self.multiplier, amplitude * probes]))
        else:
            self._probes = probes[:, :PROBES] * math.sqrt(self.rank / PROBES)
            if 0 < kept < self.rank:
                self.multiplier = np.hstack([self.multiplier, self._new_columns(probes[:, kept:])])
            old = self.multiplier.astype(probes.dtype, copy=False) if kept else probes
            self.multiplier = combined(amplitude, probes, 1.0 if kept else 0.0, old)
        if kept != self.rank:
            self._guess = None
        return True

    def _new_columns(self, columns: Array) -> Array:
        """Filter new columns towards the leading directions that the multiplier lacks, and weigh them."""
        overlaps = gram(self.part, self.multiplier)
        for _ in range(FILTERS):
            part = self.pencil.solve(columns, roughly=True)
            if part is None:
                return np.zeros_like(columns)
            part -= mixed(self.part, np.linalg.lstsq(overlaps, gram(self.multiplier, part), rcond=1e-3)[0])
            columns = self.pencil.times_larger(part)
            if not (mass := dot(part, columns)) > 0:
                return np.zeros_like(columns)
            columns *= math.sqrt(self._new_share / mass)
        return columns

    def scale(self, factor: float) -> None:
        self.multiplier = scaled(math.sqrt(factor), self.multiplier)
        self._mass = self._mass * factor
        if self._guess is not None:
            self.part = self._guess = scaled(math.sqrt(factor), self._guess)

    def saturation(self) -> float:
        """Return the mass of one of the witness's faintest directions, relative to the mean."""
        masses = np.linalg.eigvalsh(gram(self.part, self.multiplier))
        return float(masses[len(masses) // 8] / masses.mean())

    def widen(self, least_saturation: float, enough: float) -> None:
        """Double the columns, unless some are all but unused. Call it after `sharpen`.

        Where the columns are most of the cost, they are not doubled beyond `enough`.
        """
        if self.pencil.is_sparse and self.rank >= enough:
            return
        size = self.pencil.block.size
        wider = min(2 * self.rank, self.pencil.full_rank, 8 * math.isqrt(size), MOST_SKETCH_ENTRIES // size)
        if wider > self.rank and (saturation := self.saturation()) >= least_saturation:
            self.rank = wider
            self._new_share = COLUMNS_SHARE * saturation * self._mass

    def narrow(self, faint: float) -> None:
        """Halve a sketch's columns if three quarters of them hold at most the mass `faint`."""
        rank = self.rank // 2
        if rank >= PROBES and self.multiplier.shape[1] == self.rank < self.pencil.full_rank:
            masses, directions = np.linalg.eigh(gram(self.part, self.multiplier))
            if masses[: -rank // 2].sum() < min(faint, 0.1) * self._mass:
                self.rank = rank
                kept = directions[:, -rank:]
                self.multiplier = mixed(self.multiplier, kept)
                self.part = mixed(self.part, kept)
                self._guess = self.part

    def extrapolate(self, share: float) -> None:
        """Carry a dear sketch further, by `share` of its last change. Call it after `widen` and `narrow`.

        Where the spectrum is crowded at its end, each stage is only one step of inverse iteration on it.
        """
        if self.pencil.is_sparse and self.rank < self.pencil.full_rank:
            earlier = self._earlier
            self._earlier = self.multiplier
            if share and earlier is not None and earlier.shape == self.multiplier.shape:
                self.multiplier = combined(1 + share, self.multiplier, -share, earlier)

    def stiffness(self, each: Array) -> Array:
        # 2 <A, W W'> <A, S^-1> is exact for a matrix of rank one, and an upper bound for any other.
        solved = self.pencil.solve(self._probes, roughly=True)
        return np.zeros_like(each) if solved is None else 2 * abs(each * self.pencil.inner(solved))

    def hessian(self, scales: Array) -> Array:
        maps = self.pencil.maps.for_search
        assert isinstance(maps, FactoredBlock)
        roots = np.sqrt(2**0.5 * (scales if maps.owner is None else scales[maps.owner]))
        vectors = maps.vectors * roots[:, None]
        vectors = vectors.tocsr() if sp.issparse(vectors) else vectors
        images = vectors @ self.part
        if (solved := self.pencil.solve(np.ascontiguousarray(to_dense(vectors.T)))) is None:
            raise np.linalg.LinAlgError
        products = product(vectors, solved)
        products *= images @ images.T
        if maps.owner is None:
            return products
        count = len(roots)
        owns = sp.csr_array((np.ones(count), (maps.owner, np.arange(count))), (len(scales), count))
        return owns @ (owns @ products).T


class RowsPenalty(Penalty):
    """G is diagonal. Near its pole each term continues as a parabola, so no step can fail here."""

    pencil: RowsPencil

    def __init__(self, pencil: RowsPencil) -> None:
        self.pencil = pencil
        self.weights = self.part = np.zeros(pencil.block.size)
        self._level = math.nan
        self._knee = 0.0  # the slack below which a term is a parabola
        self._inverse = np.zeros(pencil.block.size)

    def evaluate(self, level: float) -> float:
        slack = self._slack(level)
        self._level = level
        self._inverse = 1 / np.maximum(slack, self._knee)
        beyond = 1 - slack * self._inverse
        self.part = self.weights * self._inverse**2 * (1 + 2 * beyond) / self.pencil.bound
        return float(self.weights @ (self._inverse * (1 + beyond + beyond**2)))

    def largest_eigenvalue(self) -> float:
        return self.pencil.largest_eigenvalue()

    def sharpen(self) -> float:
        larger = self._level * self.pencil.loads if self.pencil.covering else 1.0
        masses = self.part * self.pencil.bound * larger
        self.weights = masses * larger
        return float(masses.sum())

    def restart(self, level: float, shift: float, noise: float) -> bool:
        self._knee = KNEE * shift / (1 + shift)
        # A row has no other rows to share its multiplier with, so it needs more noise than a direction does.
        noise = min(ROWS_NOISE * noise, max(noise, MOST_ROWS_NOISE))
        self.weights = self.weights + noise / len(self.weights) * np.maximum(self._slack(level), self._knee)
        return True

    def scale(self, factor: float) -> None:
        self.weights = self.weights * factor
        self.part = self.part * factor

    def stiffness(self, each: Array) -> Array:
        return self.pencil.maps.mapped(_squared).inner(2 * self.part * self._inverse / self.pencil.bound)

    def hessian(self, scales: Array) -> Array:
        roots = np.sqrt(2 * self.part * self._inverse / self.pencil.bound)
        rows = self.pencil.maps.diagonals() * roots[:, None] * scales
        return to_dense(rows.T @ rows)

    def _slack(self, level: float) -> Array:
        return level * self.pencil.loads - 1 if self.pencil.covering else 1 - self.pencil.loads / level


def _squared(block: Block) -> Block:
    assert isinstance(block, DiagonalBlock)
    return replace(block, matrix=block.matrix * block.matrix)
