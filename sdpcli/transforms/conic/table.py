"""A program's matrices as one sparse table, in which a change of variables is a product."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.model.program import Entries, Names, Program, Sides, upper_triangle

CANCELLED = 1e-14
"""A sum below this share of its terms is taken as zero."""


@dataclass(frozen=True, eq=False)
class Table:
    """Line 0 of `values` is F_0, and line i + 1 the matrix of x_i. Column k is at (`row[k]`, `col[k]`)."""

    values: Matrix
    row: Array
    col: Array

    @staticmethod
    def of(program: Program) -> "Table":
        own = program.entries
        constant = program.constant.tocoo()
        line = np.r_[np.zeros(constant.nnz, int), own.variable + 1]
        keys = np.r_[constant.row, own.row].astype(np.int64) * program.size + np.r_[constant.col, own.col]
        places, place = np.unique(keys, return_inverse=True)
        shape = program.variables + 1, len(places)
        values = sp.csr_array((np.r_[constant.data, own.value], (line, place)), shape=shape)
        return Table(values, *np.divmod(places, program.size))

    def at(self, places: Array) -> "Table":
        """Return the table of the marked places."""
        return Table(self.values[:, np.flatnonzero(places)], self.row[places], self.col[places])

    def moved(self, source: Array, row: Array, col: Array, weight: Array) -> "Table":
        """Return the table to whose place (row[k], col[k]) `weight[k]` of column `source[k]` is added."""
        size = int(col.max(initial=0)) + 1
        places, place = np.unique(row.astype(np.int64) * size + col, return_inverse=True)
        spread = sp.csr_array((weight, (source, place)), shape=(len(self.row), len(places)))
        return Table(product(self.values, spread), *np.divmod(places, size))

    def into(self, program: Program, block: Array | None = None) -> Program:
        """Return `program` with these matrices, and with its rows in other blocks if those are given."""
        entries = Entries.of(sp.csr_array(self.values), self.row, self.col)
        first = int(np.searchsorted(entries.variable, 1))
        own = entries[first:]
        program = replace(
            program,
            entries=replace(own, variable=own.variable - 1),
            constant=upper_triangle(entries[:first], program.size),
            labels=None,
            signs_added=False,
        )
        return program if block is None else replace(program, block=block, sides=sides_of(block))


def without_blocks(program: Program, numbers: Sequence[int]) -> Program:
    """Return the program in which the rows of these blocks are empty linear ones."""
    out = np.isin(program.block, numbers)
    constant = sp.csr_array(sp.diags_array(1.0 * ~out) @ program.constant)
    constant.eliminate_zeros()
    block = np.where(out, 0, program.block)
    entries = program.entries[~out[program.entries.row]]
    return replace(program, entries=entries, constant=constant, block=block, sides=sides_of(block))


def sides_of(block: Array) -> Sides:
    """Return the sides of a program in which each row outside the blocks is one inequality."""
    linear = block == 0
    return Sides(np.where(linear, np.cumsum(linear) - 1, -1), np.ones(len(block)), int(linear.sum()))


def product(left: Matrix, right: Matrix) -> Matrix:
    """Multiply, and drop what has cancelled but for rounding."""
    found = sp.csr_array(left @ right)
    terms = abs(left) @ abs(right)
    found = sp.csr_array(found * (abs(found) > CANCELLED * terms))
    found.eliminate_zeros()
    return found


def renumbered(names: Names, kept: Array) -> Names:
    """Return the names of a program that has only the `kept` variables."""
    return replace(
        names, variable=lambda k: names.variable(int(kept[k])), matrix=lambda k: names.matrix(int(kept[k]))
    )
