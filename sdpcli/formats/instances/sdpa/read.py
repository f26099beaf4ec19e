"""Read an SDPA file, sparse or dense, as the program that it states."""

import re
import warnings
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.base.memory import require_memory
from sdpcli.formats.instances.sdpa.text import Header, Text, read_entries, read_header, read_numbers
from sdpcli.formats.io import limits
from sdpcli.model.program import Entries, Names, Program, laid_out
from sdpcli.model.validation.canonical import ASYMMETRY, sort_entries

BYTES_PER_LINE = 160
"""What reading needs at its peak for each entry of a sparse file."""

_INDICES = re.compile(r"[0-9]+( +[1-9][0-9]*){3}\b")
_LABEL = re.compile(r"^\* variable ([0-9]{1,10}): ?(.*)$", re.MULTILINE)


def parse_sdpa(content: str, name: str) -> Program:
    """Return the program in a file's text. Messages call the file `name`."""
    text = Text(content, name)
    header = read_header(text)
    require_memory(BYTES_PER_LINE * text.content.count("\n"), f"reading {text.name}")
    starts = np.r_[0, np.cumsum(abs(header.sizes))]
    entries = _matrices(text, header, starts)
    if not entries.value.all():
        entries = entries[entries.value != 0]

    row_name = partial(_row_name, starts)
    program, _ = laid_out(
        header.costs, entries, starts, Names(name, "SDP", _variable_name, row_name, row_name)
    )
    if len(np.unique(program.block[program.block > 0])) > limits.MAX_BLOCKS:
        raise InputError(
            f"{text.name} has more than {limits.MAX_BLOCKS} blocks that are not diagonal, which is the "
            "limit; merge some of them."
        )
    return replace(program, labels=_labels(text, header))


def _variable_name(index: int) -> str:
    return f"variable {index + 1}"


def _row_name(starts: Array, row: int) -> str:
    block = int(np.searchsorted(starts, row, "right"))
    return f"row {row - starts[block - 1] + 1} of block {block}"


def _matrices(text: Text, header: Header, starts: Array) -> Entries:
    """Return the upper triangles of F_0 to F_m, sorted by matrix, with rows counted over all blocks."""
    each = sum(size * size if size > 0 else -size for size in header.sizes.tolist())
    needed = (len(header.costs) + 1) * each
    head = list(islice(text.lines(header.end), 50))
    widths = [len(line.split()) for _, line in head]
    braces = any("{" in match.group() for match, _ in head)
    # Five numbers a line may also be rows of dense matrices, but only if there are as many as those need.
    if (braces or set(widths) != {5}) and text.has_numbers(header.end, needed):
        return _dense(text, header, starts, needed)
    if widths and 5 not in widths and (braces or not all(_INDICES.match(line) for _, line in head)):
        return _dense(text, header, starts, needed)
    try:
        return _sparse(text, header, starts)
    except InputError:
        if not text.has_numbers(header.end, needed):
            raise
    entries = _dense(text, header, starts, needed)
    message = f"{text.name} has five numbers a line, but they are no sparse entries; it is read as dense."
    warnings.warn(message, InputWarning, stacklevel=2)
    return entries


def _sparse(text: Text, header: Header, starts: Array) -> Entries:
    records = read_entries(text, header.end)
    matrix, block, value = (np.ascontiguousarray(records[field]) for field in ("matrix", "block", "value"))
    row, col = np.minimum(records["row"], records["col"]), np.maximum(records["row"], records["col"])
    del records

    def position(entry: int) -> int:
        return text.position_of_number(header.end, 5 * entry)

    def refuse(wrong: Array, fault: str) -> None:
        if wrong.any():
            at = int(wrong.argmax())
            size = abs(header.sizes[min(max(int(block[at]), 1), len(header.sizes)) - 1])
            fields = {"matrix": matrix[at], "block": block[at], "row": row[at], "col": col[at], "size": size}
            raise text.error(position(at), fault.format(**fields))

    variables, blocks = len(header.costs), len(header.sizes)
    refuse((matrix < 0) | (matrix > variables), f"there is no matrix {{matrix}}; give 0 to {variables}")
    refuse((block < 1) | (block > blocks), f"there is no block {{block}}; give 1 to {blocks}")
    sizes = header.sizes.astype(np.int32)[block - 1]
    refuse(
        (row < 1) | (col > abs(sizes)),
        "entry ({row}, {col}) is outside block {block}; its rows and columns count from 1 to {size}",
    )
    refuse(
        (sizes < 0) & (row != col),
        "entry ({row}, {col}) is off the diagonal of block {block}, a diagonal one; give it a positive size",
    )
    before = (starts - 1).astype(np.int32 if starts[-1] < 2**31 else np.int64)[block - 1]
    entries = Entries(matrix, row + before, col + before, value)
    order, repeats = sort_entries(matrix, entries.row, entries.col, int(starts[-1]))
    entries = entries[order]
    if len(repeats) == 0:
        return entries
    differ = repeats[entries.value[repeats] != entries.value[repeats + 1]]
    if len(differ):
        first, at = np.arange(len(value))[order][differ[0] : differ[0] + 2]
        raise text.error(
            position(at),
            f"entry ({row[at]}, {col[at]}) of matrix {matrix[at]}, block {block[at]} is {value[at].item()}, "
            f"but line {text.line(position(first))} gave it as {value[first].item()}; give it once",
        )
    return entries[np.delete(np.arange(len(entries)), repeats)]


def _dense(text: Text, header: Header, starts: Array, needed: int) -> Entries:
    numbers = read_numbers(text, header.end)
    if len(numbers) != needed:
        raise text.error(
            text.position_of_number(header.end, needed),
            f"the matrices have {len(numbers)} numbers, where the dense format needs {needed}; check the "
            "header and that the file is whole. In the sparse format, every line has five numbers",
        )
    sizes = header.sizes
    offsets = np.r_[0, np.cumsum(np.where(sizes > 0, sizes**2, -sizes))]
    table = numbers.reshape(-1, offsets[-1])
    block = np.repeat(np.arange(len(sizes)), np.diff(offsets))
    within = np.arange(offsets[-1]) - offsets[block]
    size = sizes[block]
    row, col = np.where(size > 0, np.divmod(within, size), within)
    mirror = offsets[block] + np.where(size > 0, col * size + row, within)
    upper = np.flatnonzero(row <= col)
    # Each pair is judged by itself and by its own two diagonal entries.
    corners = [np.where(size > 0, offsets[block] + k * (size + 1), mirror)[upper] for k in (row, col)]
    own = np.maximum(
        abs(table[:, upper]), np.sqrt(abs(table[:, corners[0]])) * np.sqrt(abs(table[:, corners[1]]))
    )
    differ = abs(table[:, upper] / 2 - table[:, mirror[upper]] / 2) > ASYMMETRY / 2 * own
    if differ.any():
        matrix, at = np.argwhere(differ)[0]
        at = upper[at]
        raise text.error(
            text.position_of_number(header.end, matrix * offsets[-1] + mirror[at]),
            f"matrix {matrix}, block {block[at] + 1} is not symmetric: entry ({row[at] + 1}, {col[at] + 1}) "
            f"is {table[matrix, at]:.10g} and its mirror image is {table[matrix, mirror[at]]:.10g}; give "
            "both triangles",
        )
    matrix, at = np.nonzero(table[:, upper])
    at = upper[at]
    return Entries(matrix, starts[block[at]] + row[at], starts[block[at]] + col[at], table[matrix, at])


def _labels(text: Text, header: Header) -> list[str] | None:
    """Return the labels that `write_sdpa` leaves in comments, if every variable has one."""
    found = dict(_LABEL.findall(text.content, 0, header.end))
    if len(found) != len(header.costs):
        return None
    labels = [found.get(str(number)) for number in range(1, len(found) + 1)]
    return None if None in labels else [str(label) for label in labels]
