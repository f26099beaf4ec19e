"""The dense back end: one Cholesky factorisation of the slack, by LAPACK."""

import math
from itertools import combinations

import numpy as np
from scipy.linalg import blas, lapack, null_space

from sdpcli.backends import tuning
from sdpcli.backends.pencil import MatrixPencil, Pencil
from sdpcli.base.arrays import Array, orthonormal, squared_row_norms, to_dense
from sdpcli.base.precision import WIDEST
from sdpcli.linalg.tall import Tall
from sdpcli.model.blocks import Block, FactoredBlock

ROUNDING = 2.0**-53
WIDEST_ROUNDING = float(np.finfo(WIDEST).eps) / 2
"""The same in the widest type that a checker has on this platform."""


def complement(block: Block) -> Array | None:
    """Return an orthonormal (n, r) basis of the directions that `block` constrains, or None for all."""
    if block.ignore is None:
        return None
    return null_space(block.ignore / abs(block.ignore).max(axis=1, keepdims=True))


class Rotation:
    """The Householder reflections that turn the ignored directions into the first coordinates."""

    def __init__(self, ignore: Array) -> None:
        directions = orthonormal(ignore.T)
        self.count = directions.shape[1]
        self._reflectors, self._factors = lapack.dgeqrf(directions)[:2]

    def restrict(self, columns: Array) -> Array:
        return self._apply("T", columns)[self.count :]

    def extend(self, columns: Array) -> Array:
        return self._apply("N", np.concatenate([np.zeros((self.count, *columns.shape[1:])), columns]))

    def _apply(self, transposed: str, columns: Array) -> Array:
        if not columns.size:  # LAPACK would print a complaint to standard output
            return columns
        # The transpose of a row-major array is what LAPACK takes without a copy, so multiply from the right.
        rows = columns.reshape(len(columns), -1).T
        other = "N" if transposed == "T" else "T"
        turned = lapack.dormqr("R", other, self._reflectors, self._factors, rows, 64 * (len(rows) + 65))[0]
        return turned.T.reshape(columns.shape)


class DensePencil(MatrixPencil):
    name = "dense"

    def __init__(self, block: Block, covering: bool, rng: np.random.Generator) -> None:
        rotation = None if block.ignore is None else Rotation(block.ignore)
        size = block.size - (0 if rotation is None else rotation.count)
        bound = to_dense(block.bound_matrix())
        super().__init__(block, covering, rng, bound, exact=size <= tuning.EIGENVALUES_UP_TO)
        self._rotation = rotation
        self._restricted_bound = self._restricted(bound)
        self._restricted_sum: Array = np.empty((0, 0))
        self._root: Array = np.empty((0, 0))  # the slack's Cholesky factor
        self._used = 0  # the variables in the sum
        self._single: tuple[FactoredBlock, Tall] | None = None
        self._x: Array | None = None
        self.twin: DensePencil | None = None
        """A pencil of the same matrices that is loaded just before this one, and whose sum it takes."""
        self._condition = math.inf

    def load(self, x: Array) -> None:
        single = self._in_single()
        twin = self.twin
        self._x = x
        shared = twin is not None and twin._x is x and (single or not twin._single)
        self._matrix = twin._matrix if shared and twin else self._sum(x)
        self._restricted_sum = self._restricted(self._matrix)
        self._used = int(np.count_nonzero(x))
        self.level = math.nan

    def _sum(self, weights: Array) -> Array:
        if not (single := self._in_single()):
            return to_dense(self.maps.combine(weights))
        return single[1].gram(weights if single[0].owner is None else weights[single[0].owner])

    def sum_times(self, weights: Array, part: Array) -> Array:
        return self._sum(weights) @ part if _is_tall(self.maps) else super().sum_times(weights, part)

    @property
    def first_rank(self) -> int:
        """Too few columns cost many evaluations, so take as many as cost what the rest of one does."""
        size = self.block.size
        data = self.maps.nbytes / 8
        affordable = size * (data / 2 + size**2 / 6) / (data + 2 * size**2) * tuning.RANK_SHARE
        if size <= max(tuning.FULL_RANK_UP_TO, 2 * affordable):
            return size
        return max(tuning.PROBES, 16 * round(affordable / 16))

    def inner(self, part: Array) -> Array:
        single = self._in_single()
        return single[0].sum_by_owner(single[1].squared_norms(part)) if single else self.maps.inner(part)

    def _in_single(self) -> tuple[FactoredBlock, Tall] | None:
        """Return tall dense vectors in single precision, while its rounding is well within `rounding`."""
        maps = self.maps
        if not tuning.SINGLE_ROUNDING * self._condition < self.rounding or not _is_tall(maps):
            self._single = None
        elif isinstance(maps, FactoredBlock) and (self._single is None or self._single[0] is not maps):
            self._single = maps, Tall(maps.vectors)
        return self._single

    def factor(self, level: float) -> bool:
        slack = self._slack(level)
        if len(slack) >= tuning.SINGLE_ROWS:
            # Entries that fade away from the diagonal would become subnormal, which is slow.
            single = tuning.FACTOR_ROUNDING * self._condition < self.rounding
            least = slack.diagonal().min()
            greatest = slack.diagonal().max()
            single = single and 1 / tuning.SINGLE_RANGE < least <= greatest < tuning.SINGLE_RANGE
            floor = max(least, 0.0) * (1e-10 if single else 1e-100)
            slack = np.add(slack, floor, out=np.empty(slack.shape, np.float32) if single else slack)
        cholesky = lapack.spotrf if slack.dtype == np.float32 else lapack.dpotrf
        self._root, failed = cholesky(slack.T, lower=True, overwrite_a=True)
        definite = not failed and math.isfinite(self._root[-1, -1])
        self.level = level if definite else math.nan
        return definite

    def is_clearly_definite(self, level: float) -> bool:
        slack = self._slack(level)
        (a, b) = self._weights(level)
        sizes = abs(a * self._restricted_sum.diagonal()) + abs(b * self._restricted_bound.diagonal())
        slack.flat[:: len(slack) + 1] -= self._checkers_roundings() * ROUNDING * sizes
        root, failed = lapack.dpotrf(slack.T, lower=True, overwrite_a=True)
        return not failed and math.isfinite(root[-1, -1])

    def _checkers_roundings(self) -> float:
        """A checker bounds rounding by whole rows, and can afford more digits only for a small block."""
        size = len(self._restricted_bound)
        work = max(size, self._used) * size**2
        if work > tuning.EXTENDED_WORK:
            return (size + 4) * size
        in_fractions = size <= tuning.FRACTION_ROWS and work <= tuning.FRACTION_WORK
        if in_fractions or WIDEST_ROUNDING < ROUNDING:
            return 4 * (size + 4)
        return (size + 4 + min(self._used, tuning.MOST_SUMMED)) * size

    def solve(self, right: Array, guess: Array | None = None, *, roughly: bool = False) -> Array:
        right = right if self._rotation is None else self._rotation.restrict(right)
        root = self._root
        if right.ndim == 1:  # LAPACK would copy the whole factor
            sweep = blas.strsv if root.dtype == np.float32 else blas.dtrsv
            solved = sweep(root, sweep(root, right, lower=True), lower=True, trans=True)
        else:
            substitute = lapack.spotrs if root.dtype == np.float32 else lapack.dpotrs
            solved = substitute(root, right, lower=True)[0]
        solved = solved.astype(float, copy=False)
        return solved if self._rotation is None else self._rotation.extend(solved)

    def probes(self, rank: int) -> Array:
        root = self._root
        if self.rounding and _is_tall(self.maps):
            # Rounding in A(x) is relative to its diagonal, and matters relative to the slack.
            diagonal = abs(self._weights(self.level)[0] * self._restricted_sum.diagonal())
            scaled = root / np.sqrt(diagonal + 1e-300)[:, None]
            self._condition = 1 / max(lapack.dpocon(scaled, 1.0, uplo="L")[0], 1e-300)
        elif self.rounding and len(root) >= tuning.SINGLE_ROWS:
            scaled = root / np.sqrt(squared_row_norms(root))[:, None]
            estimate = lapack.spocon if root.dtype == np.float32 else lapack.dpocon
            self._condition = 1 / max(float(estimate(scaled, 1.0, uplo="L")[0]), 1e-300)
        if rank < len(root):
            root = root @ self._noise(len(root), rank).astype(root.dtype)
        root = root.astype(float, copy=False)
        return root if self._rotation is None else self._rotation.extend(root)

    def _largest_ratio(self) -> float:
        if not self._exact:
            return super()._largest_ratio()
        smaller = self._restricted_bound if self.covering else self._restricted_sum / self.level
        reduced = lapack.dsygst(smaller, self._root, lower=True)[0]
        values, _, failed = lapack.dsyev(reduced, compute_v=False, lower=True, overwrite_a=True)
        return math.nan if failed else float(values[-1])

    def _slack(self, level: float) -> Array:
        slack = self._restricted_sum * self._weights(level)[0]
        return (np.subtract if self.covering else np.add)(slack, self._restricted_bound, out=slack)

    def _restricted(self, matrix: Array) -> Array:
        if self._rotation is None:
            return matrix
        return self._rotation.restrict(self._rotation.restrict(matrix).T)


def share_sums(pencils: list[Pencil]) -> bool:
    """Pair the dense pencils whose tall vectors are the same, as in a scaling. Return whether any are."""
    dense = [p for p in pencils if isinstance(p, DensePencil) and _is_tall(p.block)]
    for first, second in combinations(dense, 2):
        ours = first.block.members
        theirs = second.block.members
        if ours.keys() == theirs.keys() and all(np.array_equal(ours[key], theirs[key]) for key in ours):
            second.twin = first
    return any(pencil.twin for pencil in dense)


def _is_tall(block: Block) -> bool:
    if not isinstance(block, FactoredBlock) or not isinstance(block.vectors, np.ndarray):
        return False
    return block.vectors.size * block.size > tuning.SINGLE_FROM and block.vectors.size < tuning.SINGLE_ENTRIES
