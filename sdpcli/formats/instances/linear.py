"""What the MPS and LP formats share: numbers, messages by line, and the table that becomes a `Program`."""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress, repeat

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.base.text import quoted
from sdpcli.formats.io.numerals import plain_floats
from sdpcli.model.program import Entries, Names, Program, Sides

INFINITE = 1e20
"""A right-hand side or a bound of this size is no limit at all, as LP solvers agree."""

_RANGE_SLACK = re.compile(r"Rg.+|~r_[0-9]+")


@dataclass(frozen=True)
class Report:
    """The messages about one file. Notes wait until all of it is read, so that an error comes alone."""

    name: str
    notes: list[str] = field(default_factory=list)

    def error(self, line: int | None, fault: str) -> InputError:
        return InputError(self._message(line, fault))

    def note(self, line: int | None, remark: str) -> None:
        self.notes.append(self._message(line, remark))

    def _message(self, line: int | None, text: str) -> str:
        return f"{self.name}{'' if line is None else f', line {line}'}: {text}."


@dataclass(frozen=True, eq=False)
class Limits:
    """The names of the rows or of the columns, and the range of each."""

    names: list[str]
    lower: Array
    upper: Array


def program(
    report: Report,
    matrix: Matrix,
    rows: Limits,
    columns: Limits,
    *,
    costs: Array,
    offset: float,
    maximise: bool,
    integers: int,
) -> Program:
    """Turn each finite side of a row or a column into one inequality, and issue the report's notes."""
    matrix.eliminate_zeros()
    matrix, rows, columns, costs = _with_ranges(matrix, rows, columns, costs)
    count, height = len(columns.names), len(rows.names)
    if not (np.isfinite(matrix.data).all() and np.isfinite(costs).all() and np.isfinite(offset)):
        raise report.error(None, "the terms of one variable add up to more than 1e308; scale them down")
    limits = np.c_[np.r_[rows.lower, columns.lower], np.r_[rows.upper, columns.upper]]
    if (at := first(~((limits[:, 0] < INFINITE) & (limits[:, 1] > -INFINITE)))) is not None:
        what = _row_name(columns.names, rows.names, np.arange(len(limits)), at)
        raise report.error(None, f"{what} can be met by no finite number (1e20 is infinite); correct it")
    if len(crossed := np.flatnonzero((columns.lower == 0) & (columns.upper < 0))):
        names = listed(columns.names[at] for at in crossed)
        remedy = "if no lower bound is meant, give it as minus infinity"
        report.note(None, f"the upper bound of {names} is negative, and the lower one stays 0; {remedy}")
    for note in report.notes:
        warnings.warn(note, InputWarning, stacklevel=2)

    origin, side = np.nonzero(abs(limits) < INFINITE)
    sign = 1.0 - 2.0 * side
    table = sp.vstack([matrix, sp.eye_array(count, format="csr")], format="csr")[origin].tocoo()
    entries = Entries(table.col, table.row, table.row, table.data * sign[table.row])
    right = sign * limits[origin, side]
    given = np.flatnonzero(right)
    constant = sp.csr_array((right[given], (given, given)), shape=(len(origin), len(origin)))
    row_name = partial(_row_name, columns.names, rows.names, origin)
    naming = Names(report.name, "LP", partial(_column_name, columns.names), row_name, rows.names.__getitem__)
    sides = Sides(np.where(origin < height, origin, -1), sign, height)
    turn = -1.0 if maximise else 1.0
    block = np.zeros(len(origin), int)
    return Program(
        turn * costs,
        entries,
        constant,
        block,
        sides,
        naming,
        turn * offset,
        maximise,
        columns.names,
        integers,
    )


def _with_ranges(
    matrix: Matrix, rows: Limits, columns: Limits, costs: Array
) -> tuple[Matrix, Limits, Limits, Array]:
    """Restore the ranged rows that CPLEX, GLPK and Gurobi write as equalities with a bounded slack.

    The slacks stay if the rows are of one sign with them, since certificates for such a file list them.
    """
    unchanged = matrix, rows, columns, costs
    named = np.array([at for at, name in enumerate(columns.names) if _RANGE_SLACK.fullmatch(name)], int)
    if not len(named):
        return unchanged
    entries = matrix[:, named].tocoo()
    slack = named[entries.col]
    row = entries.row
    sign = entries.data
    alone = (np.bincount(slack)[slack] == 1) & (np.bincount(row)[row] == 1)
    bounded = (columns.lower <= columns.upper) & (columns.lower < INFINITE) & (columns.upper > -INFINITE)
    equal = (rows.lower == rows.upper) & (abs(rows.lower) < INFINITE)
    is_range = alone & (abs(sign) == 1) & (costs[slack] == 0) & bounded[slack] & equal[row]
    slack, row, sign = slack[is_range], row[is_range], sign[is_range]

    signed = (
        columns.lower != columns.upper
    )  # a fixed column may have any signs, as may the only one with a cost
    if np.count_nonzero(costs) == 1:
        signed &= costs == 0
    signs = matrix[row][:, np.flatnonzero(signed)].sign()
    if (abs(signs.sum(axis=1)) == abs(signs).sum(axis=1)).all():
        return unchanged

    ends = sign * np.array([columns.lower[slack], columns.upper[slack]])
    lower, upper = rows.lower.copy(), rows.upper.copy()
    lower[row] -= ends.max(axis=0)
    upper[row] -= ends.min(axis=0)
    kept = np.ones(len(costs), bool)
    kept[slack] = False
    others = Limits(list(compress(columns.names, kept)), columns.lower[kept], columns.upper[kept])
    return matrix[:, np.flatnonzero(kept)], Limits(rows.names, lower, upper), others, costs[kept]


def plain_text(text: str) -> str:
    """Undo what a word processor does to spaces and minus signs."""
    return text.replace("\u00a0", " ").replace("\u2212", "-")


def numbers(words: Array) -> Array:
    """Return the words as numbers, with NaN for one that is none. Fortran's 1D3 is 1000."""
    plain = words.tolist()
    text = " ".join(plain)
    if "d" in text or "D" in text:
        plain = [word.replace("d", "e").replace("D", "e") for word in plain]
    return plain_floats(plain, text)


def numbered(names: Iterable[str]) -> dict[str, int]:
    """Number the distinct names in the order in which they first come."""
    distinct = dict.fromkeys(names)
    return dict(zip(distinct, range(len(distinct)), strict=True))


def looked_up(names: Array, index: dict[str, int]) -> Array:
    """Return each name's number, or -1."""
    return np.fromiter(map(index.get, names.tolist(), repeat(-1)), np.int32, len(names))


def first(faulty: Array) -> int | None:
    return int(faulty.argmax()) if faulty.any() else None


def first_repeat(keys: Array) -> int | None:
    """Return the first position whose key has come before."""
    order = np.argsort(keys, kind="stable")
    later = order[1:][np.diff(keys[order]) == 0]
    return int(later.min()) if len(later) else None


def listed(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - 3:,} more" if len(distinct) > 3 else ""
    return ", ".join(map(quoted, distinct[:3])) + more


def _column_name(columns: Sequence[str], index: int) -> str:
    return f"column {quoted(columns[index])}"


def _row_name(columns: Sequence[str], rows: Sequence[str], origin: Array, index: int) -> str:
    """`origin` gives each inequality's row of the file. The columns' bounds come after the rows."""
    at = int(origin[index])
    return (
        f"row {quoted(rows[at])}" if at < len(rows) else f"a bound on {_column_name(columns, at - len(rows))}"
    )
