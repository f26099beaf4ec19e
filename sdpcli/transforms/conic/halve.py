"""Split [[P, A], [A, P]] >= 0, as the spectral norm of a symmetric A is written, into P + A and P - A."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sdpcli.certify.conic.duals import Dual, explicit
from sdpcli.model.program import MatrixInequality, Program
from sdpcli.transforms.conic.table import Table
from sdpcli.transforms.transform import Solution, Transform

ASYMMETRY = 1e-12
"""The share of the largest entry up to which two parts of a matrix differ only by rounding."""


class Halving(Transform[Program, Program]):
    """P + A keeps the number of the block, and P - A is the last block."""

    def __init__(self, before: Program, after: Program, number: int) -> None:
        super().__init__(before, after)
        self._number = number

    def undo(self, found: Solution) -> Iterator[Solution]:
        if found.point is not None or found.ray is not None:
            yield Solution(found.point, ray=found.ray)
        if found.dual is None:
            return
        inner = self.after
        at = self.after.matrix_at[self._number]
        halves = [self._number, inner.matrices[-1].number]
        dual = explicit(inner, found.dual, inner.costs * (not found.refutes), halves)
        plus, minus = (dual.factors[k] * np.sqrt(dual.weights[k]) for k in (at, -1))
        factors = list(dual.factors[:-1])
        weights = dual.weights[:-1].copy()
        factors[at] = np.block([[plus, minus], [plus, -minus]])
        weights[at] = 0.5
        yield Solution(dual=Dual(dual.rows, tuple(factors), weights), refutes=found.refutes)

    def push(self, start: Solution) -> Solution:
        return Solution(start.point)


def halved(program: Program) -> Halving | None:
    inequality = next(filter(_has_equal_halves, program.matrices), None)
    if inequality is None:
        return None
    first, second = np.split(inequality.rows, 2)
    table = Table.of(program)
    position = np.zeros(program.size, int)
    position[first] = position[second] = np.arange(len(first))
    inside = program.block[table.row] == inequality.number
    rest = np.flatnonzero(~inside)
    own = np.flatnonzero(inside)
    row, col = np.sort([position[table.row[own]], position[table.col[own]]], axis=0)
    across = np.isin(table.row[own], first) & np.isin(table.col[own], second)
    share = np.where(across & (row == col), 1.0, 0.5)  # any other entry is there twice
    table = table.moved(
        np.r_[rest, own, own],
        np.r_[table.row[rest], first[row], second[row]],
        np.r_[table.col[rest], first[col], second[col]],
        np.r_[np.ones(len(rest)), share, np.where(across, -share, share)],
    )
    block = program.block.copy()
    names = program.names
    last = int(program.block.max()) + 1
    block[second] = last
    names = replace(names, block=lambda k: program.names.block(inequality.number if k == last else k))
    return Halving(program, replace(table.into(program, block), names=names), inequality.number)


def _has_equal_halves(inequality: MatrixInequality) -> bool:
    block = inequality.block
    half = inequality.block.size // 2
    if block.size % 2 or half < 2:
        return False
    probe = np.random.default_rng(0).uniform(1, 2, block.variables)
    for matrix in map(sp.csr_array, (block.combine(probe), block.bound_matrix())):
        differences = matrix[:half, :half] - matrix[half:, half:], matrix[:half, half:] - matrix[half:, :half]
        if max(abs(each).max() for each in differences) > ASYMMETRY * abs(matrix).max():
            return False
    return True
