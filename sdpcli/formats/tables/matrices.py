"""Matrices: Matrix Market, .npy and delimited text."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.base.text import counted, quoted
from sdpcli.formats.content.load import Content, read_content
from sdpcli.formats.content.objects import (
    Frame,
    Network,
    Source,
    Worksheet,
    as_numbers,
    cell_texts,
    data_name,
)
from sdpcli.formats.io.number_text import Words, assume
from sdpcli.formats.io.receipts import acknowledge
from sdpcli.formats.tables.read import Column, Table, frame_table, parse_table

_BANNER = re.compile(r"^[ \t]*%%? ?MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)
_VALUES = {"pattern": 0, "real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


@dataclass(frozen=True, eq=False)
class NamedMatrix:
    """A finite matrix of any shape, and the names of its rows and columns where the source has them."""

    values: Matrix
    rows: list[str] | None = None
    columns: list[str] | None = None


def read_matrix(path: Source, format: str | None = None, **options: Any) -> Matrix:
    """Return a finite matrix: a csr_array from a sparse source, else dense. See `read_named_matrix`."""
    return read_named_matrix(path, format, **options).values


def read_named_matrix(
    path: Source,
    format: str | None = None,
    *,
    header: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    comments: bool | None = None,
) -> NamedMatrix:
    content = read_content(path, format, sheet, warn=False)
    return matrix_in(content, data_name(path), format, header=header, decimal=decimal, comments=comments)


def matrix_in(
    content: Content,
    name: str,
    format: str | None = None,
    *,
    header: bool | None = None,
    decimal: str | None = None,
    comments: bool | None = None,
) -> NamedMatrix:
    if isinstance(content, Network):
        raise InputError(f"{name} has vertices and edges, where a matrix is expected; give its matrix.")
    if isinstance(content, Frame):
        found = _from_frame(content, name, decimal)
    elif not isinstance(content, str | Worksheet):
        found = NamedMatrix(content)
    elif isinstance(content, str) and (format == "mtx" or (format is None and is_matrix_market(content))):
        found = NamedMatrix(parse_matrix_market(content, name))
    else:
        found = _numbers_of(
            parse_table(content, name, format, header=header, decimal=decimal, comments=comments)
        )
    matrix = found.values
    sparse = sp.issparse(found.values)
    if not (finite := np.isfinite(matrix.data if sparse else matrix)).all():
        at = finite.argmin()
        row, column = (matrix.row[at], matrix.col[at]) if sparse else divmod(at, matrix.shape[1])
        raise InputError(
            f"{name}, row {row + 1}, column {column + 1} is missing or not finite; write 0 for a zero."
        )
    entries = f", with {counted(matrix.nnz, 'entry', 'entries')}" if sparse else ""
    acknowledge(name, f"a matrix of {matrix.shape[0]:,} by {matrix.shape[1]:,}{entries}")
    return NamedMatrix(sp.csr_array(matrix)) if sparse else found


def is_matrix_market(text: str) -> bool:
    return _BANNER.search(text, 0, 4096) is not None


def parse_matrix_market(text: str, name: str) -> Matrix:
    """Return a coo_array with any repeated entries still apart, or a dense array.

    `scipy.io.mmread` is not used because it reads "1,5" and "1D3" as 1.
    """
    banner = _BANNER.search(text, 0, 4096)
    match banner[1].lower().split() if banner else []:
        case ["matrix", "coordinate" | "array" as layout, field, symmetry] if (
            field in _VALUES and symmetry in _SYMMETRIES and (layout, field) != ("array", "pattern")
        ):
            pass
        case _:
            raise InputError(
                f"{name}, line 1: expected a line such as '%%MatrixMarket matrix coordinate real general'; "
                "correct it, or name another format with --format."
            )
    words = Words(text, name, "correct the Matrix Market file")
    sparse = layout == "coordinate"
    length = _VALUES[field]
    sizes = words.header("the numbers of rows and columns" + " and entries" * sparse, (2 + sparse,))
    shape = sizes[0], sizes[1]
    if min(shape) == 0 or (symmetry != "general" and shape[0] != shape[1]):
        raise words.error(0, f"a {symmetry} matrix cannot be {shape[0]} by {shape[1]}")
    require_memory(200 * max(shape), f"{name}: a matrix of {shape[0]:,} by {shape[1]:,}")
    if sparse:
        starts, _ = words.records(sizes[2], (2 + length,), "entry")
        rows = words.whole(starts, 1, shape[0], "row") - 1
        columns = words.whole(starts + 1, 1, shape[1], "column") - 1
        values = _values(words, starts + 2, length)
    else:
        rows, columns = _array_positions(words, shape, symmetry, length)
        values = _values(words, 2 + length * np.arange(len(rows)), length)
    if symmetry != "general":
        rows, columns, values = _mirrored(rows, columns, values, symmetry, name)
    matrix = sp.coo_array((values, (rows, columns)), shape=shape)
    return matrix if sparse else matrix.toarray()


def _values(words: Words, starts: Array, length: int) -> Array:
    if length == 0:
        return np.ones(len(starts))
    return words.values[starts] if length == 1 else words.values[starts] + 1j * words.values[starts + 1]


def _array_positions(words: Words, shape: tuple[int, int], symmetry: str, length: int) -> tuple[Array, Array]:
    skew = symmetry == "skew-symmetric"
    count = shape[0] * shape[1] if symmetry == "general" else shape[0] * (shape[0] + 1 - 2 * skew) // 2
    if len(words.values) - 2 != count * length:
        raise words.error(
            0, f"this size needs {count * length:,} numbers, but {len(words.values) - 2:,} follow"
        )
    columns, rows = (
        np.divmod(np.arange(count), shape[0]) if symmetry == "general" else np.triu_indices(shape[0], skew)
    )
    return rows, columns


def _mirrored(
    rows: Array, columns: Array, values: Array, symmetry: str, name: str
) -> tuple[Array, Array, Array]:
    below, above = rows > columns, rows < columns
    if below.any() and above.any():
        key = np.maximum(rows, columns) << 31 | np.minimum(rows, columns)
        if len(both := np.intersect1d(key[below], key[above])):
            row, column = divmod(int(both[0]), 2**31)
            raise InputError(
                f"{name} is declared {symmetry}, but gives both ({row + 1}, "
                f"{column + 1}) and its mirror image; "
                "keep one triangle, or declare it general."
            )
    off = below | above
    images = -values[off] if symmetry == "skew-symmetric" else values[off]
    images = images.conj() if symmetry == "hermitian" else images
    return np.r_[rows, columns[off]], np.r_[columns, rows[off]], np.r_[values, images]


def _from_frame(frame: Frame, name: str, decimal: str | None) -> NamedMatrix:
    rows = None if frame.index is None else cell_texts(frame.index)
    if all(column.dtype.kind in "biufc" for column in frame.columns) and "Unnamed: 0" not in frame.headings:
        return NamedMatrix(as_numbers(np.column_stack(frame.columns)), rows, frame.headings or None)
    found = _numbers_of(frame_table(Frame(frame.headings, frame.columns), name, decimal))
    return NamedMatrix(found.values, found.rows or rows, found.columns)


def _row_names(column: Column) -> list[str]:
    values = column.values.tolist()
    levels = column.levels
    return [
        f"row {k + 1}" if v != v else levels[int(v)] if levels else f"{v:.15g}" for k, v in enumerate(values)
    ]


def _numbers_of(table: Table) -> NamedMatrix:
    first, *others = columns = table.columns
    naming = table.saved_indices() or [first] * bool(others and first.levels is not None)
    rows = _row_names(naming[-1]) if naming else None
    if naming:
        assume(f"{table.name}: the first column is taken as row names, and is no part of the matrix.")
        columns = [column for column in columns if column not in naming]
    else:
        table.doubt_first_column("save the matrix without it")
    for column in columns:
        if column.fault:
            raise InputError(column.fault)
        if column.levels:
            raise InputError(
                f"{table.name}: {quoted(column.name)} holds text such as {quoted(column.levels[0])}; "
                "a matrix needs numbers only."
            )
    names = [column.name for column in columns]
    named = not all(name.startswith("column ") for name in names)
    return NamedMatrix(np.column_stack([column.values for column in columns]), rows, names if named else None)
