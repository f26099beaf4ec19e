"""Rules for which variable a linear row determines. Each gives the entries of those variables in those rows.

The row holds with equality at some optimum. The rules that change least of a program come first.
"""

from collections.abc import Iterator

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.model.program import Entries, Program
from sdpcli.model.shifts import variable_bounds


def definitions(program: Program) -> Iterator[Entries]:
    """Yield what each rule finds."""
    linear = program.entries[program.block[program.entries.row] == 0]
    for rule in (named, balancing, fixed, absolute_values, diagonal):
        yield rule(program, linear)


def named(program: Program, linear: Entries) -> Entries:
    """An equality with just one variable that has no stated bound.

    Or the one inequality that holds back a variable which is the whole objective, or which costs nothing and
    loosens all else, as s in lambda_max(M) <= s <= 1.
    """
    entries = program.entries
    alone = _in_row(program, linear) == 1
    equal = program.opposites[linear.row] >= 0
    # diag(X) == 1 stays for now, since X >= 0 may yet turn out to be a matrix of variables.
    in_cone = np.zeros(program.variables, bool)
    for inequality in program.matrices:
        in_cone[inequality.variables] |= not abs(inequality.block.bound_matrix()).max()
    is_bound = alone & (~equal | in_cone[linear.variable])
    bounds = _count(program, linear[is_bound])[linear.variable] - is_bound
    rising, falling = (_count(program, entries[s * entries.value > 0])[linear.variable] for s in (1, -1))
    alike, unlike = np.where(linear.value > 0, [rising, falling], [falling, rising])
    level = _count(program, entries[entries.row != entries.col]) == 0
    price = program.costs[linear.variable]
    is_objective = (np.sign(price) * linear.value > 0) & ~alone & (np.count_nonzero(program.costs) == 1)
    is_pushed = is_objective | ((price == 0) & (unlike > 0))
    stops = ~equal & level[linear.variable] & (alike == 1) & is_pushed
    is_fixed = _count(program, linear[alone & equal])[linear.variable] > 0
    found = linear[(bounds == 0) & (stops | equal) & (alone | ~is_fixed)]
    is_priced = (program.costs[found.variable] != 0) & (program.opposites[found.row] < 0)
    found = found[is_priced | ~np.isin(found.row, found.row[is_priced])]
    return found[_in_row(program, found) == 1]


def balancing(program: Program, linear: Entries) -> Entries:
    """An equality with one variable on one side and the rest on the other, as in X == X.T or y == sum(w).

    Of just two variables, the one that is in a matrix of variables goes, or else the later.
    """
    equal = linear[program.opposites[linear.row] >= 0]
    equal = equal[_in_row(program, equal) > 1]
    rising = equal[equal.value > 0]  # each equality is there with both signs
    found = rising[_in_row(program, rising) == 1]
    found = found[_count(program, fixed(program, linear))[found.variable] == 0]
    in_matrix = np.zeros(program.variables, bool)
    for inequality in program.matrix_variables:
        in_matrix[inequality.variables] = True
    rank = np.arange(program.variables) + program.variables * in_matrix
    highest = np.zeros(program.size, int)
    np.maximum.at(highest, equal.row, rank[equal.variable])
    is_pair = np.bincount(equal.row, minlength=program.size)[found.row] == 2
    return found[~is_pair | (rank[found.variable] == highest[found.row])]


def fixed(program: Program, linear: Entries) -> Entries:
    """An equality in one variable, as in a pattern of zeros."""
    return linear[(program.opposites[linear.row] >= 0) & (_in_row(program, linear) == 1)]


def diagonal(program: Program, linear: Entries) -> Entries:
    """An equality with just one variable on the diagonal of a matrix, and the others off it.

    Unit row sums are such. Without the diagonal, each other entry's matrix is that of an edge in a Laplacian.
    """
    coupled = program.entries[program.block[program.entries.row] > 0]
    on = _count(program, coupled[coupled.row == coupled.col]) > 0
    off = _count(program, coupled[coupled.row != coupled.col]) > 0
    equal = linear[program.opposites[linear.row] >= 0]
    found = equal[(on | ~off)[equal.variable]]
    return found[(_in_row(program, found) == 1) & (on & ~off)[found.variable]]


def absolute_values(program: Program, linear: Entries) -> Entries:
    """Of t >= a(x) and t >= -a(x), where a smaller t only gains, the row that a's sign makes the tighter.

    The bounds on x may show that sign. Or all else may gain as x moves to where a has it, so that x has no
    reason to go past a = 0.
    """
    pairs = epigraphs(program, linear)
    if not len(pairs):
        return pairs
    (matrix, right) = program.linear
    (lower, upper) = variable_bounds(program)
    rows = matrix[pairs.row].tocoo()
    others = rows.col != pairs.variable[rows.row]
    line = rows.row[others]
    variable = rows.col[others]
    slope = -rows.data[others]

    def total(values: Array) -> Array:
        return np.bincount(line, values, len(pairs))

    ends = slope * np.array([lower[variable], upper[variable]])
    least, most = (right[pairs.row] + total(end) for end in (ends.min(axis=0), ends.max(axis=0)))
    resists = _resistance(program, pairs.row)[1 * (slope < 0), variable]
    shared = np.bincount(variable, minlength=program.variables)[variable] > 2
    is_tight = (least >= 0) | ((most > 0) & (total(resists | shared) == 0))
    return pairs[is_tight]


def epigraphs(program: Program, linear: Entries) -> Entries:
    """Return both entries of each t that has t >= a(x) and t >= -a(x), and otherwise gains by falling."""
    entries, (matrix, right) = program.entries, program.linear
    rising = _count(program, entries[(entries.value > 0) | (entries.row != entries.col)])
    own = linear[(linear.value > 0) & ((rising == 2) & (program.costs >= 0))[linear.variable]]
    own = own[_count(program, own)[own.variable] == 2]
    own = own[np.argsort(own.variable, kind="stable")]
    first = own[::2]
    second = own[1::2]
    sums = matrix[first.row] + matrix[second.row]
    sums.eliminate_zeros()
    opposed = (np.diff(sums.indptr) == 1) & (first.value == second.value)
    return own[np.repeat(opposed & (right[first.row] == -right[second.row]), 2)]


def _resistance(program: Program, ignored: Array) -> Array:
    """Mark the variables whose rise, and those whose fall, costs or tightens more than their own bounds."""
    entries = program.entries
    on = program.entries.row == program.entries.col
    is_bound = (np.bincount(entries.row, minlength=program.size) == 1) & (program.block == 0)
    acting = entries[on & ~is_bound[entries.row] & ~np.isin(entries.row, ignored)]
    indefinite = (_count(program, entries[~on]) > 0) & (_count(program, acting) == 0)
    return np.array(
        [
            indefinite | (s * program.costs > 0) | (_count(program, acting[s * acting.value < 0]) > 0)
            for s in (1, -1)
        ]
    )


def _count(program: Program, entries: Entries) -> Array:
    return np.bincount(entries.variable, minlength=program.variables)


def _in_row(program: Program, entries: Entries) -> Array:
    """Return, for each of these entries, how many of them its row has."""
    return np.bincount(entries.row, minlength=program.size)[entries.row]
