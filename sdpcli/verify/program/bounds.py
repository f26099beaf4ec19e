"""The bounds that a program's inequalities imply for the variables of any x that costs at most a cutoff.

A diagonal entry of F(x) is not negative, and one off the diagonal is at most the mean of its two diagonal
entries in size. So every entry is a linear row, and bounds each of its variables once the others have bounds.
formats/certificate.md has the rules.
"""

import itertools
import math
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.model.program import Program

MOST_ROUNDS = 12

MOST_PAIRED = 8
"""The matrix inequalities up to which the diagonals of any two of one size are added."""

ROUNDING, UNDERFLOW = 2.0**-50, 1e-300
"""The error of a sum for each of its terms: as a share of them all, and absolutely."""

_last: WeakKeyDictionary[Program, tuple[float, Array, Array]] = WeakKeyDictionary()


def implied_bounds(program: Program, cutoff: float) -> tuple[Array, Array]:
    """Return lower and upper bounds that every feasible x with costs'x <= `cutoff` keeps."""
    if program not in _last or _last[program][0] != cutoff:
        with np.errstate(all="ignore"):
            _last[program] = cutoff, *_propagated(program, cutoff)
    return _last[program][1:]


def unbounded(program: Program) -> Array:
    """Mark the variables that lack a bound on either side, whatever the cutoff."""
    lower, upper = implied_bounds(program, 1.0)
    return np.isinf(lower) | np.isinf(upper)


def _propagated(program: Program, cutoff: float) -> tuple[Array, Array]:
    table, constant, row, col = _entries(program)
    size = program.size
    (kept, twin) = _twins(program)
    first, second = _paired_rows(program)
    # Each coefficient below is a sum of at most two, so it is within one rounding, and is 0 only if exact.
    pairs, pair_constant = table[first] + table[second], constant[first] + constant[second]
    target = np.arange(program.variables)
    target[twin] = kept
    merging = sp.csr_array((np.ones(len(target)), (np.arange(len(target)), target)), (len(target),) * 2)
    table = table @ merging
    costs = sp.csr_array(program.costs[None]) @ merging
    diagonal = sp.vstack([table[:size], pairs], format="csr")
    rows = sp.vstack([table, -table[size:], -costs], format="csr")
    diagonal.eliminate_zeros()
    rows.eliminate_zeros()

    lower = np.full(len(target), -np.inf)
    upper = np.full(len(target), np.inf)
    for _ in range(MOST_ROUNDS):
        known = np.isfinite(lower).sum() + np.isfinite(upper).sum()
        tops = _greatest(diagonal, np.r_[constant[:size], pair_constant], lower, upper)
        for own in (first, second):
            np.minimum.at(tops, own, tops[size:])
        reach = abs(tops[row] / 2) + abs(tops[col] / 2) + UNDERFLOW
        right = np.r_[constant[:size], constant[size:] - reach, -constant[size:] - reach, -cutoff]
        _tighten(rows, right, np.r_[np.zeros(size), reach, reach, 0.0], lower, upper)
        lower[twin], upper[twin] = lower[kept], upper[kept]
        if np.isfinite(lower).sum() + np.isfinite(upper).sum() in (known, 2 * len(target)):
            break
    return lower, upper


def _entries(program: Program) -> tuple[Matrix, Array, Array, Array]:
    """Return T and f with the entries of F(x) as T x - f, the diagonal first, and where the others lie."""
    own, size = program.entries, program.size
    off = own.row != own.col
    places, place = np.unique(own.row[off].astype(np.int64) * size + own.col[off], return_inverse=True)
    line = own.row.astype(np.int64)
    line[off] = size + place
    table = sp.csr_array((own.value, (line, own.variable)), (size + len(places), program.variables))
    row, col = np.divmod(places, max(size, 1))
    beside = program.constant[row, col] if len(places) else np.empty(0)
    return table, np.r_[program.constant.diagonal(), beside], row, col


def _twins(program: Program) -> tuple[Array, Array]:
    """Return the i < j of which two rows say x_i = x_j, where neither is in another such pair."""
    matrix, right = program.linear
    starts = matrix.indptr[:-1][(np.diff(matrix.indptr) == 2) & (right == 0)]
    starts = starts[matrix.data[starts] == -matrix.data[starts + 1]]
    rises = matrix.data[starts] > 0
    greater, less = (matrix.indices[starts + step].astype(np.int64) for step in (~rises, rises))
    count = program.variables
    first, second = np.divmod(np.intersect1d(greater * count + less, less * count + greater), count)
    partners = np.bincount(first, minlength=count)
    alone = (first < second) & (partners[first] == 1) & (partners[second] == 1)
    return first[alone], second[alone]


def _paired_rows(program: Program) -> Array:
    """Return rows whose sum bounds both. In -t I <= A(x) <= t I, it is free of x."""
    blocks = [each.rows for each in program.matrices] if len(program.matrices) <= MOST_PAIRED else []
    pairs = [np.array(pair) for pair in itertools.combinations(blocks, 2) if len(pair[0]) == len(pair[1])]
    return np.concatenate([np.empty((2, 0), int), *pairs], axis=1)


def _terms(rows: Matrix, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the row of each coefficient, and the greatest value of its term."""
    line = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    terms = rows.data * np.where(rows.data > 0, upper[rows.indices], lower[rows.indices])
    return line, np.where(np.isfinite(terms), terms, np.inf)


def _rounding(rows: Matrix, sizes: Array) -> Array:
    return (np.diff(rows.indptr) + 4) * (ROUNDING * sizes + UNDERFLOW)


def _greatest(rows: Matrix, constant: Array, lower: Array, upper: Array) -> Array:
    """Bound rows @ x - constant from above."""
    line, terms = _terms(rows, lower, upper)
    total, sizes = (np.bincount(line, each, len(constant)) for each in (terms, abs(terms)))
    tops = total - constant + _rounding(rows, sizes + abs(constant))
    return np.where(np.isfinite(tops), tops, np.inf)


def _tighten(rows: Matrix, right: Array, reach: Array, lower: Array, upper: Array) -> None:
    """Narrow the bounds in place by rows @ x >= right, where `reach` was a term of `right`."""
    line, terms = _terms(rows, lower, upper)
    is_open = np.isinf(terms)
    terms[is_open] = 0.0
    total, sizes, opens = (np.bincount(line, each, len(right)) for each in (terms, abs(terms), is_open))
    needed = right - total - _rounding(rows, sizes + abs(right) + reach)
    ends = np.nextafter((needed[line] + terms) / abs(rows.data), -math.inf)
    usable = (opens[line] == is_open) & np.isfinite(ends) & np.isfinite(rows.data) & (abs(ends) < 1e300)
    rising, falling = usable & (rows.data > 0), usable & (rows.data < 0)
    np.maximum.at(lower, rows.indices[rising], ends[rising])
    np.minimum.at(upper, rows.indices[falling], -ends[falling])
