"""Remove the variables that a linear row determines. `definitions.py` chooses the rows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.certify.conic.duals import explicit, on_either_side, residuals
from sdpcli.model.program import Entries, Program
from sdpcli.transforms.conic.table import Table, product, renumbered
from sdpcli.transforms.transform import Solution, Transform

GRID_BITS = 46
"""Variables are first tried with this many bits of the largest, since their plain sums are then exact."""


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
        self.kept = kept
        self._defining = defining

    def undo(self, found: Solution) -> Iterator[Solution]:
        if (point := found.point) is not None:
            for z in self._forms(point.x):
                yield Solution(replace(point, x=self._matrix @ z + self._shift))
        if found.ray is not None:
            yield Solution(ray=self._matrix @ found.ray)
        if (dual := found.dual) is not None:
            program, inner, defining = self.before, self.after, self._defining
            priced = not found.refutes
            # What the rewritten program leaves to its checker may need a multiplier in this one.
            changed = [m.number for m in program.matrices if np.isin(m.variables, defining.variable).any()]
            dual = explicit(inner, dual, inner.costs * priced, changed)
            owed = residuals(program, dual, program.costs * priced)[defining.variable] / defining.value
            rows = dual.rows + on_either_side(program, defining.row, program.opposites[defining.row], owed)
            yield Solution(dual=replace(dual, rows=rows), refutes=found.refutes)

    def push(self, start: Solution) -> Solution:
        return Solution(start.point and replace(start.point, x=start.point.x[self.kept], upper=1.0))

    def _forms(self, z: Array) -> Iterator[Array]:
        if np.diff(self._matrix.indptr).max() > 1 and (abs(self._matrix.data) == 1).all():
            unit = np.ldexp(1.0, np.frexp(max(abs(z).max(), abs(self._shift).max()))[1] - GRID_BITS)
            yield np.rint(z / unit) * unit
        yield z


def substituted(program: Program, defining: Entries) -> Substitution | None:
    """Return the program without the variables of these entries, whose rows then hold with equality."""
    defining = _independent(program, defining)
    kept = np.setdiff1d(np.arange(program.variables), defining.variable)
    if not len(defining) or not len(kept):
        return None
    matrix, right = program.linear
    spread = sp.csr_array(
        (1 / defining.value, (defining.variable, defining.row)), shape=(program.variables, program.size)
    )
    change = sp.csr_array((sp.eye_array(program.variables, format="csr") - spread @ matrix)[:, kept])
    change.eliminate_zeros()
    shift = spread @ right

    table = Table.of(program)
    lines = sp.block_array([[np.ones((1, 1)), sp.csr_array(-shift[None])], [None, change.T]], format="csr")
    table = replace(table, values=product(lines, table.values)).at(~np.isin(table.row, defining.row))
    rewritten = replace(
        table.into(program),
        costs=product(sp.csr_array(program.costs[None]), change).toarray()[0],
        offset=program.offset + float(program.costs @ shift),
        names=renumbered(program.names, kept),
    )
    return Substitution(program, rewritten, change, shift, kept, defining)


def _independent(program: Program, found: Entries) -> Entries:
    """Keep one row for each variable. One that is defined through another waits for the next round."""
    found = found[np.unique(found.variable, return_index=True)[1]]
    goes = np.zeros(program.variables)
    goes[found.variable] = 1.0
    alone = ((program.linear[0][found.row] != 0) @ goes) == 1
    return found[alone] if alone.any() else found[:1]
