"""The working set: those variables, or rows, that are in use or closest to coming into use.

A basic solution uses no more variables than there are rows, and no more rows than there are variables. So
only the longer side of a lopsided program is screened. Screening both is fragile: a variable that comes in
can run away where the row that holds it is left out.
"""

from dataclasses import dataclass

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.engines.primal_dual import tuning
from sdpcli.engines.primal_dual.program import Pair, StackedLP, pressure
from sdpcli.linalg.columns import Columns, highest, scattered


@dataclass(frozen=True, eq=False)
class Part:
    """The `program` of some `rows` and `columns` of the `whole`."""

    whole: StackedLP
    rows: Array
    columns: Array
    program: StackedLP

    @classmethod
    def of(cls, whole: StackedLP, rows: Array, columns: Array) -> "Part":
        # scipy's compiled routines run much faster over short rows when equal lengths come together.
        sides = (rows >= whole.packing.start).astype(np.uint8) + (rows >= whole.packing.stop)
        rows = rows[np.lexsort((_as_bytes(whole.matrix.rows.lengths[rows]), sides))]
        columns = columns[np.argsort(_as_bytes(whole.matrix.columns.lengths[columns]), kind="stable")]
        return cls(whole, rows, columns, whole.part(rows, columns))

    def restrict(self, iterate: Pair) -> Pair:
        return Pair(iterate.x[self.columns], iterate.multipliers[self.rows], iterate.mu)

    def extend(self, iterate: Pair) -> Pair:
        return Pair(self.extend_x(iterate.x), self.extend_multipliers(iterate.multipliers), iterate.mu)

    def extend_x(self, x: Array) -> Array:
        return scattered(x, self.columns, self.whole.shape[1])

    def extend_multipliers(self, multipliers: Array) -> Array:
        return scattered(multipliers, self.rows, self.whole.shape[0])


class LongSide:
    """Chooses each working set. What keeps coming back stays for good, so none recurs."""

    def __init__(self, whole: StackedLP) -> None:
        self._whole = whole
        self._by_column = whole.shape[1] > whole.shape[0]
        self._short, self._long = sorted(whole.shape)
        self._active = (
            self._long > tuning.LOPSIDED * self._short and whole.matrix.entries > tuning.LEAST_ENTRIES
        )
        self._working = Columns(self._long)
        self._last_used = np.zeros(0, int)

    def first_part(self, at: Pair, good_x: Array | None) -> Part:
        """Guess a working set from a rough iterate of the whole, and from any earlier solution."""
        whole = self._whole
        if not self._active:
            return self._part()
        if good_x is not None:
            at = Pair(good_x, at.multipliers, at.mu)
        pressures = self._pressures(at)
        count = int(tuning.FIRST * self._short)
        chosen = np.zeros(self._long, bool)
        chosen[highest(pressures, max(tuning.LEAST_SPARE, count))] = True
        lines, values = (
            (whole.matrix.rows, at.x) if self._by_column else (whole.matrix.columns, at.multipliers)
        )
        chosen[lines.best_entries(values * (1 + pressures) + 1e-200)[1]] = True
        if not self._by_column:
            for side in (whole.covering, whole.packing):
                if side.stop > side.start:
                    chosen[side.start + at.multipliers[side].argmax()] = True
        elif good_x is not None:
            chosen[highest(at.x * whole.gains(at.multipliers), count)] = True
        self._working.active = np.flatnonzero(chosen)
        return self._part()

    def next_part(self, part: Part, at: Pair) -> tuple[Part, Pair]:
        """Price everything at an iterate of `part`. Return the next working set, and the iterate on it."""
        if not self._active:
            return part, at
        extended = part.extend(at)
        members, values = (part.columns, at.x) if self._by_column else (part.rows, at.multipliers)
        working = self._working
        pressures = self._pressures(extended)
        used = members[values > 0]
        outside = ~working.mask
        broken = np.count_nonzero(outside & (pressures > 0))
        chosen = np.zeros(self._long, bool)
        chosen[working.members[working.returned(times=2)]] = True
        chosen[used] = True
        chosen[self._last_used] = True
        self._last_used = used
        wanted = min(2 * int(broken), len(used))
        spare = max(tuning.LEAST_SPARE, tuning.SPARE * max(len(used), self._short / 2), wanted)
        pressures[chosen] = -np.inf
        chosen[highest(pressures, int(spare))] = True
        working.renew(np.flatnonzero(chosen & outside), chosen[working.members])
        part = self._part()
        return part, part.restrict(extended)

    def _pressures(self, at: Pair) -> Array:
        if self._by_column:
            return pressure(self._whole.gains(at.multipliers), self._whole.costs(at.multipliers))
        return self._whole.row_pressures(self._whole.matrix.times(at.x), at.mu)

    def _part(self) -> Part:
        sides = np.arange(self._short), np.sort(self._working.members)
        return Part.of(self._whole, *(sides if self._by_column else sides[::-1]))


def _as_bytes(lengths: Array) -> Array:
    return np.minimum(lengths, 255).astype(np.uint8)
