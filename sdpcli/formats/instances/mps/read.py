"""Read an MPS file as the program that it states."""

from itertools import compress

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.base.text import quoted
from sdpcli.formats.instances import linear
from sdpcli.formats.instances.linear import Limits, Report, first, first_repeat, listed, looked_up, numbered
from sdpcli.formats.instances.mps.records import Records, in_pieces, needs_columns, records
from sdpcli.formats.instances.mps.sections import LINEAR, ROW_LISTS, Outline, Section, outline
from sdpcli.model.program import Program

_VALUE, _KEPT = 2.0, np.nan
_BOUNDS = {
    "UP": (_KEPT, _VALUE),
    "LO": (_VALUE, _KEPT),
    "FX": (_VALUE, _VALUE),
    "MI": (-np.inf, _KEPT),
    "PL": (_KEPT, np.inf),
    "FR": (-np.inf, np.inf),
    "BV": (0.0, 1.0),
    "LI": (_VALUE, _KEPT),
    "UI": (_KEPT, _VALUE),
}
"""What each type does to a column's lower and upper bound."""

_INTEGER_BOUNDS = ("BV", "LI", "UI")
_MARKERS = {"'INTEND'": 0, "'INTORG'": 1}


def parse_mps(text: str, name: str) -> Program:
    """Return the program in a file's text, without its integer markers. Messages call the file `name`."""
    require_memory(10 * len(text), f"reading {name}")
    report = Report(name)
    file = outline(text, report)
    sections = file.sections
    try:
        return _Reader(file, Report(name, [*report.notes]), fixed=False).program()
    except InputError:
        whole = [sections[heading] for heading in LINEAR if heading in sections]
        if not (needs_columns([sections["ROWS"]]) or needs_columns(whole)):
            raise
    return _Reader(file, report, fixed=True).program()


class _Reader:
    """One reading of the sections, as free MPS or as fixed."""

    def __init__(self, file: Outline, report: Report, fixed: bool) -> None:
        self.file = file
        self.sections = file.sections
        self.report = report
        self.fixed = fixed
        self.index: dict[str, dict[str, int]] = {}

    def program(self) -> Program:
        kinds, objective = self._rows()
        matrix, marked = self._columns()
        right = np.nan_to_num(self._vector("RHS"), posinf=np.inf, neginf=-np.inf)
        spread = self._vector("RANGES")
        columns, integers = self._bounds(marked)
        matrix.resize(len(kinds), len(columns.names))
        costs = np.zeros(len(columns.names))
        offset = 0.0
        if objective is not None:
            costs = matrix[[objective]].toarray()[0]
            # GLPK writes the constant itself, and every other writer its negative.
            offset = 0.0 + (1 if self.file.glpk else -1) * float(right[objective])
            if not (np.isnan(spread[objective]) and np.isfinite(offset)):
                raise self.report.error(None, "the objective has a range or an infinite constant; remove it")
        kept = kinds != "N"
        names = list(compress(self.index["ROWS"], kept.tolist()))
        rows = Limits(names, *_sides(kinds[kept], right[kept], spread[kept]))
        return linear.program(
            self.report,
            matrix[np.flatnonzero(kept)],
            rows,
            columns,
            costs=costs,
            offset=offset,
            maximise=self.file.maximise,
            integers=integers,
        )

    def _rows(self) -> tuple[Array, int | None]:
        """Return each row's type, and which row is the objective."""
        parts = [self._records(heading) for heading in ROW_LISTS]
        for part in parts:
            self._require(part, part.count == 2, "a row's type and its name")
        kinds = np.concatenate([_types(part) for part in parts])
        names = np.concatenate([part.word(1) for part in parts])
        lines = np.concatenate([part.line for part in parts])
        if (at := first(~np.isin(kinds, ("N", "L", "G", "E")))) is not None:
            raise self.report.error(
                lines[at], f"the type of row {quoted(names[at])} is unknown; give N, L, G or E"
            )
        self._define("ROWS", names, lines, "is a second row of that name; rename it")
        free = np.flatnonzero(kinds == "N")
        objective = int(free[0]) if len(free) else None
        if wanted := self.sections.get("OBJNAME", Section()).text.strip():
            objective = self.index["ROWS"].get(wanted, -1)
            if objective not in free:
                fault = f"OBJNAME is {quoted(wanted)}, which is no N row; check its spelling"
                raise self.report.error(self.sections["OBJNAME"].line, fault)
        if len(others := free[free != objective]):
            unused = f"the objective is {quoted(names[objective])}, and other N rows are not used"
            self.report.note(lines[others[0]], f"{unused}: {listed(names[others])}; OBJNAME picks another")
        return kinds, objective

    def _columns(self) -> tuple[Matrix, Array]:
        """Return the coefficients of every row, and which columns are marked as integer."""
        parts = []
        previous = None
        count = 0
        inside = 0
        for piece in in_pieces(self.sections["COLUMNS"], self.fixed, self.report):
            self._require(
                piece, np.isin(piece.count, (3, 5)), "a column, then one or two rows, each with a value"
            )
            is_marker = piece.word(1) == "'MARKER'"
            markers = piece[is_marker]
            data = piece[~is_marker]
            states = np.r_[inside, looked_up(markers.word(2), _MARKERS)]
            self._require(
                markers, (states[1:] >= 0) & (markers.count == 3), "'INTORG' or 'INTEND' after 'MARKER'"
            )
            names = np.r_[np.array([previous], object), data.word(0)]
            begins = names[1:] != names[:-1]
            record, rows, values = data.pairs()
            lines = data.line[record]
            column = (count - 1 + np.cumsum(begins, dtype=np.int32))[record]
            entries = (
                self._find("ROWS", rows, lines),
                column,
                self._numbers(values, lines, finite=True),
                lines,
            )
            marked = states[np.searchsorted(markers.line, data.line[begins])] > 0
            parts.append((*entries, names[1:][begins], data.line[begins], marked))
            previous = names[-1]
            count = count + len(marked)
            inside = states[-1]
        row, column, value, lines, names, starts, marked = map(np.concatenate, zip(*parts, strict=True))
        if count == 0:
            raise self.report.error(
                self.sections["COLUMNS"].line, "there are no columns; an LP needs at least one"
            )
        self._define("COLUMNS", names, starts, "comes again after other columns; keep its lines together")
        matrix = sp.csr_array((value, (row, column)), shape=(len(self.index["ROWS"]), count))
        if (
            matrix.nnz < len(value)
            and (at := first_repeat(row.astype(np.int64) * count + column)) is not None
        ):
            entry = f"{quoted(names[column[at]])} in row {quoted(list(self.index['ROWS'])[row[at]])}"
            raise self.report.error(lines[at], f"this is a duplicate entry of {entry}; keep one")
        return matrix, marked

    def _vector(self, heading: str) -> Array:
        """Return each row's value under RHS or RANGES, or NaN."""
        data = self._records(heading)
        wanted = "a set's name, then one or two rows, each with a value"
        self._require(data, (data.count >= 2) & (data.count <= 5), wanted)
        # The set's name may be left out, but then the line begins with a row.
        named = data.count % 2 == 1
        rows_first = [looked_up(data.word(position), self.index["ROWS"]) >= 0 for position in (0, 1)]
        self._require(data, named | rows_first[0] | ~rows_first[1], wanted)
        record, names, words = data.pairs()
        lines = data.line[record]
        rows = self._find("ROWS", names, lines)
        values = self._numbers(words, lines)
        used = self._first_set(heading, data.word(0), named, data.line)[record]
        if (at := first_repeat(rows[used])) is not None:
            fault = f"this is a duplicate {heading} value for row {quoted(names[used][at])}; keep one"
            raise self.report.error(lines[used][at], fault)
        vector = np.full(len(self.index["ROWS"]), np.nan)
        vector[rows[used]] = values[used]
        return vector

    def _bounds(self, marked: Array) -> tuple[Limits, int]:
        """Return the columns' bounds, and how many columns are integer."""
        data = self._records("BOUNDS")
        index = self.index["COLUMNS"]
        wanted = "a type of bound, a set's name, a column and a value"
        self._require(data, (data.count >= 2) & (data.count <= 4), wanted)
        types = _types(data)
        if (at := first(np.isin(types, ("SC", "SI")))) is not None:
            column = quoted(data.word(np.maximum(data.count - 2, 1))[at])
            fault = f"column {column} is semi-continuous, so this is no LP; use a general solver"
            raise self.report.error(data.line[at], fault)
        kind = looked_up(types, numbered(_BOUNDS))
        self._require(data, kind >= 0, f"a type of bound first: one of {', '.join(_BOUNDS)}")
        effect = np.array(list(_BOUNDS.values()))[kind]
        valued = (effect == _VALUE).any(axis=1)
        # Three words are a type, a column and a value, or else a type, a set and a column.
        second, last = (looked_up(data.word(position), index) >= 0 for position in (1, data.count - 1))
        named = (data.count == 4) | ((data.count == 3) & np.where(valued, last & ~second, last | ~second))
        has_value = data.count == 3 + named
        self._require(data, has_value | ~valued, wanted)
        self._add_unused_columns(data.word(1 + named))
        marked = np.pad(marked, (0, len(index) - len(marked)))
        columns = self._find("COLUMNS", data.word(1 + named), data.line)
        values = np.zeros(len(kind))
        values[has_value] = self._numbers(data.word(data.count - 1)[has_value], data.line[has_value])
        if (
            at := first(~valued & (values != 0) & (values != 1) & (abs(values) < linear.INFINITE))
        ) is not None:
            self.report.note(data.line[at], f"{types[at]} takes no value, so {values[at]:g} is not used")
        used = self._first_set("BOUNDS", data.word(1), named, data.line)

        limits = np.repeat([[0.0], [np.inf]], len(index), axis=1)
        is_binary = used & (types == "BV")
        for side, word in enumerate(("lower", "upper")):
            given = np.flatnonzero(used & ~is_binary & ~np.isnan(effect[:, side]))
            if (at := first_repeat(columns[given])) is not None:
                fault = (
                    f"this is a duplicate {word} bound on {quoted(list(index)[columns[given[at]]])}; keep one"
                )
                raise self.report.error(data.line[given[at]], fault)
            limits[side, columns[given]] = np.where(valued, values, effect[:, side])[given]
        # Gurobi writes a binary's own bounds beside its BV.
        binaries = columns[is_binary]
        limits[:, binaries] = np.maximum(limits[0, binaries], 0.0), np.minimum(limits[1, binaries], 1.0)
        binary, integer = marked.copy(), marked.copy()
        binary[columns[used]] = False
        integer[columns[used & np.isin(types, _INTEGER_BOUNDS)]] = True
        if binary.any():
            limits[1, binary] = 1.0
            taken = f"integer columns without bounds are read as at most 1: {listed(compress(index, binary))}"
            self.report.note(None, f"{taken}; a PL bound lifts that")
        return Limits(list(index), *limits), int(integer.sum())

    def _add_unused_columns(self, bounded: Array) -> None:
        """OR-Tools names a column that has no entries under BOUNDS alone. Elsewhere that is a misspelling."""
        if self.file.or_tools:
            index = self.index["COLUMNS"]
            for name in bounded.tolist():
                index.setdefault(name, len(index))

    def _first_set(self, heading: str, sets: Array, named: Array, lines: Array) -> Array:
        """Return which records are of the first set. One that names no set is."""
        if (at := first(named)) is None:
            return ~named
        other = named & (sets != sets[at : at + 1])
        if other.any():
            taken = (
                f"only the first {heading} set, {quoted(sets[at])}, is used, and not {listed(sets[other])}"
            )
            self.report.note(lines[other][0], f"{taken}; to use another, put it first")
        return ~other

    def _records(self, heading: str) -> Records:
        return records(self.sections.get(heading, Section()), self.fixed, self.report)

    def _require(self, data: Records, sound: Array, wanted: str) -> None:
        if (at := first(~sound)) is not None:
            what = "is no section of an LP" if data.count[at] == 1 else "cannot be read"
            raise self.report.error(data.line[at], f"{quoted(data.text(at), 60)} {what}; give {wanted}")

    def _define(self, heading: str, names: Array, lines: Array, fault: str) -> None:
        index = self.index[heading] = numbered(names.tolist())
        if len(index) < len(names) and (at := first_repeat(looked_up(names, index))) is not None:
            raise self.report.error(lines[at], f"{quoted(names[at])} {fault}")

    def _find(self, heading: str, names: Array, lines: Array) -> Array:
        found = looked_up(names, self.index[heading])
        if (at := first(found < 0)) is not None:
            fault = f"the {heading[:-1].lower()} {quoted(names[at])} is not in {heading}; check its spelling"
            raise self.report.error(lines[at], fault)
        return found

    def _numbers(self, words: Array, lines: Array, finite: bool = False) -> Array:
        values = linear.numbers(words)
        if (at := first(~np.isfinite(values) if finite else np.isnan(values))) is not None:
            fault = f"{quoted(words[at])} is not a {'finite ' * finite}number; write it like 1234.5 or 1.2e3"
            raise self.report.error(lines[at], fault)
        return values


def _types(data: Records) -> Array:
    """Return the first words in capitals. Three letters are enough to tell a type from anything else."""
    words = data.word(0)
    index = numbered(words.tolist())
    return np.array([word[:3].upper() for word in index], "U3")[looked_up(words, index)]


def _sides(kinds: Array, right: Array, spread: Array) -> tuple[Array, Array]:
    """Return the rows' lower and upper sides. An equality's range lies on the side of its sign."""
    width = np.where(np.isnan(spread), np.where(kinds == "E", 0.0, np.inf), abs(spread))
    below = (kinds == "L") | ((kinds == "E") & (spread < 0))
    with np.errstate(invalid="ignore", over="ignore"):
        lower = np.fmax(right - width, -np.inf)
        upper = np.fmin(right + width, np.inf)
    return np.where(below, lower, right), np.where(below, right, upper)
