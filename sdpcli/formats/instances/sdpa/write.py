"""Write an instance as a sparse SDPA file that any SDP solver reads."""

from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np

from sdpcli.base.arrays import row_chunks
from sdpcli.base.text import printable
from sdpcli.formats.instances.restate import Statement, restate
from sdpcli.formats.instances.sdpa.expand import RealBlock
from sdpcli.model.instance import Instance
from sdpcli.model.program import Entries, Program, grouped


def write_sdpa(instance: Instance, file: BinaryIO) -> None:
    """Write `instance` so that the file's optimum is its objective, negated if that is maximised."""
    statement = restate(instance)
    turn = -1.0 if statement.maximise else 1.0
    blocks = [(constraint, RealBlock(constraint.block)) for constraint in statement.constraints]
    blocks = [(constraint, block) for constraint, block in blocks if block.size]
    count = len(statement.costs)
    offset = turn * statement.offset
    costs = (turn * statement.costs + 0.0).tolist() + [offset] * bool(offset)
    sizes = [-block.size if block.is_diagonal else block.size for _, block in blocks] + [-len(costs)]
    _write_header(file, _comments(statement), sizes, costs)

    for number, (constraint, block) in enumerate(blocks, 1):
        side = 1.0 if constraint.covers else -1.0
        if constraint.scaled:
            _write(file, block.bound(), count, number, -side)
        else:
            _write(file, block.bound(), 0, number, side)
        for entries in block.matrices():
            _write(file, entries, 1, number, side)

    each = np.arange(count)
    _write(file, Entries(each, each, each, np.ones(count)), 1, len(sizes), 1.0)
    if offset:
        # SDPA's objective has no constant. One more variable, pressed against the bound 1, supplies it.
        last = np.full(2, count)
        _write(
            file, Entries(np.array([0, count + 1]), last, last, np.ones(2)), 0, len(sizes), np.sign(offset)
        )


def write_program(program: Program, file: BinaryIO) -> None:
    """Write `program` row for row, so that it is read back with the same multipliers. It has no offset."""
    starts = np.flatnonzero(np.diff(program.block, prepend=-1))
    sizes = np.diff(starts, append=program.size)
    comments = [f"* variable {k}: {printable(label)}" for k, label in enumerate(program.labels or (), 1)]
    _write_header(
        file, comments, np.where(program.block[starts], sizes, -sizes).tolist(), program.costs.tolist()
    )
    constant = program.constant.tocoo()
    keys = np.repeat(np.arange(len(starts)), sizes)
    for first, entries in enumerate(
        [Entries(0 * constant.row, constant.row, constant.col, constant.data), program.entries]
    ):
        for number, (_, own) in enumerate(grouped(keys, entries), 1):
            _write(file, own, first, number, 1.0)


def _write_header(file: BinaryIO, comments: Iterable[str], sizes: list[int], costs: list[float]) -> None:
    header = [*comments, len(costs), len(sizes), *(" ".join(map(repr, v)) for v in (sizes, costs))]
    file.write("".join(f"{line}\n" for line in header).encode())


def _comments(statement: Statement) -> Iterator[str]:
    count = len(statement.costs)
    yield "* A positive SDP, written by sdpcli. The last block states x >= 0."
    if statement.maximise:
        yield "* The objective is maximised, so the optimum of this file is its negative."
    if statement.ratio:
        yield f"* Variable {count} is {statement.ratio}."
    if statement.offset:
        yield f"* Variable {count + 1} is 1 at the optimum, and carries the objective's constant."
    if statement.labels is not None:
        for number, label in enumerate(statement.labels + ["constant"] * bool(statement.offset), 1):
            yield f"* variable {number}: {label}"


def _write(file: BinaryIO, entries: Entries, first_matrix: int, block: int, side: float) -> None:
    line = f"%d {block} %d %d %r\n"
    for chunk in row_chunks(len(entries), 8):
        own = entries[chunk]
        columns = own.variable + first_matrix, own.row + 1, own.col + 1, side * own.value
        fields = zip(*(column.tolist() for column in columns), strict=True)
        file.write("".join(map(line.__mod__, fields)).encode())
