"""From an instance of rows to a `StackedLP`, and from its multipliers back to a witness."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.engines.primal_dual.matrices import DenseRows, Rows, SparseRows, TwoWay
from sdpcli.engines.primal_dual.program import LPForm, StackedLP
from sdpcli.model.blocks import Block
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP

DENSE_SHARE = 0.5
"""The share of nonzero entries from which a matrix is kept dense."""


@dataclass(frozen=True, eq=False)
class _Piece:
    """Some rows of a block: their `matrix`, and their places among all the instance's rows."""

    matrix: Matrix
    places: Array


class Translation:
    """Builds the `program` of an instance whose blocks are all rows, and remembers where each row went.

    Every bound must be positive, as it is after presolve. The instance's rows are numbered through its
    packing blocks and then its covering blocks. The program shares the instance's arrays where it can, and
    never writes to them.
    """

    def __init__(self, problem: PositiveSDP) -> None:
        self._split = len(problem.packing)
        self._ends = np.cumsum([block.size for block in problem.blocks])
        bounds = np.concatenate([block.bound_diagonal() for block in problem.blocks])
        self._scales = 1 / bounds
        self._covering = problem.covering
        self._ceiling = np.full(problem.variables, np.inf)
        self._ceiling_places = np.zeros(problem.variables, int)

        pieces = [
            _Piece(block.diagonals(), np.arange(end - block.size, end))
            for block, end in zip(problem.blocks, self._ends, strict=True)
        ]
        covering = pieces[self._split :]
        packing = []
        limits = []
        for block, piece in zip(problem.packing, pieces, strict=False):
            if block.limit:
                limits.append(self._without_ceilings(piece, block))
            else:
                packing.append(piece)

        form: LPForm = "mixed"
        objective: list[_Piece] = []
        if len(_places(packing)) == 1:
            form = "covering"
            objective = packing
            packing = []
        elif len(_places(covering)) == 1 and not problem.has_limits:
            form = "packing"
            objective = covering
            covering = []
        self._cost_place = _places(objective)
        self._places = _places(covering + packing + limits)
        cost = np.zeros(problem.variables)
        for piece in objective:
            cost += self._scales[piece.places] @ to_dense(piece.matrix)
        matrix = _stack([piece.matrix for piece in covering + packing + limits], self._scales[self._places])
        self.program = StackedLP(
            form,
            TwoWay.of(matrix),
            covering_rows=len(_places(covering)),
            packing_rows=len(_places(packing)),
            cost=cost,
            ceiling=self._ceiling if self._ceiling.min() < np.inf else None,
            has_negatives=bool(matrix.data.min(initial=0) < 0),
        )

    def _without_ceilings(self, piece: _Piece, block: Block) -> _Piece:
        """Record the rows of a limit that hold a single variable, and return the others."""
        matrix = piece.matrix
        counts = np.diff(sp.csr_array(matrix).indptr) if sp.issparse(matrix) else (matrix != 0).sum(axis=1)
        singles = np.flatnonzero(counts == 1)
        others = np.flatnonzero(counts > 1)
        if len(others) == len(counts):
            return piece
        matrix = sp.csr_array(matrix) if sp.issparse(matrix) else matrix
        entries = sp.csr_array(matrix[singles])
        singles = singles[np.diff(entries.indptr) > 0][entries.data > 0]
        variables = entries.indices[entries.data > 0]
        slopes = entries.data[entries.data > 0]
        # x may end at its ceiling, so round down wherever the quotient might not be exact.
        ceilings = block.bound_diagonal()[singles] / slopes
        ceilings *= np.where(np.frexp(slopes)[0] == 0.5, 1.0, 1 - 4 * np.finfo(float).eps)
        np.minimum.at(self._ceiling, variables, ceilings)
        tightest = ceilings == self._ceiling[variables]
        self._ceiling_places[variables[tightest]] = piece.places[singles[tightest]]
        return _Piece(matrix[others], piece.places[others])

    def covers_exactly(self, rows: Array, x: Array) -> bool:
        """Whether x surely covers these rows, which have no slack to speak of. It does with integer data."""
        for block in self._covering:
            own = rows[rows < block.size]
            rows = rows[rows >= block.size] - block.size
            if not len(own):
                continue
            matrix = block.diagonals()
            matrix = sp.csr_array((sp.csr_array(matrix) if sp.issparse(matrix) else matrix)[own])
            if (matrix.data < 0).any():
                return False
            # Products of halved mantissas are exact, and fsum gives the sign of their sum exactly.
            terms = (_truncated(matrix.data) * _truncated(x[matrix.indices])).tolist()
            spans = zip(pairwise(matrix.indptr.tolist()), block.bound_diagonal()[own].tolist(), strict=True)
            if any(math.fsum([*terms[start:stop], -bound]) < 0 for (start, stop), bound in spans):
                return False
        return True

    def witness(self, multipliers: Array, cost_weight: float, ceiling_prices: Array | None) -> Witness:
        """Return the witness with these weights on the matrix, on the row `cost` and on x <= ceiling."""
        weights = np.zeros(len(self._scales))
        weights[self._places] = multipliers
        weights[self._cost_place] = cost_weight
        if ceiling_prices is not None:
            priced = np.flatnonzero(ceiling_prices > 0)
            weights[self._ceiling_places[priced]] = ceiling_prices[priced] * self._ceiling[priced]
        parts = np.split(weights * self._scales, self._ends[:-1])
        return Witness(tuple(parts[: self._split]), tuple(parts[self._split :]))


def nonzero_count(matrix: Matrix) -> int:
    return int(matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix))


def _truncated(values: Array) -> Array:
    """Round towards zero, to 26 significant bits."""
    return (values.view(np.int64) & -(1 << 27)).view(np.float64)


def _places(pieces: list[_Piece]) -> Array:
    return np.concatenate([np.zeros(0, int), *(piece.places for piece in pieces)])


def _stack(matrices: list[Matrix], scales: Array) -> Rows:
    """Return the matrices one above the other, with each row times its scale."""
    shape = (len(scales), matrices[0].shape[1])
    entries = sum(map(nonzero_count, matrices))
    matrices = [matrix for matrix in matrices if matrix.shape[0]]
    rescaled = (scales != 1).any()
    if entries >= DENSE_SHARE * shape[0] * shape[1]:
        dense = _joined([to_dense(matrix) for matrix in matrices], np.float64)
        return DenseRows(dense * scales[:, None] if rescaled else dense)
    parts = [sp.csr_array(matrix) for matrix in matrices]
    index = np.int32 if max(entries, *shape) < 2**31 else np.int64
    lengths = np.concatenate([np.diff(part.indptr) for part in parts])
    indptr = np.zeros(len(lengths) + 1, index)
    np.cumsum(lengths, out=indptr[1:])
    data = _joined([part.data for part in parts], np.float64)
    indices = _joined([part.indices for part in parts], index)
    return SparseRows(indptr, indices, data * scales.repeat(lengths) if rescaled else data, shape)


def _joined(arrays: list[Array], dtype: type) -> Array:
    return np.ascontiguousarray(arrays[0], dtype) if len(arrays) == 1 else np.concatenate(arrays, dtype=dtype)
