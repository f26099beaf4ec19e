"""Write a linear instance as free MPS. HiGHS's own writer would round the numbers to 15 digits."""

import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix, row_chunks
from sdpcli.base.errors import InputError
from sdpcli.formats.instances.mps.sections import RESERVED
from sdpcli.formats.instances.restate import Constraint, Statement, restate
from sdpcli.model.blocks import Block, DiagonalBlock
from sdpcli.model.instance import Instance

PLAIN_RANGE = 1e-9, 1e15
"""LP solvers take smaller numbers for zero and larger ones for infinity."""

_UNFIT = re.compile(r"""\s|^[*$'"]|^$""")


def write_mps(instance: Instance, file: BinaryIO) -> None:
    """Write `instance`, whose blocks must all be linear, so that the file's optimum is its objective."""
    for side, blocks in (("packing", instance.packing), ("covering", instance.covering)):
        for index, block in enumerate(blocks):
            if not _is_linear(block):
                raise InputError(
                    f"MPS holds only LPs, and {side} block {index} is a matrix inequality; write SDPA "
                    "(.dat-s) or HDF5 (.h5) instead."
                )
    statement = restate(instance)
    tables = [_rows(constraint, bool(statement.ratio)) for constraint in statement.constraints]
    matrix = sp.vstack([table for table, _ in tables], format="csr")
    matrix, right = _within_range(matrix, np.concatenate([right for _, right in tables]))
    senses = "".join("LG"[c.covers] * c.block.size for c in statement.constraints)
    file.writelines(text.encode() for text in _sections(statement, matrix, right, senses))


def _is_linear(block: Block) -> bool:
    if block.ignore is not None or (block.bound is not None and block.bound.ndim == 2):
        return False
    return isinstance(block, DiagonalBlock) or block.size == 1


def _rows(constraint: Constraint, has_ratio: bool) -> tuple[Matrix, Array]:
    matrix = sp.csr_array(constraint.block.diagonals())
    bound = constraint.block.bound_diagonal()
    if has_ratio:
        matrix = sp.hstack([matrix, sp.csr_array(-bound[:, None] * constraint.scaled)], format="csr")
    return matrix, bound * (not constraint.scaled)


def _within_range(matrix: Matrix, right: Array) -> tuple[Matrix, Array]:
    """Scale each row with extreme numbers by the power of two that centres them on 1."""
    table = sp.coo_array(sp.hstack([abs(matrix), sp.csr_array(abs(right)[:, None])]))
    table.eliminate_zeros()
    least = np.full(len(right), np.inf)
    greatest = np.zeros(len(right))
    np.minimum.at(least, table.row, table.data)
    np.maximum.at(greatest, table.row, table.data)
    extreme = (least <= PLAIN_RANGE[0]) | (greatest >= PLAIN_RANGE[1])
    middle = (np.frexp(np.where(extreme, least, 0))[1] + np.frexp(np.where(extreme, greatest, 0))[1]) // 2
    scale = np.ldexp(1.0, np.clip(-middle, -1000, 1000))
    return sp.diags_array(scale) @ matrix, scale * right


def _sections(statement: Statement, matrix: Matrix, right: Array, senses: str) -> Iterator[str]:
    yield "NAME sdpcli\n" + "OBJSENSE\n    MAX\n" * statement.maximise + "ROWS\n N objective\n"
    yield "".join(f" {sense} r{row}\n" for row, sense in enumerate(senses, 1))
    yield "COLUMNS\n"
    names = _names(statement)
    columns = sp.csc_array(matrix)
    columns.eliminate_zeros()
    for chunk in row_chunks(len(names), 8 + 8 * columns.nnz // len(names)):
        part = columns[:, chunk]
        rows = (part.indices + 1).tolist()
        values = part.data.tolist()
        ends = part.indptr.tolist()
        lines = []
        for at, (name, cost) in enumerate(zip(names[chunk], statement.costs[chunk].tolist(), strict=True)):
            lines.append(f"    {name} objective {cost!r}\n")
            lines += [f"    {name} r{rows[k]} {values[k]!r}\n" for k in range(ends[at], ends[at + 1])]
        yield "".join(lines)
    yield "RHS\n" + f"    rhs objective {-float(statement.offset)!r}\n" * bool(statement.offset)
    yield "".join(f"    rhs r{row} {value!r}\n" for row, value in enumerate(right.tolist(), 1) if value)
    yield "ENDATA\n"


def _names(statement: Statement) -> list[str]:
    """Return the labels as distinct words that no reader takes for a comment or a heading."""
    count = len(statement.costs)
    labels = statement.labels or [f"x{number}" for number in range(1, count + 1)]
    if statement.ratio:
        labels = [*labels[:-1], statement.ratio]
    names: dict[str, None] = {}
    for number, label in enumerate(labels, 1):
        name = _UNFIT.sub("_", label[:60])
        while name in names or name.upper() in RESERVED:
            name += f"_{number}"
        names[name] = None
    return list(names)
