"""Adjacency matrices, and telling them from edge lists."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.base.text import counted, quoted
from sdpcli.formats.content.objects import Frame, cell_texts
from sdpcli.formats.graphs.edges import WIDEST_LIST, EdgeList, edge_list, is_named_header, numbered_vertices
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.io.numerals import is_number, parse_numbers
from sdpcli.formats.tables.sheets import SAMPLE_ROWS, Sheet, is_counting, mostly_numbers


def matrix_edges(matrix: Matrix, name: str, vertices: list[str] | None = None) -> EdgeList:
    """Return the entries as edges. Without names, the vertices count from 0, as arrays do."""
    require_square(matrix, name)
    if not sp.issparse(matrix) and (blank := np.isnan(matrix)).any():
        assume(f"{name}: no edge is assumed for {counted(blank.sum(), 'empty cell')}.")
        matrix = np.where(blank, 0, matrix)
    entries = sp.coo_array(matrix)
    if not (finite := np.isfinite(entries.data)).all():
        row, column = entries.row[finite.argmin()] + 1, entries.col[finite.argmin()] + 1
        raise InputError(f"{name}, row {row}, column {column} is not finite; write 0 for no edge.")
    kept = entries.data != 0
    ends = np.column_stack([entries.row, entries.col])[kept].astype(np.int64)
    weights = entries.data[kept]
    weights, origin = (None, None) if (weights == 1).all() else (weights, "the entries")
    if vertices is None:
        return EdgeList(numbered_vertices(matrix.shape[0], name, 0), ends, weights, origin, mirrored=True)
    if len(set(vertices)) < len(vertices):
        twice = next(vertex for k, vertex in enumerate(vertices) if vertex in vertices[:k])
        raise InputError(f"{name} has two columns for {quoted(twice)}; rename one.")
    return edge_list(vertices, ends, weights, name)._replace(origin=origin, mirrored=True)


def require_square(matrix: Matrix, name: str) -> None:
    if matrix.shape[0] != matrix.shape[1] or np.iscomplexobj(matrix):
        raise InputError(
            f"{name} is a {'complex ' * np.iscomplexobj(matrix)}matrix of {matrix.shape[0]:,} by "
            f"{matrix.shape[1]:,}; a graph needs a real square one."
        )


def frame_adjacency(frame: Frame, name: str, forced: bool) -> EdgeList | None:
    """Return the edges if the columns are an adjacency matrix, or with `forced` fail."""
    size = len(frame.columns[0])
    headings = frame.headings
    columns = frame.columns
    rows = None
    if len(columns) == size + 1:
        rows = cell_texts(columns[0])
        headings = headings[1:]
        columns = columns[1:]
    elif frame.index is not None and len(columns) == size:
        rows = cell_texts(frame.index)
        rows = None if is_counting(rows) else rows
    if len(columns) == size and (forced or rows == headings or not is_named_header(frame.headings)):
        with suppress(ValueError, TypeError):
            matrix = np.column_stack([c.astype(float) if c.dtype.kind != "c" else c for c in columns])
            return labelled_adjacency(matrix, headings or None, rows, name, forced)
    if forced:
        raise InputError(f"{name} is no square table of numbers; give an adjacency matrix, or no --format.")
    return None


def text_adjacency(sheet: Sheet, header: bool | None, forced: bool) -> EdgeList | None:
    """Return the edges if the text is an adjacency matrix, with or without names, or with `forced` fail."""
    sample = [[cell.strip() for cell in row] for _, row in sheet.sample if not sheet.is_comment(row)]
    side = {row[0] for row in sample[1:]}
    listing = any(is_named_header(row) and side.isdisjoint(row[1:]) for row in sample[:3])
    if not forced and (listing or (len(sample) > sheet.width + 20 and sheet.width < SAMPLE_ROWS - 20)):
        return None
    lines, rows = _cells(sheet)
    titles = next((k for k, row in enumerate(rows) if sum(map(bool, row)) > 1), 0) if sheet.width > 2 else 0
    titles = 0 if is_number("".join(rows[0])) else titles
    for size, headed, named in _layouts(rows[titles:], header, forced):
        start = titles + headed
        columns = rows[titles][-size:] if headed else None
        names = [row[0] for row in rows[start:]] if named else None
        cells = [cell for row in rows[start:] for cell in row[named:] + [""] * (size + named - len(row))]
        if not mostly_numbers(cells[:1000]):
            continue
        (mark,) = sheet.decimal_marks([cells[:5000]], "write the weights with a decimal point")
        values, unreadable = parse_numbers(cells, mark)
        if unreadable is None:
            if found := labelled_adjacency(values.reshape(size, size), columns, names, sheet.name, forced):
                sheet.skipped_title(list(zip(lines[:titles], rows[:titles], strict=True)))
                sheet.account_for_comments()
                return found
        elif forced or (named and names == columns) or (size > 3 and _are_numbers(cells[unreadable + 1 :])):
            raise InputError(
                f"{sheet.name}, line {lines[start + unreadable // size]}: {quoted(cells[unreadable])} is not "
                "a finite number; correct the adjacency matrix, or give --format edges."
            )
    top = rows[titles]
    if forced or (not top[0] and len(side.intersection(top[1:])) > 2 and not is_counting(top[1:])):
        raise InputError(
            f"{sheet.name} has {counted(len(rows), 'row')} of {counted(sheet.width, 'cell')}, which is no "
            "adjacency matrix; keep only the square and its names, or give another --format."
        )
    return None


def _are_numbers(cells: list[str]) -> bool:
    return parse_numbers(cells, ".")[1] is None


def _cells(sheet: Sheet) -> tuple[list[int], list[list[str]]]:
    """Return the rows and their lines, without the empty columns that a spreadsheet saves round a table."""
    require_memory(40 * len(sheet.text), f"{sheet.name} as an adjacency matrix")
    found = list(sheet.rows())
    rows = [[cell.strip() for cell in row] for _, row in found]
    while not any(row[0] for row in rows):
        rows = [row[1:] for row in rows]
    width = max(max(k for k, cell in enumerate(row) if cell) for row in rows) + 1
    return [line for line, _ in found], [row[:width] for row in rows]


def _layouts(rows: list[list[str]], header: bool | None, forced: bool) -> list[tuple[int, bool, bool]]:
    """Return the order of each square that fits, and whether it has a header and a column of names."""
    width = max(map(len, rows))
    layouts = []
    if header is None and not rows[0][0] and is_counting(rows[0][1:]):
        header = True  # as pandas writes it
    for headed, named in ((True, True), (False, False), (True, False), (False, True)):
        size = len(rows) - headed
        if size < 2 or size + named != width or header not in (None, headed):
            continue
        cells = sum(map(len, rows[headed:]))
        if cells < size * width and (not forced or 2 * cells < size * width):  # a triangle needs the flag
            continue
        top = rows[0][-size:]
        side = [row[0] for row in rows[headed:]]
        if headed and (len(set(top)) < size or not all(top)):
            continue
        if named and (len(set(side)) < size or not all(side)):
            continue
        if headed and named and is_number(rows[0][0]) and len(rows[0]) > size and not header:
            continue
        layouts.append((size, headed, named))
    return layouts


def labelled_adjacency(
    matrix: Array, columns: list[str] | None, rows: list[str] | None, name: str, forced: bool
) -> EdgeList | None:
    """Return the edges of a square table, unless it is likelier to be an edge list."""
    place = {vertex.casefold(): k for k, vertex in enumerate(rows or [])}
    if rows and len(place) < len(rows):
        place = {vertex: k for k, vertex in enumerate(rows)}
    order = [place.get(vertex, place.get(vertex.casefold(), -1)) for vertex in columns or []]
    if columns and -1 not in order and len(set(order)) == len(order):
        # The names 0, 1, 2 on both sides are also what pandas gives to a list of as many edges as columns.
        if forced or not is_counting(columns) or _is_adjacency(matrix[order], name, False):
            return matrix_edges(matrix[order], name, columns)
        return None
    if not (forced or _is_adjacency(matrix, name, bool(rows), quiet=bool(rows or columns))):
        return None
    if rows and columns and not is_counting(rows):
        if not is_counting(columns):
            odd = min(set(rows) ^ set(columns) or rows)
            raise InputError(
                f"{name}: {quoted(odd)} does not name one row and one column; name them alike, "
                "or give --format edges."
            )
        columns = None
    return matrix_edges(matrix, name, columns or rows)


def _is_adjacency(matrix: Array, name: str, named_rows: bool, quiet: bool = False) -> bool:
    """Judge a square. With `quiet`, taking it for an edge list goes without saying."""
    size = len(matrix)
    values = np.nan_to_num(matrix)
    if size > WIDEST_LIST:
        return True
    gaps = np.isnan(matrix)
    if gaps.any() and not gaps[:, :2].any() and (values[:, :2] == values[:, :2].round()).all():
        return False  # an edge list with some weights left out
    symmetric = np.array_equal(values, values.T)
    hollow = not values.diagonal().any()
    if size < 3:
        likely = size == 2 and symmetric and hollow and values[0, 1] != np.round(values[0, 1])
    elif named_rows:
        likely = hollow
    else:
        fractions = (matrix[:, :2] != matrix[:, :2].round()).any()  # or gaps: neither names a vertex
        likely = hollow or (symmetric and size > 3) or np.isin(values, (0, 1)).all() or fractions
    if likely and not (symmetric and hollow and size > 3):
        assume(f"{name} is read as an adjacency matrix; if it is an edge list, give --format edges.")
    elif not likely and not quiet and (size > 3 or (size == 3 and symmetric)):
        assume(f"{name} is read as an edge list; if it is an adjacency matrix, give --format adjacency.")
    return bool(likely)
