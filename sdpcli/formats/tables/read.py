"""Tables of observations: delimited text as spreadsheets save it, arrays, and typed columns."""

import re
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.base.text import quoted
from sdpcli.formats.content.load import read_content
from sdpcli.formats.content.objects import (
    Frame,
    Network,
    Source,
    Worksheet,
    cell_texts,
    data_name,
    is_numeric,
)
from sdpcli.formats.io import limits
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.io.numerals import is_missing, is_number
from sdpcli.formats.tables.columns import Column, NumberCells, TextCells
from sdpcli.formats.tables.sheets import (
    SAMPLE_ROWS,
    Numbering,
    Row,
    Sheet,
    is_counting,
    mostly_numbers,
)
from sdpcli.model.formats import SEPARATORS

COLUMN_BYTES = 1000
"""Memory that a column takes besides its values, on the way to an instance."""

_SUMMARY = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|mean|average", re.IGNORECASE)
_UNNAMED = re.compile(r"column [0-9]+")
_SAVED_INDEX = re.compile(r"Unnamed: 0(\.[0-9]+)?")


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length. Without a header they are named "column 1", "column 2" and so on."""

    name: str
    columns: list[Column]

    @property
    def rows(self) -> int:
        return len(self.columns[0].values)

    def saved_indices(self) -> list[Column]:
        """Return the columns that were a data frame's index: the first, if it alone has no heading."""
        first, *others = self.columns
        unnamed = _UNNAMED.fullmatch(first.name) and others and not _UNNAMED.fullmatch(others[0].name)
        found = [c for c in self.columns if (c is first and unnamed) or _SAVED_INDEX.fullmatch(c.name)]
        return found if len(found) < len(self.columns) else []

    def doubt_first_column(self, remedy: str) -> None:
        """Warn of a first column that is used, though it could be an index saved without a header."""
        first, *others = self.columns
        if not _UNNAMED.fullmatch(first.name) or first.levels is not None or not others or self.rows < 2:
            return
        values = first.values[:SAMPLE_ROWS]
        steps = np.diff(values) == 1
        whole = [(c.values[:SAMPLE_ROWS] % 1 == 0).all() for c in self.columns if c.levels is None]
        joined = values.max() > 2 and (steps | (values[1:] == 0)).all()
        alone = whole[0] and not any(whole[1:]) and (joined or len(set(values)) == len(values) > 5)
        if alone or (values[0] in (0, 1) and steps.all()):
            assume(f"{self.name}: {first.name} is read as data; if it is an index of the rows, {remedy}.")


def read_table(
    path: Source,
    format: str | None = None,
    *,
    header: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    comments: bool | None = None,
) -> Table:
    """Read a table. The format, whether there is a header and the decimal mark are detected unless given."""
    name = data_name(path)
    content = read_content(path, format, sheet)
    if isinstance(content, str | Worksheet):
        return parse_table(content, name, format, header=header, decimal=decimal, comments=comments)
    if isinstance(content, Network):
        raise InputError(f"{name} has vertices and edges, where a table is expected; give rows of values.")
    if not isinstance(content, Frame):
        content = Frame([], list((_dense(content, name) if sp.issparse(content) else content).T))
    return frame_table(content, name, decimal)


def _dense(matrix: Matrix, name: str) -> Array:
    rows, columns = matrix.shape
    size = (8 * rows + COLUMN_BYTES) * columns
    if size > limits.expansion_limit(8 * matrix.nnz, limits.MAX_ARRAY_EXPANSION):
        raise InputError(
            f"{name} is {rows:,} by {columns:,} and nearly empty, past the size cap for a sparse table; "
            "check its shape, or give it as a dense array."
        )
    require_memory(size, f"{name} as a table")
    return matrix.toarray()


def frame_table(frame: Frame, name: str, decimal: str | None = None) -> Table:
    names = _names(frame.headings, len(frame.columns))
    columns = [
        _typed(name, names[k], values, k in frame.categories, decimal or ".")
        for k, values in enumerate(frame.columns)
    ]
    if frame.index is not None:
        heading = _names([*names, frame.index_name or "index"], len(names) + 1)[-1]
        exact = frame.index.dtype.kind in "iu" and abs(frame.index).max() < 10**15
        columns.append(replace(_typed(name, heading, frame.index, not exact, "."), is_index=True))
    return Table(name, columns)


def _typed(table: str, name: str, values: Array, category: bool, mark: str) -> Column:
    place = name if name.startswith("column ") else quoted(name)
    if is_numeric(values) and not category:
        if np.iscomplexobj(values):
            raise InputError(f"{table} holds complex numbers; give a table of real ones.")
        if (infinite := np.isinf(values)).any():
            row = infinite.argmax() + 1
            raise InputError(f"{table}, row {row}, {place} is infinite; use NaN for a missing cell.")
        return Column(name, values.astype(float, copy=False))
    cells = cell_texts(values)
    if category:
        codes = (numbering := Numbering()).encode(cells)
        kept = np.array(list(map(bool, numbering)))
        return Column(name, np.where(kept, kept.cumsum() - 1.0, np.nan)[codes], list(filter(None, numbering)))
    numeric = mostly_numbers(cells[:SAMPLE_ROWS])
    collected = NumberCells(table, name, mark, "row") if numeric else TextCells(table, name)
    collected.add(cells, range(1, len(cells) + 1))
    return collected.column()


def parse_table(
    text: str | Worksheet,
    name: str,
    format: str | None = None,
    *,
    header: bool | None = None,
    decimal: str | None = None,
    comments: bool | None = None,
) -> Table:
    if isinstance(text, Worksheet):
        text, format = text.text, "tsv"
    elif text.lstrip().startswith(("%%MatrixMarket", "{", "[", "<?xml", "<!DOCTYPE", "<html")):
        raise InputError(f"{name} begins {quoted(text.lstrip(), 14)}, so it is no table; save it as CSV.")
    sheet = Sheet(text, name, SEPARATORS.get(format or ""), comments=comments)
    heading, start = _find_header(sheet, header)
    if start == len(sheet.sample):
        raise InputError(f"{name} has no rows below its header; check the file, or give --no-header.")
    body = [row for _, row in sheet.sample[start:] if not sheet.is_comment(row)]
    if len(heading) == sheet.width - 1 and any(row[-1].strip() for row in body):
        heading = ["", *heading]  # R leaves out the heading of its row names
    width = max(sheet.width, len(heading))
    names = _names(heading, width)
    samples = [[row[k] for row in body if k < len(row)] for k in range(width)]
    numeric = [k for k in range(width) if mostly_numbers(samples[k])]
    found = sheet.decimal_marks([] if decimal else [samples[k] for k in numeric], "give --decimal")
    marks = {k: decimal or found[at] for at, k in enumerate(numeric)}

    first = sheet.sample[start][0]
    columns = _plain_numbers(sheet, first, names) if list(marks.values()) == ["."] * width else None
    columns = columns or _any_cells(sheet, first, names, marks, heading)
    sheet.account_for_comments()
    # A spreadsheet saves the empty columns round a table too.
    columns = [c for c in columns if not (c.name.startswith("column ") and _is_empty(c))]
    if not columns or not len(columns[0].values):
        raise InputError(f"{name} holds no values; check the file.")
    return Table(name, columns)


def _is_empty(column: Column) -> bool:
    return column.fault is None and bool(np.isnan(column.values).all())


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _find_header(sheet: Sheet, header: bool | None) -> tuple[Row, int]:
    """Return the header, which may be empty, and the position of the first data row in the sample."""
    rows = [(at, row) for at, (_, row) in enumerate(sheet.sample) if not sheet.is_comment(row)]
    late = [row for _, row in rows[len(rows) // 2 :]]
    numeric = [k for k in range(sheet.width) if mostly_numbers([row[k] for row in late if k < len(row)])]
    fullest = max(map(_filled, late))

    def is_title(row: Row) -> bool:
        return _filled(row) == 1 < fullest and not is_number("".join(row))

    def is_data(row: Row) -> bool:
        cells = [row[k] for k in numeric if k < len(row) and not is_missing(row[k])]
        if not cells:
            marked = len(row) == sheet.width and all(row[k].strip() for k in numeric)
            return not numeric or (marked and bool("".join(row).strip("- ")))
        return 2 * sum(map(is_number, cells)) >= len(cells)

    full = [(at, row) for at, row in rows if not is_title(row) or (not row[0].strip() and len(row) == 2)]
    start = next((at for at, row in full if is_data(row)), full[0][0])
    start, first = _with_text_levels(full, start, numeric, fullest)
    above = [row for at, row in full if at < start]
    if sheet.width == 1:
        above = above[-1:]
    heading = max(above, key=lambda row: (len(row) <= sheet.width, _filled(row)), default=[])
    if heading and _filled(heading) < fullest - 1 and len(heading) != sheet.width:
        heading = []
    if not heading and header is not False:
        if header or _looks_like_header(sheet, first, [row for at, row in full if at > start], numeric):
            heading = first
            start = start + 1
        elif start and sheet.is_comment(last := sheet.sample[start - 1][1]):
            # numpy.savetxt writes its header as a comment.
            words = [last[0].lstrip("# "), *last[1:]][last[0] == "#" and sheet.separator == " " :]
            heading = words if len(words) == sheet.width > 1 else []
    elif header is None and any(is_number(heading[k]) for k in numeric if k < len(heading)):
        assume(f"{sheet.name}: {quoted(' '.join(heading))} is taken as the header; or give --no-header.")
    elif heading and header is False:
        heading, start = [], next(at for at, row in full if row is heading)
    sheet.skipped_title([(line, row) for line, row in sheet.sample[:start] if row is not heading])
    while start < len(sheet.sample) and sheet.is_comment(sheet.sample[start][1]):
        start += 1
    return heading, start


def _with_text_levels(
    rows: list[tuple[int, Row]], start: int, numeric: list[int], fullest: int
) -> tuple[int, Row]:
    """Return the first row of data, given the first that has its numbers, at `start`.

    Rows just above that may have a level such as "control" in their place. Unlike a header or a row of units,
    they share cells with other rows, or lie below a header and fill a column of text.
    """
    position = [at for at, _ in rows].index(start)
    table = [[cell.strip() for cell in row] for _, row in rows]
    top = next((at for at, row in enumerate(table) if _filled(row) + (not row[0]) >= fullest), position)
    while position > top and len(row := table[position - 1]) == len(table[position]):
        words = {k for k in numeric if k < len(row) and not is_missing(row[k]) and not is_number(row[k])}
        shared = _shared_cells(row, [other for other in table if other is not row and other != table[top]])
        if position - 1 == top:
            is_data = bool(words) and words <= shared
        elif like_top := _shared_cells(row, [table[top]]):
            is_data = bool(words) and words <= shared | like_top and row != table[top]
        else:
            has_label = any(k not in numeric and cell[:1].isalnum() for k, cell in enumerate(row))
            is_under_header = position - 2 == top and not table[top][0].endswith(":")
            is_data = bool(shared) or (has_label and is_under_header and len(words) == 1)
        if not is_data:
            break
        position -= 1
    return rows[position]


def _shared_cells(row: Row, others: list[Row]) -> set[int]:
    """Return the columns in which one of the `others` has the same cell as `row`."""
    alike = [other for other in others if len(other) == len(row)]
    return {k for other in alike for k, cell in enumerate(row) if cell and cell == other[k]}


def _looks_like_header(sheet: Sheet, row: Row, below: list[Row], numeric: list[int]) -> bool:
    """Judge a first row that is of the same types as the rows below it."""
    cells = [cell.strip() for cell in row]
    texts = [
        k for k in range(len(row)) if k not in numeric and any(r[k].strip() for r in below if k < len(r))
    ]
    columns = [[other[k].strip() for other in below if k < len(other)] for k in texts]
    recurs = any(cells[k] in column for k, column in zip(texts, columns, strict=True))
    if not numeric:
        return not recurs
    # A table need not begin in a sheet's first column.
    left = min(next(k for k, cell in enumerate(other) if cell.strip()) for other in (row, *below))
    (corner, *rest), side = cells[left:], [other[left].strip() for other in below if left < len(other)]
    counting = is_counting(cells[left:])
    indexed = len(side) > 2 and len(set(side)) == len(side) and all(map(str.isdigit, side)) and all(rest)
    by_pandas = (counting and (len(rest) > 1 or len(cells) < sheet.width or bool(texts and not recurs))) or (
        bool(rest) and not corner and (is_counting(rest) or indexed)
    )
    named = any(cells[k].lower() in ("", "name", "id", "label", "run", "sample") for k in texts[:1] if k == 0)
    if guess := by_pandas or (named and not recurs and len(set(cells)) == len(cells)):
        assume(
            f"{sheet.name}: the first row is taken as a header, though it has numbers; or give --no-header."
        )
    elif counting and (rest or not any(map(str.isdigit, side))):
        assume(
            f"{sheet.name}: the first row, {quoted(sheet.separator.join(cells))}, is read as data; "
            "if it is the header that pandas writes, give --header."
        )
    return guess


def _names(heading: Row, width: int) -> list[str]:
    names = []
    seen = Counter[str]()
    for k in range(width):
        name = " ".join(heading[k].split()) if k < len(heading) else ""
        seen[name] += 1
        names.append(f"column {k + 1}" if not name else name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names


def _plain_numbers(sheet: Sheet, first: int, names: list[str]) -> list[Column] | None:
    """Read a body of nothing but numbers with numpy's parser, which is several times faster."""
    separator = None if sheet.separator == " " else sheet.separator
    with suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        array = np.loadtxt(sheet.lines(first), delimiter=separator, comments=None, quotechar='"', ndmin=2)
        if array.shape[1] == len(names) and not np.isinf(array).any():
            return [Column(name, values) for name, values in zip(names, array.T, strict=True)]
    return None


def _any_cells(
    sheet: Sheet, first: int, names: list[str], marks: dict[int, str], heading: Row
) -> list[Column]:
    collected = [
        NumberCells(sheet.name, name, marks[k], "line") if k in marks else TextCells(sheet.name, name)
        for k, name in enumerate(names)
    ]
    chunks = sheet.chunks(first, len(names))
    following = next(chunks, None)
    while following is not None:
        (lines, columns) = following
        following = next(chunks, None)
        kept = _data_rows(sheet, lines, columns, heading, marks, last=following is None)
        if len(kept) < len(lines):
            lines = lines[kept]
            columns = [tuple(cells[at] for at in kept) for cells in columns]
        for collector, cells in zip(collected, columns, strict=True):
            collector.add(cells, lines)
    return [collected.pop(0).column() for _ in names]  # each one's parts are freed before the next is joined


def _data_rows(
    sheet: Sheet,
    lines: Array,
    columns: list[tuple[str, ...]],
    heading: Row,
    marks: dict[int, str],
    last: bool,
) -> list[int]:
    """Leave out a header that is repeated, and the totals and notes below a table."""
    kept = list(range(len(lines)))
    if heading and heading[-1] in columns[len(heading) - 1]:
        kept = [at for at in kept if [cells[at] for cells in columns[: len(heading)]] != heading]
    while last and len(kept) > 1 and len(columns) > 1:
        filled = [(k, cell) for k, cells in enumerate(columns) if (cell := cells[kept[-1]].strip())]
        k, cell = filled[0]
        is_note = (
            len(filled) == 1 and not is_number(cell) and not is_missing(cell) and (k in marks or " " in cell)
        )
        if not (is_note or (_SUMMARY.fullmatch(cell) and columns[k].count(columns[k][kept[-1]]) == 1)):
            break
        assume(f"{sheet.name}, line {lines[kept.pop()]}: skipped {quoted(cell)}, as a note or a total.")
    return kept
