"""The coefficients of a QUBO or an Ising model: triples, a matrix, or a collection's or a solver's file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.base.text import counted, quoted
from sdpcli.formats.content.load import read_content
from sdpcli.formats.content.objects import Frame, Worksheet, data_name
from sdpcli.formats.discrete.coefficients import Coefficients
from sdpcli.formats.discrete.quadratic_lp import parse_quadratic_lp
from sdpcli.formats.instances import lp
from sdpcli.formats.io.number_text import Words, assume
from sdpcli.formats.io.numerals import parse_number
from sdpcli.formats.tables.matrices import is_matrix_market, matrix_in, parse_matrix_market
from sdpcli.formats.tables.read import Column, Table, frame_table, parse_table
from sdpcli.formats.tables.sheets import Numbering

LARGEST = 1e140
VARIABLE_BYTES = 400

_PROGRAM = re.compile(
    r"^[ \t]*p[ \t,;]+qubo[ \t,;]+\S+?[ \t,;]+(\d{1,10})[ \t,;]+(\d{1,10})[ \t,;]+(\d{1,10}).*", re.I | re.M
)
_COMMENT = re.compile(r"^[ \t]*c\b.*", re.I | re.M)
_COUNTS = re.compile(r"(?>[ \t]*(?:#.*)?\n)*+[ \t]*((\d{1,10})[ \t,;]+(\d{1,10})[ \t,;]*)\n")
_TRIPLE = re.compile(r"\s*0 +1 +2 *\n")
_ENDS = ("i", "j"), ("u", "v"), ("row", "col"), ("row", "column"), ("source", "target"), ("from", "to")
_VALUES = ("q", "value", "weight", "coefficient", "coupling", "bias")
_OFFSET = re.compile(
    r"^[ \t]*(?:[#%]+|c\b)[ \t]*((?:objective[ _]?)?(?:offset|constant))"
    r"[ \t]*[:=]?[ \t]*([-+.\d]\S*?)[ \t,;]*$",
    re.I | re.M,
)
_QOBLIB = re.compile(r"^#[ \t]*ObjectiveOffset\b", re.M)
_COLLECTION = re.compile(r"\s*\d+[ \t]*\n\s*\d+[ \t]+\d+[ \t]*\n\s*\d+[ \t]+\d+[ \t]+\S+[ \t]*(?:\n|\Z)")
_SPINS = re.compile(r"^#\s*vartype\s*[=:]\s*(spin|binary)", re.I | re.M)


def read_coefficients(source: Any, format: str | None = None, **reading: Any) -> Coefficients:
    """`source` is a path, a matrix, or a dictionary from pairs of variables to numbers."""
    found = _from_dictionary(source) if isinstance(source, Mapping) else _from_source(source, format, reading)
    if not (usable := abs(found.values) <= LARGEST).all():
        first, second = (quoted(found.variables[k]) for k in found.ends[usable.argmin()])
        raise InputError(f"{found.name}: the term of {first} and {second} is missing or huge; give a number.")
    return found


def _from_source(source: Any, format: str | None, reading: dict[str, Any]) -> Coefficients:
    name = data_name(source)
    content = read_content(source, None, reading.get("sheet"))
    header, decimal, comments = (reading.get(option) for option in ("header", "decimal", "comments"))
    if isinstance(content, str):
        found = _from_text(content, name, format, header, decimal, comments)
        return replace(found, offset=found.offset + _offset(content, name))
    if isinstance(content, Worksheet) and format != "matrix":
        table = _by_headings(parse_table(content, name, header=header, decimal=decimal, comments=comments))
        if format == "triples" or _is_triples(table):
            return _triples(table)
    if isinstance(content, Frame) and format != "matrix":
        table = frame_table(replace(content.with_ends(), index=None), name, decimal)
        named = _by_headings(table)
        if format == "triples" or named is not table or (len(table.columns) == 3 and table.rows > 3):
            return _triples(named)
    if format == "triples" and isinstance(content, np.ndarray):
        return _triples(frame_table(Frame([], list(content.T)), name))
    stored = matrix_in(content, name, header=header, decimal=decimal, comments=comments)
    return _from_matrix(stored.values, name, stored.columns)


def _offset(text: str, name: str) -> float:
    """Return the objective's constant, which QOBLIB and others give in a comment."""
    stated = _OFFSET.findall(text)
    if len(stated) > 1:
        raise InputError(f"{name} has {len(stated)} comments that give the objective's constant; keep one.")
    value = parse_number(stated[0][1], ".") if stated else 0.0
    if value is None or abs(value) > LARGEST:
        raise InputError(f"{name}: its constant, {quoted(stated[0][1])}, is huge or no number; correct it.")
    return value


def _from_text(
    text: str, name: str, format: str | None, header: bool | None, decimal: str | None, comments: bool | None
) -> Coefficients:
    if format is None and lp.looks_like(text):
        return parse_quadratic_lp(text, name)
    if format in (None, "triples") and _COLLECTION.match(text):
        return _or_library(text, name)
    if is_matrix_market(text):
        return _from_matrix(parse_matrix_market(text, name), name)
    if (program := _PROGRAM.search(text)) and format in (None, "qbsolv"):
        return _qbsolv(text, program, name)
    if format == "qbsolv":
        raise InputError(f"{name} has no line such as 'p qubo 0 4 4 6'; add it, or leave out --format.")
    declared = _SPINS.search(text, 0, 1000)
    counts = _COUNTS.match(text)
    if (
        counts
        and format != "matrix"
        and len(re.findall(r"[^\s,;]+", text[counts.end() :].lstrip().partition("\n")[0])) == 3
    ):
        text = text[: counts.start(1)] + text[counts.end(1) :]
    else:
        counts = None
    if header is None and not counts and _TRIPLE.match(text):
        assume(f"{name}: '0 1 2' is read as data; if it is the header that pandas writes, give --header.")
        header = False
    elif header is None and counts:
        header = False
    table = parse_table(text, name, header=header, decimal=decimal, comments=comments)
    table = table if format == "matrix" else _by_headings(table)
    if format == "matrix" or (format is None and not (counts or declared) and not _is_triples(table)):
        labelled = len(table.columns) == table.rows + 1
        columns = table.columns[labelled:]
        names = None if columns[0].name.startswith("column ") else [column.name for column in columns]
        if labelled and names is None and not table.columns[0].levels:
            raise InputError(f"{name} is {table.rows} by {table.rows + 1}; give a square matrix, or triples.")
        return _from_matrix(np.column_stack([_numbers(column, name) for column in columns]), name, names)
    found = replace(_triples(table), spins=declared and declared[1].lower() == "spin")
    if counts is None:
        return found
    if int(counts[3]) != len(found.values):
        raise InputError(
            f"{name} declares {counts[3]} terms, and has {len(found.values)}; correct the count."
        )
    if _QOBLIB.search(text):
        found = replace(found, symmetric=_is_triangle(found.ends))
    else:
        assume(f"{name}: without --symmetric, each term counts once; give it for half of a symmetric matrix.")
    return _numbered(found, int(counts[2]), first=int("0" not in found.variables))


def _or_library(text: str, name: str) -> Coefficients:
    """The number of problems, and for each its two counts and one triangle of a matrix to maximise over."""
    words = Words(text, name, "the file was read as one of OR-Library's: correct it")
    (problems,) = words.header("the number of problems", (1,))
    starts, lengths = words.records(None, (2, 3), "line")
    if len(heads := np.flatnonzero(lengths == 2)) != problems:
        raise words.error(0, f"the problem count is {problems:,}, but the file has {len(heads):,}")
    count, declared = words.whole(starts[0] + np.arange(2), 1, 2**31, "the count").tolist()
    terms = starts[1 : heads[1] if problems > 1 else None]
    if len(terms) != declared:
        raise words.error(starts[0], f"the term count is {declared:,}, but {len(terms):,} follow")
    if problems > 1:
        assume(f"{name} holds {problems:,} problems, and the first is read; save another below a line '1'.")
    require_memory(VARIABLE_BYTES * count, f"{name}: {counted(count, 'variable')}")
    ends = words.whole(terms[:, None] + np.arange(2), 1, count, "variable") - 1
    names = list(map(str, range(1, count + 1)))
    values = words.values[terms + 2]
    return Coefficients(name, names, ends, values, spins=False, maximize=True, symmetric=_is_triangle(ends))


def _is_triangle(ends: Array) -> bool:
    """Whether no pair is listed both ways round."""
    pairs = ends[ends[:, 0] != ends[:, 1]]
    count = ends.max(initial=0) + 1
    return not np.isin(pairs @ [1, count], pairs @ [count, 1]).any()


def _qbsolv(text: str, program: re.Match[str], name: str) -> Coefficients:
    body = _COMMENT.sub("", text[: program.start()] + text[program.end() :])
    count = int(program[1])
    declared = int(program[2]) + int(program[3])
    empty = Coefficients(name, [], np.empty((0, 2), int), np.empty(0))
    found = _triples(parse_table(body, name, header=False)) if body.strip() else empty
    if len(found.values) != declared:
        raise InputError(
            f"{name} declares {counted(declared, 'term')} in its 'p' line, and has {len(found.values):,}; it "
            "may be cut short, so copy it again or correct the counts."
        )
    return replace(_numbered(found, count, first=0), spins=False)


def _numbered(found: Coefficients, count: int, first: int) -> Coefficients:
    """Give the variables the numbers from `first`, with those that no term names."""
    require_memory(VARIABLE_BYTES * count, f"{found.name}: {counted(count, 'variable')}")
    places = [int(word) - first if re.fullmatch(r"\d{1,18}", word) else -1 for word in found.variables]
    for word, place in zip(found.variables, places, strict=True):
        if not 0 <= place < count:
            raise InputError(
                f"{found.name} names {quoted(word)}; number the variables from {first} to "
                f"{first + count - 1}."
            )
    if not count:
        raise InputError(f"{found.name} declares no variable; check the file.")
    return replace(
        found, variables=list(map(str, range(first, first + count))), ends=np.array(places, int)[found.ends]
    )


def _by_headings(table: Table) -> Table:
    """Where the headings say which columns are the variables and the coefficient, take just those."""
    names = {column.name.casefold(): column for column in table.columns}
    ends = next(([names[a], names[b]] for a, b in _ENDS if a in names and b in names), [])
    others = [column for column in table.columns if column not in ends]
    values = [column for column in others if column.name.casefold() in _VALUES]
    values = others if len(others) == 1 else values
    if not ends or len(values) != 1 or len(table.columns) - table.rows in (0, 1):
        return table
    if unused := [quoted(column.name) for column in others if column not in values]:
        assume(f"{table.name}: left out {', '.join(unused[:8])}: neither a variable nor the coefficient.")
    return Table(table.name, ends + values)


def _is_triples(table: Table) -> bool:
    columns = table.columns
    if len(columns) != 3 or (table.rows == 2 and columns[0].levels and not columns[1].levels):
        return False
    if table.rows != 3 or columns[1].levels:
        return True
    if all(column.values.min() >= 0 and not (column.values % 1).any() for column in columns[:2]):
        raise InputError(f"{table.name} could be three triples or a matrix; give --format triples or matrix.")
    return False


def _triples(table: Table) -> Coefficients:
    if len(table.columns) != 3:
        raise InputError(
            f"{table.name} has {len(table.columns)} columns; give two variables and a number a line."
        )
    numbering = Numbering()
    ends = []
    for column in table.columns[:2]:
        column = column.as_category() if column.fault else column  # names such as 1, 2 and slack
        values = column.values
        if (odd := ~(values % 1 == 0)).any():
            raise InputError(
                f"{table.name}, term {odd.argmax() + 1} names no variable; give a name or a whole number."
            )
        distinct, codes = np.unique(values, return_inverse=True)
        names = [column.levels[int(value)] if column.levels else str(int(value)) for value in distinct]
        ends.append(numbering.encode(names)[codes])
    names = list(numbering)
    whole = all(re.fullmatch("-?[0-9]{1,400}", word) for word in names)
    order = sorted(range(len(names)), key=lambda k: int(names[k]) if whole else k)
    values = _numbers(table.columns[2], table.name)
    return Coefficients(
        table.name, [names[k] for k in order], np.argsort(order)[np.column_stack(ends)], values
    )


def _numbers(column: Column, name: str) -> Array:
    if column.fault or column.levels:
        raise InputError(column.fault or f"{name}: {quoted(column.name)} holds text; give numbers there.")
    return column.values


def _from_matrix(matrix: Matrix, name: str, labels: Any = None) -> Coefficients:
    if matrix.shape[0] != matrix.shape[1] or np.iscomplexobj(matrix):
        raise InputError(
            f"{name} is {matrix.shape[0]} by {matrix.shape[1]}; give a real square matrix, or triples."
        )
    entries = sp.coo_array(matrix)
    names = list(map(str, range(matrix.shape[0]) if labels is None else labels))
    return Coefficients(name, names, np.column_stack([entries.row, entries.col]), entries.data.astype(float))


def _from_dictionary(terms: Mapping[Any, Any]) -> Coefficients:
    numbering = Numbering()
    try:
        ends = [(numbering[str(first)], numbering[str(second)]) for first, second in terms]
        values = np.array(list(terms.values()), float)
    except (TypeError, ValueError):
        ends = []
    if not ends or values.ndim != 1:
        raise InputError("the dictionary must map pairs of variables to numbers, as in {('a', 'b'): -1}.")
    return Coefficients("the dictionary", list(numbering), np.array(ends), values)
