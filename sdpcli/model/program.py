"""A conic program: a linear or semidefinite one as an SDPA or MPS file states it, before any recognition."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.model.blocks import SparseBlock
from sdpcli.model.objective import Objective, ObjectiveBounds
from sdpcli.model.source import Source


@dataclass(frozen=True, eq=False)
class Entries:
    """Entries of one matrix a variable. None is zero, and none is given twice."""

    variable: Array
    row: Array
    col: Array
    value: Array

    @staticmethod
    def of(table: Matrix, row: Array, col: Array) -> "Entries":
        """Read a csr_array with a line for each variable, whose column k is the place (row[k], col[k])."""
        table.eliminate_zeros()
        table.sort_indices()
        variable = np.repeat(np.arange(table.shape[0], dtype=np.int32), np.diff(table.indptr))
        return Entries(variable, row[table.indices], col[table.indices], table.data)

    def __getitem__(self, which: Array | slice) -> "Entries":
        return Entries(self.variable[which], self.row[which], self.col[which], self.value[which])

    def __len__(self) -> int:
        return len(self.value)


def _matrix_name(variable: int) -> str:
    return f"matrix F_{variable + 1}"


@dataclass(frozen=True)
class Names:
    """How messages name a file, its variables and its inequalities. `label` names a row in a listing."""

    file: str
    kind: Literal["SDP", "LP"]
    variable: Callable[[int], str]
    row: Callable[[int], str]
    label: Callable[[int], str]
    matrix: Callable[[int], str] = _matrix_name
    block: Callable[[int], str] = "block {}".format


@dataclass(frozen=True, eq=False)
class Sides:
    """Inequality k is the lower (`sign[k]` = 1) or the upper (-1) side of the file's linear row `row[k]`.

    There are `count` such rows. `row[k]` is -1 for a bound on a column, and in a matrix inequality.
    """

    row: Array
    sign: Array
    count: int


@dataclass(frozen=True, eq=False)
class MatrixInequality:
    """sum_j x[`variables[j]`] F_j >= F_0 on these `rows`. `block` holds the F_j, with the bound F_0."""

    number: int
    rows: Array
    variables: Array
    block: SparseBlock

    @cached_property
    def is_variable(self) -> bool:
        """Whether it says that a matrix of variables is PSD."""
        return self.lists_variables and not abs(self.block.bound_matrix()).max()

    @cached_property
    def lists_variables(self) -> bool:
        """Whether no entry has two variables, and some variable is only off the diagonal."""
        block = self.block
        if len(block.value) > block.size**2:
            return False
        places = np.sort(block.row.astype(np.int64) * block.size + block.col)
        on_diagonal = np.unique(block.variable[block.row == block.col])
        return len(on_diagonal) < block.variables and bool(np.diff(places).all())

    @cached_property
    def squared_norms(self) -> Array:
        """<F_j, F_j> for each variable, rounded."""
        block = self.block
        return np.bincount(block.variable, block.value**2 * (1 + (block.row != block.col)), block.variables)


@dataclass(frozen=True, eq=False)
class Program:
    """min costs'x + offset subject to sum_i x_i F_i - F_0 >= 0, for block-diagonal F of size n.

    Attributes:
        entries: the upper triangles of the F_i, with variables counted from 0.
        constant: the upper triangle of F_0, as an (n, n) csr_array.
        block: (n,), each row's block as the file numbers it, or 0 for a row that is a linear inequality.
        maximise: the file maximises, and `costs` and `offset` are the negatives of its own.
        integers: how many variables the file marks as integer. The program does not.
        signs_added: the last rows are x >= 0, which the file does not state.
    """

    costs: Array
    entries: Entries
    constant: Matrix
    block: Array
    sides: Sides
    names: Names
    offset: float = 0.0
    maximise: bool = False
    labels: Sequence[str] | None = None
    integers: int = 0
    signs_added: bool = False
    source: Source | None = None

    @property
    def variables(self) -> int:
        return len(self.costs)

    @property
    def size(self) -> int:
        return len(self.block)

    @property
    def turn(self) -> float:
        """The file's objective is this multiple of the one that is minimised."""
        return -1.0 if self.maximise else 1.0

    @property
    def plain_scale(self) -> Objective:
        """The mu of a program that is not reduced: its minimum, or the reciprocal of its maximum."""
        return Objective("max" if self.maximise else "min", governs_eps=True)

    def in_own_sense(self, low: float, high: float) -> ObjectiveBounds:
        """Return a bracket on the objective that is minimised as one on the file's."""
        if self.maximise:
            return ObjectiveBounds("max", 0.0 - high, 0.0 - low)
        return ObjectiveBounds("min", low, high)

    @cached_property
    def linear(self) -> tuple[Matrix, Array]:
        """A and b of the linear inequalities A x >= b. Both have n rows, which are zero in a block."""
        own = self.entries[(self.block == 0)[self.entries.row]] if self.block.any() else self.entries
        matrix = sp.csr_array((own.value, (own.row, own.variable)), shape=(self.size, self.variables))
        return matrix, np.where(self.block == 0, self.constant.diagonal(), 0.0)

    @cached_property
    def matrices(self) -> list[MatrixInequality]:
        found = []
        groups = list(grouped(np.where(self.block > 0, self.block, -1), self.entries))
        bounds = symmetric_parts(self.constant, [rows for rows, _ in groups])
        for (rows, own), bound in zip(groups, bounds, strict=True):
            first = np.diff(own.variable, prepend=-1) != 0  # a block's entries are sorted by variable
            present = own.variable[first]
            variable = np.cumsum(first) - 1
            block = SparseBlock(variable, own.row, own.col, own.value, (len(present), len(rows)), bound=bound)
            found.append(MatrixInequality(int(self.block[rows[0]]), rows, present, block))
        return found

    @cached_property
    def matrix_at(self) -> dict[int, int]:
        """Each block's place among the `matrices`."""
        return {inequality.number: k for k, inequality in enumerate(self.matrices)}

    @cached_property
    def matrix_variables(self) -> list[MatrixInequality]:
        """The matrices of variables, the larger and later first, less each that shares with one before it."""
        found = []
        taken = np.zeros(self.variables, bool)
        on = self.entries.row == self.entries.col
        # Most programs are told at once from those that have such a matrix.
        keys = self.entries.variable.astype(np.int64) * (self.block.max(initial=0) + 1)
        keys += self.block[self.entries.row]
        if np.isin(keys[np.diff(keys, prepend=-1) != 0], keys[on]).all():
            return []
        for inequality in sorted(self.matrices, key=lambda each: (-len(each.rows), -each.number)):
            if inequality.is_variable and not taken[inequality.variables].any():
                found.append(inequality)
                taken[inequality.variables] = True
        return found

    @cached_property
    def opposites(self) -> Array:
        """For each row, one that seems to make an equality of it, or -1. Random combinations tell."""
        matrix, right = self.linear
        probes = np.random.default_rng(0).uniform(1, 2, (self.variables + 1, 2))
        with np.errstate(over="ignore", invalid="ignore"):
            keys = (matrix @ probes[1:] + right[:, None] * probes[0]) @ [1, 1j]
        order = np.argsort(keys, kind="stable")
        nearest = order[np.minimum(np.searchsorted(keys[order], -keys), self.size - 1)]
        return np.where((keys[nearest] == -keys) & (keys != 0), nearest, -1)

    @cached_property
    def lone_entries(self) -> Entries:
        """The diagonal entries in which one variable stands alone. Each bounds that variable."""
        on = self.entries[self.entries.row == self.entries.col]
        return on[np.bincount(on.row, minlength=self.size)[on.row] == 1]

    def weights(self, duals: Array) -> Array:
        """Return each inequality's multiplier, given the duals of the file's rows in the file's sense."""
        return np.maximum(self.turn * self.sides.sign * np.r_[duals, 0.0][self.sides.row], 0.0)

    def duals(self, weights: Array) -> Array:
        """Invert `weights`. The multipliers of a row's two sides cancel."""
        signed = self.turn * self.sides.sign * weights
        return np.bincount(self.sides.row + 1, signed, self.sides.count + 1)[1:] + 0.0

    def constraints(self) -> Array:
        """Return, for each row, the first row of the inequality that it belongs to."""
        rows = np.arange(self.size)
        first = np.full(int(self.block.max(initial=0)) + 1, self.size)
        np.minimum.at(first, self.block, rows)
        return np.where(self.block > 0, first[self.block], rows)

    def constraint(self, row: int) -> str:
        """Name the inequality that `row` belongs to."""
        if self.signs_added and row >= (first := self.size - self.variables):
            return f"the bound that --nonnegative puts on {self.names.variable(row - first)}"
        return self.names.block(int(self.block[row])) if self.block[row] else self.names.row(row)

    def nonnegative(self) -> "Program":
        """Return the program with the rows x >= 0 added."""
        each = np.arange(self.variables)
        own = self.entries
        size = self.size + self.variables
        ones = np.ones_like(each)
        entries = Entries(
            np.r_[own.variable, each],
            np.r_[own.row, self.size + each],
            np.r_[own.col, self.size + each],
            np.r_[own.value, ones],
        )
        constant = self.constant.copy()
        constant.resize((size, size))
        sides = Sides(np.r_[self.sides.row, -ones], np.r_[self.sides.sign, ones], self.sides.count)
        block = np.r_[self.block, 0 * ones]
        return replace(self, entries=entries, constant=constant, block=block, sides=sides, signs_added=True)


def laid_out(costs: Array, entries: Entries, starts: Array, names: Names) -> tuple[Program, Array]:
    """Return the program of blocks that begin at `starts`, and the declared row that each of its rows is.

    `entries` are sorted, with F_0 as matrix 0, and `names.row` takes a declared row. A row without an entry
    off the diagonal becomes a linear inequality.
    """
    # Rows without entries constrain nothing, so a declared size alone never allocates.
    if starts[-1] > 2 * len(entries):
        rows = np.union1d(entries.row, entries.col)
    else:
        used = np.zeros(starts[-1], bool)
        used[entries.row] = used[entries.col] = True
        rows = np.flatnonzero(used)
    if len(rows) < starts[-1]:
        row, col = np.searchsorted(rows, entries.row), np.searchsorted(rows, entries.col)
        entries = Entries(entries.variable, row, col, entries.value)
    coupled = np.zeros(len(rows), bool)
    off = entries.row != entries.col
    coupled[entries.row[off]] = coupled[entries.col[off]] = True
    block = np.where(coupled, np.searchsorted(starts, rows, "right"), 0)
    first = int(np.searchsorted(entries.variable, 1))
    constant = upper_triangle(entries[:first], len(rows))
    own = entries[first:]
    own = Entries(own.variable - 1, own.row, own.col, own.value)
    linear = rows[~coupled]
    sides = Sides(np.where(coupled, -1, np.cumsum(~coupled) - 1), np.ones(len(rows)), len(linear))
    names = replace(names, row=partial(_named, names.row, rows), label=partial(_named, names.row, linear))
    return Program(costs, own, constant, block, sides, names), rows


def _named(name: Callable[[int], str], rows: Array, index: int) -> str:
    return name(int(rows[index]))


def quarter_turn(square: Array) -> Array:
    """Return J M J', which is M just if M is [[Re, -Im], [Im, Re]] for a complex matrix."""
    half = len(square) // 2
    return np.block(
        [[square[half:, half:], -square[half:, :half]], [-square[:half, half:], square[:half, :half]]]
    )


def grouped(keys: Array, entries: Entries) -> Iterator[tuple[Array, Entries]]:
    """Yield the rows of each key from 0 up, with their entries renumbered. Rows of key -1 are left out."""
    keys, group = np.unique(keys, return_inverse=True)
    if not len(keys) or keys[-1] < 0:
        return
    group = group.astype(np.min_scalar_type(len(keys)))  # narrow keys are sorted by radix
    rows = np.argsort(group, kind="stable")
    starts = np.r_[0, np.cumsum(np.bincount(group))]
    position = np.empty(len(group), np.int32)
    position[rows] = np.arange(len(group)) - starts[group[rows]]
    of_entry = group[entries.row]
    order = np.argsort(of_entry, kind="stable")
    ends = np.r_[0, np.cumsum(np.bincount(of_entry, minlength=len(keys)))]
    for k in np.flatnonzero(keys >= 0):
        own = entries[order[ends[k] : ends[k + 1]]]
        yield (
            rows[starts[k] : starts[k + 1]],
            Entries(own.variable, position[own.row], position[own.col], own.value),
        )


def upper_triangle(entries: Entries, size: int) -> Matrix:
    """Return the sum of `entries` over all variables, as a (size, size) csr_array."""
    return sp.csr_array((entries.value, (entries.row, entries.col)), shape=(size, size))


def symmetric_parts(upper: Matrix, groups: Sequence[Array]) -> Iterator[Matrix]:
    """Yield the mirrored square part on each group of rows, which ascend and are coupled to no other row."""
    if not groups:
        return
    order = np.concatenate(groups)
    starts = np.cumsum([0, *map(len, groups)])
    strip = mirrored(upper)[order]
    position = np.zeros(upper.shape[0], strip.indptr.dtype)
    position[order] = np.arange(len(order)) - np.repeat(starts[:-1], np.diff(starts))
    columns = position[strip.indices]
    for start, stop in itertools.pairwise(starts.tolist()):
        pointers = strip.indptr[start : stop + 1]
        own = slice(pointers[0], pointers[-1])
        yield sp.csr_array((strip.data[own], columns[own], pointers - pointers[0]), shape=(stop - start,) * 2)


def mirrored(upper: Matrix) -> Matrix:
    return sp.csr_array(upper + sp.triu(upper, 1).T)
