"""An answer's rows, as a table for people or as CSV."""

import csv
import io
import re
import sys
from collections.abc import Sequence
from typing import Any

import click
import numpy as np
from rich.cells import cell_len, set_cell_size

from sdpcli.apps.reporting.answer import Listing
from sdpcli.base.arrays import row_chunks
from sdpcli.base.text import printable

WIDEST_CELL = 40
MOST_COLUMNS = 12

_NUMBER = re.compile(r"[+-]?[0-9]+(?:\.[0-9]*)?(?:[eE][+-]?[0-9]+)?")
# Where the list separator is a semicolon, a spreadsheet starts a new cell after each.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")


def print_table(listing: Listing, most: int | None, *, err: bool = False) -> None:
    """Print the first `most` rows, after an empty line. Numbers are aligned to the right."""
    rows = listing.order[:most]
    columns = []
    for name, column in list(listing.columns.items())[:MOST_COLUMNS]:
        numeric = isinstance(column, np.ndarray) and column.dtype != object
        cells = [_shortened(printable(text)) for text in listing.texts(name, rows)]
        cells.insert(0, _shortened(printable(name)))
        width = max(map(cell_len, cells))
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        columns.append([gap + cell if numeric else cell + gap for gap, cell in zip(gaps, cells, strict=True)])
    lines = ["", *("  ".join(row).rstrip() for row in zip(*columns, strict=True))]
    if more := len(listing.order) - len(rows):
        lines.append(f"... and {more:,} more; --all or --csv gives every row")
    if more := len(listing.columns) - len(columns):
        lines.append(f"... and {more:,} more columns; --csv gives them all")
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None) or "utf-8"
    click.echo("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding), err=err)


def print_csv(listing: Listing, most: int | None) -> None:
    """Print UTF-8, with numbers that read back exactly."""
    rows = listing.order[:most]
    _print_rows([[inert(name) for name in listing.columns]])
    for chunk in row_chunks(len(rows), 4 * len(listing.columns)):
        columns = [listing.cells(name, rows[chunk]) for name in listing.columns]
        safe = [list(map(inert, cells)) if isinstance(cells[0], str) else cells for cells in columns]
        _print_rows(list(zip(*safe, strict=True)))


def inert(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would take for a formula."""
    return text if text.isalnum() or _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", printable(text))


def _print_rows(rows: Sequence[Sequence[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    click.echo(text.getvalue().encode(), nl=False)


def _shortened(text: str) -> str:
    return text if cell_len(text) <= WIDEST_CELL else set_cell_size(text, WIDEST_CELL - 3) + "..."
