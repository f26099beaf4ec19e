"""Read the least <K, Y> with [[M(x), C], [C', Y]] >= 0 as the harmonic mean of M(x) relative to C K C'.

A-optimal designs are written so, in one block or in one for each column of C.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from sdpcli.base.arrays import Array, to_dense
from sdpcli.certify.conic.duals import Dual
from sdpcli.model.blocks import SparseBlock
from sdpcli.model.certificate import Witness
from sdpcli.model.objective import Objective
from sdpcli.model.positive import PositiveSDP
from sdpcli.model.program import Entries, MatrixInequality, Program
from sdpcli.transforms.conic.design import Design, principal
from sdpcli.transforms.conic.positivity import NotPositiveError
from sdpcli.transforms.transform import Solution, Transform

MARGINS = (1e-10, 1e-8, 1e-7)
"""The shares of its diagonal by which Y is put above its Schur complement, in turn."""

SHADE = 1 - 1e-11
"""Keeps the multiplier of Y below K."""

SINGULAR = 1e-12
"""C K C' has no mean if, with a unit diagonal, it has an eigenvalue below this."""


@dataclass(frozen=True, eq=False)
class Corner:
    """Y is on the `marked` rows of an inequality, with these `entries`. C is `coupling`. K is `root`^2."""

    inequality: MatrixInequality
    marked: Array
    entries: Entries
    coupling: Array
    root: Array


class HarmonicMean(Transform[Program, PositiveSDP]):
    """`matrix` has each distinct M(x) on its diagonal. Each corner comes with the rows of its own."""

    def __init__(
        self, before: Program, design: Design, matrix: SparseBlock, corners: list[tuple[Corner, slice]]
    ) -> None:
        objective = Objective("min", 1.0, before.offset, governs_eps=True)
        super().__init__(before, replace(design.problem, objective=objective))
        self._design = design
        self._matrix = matrix
        self._corners = corners

    def undo(self, found: Solution) -> Iterator[Solution]:
        with suppress(np.linalg.LinAlgError):
            if found.point is not None:
                x = self._design.point(found.point)
                yield from (Solution(replace(found.point, x=each)) for each in self._completed(x))
        with suppress(np.linalg.LinAlgError):
            if found.witness is not None and not found.refutes:
                yield Solution(dual=self._dual(found.witness))

    def push(self, start: Solution) -> Solution:
        return Solution(start.point and self._design.start(start.point.x))

    def _completed(self, x: Array) -> Iterator[Array]:
        lower = np.linalg.cholesky(to_dense(self._matrix.combine(x) - self._matrix.bound_matrix()))
        for margin in MARGINS:
            for corner, rows in self._corners:
                image = la.solve_triangular(lower[rows, rows], corner.coupling, lower=True)
                own = corner.entries
                least = image.T @ image
                slopes = np.zeros_like(corner.root)
                np.add.at(slopes, (own.row, own.col), own.value)
                least += margin * np.diag(least.diagonal())
                x[own.variable] = least[own.row, own.col] / slopes[own.row, own.col]
            yield x.copy()

    def _dual(self, witness: Witness) -> Dual:
        """Turn the witness's factor towards C K^(1/2), and scale it to where the bound is greatest."""
        dual, part, budget = self._design.dual(witness)
        images = [part[rows].T @ corner.coupling @ corner.root for corner, rows in self._corners]
        left, values, right = np.linalg.svd(np.hstack(images), full_matrices=False)
        scale = values.sum() / budget
        turned = np.split(
            scale * part @ left @ right, np.cumsum([each.shape[1] for each in images])[:-1], axis=1
        )
        factors = list(dual.factors)
        weights = dual.weights * scale**2
        for (corner, rows), own in zip(self._corners, turned, strict=True):
            factor = np.empty((len(corner.marked), own.shape[1]))
            factor[~corner.marked] = -own[rows]
            factor[corner.marked] = SHADE * corner.root
            k = self.before.matrix_at[corner.inequality.number]
            factors[k], weights[k] = factor, 1.0
        return Dual(dual.rows * scale**2, tuple(factors), weights)


def as_harmonic_mean(program: Program) -> HarmonicMean | None:
    corners = [corner for inequality in program.matrices if (corner := _corner(program, inequality))]
    if not corners:
        return None
    others = np.concatenate([corner.entries.variable for corner in corners])
    cones = [m.number for m in program.matrix_variables if np.isin(m.variables, others).all()]
    blocks = [*cones, *(corner.inequality.number for corner in corners)]
    if np.delete(program.costs, others).any() or not _only_signs_beside(program, others, blocks):
        return None
    parts, placed = _distinct(program, corners)
    matrix = principal(program, parts)
    bound = np.zeros((matrix.size, matrix.size))
    for corner, rows in placed:
        bound[rows, rows] += (image := corner.coupling @ corner.root) @ image.T
    units = np.sqrt(bound.diagonal())
    if not units.all() or np.linalg.eigvalsh(bound / units / units[:, None])[0] < SINGULAR:
        return None
    try:  # with this multiple of the bound, mu is <K, Y>
        design = Design.of(program, matrix, "harmonic", matrix.size * (bound + bound.T) / 2, others, blocks)
    except NotPositiveError:
        return None
    return HarmonicMean(program, design, matrix, placed)


def corner_entries(inequality: MatrixInequality, candidates: Array) -> tuple[Array, Entries] | None:
    """Return the rows of a Y that is made of the marked variables and borders constants, and its entries."""
    block = inequality.block
    single = candidates[inequality.variables] & (np.bincount(block.variable) == 1)
    marked = np.zeros(block.size, bool)
    marked[block.row[single[block.variable] & (block.row == block.col)]] = True
    marked[block.row[~single[block.variable]]] = marked[block.col[~single[block.variable]]] = False
    touching = marked[block.row] | marked[block.col]
    size = int(marked.sum())
    if not 0 < size < block.size:
        return None
    row = block.row[touching]
    col = block.col[touching]
    position = np.cumsum(marked) - 1
    places = len(np.unique(row.astype(np.int64) * block.size + col))
    if not (marked[row] & marked[col]).all() or places != size * (size + 1) // 2:
        return None
    variables = inequality.variables[block.variable[touching]]
    return marked, Entries(variables, position[row], position[col], block.value[touching])


def _corner(program: Program, inequality: MatrixInequality) -> Corner | None:
    block = inequality.block
    candidates = program.costs != 0
    candidates[inequality.variables[block.variable[block.row != block.col]]] = True
    if inequality.is_variable or (found := corner_entries(inequality, candidates)) is None:
        return None
    marked, own = found
    constant = -to_dense(block.bound_matrix()[:, np.flatnonzero(marked)])
    prices = np.zeros((marked.sum(),) * 2)
    prices[own.row, own.col] = program.costs[own.variable] / own.value
    values, vectors = np.linalg.eigh((prices + prices.T) / 2)
    if constant[marked].any() or values[0] <= 0:
        return None
    return Corner(inequality, marked, own, constant[~marked], vectors * np.sqrt(values) @ vectors.T)


def _only_signs_beside(program: Program, variables: Array, blocks: list[int]) -> bool:
    """Whether these variables are each in one corner, and elsewhere only said to be nonnegative."""
    entries = program.entries
    rest = entries[np.isin(entries.variable, variables) & ~np.isin(program.block, blocks)[entries.row]]
    is_sign = (np.bincount(entries.row, minlength=program.size) == 1) & (program.constant.diagonal() == 0)
    signs = (
        is_sign[rest.row] & (rest.value * program.costs[rest.variable] > 0) & (program.block[rest.row] == 0)
    )
    return bool(signs.all()) and len(np.unique(variables)) == len(variables)


def _distinct(
    program: Program, corners: list[Corner]
) -> tuple[list[tuple[MatrixInequality, Array]], list[tuple[Corner, slice]]]:
    """Return each distinct M(x), which a random x tells apart, and where each corner's lies among them."""
    probe = np.random.default_rng(0).uniform(1, 2, program.variables)
    parts = []
    placed = []
    size = 0
    seen: dict[bytes, slice] = {}
    for corner in corners:
        inequality, rest = corner.inequality, ~corner.marked
        whole = inequality.block.combine(probe[inequality.variables]) - inequality.block.bound_matrix()
        key = to_dense(whole)[np.ix_(rest, rest)].tobytes()
        if key not in seen:
            parts.append((inequality, rest))
            seen[key] = slice(size, size + int(rest.sum()))
            size = seen[key].stop
        placed.append((corner, seen[key]))
    return parts, placed
