"""Edge lists: two vertices a line, by name or number, and perhaps a weight."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.base.text import counted, listed, quoted
from sdpcli.formats.content.objects import Frame, cell_texts, is_numeric
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.io.numerals import SPREADSHEET_ERRORS, is_missing, is_number, parse_numbers
from sdpcli.formats.tables.sheets import Numbering, Row, Sheet, distinct_names, is_counting

WIDEST_LIST = 6
"""The most columns of an edge list without a header."""

VERTEX_BYTES = 400
"""Memory that one vertex takes on the way to an instance, its name included."""

_END = r"(?:node|vertex|user|id|name|n|v)?"
_SOURCE = re.compile(rf"(?:source|src|from|start|origin|tail|first){_END}(?:id)?|(?:node|vertex|user|id)[1a]")
_TARGET = re.compile(
    rf"(?:target|dst|dest|destination|to|end|head|second){_END}(?:id)?|(?:node|vertex|user|id)[2b]"
)
_WEIGHT = re.compile(r"(?:edge)?weights?|w|value")
_PAIRS = ("u v", "i j", "x y", "row col", "row column", "left right", "parent child", "sender receiver")
"""Headings that could as well be the names of two vertices."""

_INDEX_HEADINGS = ("", "unnamed0", "index")
_FRACTION = re.compile(r"-?[0-9]+[.,]0*[1-9][0-9]*")
_WHOLE = re.compile(r"(?>(?:0|-?[1-9][0-9]{0,17})\n)*+")
_FLOATING = re.compile(r"-?[0-9]+(?:\.0*|\.[0-9]+[eE]\+?[0-9]+)")


class Reading(NamedTuple):
    """What messages call the input, and the options of `read_graph`."""

    name: str
    format: str | None
    header: bool | None
    weight: str | None
    weighted: bool
    comments: bool | None

    @property
    def may_be_matrix(self) -> bool:
        return self.format == "adjacency" or (self.format != "edges" and self.weight is None)


class EdgeList(NamedTuple):
    """Edges as a file gives them, with any loops and repeats. `weights` is None if it gives none."""

    vertices: list[str]
    ends: Array  # (m, 2), positions in `vertices`
    weights: Array | None
    origin: str | None = None  # where the weights are from, for the user
    mirrored: bool = False  # whether the format is expected to list both directions
    are_poses: bool = False  # whether the vertices are those of a trajectory


def edge_list(
    names: list[str], ends: Array, weights: Array | None, name: str, column: str | int | None = None
) -> EdgeList:
    """Sort the vertices, and fill in the weights that are NaN. `column` is their heading or position."""
    if weights is not None and (absent := np.isnan(weights)).any():
        if not absent.all():
            assume(f"{name}: weight 1 is assumed for {counted(absent.sum(), 'edge')} without a weight.")
        elif isinstance(column, str):
            assume(f"{name}: {quoted(column)} is empty, so every edge has the weight 1.")
        weights = None if absent.all() else np.where(absent, 1, weights)
    if errors := [vertex for vertex in names if vertex[:1] == "#" and vertex.lower() in SPREADSHEET_ERRORS]:
        assume(f"{name}: {listed(errors)} is read as a vertex; if it is a spreadsheet's error, correct it.")
    vertices, position = _ordered(names, name)
    origin = f"column {column + 1}" if isinstance(column, int) else column and quoted(column)
    return EdgeList(vertices, position[ends], weights, origin)


def numbered_vertices(count: int, name: str, first: int = 1) -> list[str]:
    require_memory(VERTEX_BYTES * count, f"{name}: a graph of {count:,} vertices")
    return list(map(str, range(first, first + count)))


def with_ends_from_index(frame: Frame, name: str) -> Frame:
    """Make columns of an index of several parts, if those are the ends of the edges."""
    if len(frame.index_levels) < 2 or is_named_header(frame.headings):
        return frame
    whole = frame.with_ends()
    if is_named_header(whole.headings):
        return whole
    has_ends = len(frame.columns) > 1 and not any(
        c.dtype.kind == "f" and (c % 1 > 0).any() for c in frame.columns[:2]
    )
    if has_ends and " ".join(whole.headings[:2]).lower() not in _PAIRS:
        assume(f"{name}: the index is left out; if it holds the ends, call its parts source and target.")
        return frame
    return Frame(["source", "target", *whole.headings[2:]], whole.columns)


def frame_edges(frame: Frame, name: str, weight: str | None, weighted: bool) -> EdgeList:
    """Read typed columns, one edge a row."""
    widened = [frame.index_name, *frame.headings]
    if frame.index is not None and is_named_header(widened) and not is_named_header(frame.headings):
        frame = Frame(widened, [frame.index, *frame.columns])
    if len(frame.columns) < 2:
        raise InputError(f"{name} has one column, and an edge needs two vertices; give pairs.")
    heading = [] if is_counting(frame.headings) and weight not in frame.headings else frame.headings
    body = list(map(list, zip(*(cell_texts(column[:400]) for column in frame.columns), strict=True)))
    source, target, at = _roles(name, heading, body, weight, weighted)
    pair = frame.columns[source], frame.columns[target]
    if all(is_numeric(c) and (abs(c) < 2**53).all() and (c == c.real.round()).all() for c in pair):
        numbers, ends = np.unique(np.column_stack(pair).real.astype(np.int64), return_inverse=True)
        names = list(map(str, numbers.tolist()))
    else:
        numbering = Numbering()
        ends = np.column_stack([numbering.encode(cell_texts(column)) for column in pair])
        if "" in numbering:
            row = (ends == numbering[""]).any(axis=1).argmax() + 1
            raise InputError(f"{name}, row {row}: an edge needs two vertices; correct or drop the row.")
        names = list(numbering)
    if at is None or at >= len(frame.columns):
        return edge_list(names, ends.reshape(-1, 2), None, name)
    if (column := frame.columns[at]).dtype.kind in "iuf" and not np.isinf(column).any():
        weights = column.astype(float)
    else:
        weights = read_weights(cell_texts(column), np.arange(len(column)) + 1, ".", f"{name}, row")
    return edge_list(names, ends.reshape(-1, 2), weights, name, _column_name(heading, at))


def parse_edge_list(sheet: Sheet, header: bool | None, weight: str | None, weighted: bool) -> EdgeList:
    name = sheet.name
    rows = [(line, _without_comment(row)) for line, row in sheet.sample if not sheet.is_comment(row)]
    heading, start = _find_header(sheet, rows, header)
    body = [row for _, row in rows[start:]]
    if not body:
        raise InputError(f"{name} has no edges below its header; check the file, or give --no-header.")
    width = max(3, len(heading), *map(len, body))
    source, target, at = _roles(name, heading, body, weight, weighted)
    sample = [] if at is None else [row[at] for row in body if at < len(row)]
    (mark,) = sheet.decimal_marks([sample], "write the weights with a decimal point")

    numbering = Numbering()
    ends = []
    weights = []
    for lines, columns in sheet.chunks(rows[start][0], width):
        ends.append(np.column_stack([numbering.encode(columns[source]), numbering.encode(columns[target])]))
        if "" in numbering:
            line = lines[(ends[-1] == numbering[""]).any(axis=1).argmax()]
            raise InputError(
                f"{name}, line {line}: an edge needs two vertices; correct the line, or give --format."
            )
        if at is not None:
            weights.append(read_weights(columns[at], lines, mark, f"{name}, line"))
    values = np.concatenate(weights) if weights else None
    pairs = np.concatenate(ends)
    sheet.account_for_comments()
    if header is None and not heading:
        _doubt_first_edge(sheet, body[0], pairs)
    return edge_list(list(numbering), pairs, values, name, _column_name(heading, at))


def _doubt_first_edge(sheet: Sheet, row: Row, pairs: Array) -> None:
    """Warn of a first line that is read as an edge, but could be a header."""
    cells = list(filter(None, row))
    if is_counting(cells):
        is_first = not sheet.is_comment(sheet.sample[0][1])
        doubtful = len(pairs) > 1 and is_first and len(cells) >= sheet.width - (sheet.separator != " ")
    else:
        doubtful = (
            len(pairs) > 3 and not np.isin(pairs[0], pairs[1:]).any() and not any(map(is_number, cells))
        )
    if doubtful:
        kind = "the header that pandas writes" if is_counting(cells) else "a header"
        assume(
            f"{sheet.name}: {quoted(sheet.separator.replace(chr(9), ' ').join(cells))} is read as an edge; "
            f"if it is {kind}, give --header, and if not, --no-header."
        )


def is_named_header(cells: Row) -> bool:
    keys = list(map(_key, cells))
    return any(map(_SOURCE.fullmatch, keys)) and any(map(_TARGET.fullmatch, keys))


def named_weight(names: Row, wanted: str | None, name: str) -> int | None:
    """Return the position of the name that is `wanted`, or else of one that means a weight."""
    keys = list(map(_key, names))
    if wanted is None:
        meant = [k for k, key in enumerate(keys) if _WEIGHT.fullmatch(key)]
        return min(meant, key=lambda k: "weight" not in keys[k], default=None)
    for spelled, spellings in ((wanted, names), (_key(wanted) or wanted, keys)):
        if spelled in spellings:
            return spellings.index(spelled)
    known = listed(list(filter(None, names)))
    remedy = f"give one of {known}" if known else "give the number of its column"
    raise InputError(f"{name} has no weight called {quoted(wanted)}; {remedy}.")


def no_weights(name: str, wanted: str | None) -> None:
    """Warn if --weight has nothing to choose from. It may be meant for a command's other graph."""
    if wanted is not None:
        assume(f"{name} has no weights with names, so --weight {quoted(wanted)} does not apply to it.")


def possible_weights(names: Row, numeric: list[int]) -> list[int]:
    """Return those of the `numeric` positions whose names do not say that they are identifiers."""
    return [k for k in numeric if k >= len(names) or _key(names[k]) not in ("id", "label", "key")]


def _column_name(heading: Row, at: int | None) -> str | int | None:
    return heading[at] if at is not None and at < len(heading) and heading[at] else at


def _without_comment(row: Row) -> Row:
    cells = [cell.strip() for cell in row]
    return cells[: next((k for k in range(2, len(cells)) if cells[k].startswith(("#", "%", "//"))), None)]


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def _find_header(sheet: Sheet, rows: list[tuple[int, Row]], header: bool | None) -> tuple[Row, int]:
    """Return the header, which may be empty, and the position in `rows` of the first edge."""
    filled = [[cell for cell in row if cell] for _, row in rows]
    late = [cells for cells in filled[len(filled) // 2 :] if len(cells) > 1]
    if not late:
        raise InputError(
            f"{sheet.name}, line {rows[-1][0]}: an edge needs two vertices; correct the line, "
            "or give --format."
        )
    longest = max(map(len, late))
    numbered = all(is_number(cells[0]) and is_number(cells[1]) for cells in late)
    weighted = all(len(cells) > 2 and is_number(cells[2]) for cells in late)
    names = {cell for cells in filled[len(filled) // 2 :] for cell in cells[:2]}

    def is_indexed_header(at: int) -> bool:
        """pandas writes ',0,1' above an index and columns without names."""
        row = rows[at][1]
        below = rows[at + 1 : at + 2]
        return not row[0] and is_counting(row[1:]) and any(other[0] for _, other in below)

    def is_edge(at: int) -> bool:
        cells = filled[at]
        if len(cells) < 2:
            return bool(cells) and (cells[0] in names or is_number(cells[0]))
        if any(map(is_named_header, filled[at:3])) or is_named_header(cells) or is_indexed_header(at):
            return False
        if any(cell in other[:2] for other in filled[at + 1 :] for cell in cells[:2]):
            return True
        if header is None and at == 0 and not numbered and _is_likely_header(cells, filled[1:]):
            assume(f"{sheet.name}: {quoted(' '.join(cells))} is taken as the header; or give --no-header.")
            return False
        if numbered and len(filled) > 1:
            return is_number(cells[0]) and is_number(cells[1])
        if len(cells) > longest:
            return is_number(cells[2])
        return not (weighted and len(cells) > 2 and not is_number(cells[2]) and not is_missing(cells[2]))

    start = next((at for at in range(len(rows)) if is_edge(at)), len(rows))
    heads = [at for at in range(start) if is_named_header(filled[at]) or 2 <= len(filled[at]) <= longest]
    at = heads[-1] if heads else start if header and start < len(rows) else None
    sheet.skipped_title([row for k, row in enumerate(rows[:start]) if k != at])
    if at is None or header is False:
        return [], start if at is None else at
    return rows[at][1], max(start, at + 1)


def _is_likely_header(cells: Row, below: list[Row]) -> bool:
    """Judge a first line whose cells are not among the names below it."""
    if is_counting(cells):
        return not any(is_number(cell) for row in below for cell in row[:2])
    return " ".join(cells[:2]).lower() in _PAIRS and len(below) > 1 and not any(map(is_number, cells))


def _roles(
    name: str, heading: Row, body: list[Row], wanted: str | None, weighted: bool
) -> tuple[int, int, int | None]:
    """Return the columns of the two vertices and of the weight."""
    keys = list(map(_key, heading))
    used = sorted({k for row in body for k, cell in enumerate(row) if cell})
    if len(used) > 2 and used[0] < len(keys) and keys[used[0]] in _INDEX_HEADINGS:
        used = used[1:]
    source, target = (
        next((k for k, key in enumerate(keys) if pattern.fullmatch(key)), None)
        for pattern in (_SOURCE, _TARGET)
    )
    if wanted and len(used) == 2 and wanted not in heading:
        no_weights(name, wanted)
        wanted = None
    if wanted and wanted not in heading and wanted in [str(k + 1) for k in used]:
        weight: int | None = int(wanted) - 1
    else:
        weight = named_weight(heading, wanted, name)
    if source is None or target is None:
        source, target, *_ = [k for k in used if k != weight] + [0, 1]
    if wanted and weight in (source, target):
        raise InputError(f"{name}: {quoted(wanted)} is a column of vertices; give another with --weight.")
    others = [k for k in used if k not in (source, target, weight)]
    if not heading and not wanted:
        _require_list(name, body, len(used), weighted)
    if not weighted or wanted:
        return source, target, weight if weighted else None
    if weight is None and not heading and used == [0, 1]:
        return source, target, 2  # weights may begin below the sample
    return source, target, _likely_weight(name, heading, body, weight, others)


def _require_list(name: str, body: list[Row], width: int, weighted: bool) -> None:
    """Refuse columns without a header that look like a damaged matrix, and warn of an index among them."""
    squarish = width > 3 and len(body) <= width + 2
    fractions = squarish and any(_FRACTION.fullmatch(row[0]) for row in body)
    if fractions or (width > WIDEST_LIST and (squarish or weighted)):
        raise InputError(
            f"{name} has {width} columns, so it does not look like an edge list, nor is it a square "
            "matrix; name the columns source, target and weight in a header, or give --weight."
        )
    if width > 2 and _is_indexed(body):
        assume(
            f"{name}: column 1 counts the rows, and is read as vertices; if it is an index, leave it out, "
            "or name the columns source and target in a header."
        )


def _likely_weight(
    name: str, heading: Row, body: list[Row], named: int | None, others: list[int]
) -> int | None:
    """Return the column `named` as a weight, or else the first of numbers, and tell of the `others`."""

    def called(k: int) -> str:
        return quoted(heading[k]) if k < len(heading) and heading[k] else f"column {k + 1}"

    numeric = [k for k in others if not heading or any(is_number(row[k]) for row in body if k < len(row))]
    guess = next(iter(possible_weights(heading, numeric)), None) if named is None else None
    left = ", ".join(called(k) for k in others[:9] if k != guess)
    if guess is not None and (left or not is_counting(list(filter(None, heading)))):
        assume(
            f"{name}: {called(guess)} is taken as the weight{f', and not {left}' * bool(left)}; "
            "if it is not, give --unweighted or --weight."
        )
    elif left:
        assume(f"{name}: left out {left}; --weight picks the weight.")
    return guess if named is None else named


def _is_indexed(body: list[Row]) -> bool:
    """Whether the first column counts the rows, in a list that is no path or cycle in order."""
    first = [row[0] for row in body]
    second = [row[1] if row[1:] else "" for row in body]
    return len(body) > 2 and is_counting(first) and first[1:] != second[:-1]


def read_weights(cells: Sequence[str], lines: Array, mark: str, place: str) -> Array:
    """Return the weights, with NaN for one that is missing. `place` ends with the noun for a line."""
    if not any(cells):
        return np.full(len(cells), np.nan)
    values, unreadable = parse_numbers(cells, mark)
    if unreadable is not None:
        cells = tuple("" if cell.startswith(("#", "%", "//")) else cell.partition(" #")[0] for cell in cells)
        values, unreadable = parse_numbers(cells, mark)
    if unreadable is not None:
        raise InputError(
            f"{place} {lines[unreadable]}: the weight {quoted(cells[unreadable])} is not a finite number; "
            "correct it, put quotes round a name that has spaces, or give --unweighted."
        )
    return values


def _ordered(names: list[str], place: str) -> tuple[list[str], Array]:
    """Sort numbered vertices by number, and named ones by name. Return them, and each one's new position."""
    # numpy.savetxt and pandas write vertex 1 as 1.000e+00 or 1.0.
    if any(map(_FLOATING.fullmatch, names[:100])) and all(map(is_number, names)):
        values, unreadable = parse_numbers(names, ".")
        if unreadable is None and (values % 1 == 0).all() and abs(values).max() < 2**53:
            names = list(map(str, values.astype(np.int64).tolist()))
    if _WHOLE.fullmatch(joined := "\n".join(names) + "\n") and joined.count("\n") == len(names):
        numbers, position = np.unique(np.fromiter(map(int, names), np.int64, len(names)), return_inverse=True)
        return list(map(str, numbers.tolist())), position
    names, merged = distinct_names(names, place)
    order = sorted(range(len(names)), key=names.__getitem__)
    return [names[k] for k in order], np.argsort(order)[merged]
