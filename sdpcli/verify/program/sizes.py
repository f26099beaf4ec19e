"""The size that a program's own numbers give each variable. No tolerance counts x as larger than that.

A row with a constant b suggests the size |b / a| for a variable with the coefficient a, and the variable
takes the lower median of what is suggested. A row without a constant takes for one the lower median of its
terms at the sizes known so far, and passes it on. So a size changes with the unit of its variable, and not
with the scale of a row. A row of a matrix inequality counts as its diagonal entry.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.model.program import Program, mirrored

ROUNDS = 8
"""How often sizes are passed on. A variable that is not reached takes the lower median of the others'."""

FARTHEST_SHARE, MOST_STRETCH = 1e-6, 1e3
"""A far bound can take x to where floats meet no equality closely, so it stretches the sizes for those."""


@dataclass(frozen=True, eq=False)
class Sizes:
    """`farthest` is the largest size that any row suggests, a loose bound included."""

    typical: Array
    farthest: Array

    @property
    def stretch(self) -> float:
        spread = (self.farthest / self.typical).max(initial=1)
        return float(np.clip(FARTHEST_SHARE * spread, 1, MOST_STRETCH))


_known: WeakKeyDictionary[Program, Sizes] = WeakKeyDictionary()


def sizes_of(program: Program) -> Sizes:
    if program not in _known:
        with np.errstate(all="ignore"):
            _known[program] = _measured(program)
    return _known[program]


def _measured(program: Program) -> Sizes:
    own = program.entries[program.entries.row == program.entries.col]
    row = own.row
    variable = own.variable
    slope = abs(own.value)
    signed = program.constant.diagonal()
    beside = abs(mirrored(program.constant)).max(axis=1).toarray().ravel() if program.size else signed
    constants = np.where(signed != 0, abs(signed), beside)
    farthest = np.zeros(program.variables)
    np.maximum.at(farthest, variable, constants[row] / slope)

    # A bound that 0 meets may be as loose as its writer liked, so it counts only if nothing else does.
    loose = (np.bincount(row, minlength=program.size) == 1) & (program.block == 0) & (signed < 0)
    if constants[row[~loose[row]]].any():
        constants = np.where(loose, 0.0, constants)
    typical = np.zeros(program.variables)
    for _ in range(ROUNDS):
        suggested = constants[row] / slope * (typical == 0)[variable]
        typical += _lower_medians(variable, suggested, program.variables)
        if typical.all():
            break
        terms = slope * typical[variable] * (constants == 0)[row]
        constants = constants + _lower_medians(row, terms, program.size)
    usual = _lower_medians(np.zeros(program.variables, int), typical, 1)[0] or 1.0
    typical = np.where(typical > 0, typical, usual)
    return Sizes(typical, np.maximum(farthest, typical))


def _lower_medians(group: Array, values: Array, groups: int) -> Array:
    """Return the lower median of each group's positive and finite values, or 0 if it has none."""
    usable = (values > 0) & np.isfinite(values)
    group, values = group[usable], values[usable]
    counts = np.bincount(group, minlength=groups)
    middle = np.cumsum(counts) - counts + (counts - 1) // 2
    medians = np.zeros(groups)
    medians[counts > 0] = values[np.lexsort((values, group))][middle[counts > 0]]
    return medians
