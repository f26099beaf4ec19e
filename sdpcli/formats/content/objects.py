"""Data that is in memory already, in the forms that files are read into.

pandas and networkx are never imported here: an object can be theirs only if they are loaded.
"""

import datetime
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.base.text import quoted
from sdpcli.formats.io.source import display_name

Source: TypeAlias = Any
"""A path, a networkx graph, a pandas frame, a dict of columns, an array, a sparse matrix or a list of rows.
"""


@dataclass(frozen=True, eq=False)
class Frame:
    """Columns that have their types already: numbers, or objects with None for a missing cell.

    Attributes:
        headings: one for each column, or none at all.
        categories: the positions of the columns that are categories, even if their values are numbers.
        index: the names of the rows, and `index_name` their heading.
        index_levels: the parts of an index that has several, each with its heading.
    """

    headings: list[str]
    columns: list[Array]
    categories: frozenset[int] = frozenset()
    index: Array | None = None
    index_name: str = ""
    index_levels: Sequence[tuple[str, Array]] = ()

    def with_ends(self) -> "Frame":
        """Return the frame with the parts of its index as its first columns, if it has several."""
        if len(self.index_levels) < 2:
            return self
        headings = [heading or f"index {k + 1}" for k, (heading, _) in enumerate(self.index_levels)]
        return Frame(headings + self.headings, [values for _, values in self.index_levels] + self.columns)


@dataclass(frozen=True, eq=False)
class Network:
    """Edges with named attributes. `nodes` may name vertices that have no edge.

    `unread` names the attributes of the vertices, which nothing uses.
    """

    edges: Sequence[tuple[Any, Any, Mapping[Any, Any]]]
    nodes: list[Any] = field(default_factory=list)
    directed: bool = False
    unread: Sequence[str] = ()


@dataclass(frozen=True)
class Worksheet:
    """Cells separated by tabs. Each line has the number of its row."""

    text: str


def is_path(source: Source) -> bool:
    return isinstance(source, str | os.PathLike)


def data_name(source: Source) -> str:
    """Return what messages call a file or an object."""
    if is_path(source):
        return display_name(source)
    if _is(source, "networkx", "Graph"):
        return "the graph"
    if sp.issparse(source):
        return "the matrix"
    if _is(source, "pandas", "DataFrame"):
        return "the data frame"
    return "the array" if isinstance(source, np.ndarray) else "the data"


def from_object(source: Source, name: str) -> Matrix | Frame | Network:
    if _is(source, "networkx", "Graph"):
        unread = [str(key) for _, attributes in source.nodes(data=True) for key in attributes]
        return Network(list(source.edges(data=True)), list(source), source.is_directed(), unread)
    if sp.issparse(source):
        return sparse_matrix(source, name)
    if _is(source, "pandas", "DataFrame") or _is(source, "pandas", "Series"):
        return _filled(_from_pandas(source if source.ndim == 2 else source.to_frame()), name)
    if isinstance(source, Mapping):
        if all(isinstance(key, tuple) and not _is_sequence(value) for key, value in source.items()):
            return _from_rows([(*pair[:2], value) for pair, value in source.items()], name)  # as graph.edges
        return _from_columns(source, name)
    if isinstance(source, np.ndarray):
        return _from_array(source, name)
    if hasattr(source, "columns") or isinstance(source, bytes) or hasattr(source, "read"):
        pass  # iterating over another library's table, or over a file, does not give its rows
    elif hasattr(source, "__array__"):
        return _from_array(np.asarray(source), name)
    elif isinstance(source, Iterable):
        return _from_rows(list(source), name)
    raise InputError(
        f"an object of type {type(source).__name__} cannot be read; give a path, an array, a sparse matrix, "
        "a pandas frame, a networkx graph, a dict of columns or a list of rows."
    )


def as_numbers(array: Matrix) -> Matrix:
    with np.errstate(over="ignore", invalid="ignore"):
        return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def sparse_matrix(matrix: Any, name: str) -> Matrix:
    """Return a coo_array of floats that shares nothing with `matrix`. Its repeated entries are added."""
    if matrix.ndim != 2 or min(matrix.shape) < 1:
        raise InputError(f"{name} has shape {matrix.shape}; give a matrix of rows and columns.")
    return as_numbers(sp.coo_array(matrix, copy=True)).tocsr().tocoo()


def cell_text(value: Any) -> str:
    """Return a cell as a CSV file would hold it. A duration is its seconds."""
    if value is None or (isinstance(value, float | np.floating) and value != value):
        return ""
    if isinstance(value, datetime.timedelta):
        return str(value.total_seconds())
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def cell_texts(values: Array) -> list[str]:
    return list(map(cell_text, values.tolist()))


def is_numeric(values: Array) -> bool:
    return values.dtype.kind in "iufc"


def _is(source: Source, library: str, kind: str) -> bool:
    return isinstance(source, getattr(sys.modules.get(library), kind, ()))


def _filled(frame: Frame, name: str) -> Frame:
    if not frame.columns or not len(frame.columns[0]):
        raise InputError(f"{name} is empty; give at least one row and one column.")
    return frame


def _from_pandas(frame: Any) -> Frame:
    if frame.index.nlevels > 1 and not len(frame.columns):
        frame = frame.index.to_frame(index=False)
    columns = [series for _, series in frame.items()]
    levels = frame.index.to_frame(index=False, allow_duplicates=True) if frame.index.nlevels > 1 else {}
    return Frame(
        list(map(str, frame.columns)),
        list(map(_column, columns)),
        frozenset(k for k, series in enumerate(columns) if series.dtype.name == "category"),
        _column(frame.index.to_flat_index().to_series()),
        ", ".join(str(name) for name in frame.index.names if name is not None),
        [(heading if isinstance(heading, str) else "", _column(level)) for heading, level in levels.items()],
    )


def _column(values: Any) -> Array:
    if _is(values, "pandas", "Series"):
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufc":
            return values.to_numpy()
        values = np.where(values.isna(), None, values.astype(object))
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    if isinstance(values, np.ndarray) and values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    if isinstance(values, np.ndarray) and values.dtype.kind != "O":
        return values if values.dtype.kind in "biufc" else values.astype(str).astype(object)
    cells = np.fromiter(values, object, len(values))
    if set(map(type, cells)) in ({int}, {float}, {int, float}, {bool}):
        typed = np.array(cells.tolist())
        return typed if typed.tolist() == cells.tolist() else cells
    return cells


def _is_sequence(values: Any) -> bool:
    flat = getattr(values, "ndim", None) == 1
    return flat or (isinstance(values, Sequence) and not isinstance(values, str | bytes))


def _from_columns(columns: Mapping[Any, Any], name: str) -> Frame:
    for heading, values in columns.items():
        if not _is_sequence(values):
            raise InputError(f"{name}: {quoted(heading)} is no column; give a list of values for each key.")
    if len(lengths := set(map(len, columns.values()))) > 1:
        raise InputError(
            f"{name} has columns of {min(lengths):,} and of {max(lengths):,} values; give them one length."
        )
    kinds = [str(getattr(values, "dtype", "")) for values in columns.values()]
    categories = frozenset(k for k, kind in enumerate(kinds) if kind == "category")
    return _filled(Frame(list(map(str, columns)), list(map(_column, columns.values())), categories), name)


def _from_array(array: Array, name: str) -> Matrix | Frame:
    if array.dtype.names:
        return _from_columns({heading: array[heading] for heading in array.dtype.names}, name)
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{name} has shape {array.shape}; give an array of rows and columns.")
    array = array.reshape(len(array), -1)
    if array.dtype.kind not in "biufc" or (array.dtype.kind in "iu" and abs(array).max() > 2**53):
        return Frame([], list(map(_column, array.T)))
    return np.asarray(np.ma.filled(as_numbers(array), np.nan))


def _from_rows(rows: list[Any], name: str) -> Frame | Network:
    if rows and all(isinstance(row, Mapping) for row in rows):
        headings = dict.fromkeys(heading for row in rows for heading in row)
        return _from_columns({heading: [row.get(heading) for row in rows] for heading in headings}, name)
    if not all(map(_is_sequence, rows)):
        if any(map(_is_sequence, rows)):
            at = list(map(_is_sequence, rows)).index(False)
            raise InputError(f"{name}, row {at + 1}: {quoted(rows[at])} is no row; give a tuple or a list.")
        return Frame([], [_column(rows)])
    if any(len(row) == 3 and isinstance(list(row)[2], Mapping) for row in rows[:1]):
        if wrong := [k for k, row in enumerate(rows) if len(row) != 3 or not isinstance(row[2], Mapping)]:
            raise InputError(f"{name}, row {wrong[0] + 1}: expected two vertices and a dict, as in row 1.")
        return Network(list(map(tuple, rows)))
    headings = dict.fromkeys(getattr(rows[0], "_fields", ())) if rows else {}
    return _filled(Frame(list(headings), list(map(_column, zip_longest(*rows)))), name)
