"""Remove the variables that a modelling tool adds only to name an expression."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.certify.conic.duals import completed, on_either_side, residuals
from sdpcli.model.program import Entries, Program, upper_triangle
from sdpcli.transforms.transform import Solution, Transform


class Substitution(Transform[Program, Program]):
    """x = `matrix` z + `shift`, where z is x at `kept`. The program in z has the same rows.

    Each other variable is determined by the row of its entry among the `defining` ones.
    """

    def __init__(
        self, before: Program, after: Program, matrix: Matrix, shift: Array, kept: Array, defining: Entries
    ) -> None:
        super().__init__(before, after)
        self._matrix = matrix
        self._shift = shift
        self._kept = kept
        self._defining = defining

    def undo(self, found: Solution) -> Iterator[Solution]:
        if (point := found.point) is not None:
            yield Solution(replace(point, x=self._matrix @ point.x + self._shift))
        if found.ray is not None:
            yield Solution(ray=self._matrix @ found.ray)
        if (dual := found.dual) is not None:
            program, inner, defining = self.before, self.after, self._defining
            priced = not found.refutes
            # A row that bounds a variable of the rewritten program may be no bound in this one.
            dual = replace(dual, rows=completed(inner, dual, inner.costs * priced).rows * (inner.block == 0))
            owed = residuals(program, dual, program.costs * priced)[defining.variable] / defining.value
            rows = dual.rows + on_either_side(program, defining.row, program.opposites[defining.row], owed)
            yield Solution(dual=replace(dual, rows=rows), refutes=found.refutes)

    def push(self, start: Solution) -> Solution:
        return Solution(start.point and replace(start.point, x=start.point.x[self._kept], upper=1.0))


def substituted(program: Program) -> Substitution | None:
    """Return the program without the variables that a linear row determines, or None if there are none."""
    defining = _defining_entries(program)
    kept = np.setdiff1d(np.arange(program.variables), defining.variable)
    if not len(defining) or not len(kept):
        return None
    matrix, right = program.linear
    spread = sp.csr_array(
        (1 / defining.value, (defining.variable, defining.row)), shape=(program.variables, program.size)
    )
    change = sp.csr_array((sp.eye_array(program.variables, format="csr") - spread @ matrix)[:, kept])
    shift = spread @ right

    # One line for each variable, and a column for each place at which some matrix has an entry.
    given = program.entries[~np.isin(program.entries.row, defining.row)]
    places, place = np.unique(given.row.astype(np.int64) * program.size + given.col, return_inverse=True)
    table = sp.csr_array((given.value, (given.variable, place)), shape=(program.variables, len(places)))
    row, col = np.divmod(places, program.size)
    moved = upper_triangle(Entries.of(sp.csr_array(shift[None]) @ table, row, col), program.size)
    constant = sp.csr_array(
        sp.diags_array(1.0 * ~np.isin(np.arange(program.size), defining.row)) @ program.constant - moved
    )
    constant.eliminate_zeros()
    names = program.names
    rewritten = replace(
        program,
        costs=change.T @ program.costs,
        offset=program.offset + float(program.costs @ shift),
        entries=Entries.of(sp.csr_array(change.T) @ table, row, col),
        constant=constant,
        names=replace(
            names,
            variable=lambda k: names.variable(int(kept[k])),
            matrix=lambda k: names.matrix(int(kept[k])),
        ),
        labels=None,
        signs_added=False,
    )
    return Substitution(program, rewritten, change, shift, kept, defining)


def _defining_entries(program: Program) -> Entries:
    """Return, for each variable that can go, its entry in a row that holds with equality at some optimum.

    That is an equality with just one variable that has no stated bound. Or it is the one inequality that
    holds back a variable which costs nothing and loosens all else, as s in lambda_max(M) <= s <= 1.
    """
    entries = program.entries

    def count(variables: Array) -> Array:
        return np.bincount(variables, minlength=program.variables)

    linear = entries[program.block[entries.row] == 0]
    alone = np.bincount(linear.row, minlength=program.size)[linear.row] == 1
    bounds = count(linear.variable[alone])[linear.variable] - alone
    equal = program.opposites[linear.row] >= 0
    rising, falling = (count(entries.variable[sign * entries.value > 0])[linear.variable] for sign in (1, -1))
    alike, unlike = np.where(linear.value > 0, [rising, falling], [falling, rising])
    level = (program.costs == 0) & (count(entries.variable[entries.row != entries.col]) == 0)
    stops = ~equal & level[linear.variable] & (alike == 1) & (unlike > 0)
    found = linear[(bounds == 0) & (stops | equal)]
    found = found[np.bincount(found.row, minlength=program.size)[found.row] == 1]
    found = found[np.unique(found.variable, return_index=True)[1]]
    # One that is defined through another waits for the next round.
    involved = np.bincount(linear.row[count(found.variable)[linear.variable] > 0], minlength=program.size)
    return found[involved[found.row] == 1]
