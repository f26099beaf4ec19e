"""One sheet of an Excel workbook as tab-separated text, which is then read as any such file is."""

import csv
import datetime
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any
from zipfile import ZipFile

from sdpcli.base.errors import InputError
from sdpcli.base.text import listed, quoted
from sdpcli.formats.content.archives import is_archive, members, open_archive, require_expansion
from sdpcli.formats.content.extras import library
from sdpcli.formats.content.markup import refuse_declarations
from sdpcli.formats.content.objects import Worksheet, cell_text
from sdpcli.formats.content.xlsx_marks import Marks
from sdpcli.formats.io import limits
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.io.numerals import is_number
from sdpcli.formats.io.source import damaged

_READS_TWO_WAYS = re.compile(r"-?[0-9]{1,3}\.[0-9]{3}")
_BREAKS = str.maketrans("\n\r\0", "   ")


def looks_like(data: bytes, name: str) -> bool:
    return is_archive(data) and "xl/workbook.xml" in members(data, name)


def parse_xlsx(data: bytes, name: str, sheet: str | None = None) -> Worksheet:
    """Read the sheet of this name or number, or else the first visible one that is not empty."""
    openpyxl = library("openpyxl", "excel", f"{name} is an Excel workbook")
    with open_archive(data, name, limits.MAX_EXPANSION) as archive, damaged(name):
        for entry in archive.infolist():
            with archive.open(entry) as part:
                refuse_declarations(part, name)
    with damaged(name), ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # its remarks on styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        with closing(book):
            sheets = sorted(book.worksheets, key=lambda page: page.sheet_state != "visible")
            for page in sheets if sheet is None else [_named(book.worksheets, str(sheet), name)]:
                if (text := _text(page, archive, name, len(data))).strip():
                    break
            else:
                raise InputError(f"{name} has no values{' on that sheet' * bool(sheet)}; check the file.")
    if sheet is None and (others := [other.title for other in sheets[sheets.index(page) + 1 :]]):
        assume(f"{name}: the sheet {quoted(page.title)} is read, and not {listed(others)}; or give --sheet.")
    return Worksheet(text)


def _named(sheets: list[Any], wanted: str, name: str) -> Any:
    titles = [page.title for page in sheets]
    for names in ([title.casefold() for title in titles], [str(k + 1) for k in range(len(titles))]):
        if wanted.casefold() in names:
            return sheets[names.index(wanted.casefold())]
    raise InputError(f"{name} has no sheet {quoted(wanted)}; give --sheet one of {listed(titles)}.")


def _text(page: Any, archive: ZipFile, name: str, stored: int) -> str:
    marks = Marks(archive, page._worksheet_path, name)
    if marks.uncomputed:
        raise InputError(
            f"{name}: the formulas in {listed(marks.uncomputed)} of the sheet {quoted(page.title)} were "
            "never computed; open the workbook in a spreadsheet, recalculate it and save it."
        )
    rows = list(_rows(page, name, stored))
    width = max(map(len, rows), default=0)
    _fill_merged(rows, marks.merged, width, name, stored)
    require_expansion(8 * width * sum(map(bool, rows)), stored, limits.MAX_EXPANSION, name)
    text = io.StringIO()
    padded = (row + [""] * (width - len(row)) if row else row for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(padded)
    return text.getvalue()


def _fill_merged(rows: list[list[str]], ranges: list[str], width: int, name: str, stored: int) -> None:
    """Give merged cells the value that they show. Text is not spread sideways, where it is a title."""
    from openpyxl.utils import range_boundaries

    size = 0
    for left, top, right, bottom in map(range_boundaries, ranges):
        if top > len(rows) or left > len(rows[top - 1]) or not (value := rows[top - 1][left - 1]):
            continue
        right = min(right, width) if is_number(value) else left
        covered = rows[top - 1 : bottom]
        size += len(covered) * (8 * right + len(value) * (right - left + 1))
        if size > limits.FREE_EXPANSION_BYTES:
            require_expansion(size, stored, limits.MAX_EXPANSION, name)
        for row in filter(None, covered):
            row += [""] * (right - len(row))
            row[left - 1 : right] = [value] * (right - left + 1)


def _rows(page: Any, name: str, stored: int) -> Iterator[list[str]]:
    page.reset_dimensions()  # some writers declare a size that leaves cells out
    size = 0
    has_times = False
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        if number > limits.MAX_SHEET_ROWS:
            raise InputError(
                f"{name} has more than {limits.MAX_SHEET_ROWS:,} rows, the size cap for a sheet."
            )
        size += sum(8 + len(value) if isinstance(value, str) else 8 for value in values)
        if size > limits.FREE_EXPANSION_BYTES:
            require_expansion(size, stored, limits.MAX_EXPANSION, name)
        if not has_times and any(isinstance(value, datetime.time | datetime.timedelta) for value in values):
            has_times = True
            assume(f"{name}: times and durations are read as numbers of seconds, from row {number}.")
        cells = ["" if value is None else _cell(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _cell(value: Any) -> str:
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    text = cell_text(value)
    if isinstance(value, float | datetime.timedelta) and _READS_TWO_WAYS.fullmatch(text):
        return text + "0"  # or its point might be taken to group digits
    return text.translate(_BREAKS)
