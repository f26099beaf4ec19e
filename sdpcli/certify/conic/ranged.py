"""A program's linear inequalities as an LP solver wants them: bounds on columns, and rows with two sides."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array
from sdpcli.linalg.simplex import LinearProgram
from sdpcli.model.program import Program


@dataclass(frozen=True, eq=False)
class Ranged:
    """`sides` (2, m) gives the program's inequality that is each row's lower and upper side, or -1."""

    lp: LinearProgram
    sides: Array
    size: int

    @staticmethod
    def of(program: Program) -> "Ranged":
        matrix, right = program.linear
        lone = program.lone_entries[program.block[program.lone_entries.row] == 0]
        bound = right[lone.row] / abs(lone.value)
        exact = (abs(np.frexp(lone.value)[0]) == 0.5) | (bound == 0)
        ends = np.full((2, program.variables), -np.inf)
        np.maximum.at(
            ends, (1 * (lone.value < 0), lone.variable), np.where(exact, bound, np.nextafter(bound, -np.inf))
        )
        general = program.block == 0
        general[lone.row[exact]] = False  # a bound that is no float stays a row, and is met as rows are

        rows = np.flatnonzero(general)
        table = matrix[rows]
        sign = np.where(
            (np.diff(table.indptr) > 0) & (np.r_[table.data, 0][table.indptr[:-1]] < 0), -1.0, 1.0
        )
        table = sp.csr_array(sp.diags_array(sign) @ table)
        table.sort_indices()
        group = _equal_rows(table)
        sides, limits = _tightest(group, sign, right[rows])
        if (crossed := limits[0] > -limits[1]).any():  # then only two rows can show the contradiction
            group = np.unique(2 * group + (crossed[group] & (sign < 0)), return_inverse=True)[1]
            sides, limits = _tightest(group, sign, right[rows])
        lp = LinearProgram(program.costs, table[sides.max(axis=0)], limits[0], -limits[1], ends[0], -ends[1])
        return Ranged(lp, np.r_[rows, -1][sides], program.size)

    @property
    def has_equalities(self) -> bool:
        return bool((self.lp.row_lower == self.lp.row_upper).any())

    def weights(self, duals: Array) -> Array:
        """Return a weight for each of the program's rows, given the LP's duals."""
        weights = np.zeros(self.size + 1)
        weights[self.sides] = np.maximum([duals, -duals], 0.0)
        return weights[:-1]


def _equal_rows(table: sp.csr_array) -> Array:
    """Number the distinct rows, which two random combinations of their entries tell apart."""
    probes = table @ np.random.default_rng(0).uniform(1, 2, (table.shape[1], 2))
    return np.unique(probes[:, 0] + 1j * probes[:, 1], return_inverse=True)[1]


def _tightest(group: Array, sign: Array, right: Array) -> tuple[Array, Array]:
    """Return each group's tightest row of either sign, and its right-hand side."""
    sides = np.full((2, group.max(initial=-1) + 1), -1)
    order = np.argsort(right, kind="stable")
    sides[1 * (sign[order] < 0), group[order]] = order
    return sides, np.r_[right, -np.inf][sides]
