"""The coefficients of a QUBO or an Ising model: qbsolv's format, triples, or a matrix."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.base.text import counted, quoted
from sdpcli.formats.content.load import read_content
from sdpcli.formats.content.objects import is_path
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.io.source import display_name
from sdpcli.formats.tables.matrices import is_matrix_market, matrix_in, parse_matrix_market, read_matrix
from sdpcli.formats.tables.read import Column, Table, parse_table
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
_SPINS = re.compile(r"^#\s*vartype\s*[=:]\s*(spin|binary)", re.I | re.M)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Entry k is the term `values[k]` times the variables `ends[k]`, or times one if they are the same.

    `spins` is what the file says its variables are, and `maximize` its direction, if it says either.
    `offset` is the objective's constant.
    """

    name: str
    variables: list[str]
    ends: Array
    values: Array
    spins: bool | None = None
    offset: float = 0.0
    maximize: bool | None = None


def read_coefficients(source: Any, format: str | None = None, **reading: Any) -> Coefficients:
    """`source` is a path, a matrix, or a dictionary from pairs of variables to numbers."""
    if isinstance(source, Mapping):
        found = _from_dictionary(source)
    elif is_path(source):
        found = _from_file(source, format, reading)
    else:
        found = _from_matrix(read_matrix(source), "the matrix", getattr(source, "columns", None))
    if not (usable := abs(found.values) <= LARGEST).all():
        first, second = (quoted(found.variables[k]) for k in found.ends[usable.argmin()])
        raise InputError(f"{found.name}: the term of {first} and {second} is missing or huge; give a number.")
    return found


def _from_file(path: Any, format: str | None, reading: dict[str, Any]) -> Coefficients:
    name, text = display_name(path), read_content(path, None, reading.get("sheet"))
    if not isinstance(text, str):
        stored = matrix_in(text, name, **{key: value for key, value in reading.items() if key != "sheet"})
        return _from_matrix(stored.values, name, stored.columns)
    if is_matrix_market(text):
        return _from_matrix(parse_matrix_market(text, name), name)
    if (program := _PROGRAM.search(text)) and format in (None, "qbsolv"):
        return _qbsolv(text, program, name)
    if format == "qbsolv":
        raise InputError(f"{name} has no line such as 'p qubo 0 4 4 6'; add it, or leave out --format.")
    declared, counts = _SPINS.search(text, 0, 1000), _COUNTS.match(text)
    if (
        counts
        and format != "matrix"
        and len(re.findall(r"[^\s,;]+", text[counts.end() :].lstrip().partition("\n")[0])) == 3
    ):
        text = text[: counts.start(1)] + text[counts.end(1) :]
    else:
        counts = None
    header = reading.get("header")
    if header is None and (counts or _TRIPLE.match(text)):
        header = False  # pandas would have put commas into its header 0,1,2
    table = parse_table(text, name, header=header, decimal=reading.get("decimal"))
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
    assume(f"{name}: each term counts once; if the file lists half of a symmetric matrix, give --symmetric.")
    return _numbered(found, int(counts[2]), first=int("0" not in found.variables))


def _qbsolv(text: str, program: re.Match[str], name: str) -> Coefficients:
    body = _COMMENT.sub("", text[: program.start()] + text[program.end() :])
    count, declared = int(program[1]), int(program[2]) + int(program[3])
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
    places = [int(word) - first if word.isdecimal() else -1 for word in found.variables]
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
    numbering, ends = Numbering(), []
    for column in table.columns[:2]:
        values = column.values if column.levels else _numbers(column, table.name)
        if (odd := ~(values % 1 == 0)).any():
            raise InputError(
                f"{table.name}, term {odd.argmax() + 1} names no variable; give a name or a whole number."
            )
        distinct, codes = np.unique(values, return_inverse=True)
        names = [column.levels[int(value)] if column.levels else str(int(value)) for value in distinct]
        ends.append(numbering.encode(names)[codes])
    names = list(numbering)
    whole = all(re.fullmatch("-?[0-9]+", word) for word in names)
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
