"""An instance in the paper's form (6): one packing and one covering inequality, each against the identity.

Several blocks are one block-diagonal matrix, whose diagonal blocks are joined into one piece of rows. A
bound is scaled to the identity. A singular covering bound cannot be, so it is first raised a little.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sdpcli.backends.dense import complement
from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.base.errors import InputError
from sdpcli.certify.bounds import witness_bound
from sdpcli.engines.paper.approximations import gaussian_probes
from sdpcli.engines.paper.pieces import Matrices, Piece, Rows, scaled_matrices
from sdpcli.model.blocks import Block
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP

SINGULAR = 1e-11
"""A bound with unit diagonal counts as singular if its least eigenvalue is below this."""

COMMUTING = 1e-12
"""The size of a commutator that is put down to rounding, relative to the terms that cancel in it."""

DENSE_ROWS = 1 << 15
"""Rows with at most this many entries, zeros included, are stored dense: a sparse product costs more."""

SQUARE_SIZE = 400
"""The largest n for which a diagonal witness of a matrix block is written as an (n, n) factor."""

DENSE_SIZE = 2000
"""The largest block that is scaled by a dense matrix, which then costs n^3 in every iteration."""

ADVICE = "leave out --method paper: the default method takes it as it is"


@dataclass(frozen=True, eq=False)
class ScaledSide:
    """The packing or the covering matrices.

    Attributes:
        pieces: the rows of all diagonal blocks, if any, and then the other blocks in order.
        scalings: T of each of the given `blocks`. It is the (n,) diagonal of T T' for a diagonal block,
            with 0 for a row that constrains nothing.
        least, largest: (d,), the extreme eigenvalues of each matrix.
    """

    blocks: tuple[Block, ...]
    scalings: tuple[Matrix, ...]
    pieces: tuple[Piece, ...]
    least: Array
    largest: Array

    @property
    def size(self) -> int:
        return sum(piece.size for piece in self.pieces)

    @property
    def is_diagonal(self) -> bool:
        return all(isinstance(piece, Rows) for piece in self.pieces)

    def times(self, factor: float) -> "ScaledSide":
        """Multiply the matrices by `factor`. Witnesses map back as before, since their scale is free."""
        pieces = tuple(piece.times(factor) for piece in self.pieces)
        return replace(self, pieces=pieces, least=self.least * factor, largest=self.largest * factor)

    def identity(self) -> tuple[Array, ...]:
        """Return the identity of the paper's form, sketched if large, as a witness for the given blocks."""

        def part(piece: Piece) -> Array:
            if isinstance(piece, Rows):
                return np.ones(piece.size)
            if piece.size <= SQUARE_SIZE:
                return np.eye(piece.size)
            return gaussian_probes(piece.size, 64, np.random.default_rng(0))

        return self.restore([part(piece) for piece in self.pieces])

    def restore(self, parts: Sequence[Array]) -> tuple[Array, ...]:
        """Turn one part of a witness for each piece into one for each given block."""
        factors = iter(part for part in parts if part.ndim == 2)
        restored = []
        start = 0
        for block, scaling in zip(self.blocks, self.scalings, strict=True):
            if scaling.ndim == 2:
                restored.append(scaling @ next(factors))
                continue
            kept = np.flatnonzero(scaling)
            weights = np.zeros(block.size)
            if len(kept):
                weights[kept] = scaling[kept] * parts[0][start : start + len(kept)]
            start += len(kept)
            restored.append(weights if block.is_rows else np.diag(np.sqrt(weights)))
        return tuple(restored)


@dataclass(frozen=True, eq=False)
class StandardForm:
    """Its optimum is at least mu*, and at most mu* + `raised_by`. `commutes` is about the covering side."""

    packing: ScaledSide
    covering: ScaledSide
    commutes: bool
    raised_by: float

    @property
    def size(self) -> int:
        """n"""
        return max(self.packing.size, self.covering.size)

    @property
    def variables(self) -> int:
        """d"""
        return len(self.packing.largest)

    @property
    def width(self) -> float:
        """rho, of equation (10)."""
        return float((self.covering.largest / self.packing.largest).max())

    @property
    def specialisation(self) -> str:
        names = []
        if self.packing.is_diagonal and self.covering.is_diagonal:
            names.append("positive LP")
        if self.covering.size == 1:
            names.append("pure packing")
        elif self.packing.size == 1:
            names.append("pure covering")
        if self.commutes and self.covering.size > 1 and "positive LP" not in names:
            names.append("commuting covering matrices")
        return ", ".join(names) or "mixed SDP"

    def first_point(self) -> Array:
        """Line 2 of Algorithm 1."""
        return _first_point(self.packing)

    def at(self, mu: float) -> "StandardForm":
        """Return the decision problem (8), (9) that compares the optimum with `mu`."""
        return replace(self, packing=self.packing.times(1 / mu))


def standard_form(
    problem: PositiveSDP, slack: float, mu: float | None = None, tick: Callable[[], None] = lambda: None
) -> StandardForm:
    """Reduce a presolved instance without limits, or raise `InputError`.

    Singular covering bounds may raise the optimum by `slack` times `mu`, or times mu* if that is None.
    """
    if not all(block.is_local for block in problem.blocks):
        raise InputError("the paper's method runs on one machine; leave out --scheduler or --method paper")
    scalings = [_scaling(block, block.bound, covering=False) for block in problem.packing]
    if any(scaling is None for scaling in scalings):
        raise InputError(f"a packing bound is singular, and the paper's method needs its inverse; {ADVICE}")
    packing = _side(problem.packing, scalings, tick)
    if not (packing.largest > 0).all():
        raise InputError(f"a variable costs nothing, and Algorithm 1 divides by its cost; {ADVICE}")

    scalings = [_scaling(block, block.bound, covering=True) for block in problem.covering]
    singular = [index for index, scaling in enumerate(scalings) if scaling is None]
    raised_by = slack * (mu or _rough_lower(problem, singular, packing)) if singular else 0.0
    for index in singular:
        # If x covers B, then x + y covers B + C(y), and y costs at most `raised_by`.
        block = problem.covering[index]
        y = raised_by * _first_point(packing)
        scalings[index] = _scaling(block, to_dense(block.bound_matrix()) + to_dense(block.combine(y)), True)
        if scalings[index] is None:
            raise InputError(
                "a covering bound is indefinite, or too close to it, and the paper's method needs one that "
                f"scales to the identity; {ADVICE}"
            )
    covering = _side(problem.covering, scalings, tick)
    commutes = all(_commute(piece, problem.variables) for piece in covering.pieces)
    return StandardForm(packing, covering, commutes, raised_by)


def _first_point(packing: ScaledSide) -> Array:
    return 1 / (len(packing.largest) * packing.largest)


def _scaling(block: Block, bound: Matrix | None, covering: bool) -> Matrix | None:
    """Return the block's entry of `ScaledSide.scalings` for this bound, or None if that is not definite."""
    if bound is None:
        bound = np.ones(block.size)
    if block.ignore is None and (bound.ndim == 1 or _is_diagonal(bound)):
        diagonal = bound if bound.ndim == 1 else bound.diagonal()
        positive = diagonal > 0
        if _has_diagonal_matrices(block) and (covering or positive.all()):
            return positive / np.where(positive, diagonal, 1.0)
        if positive.all():
            return sp.diags_array(diagonal**-0.5, format="csr")
    if block.size > DENSE_SIZE:
        raise InputError(
            f"a block of size {block.size} has ignored directions, or a bound that is not diagonal and "
            f"positive; the paper's method scales such blocks only up to size {DENSE_SIZE}; {ADVICE}"
        )
    basis, matrix = _off_ignored(block, bound)
    if not (matrix.diagonal() > 0).all():
        return None
    unit = matrix.diagonal() ** -0.5  # so that a graded bound is not mistaken for a singular one
    values, vectors = np.linalg.eigh(unit[:, None] * matrix * unit)
    return (basis * unit) @ (vectors / np.sqrt(values)) if values[0] > SINGULAR else None


def _off_ignored(block: Block, bound: Matrix) -> tuple[Array, Array]:
    """Return an orthonormal basis of the directions that count, and the bound in that basis."""
    matrix = np.diag(bound) if bound.ndim == 1 else to_dense(bound)
    basis = complement(block)
    return (np.eye(block.size), matrix) if basis is None else (basis, basis.T @ matrix @ basis)


def _is_diagonal(matrix: Matrix) -> bool:
    count = matrix.count_nonzero() if sp.issparse(matrix) else np.count_nonzero(matrix)
    return bool(count == np.count_nonzero(matrix.diagonal()))


def _has_diagonal_matrices(block: Block) -> bool:
    if block.is_rows or block.size > SQUARE_SIZE:
        return block.is_rows
    return _is_diagonal(block.combine(np.random.default_rng(0).uniform(1, 2, block.variables)))


def _side(blocks: tuple[Block, ...], scalings: list[Matrix], tick: Callable[[], None]) -> ScaledSide:
    rows = []
    pieces = list[Piece]()
    for block, scaling in zip(blocks, scalings, strict=True):
        if scaling.ndim == 2:
            pieces.append(scaled_matrices(block, scaling))
        elif scaling.any():
            kept = np.flatnonzero(scaling)
            rows.append(sp.diags_array(scaling[kept]) @ sp.csr_array(block.diagonals())[kept])
    if rows:
        matrix = sp.csr_array(sp.vstack(rows))
        dense = matrix.shape[0] * matrix.shape[1] <= max(DENSE_ROWS, 3 * matrix.nnz)
        pieces.insert(0, Rows(matrix.toarray() if dense else matrix))
    least, largest = zip(*(piece.ends(tick) for piece in pieces), strict=True)
    return ScaledSide(blocks, tuple(scalings), tuple(pieces), np.min(least, axis=0), np.max(largest, axis=0))


def _rough_lower(problem: PositiveSDP, singular: list[int], packing: ScaledSide) -> float:
    """Return the lower bound from Y = I and Z = the positive part of the `singular` covering bounds."""
    covering = [np.zeros(block.size if block.is_rows else (block.size, 1)) for block in problem.covering]
    for index in singular:
        basis, matrix = _off_ignored(problem.covering[index], problem.covering[index].bound_matrix())
        values, vectors = np.linalg.eigh(matrix)
        covering[index] = basis @ vectors * np.sqrt(values.clip(0))
    return witness_bound(problem, Witness(packing.identity(), tuple(covering)))


def _commute(piece: Piece, variables: int) -> bool:
    """Whether all the matrices commute. Two random combinations do so only if they all do."""
    if not isinstance(piece, Matrices):
        return True
    rng = np.random.default_rng(0)
    traces = piece.inner(rng.standard_normal((piece.size, 8)))
    weights = rng.uniform(1, 2, (2, variables)) / np.where(traces > 0, traces, 1.0)
    first, second = map(piece.matrix_at, weights)
    vector = rng.standard_normal(piece.size)
    difference = first @ (second @ vector) - second @ (first @ vector)
    terms = abs(first) @ (abs(second) @ abs(vector)) + abs(second) @ (abs(first) @ abs(vector))
    return bool((abs(difference) <= COMMUTING * terms).all())
