"""Sort a program's constraints into packing blocks, limits and covering blocks, and build the instance."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.certify.conic.signs import balanced
from sdpcli.model.blocks import Block, DiagonalBlock, SparseBlock
from sdpcli.model.objective import Objective
from sdpcli.model.positive import PositiveSDP
from sdpcli.model.program import Entries, Program, grouped, symmetric_parts, upper_triangle
from sdpcli.model.reduced import FileVariables, Reduced
from sdpcli.model.shifts import UnfitError, shifted_constant, shifted_offset
from sdpcli.model.validation.checks import checked
from sdpcli.model.validation.places import Place

DROPPED, PACKING, LIMIT, COVERING = range(4)


class Form(Enum):
    COVERING = "min c'x with C(x) >= B, and any limits"
    PACKING = "max c'x with P(x) <= B"
    MIXED = "min t with P(x) <= t B and C(x) >= B"
    RECIPROCAL = "max t with P(x) <= B and C(x) >= t B"
    FEASIBILITY = "P(x) <= B and C(x) >= B"


@dataclass(frozen=True, eq=False)
class Reading:
    """The file's x is shift + sign * z, where z >= 0 for `free` variables and z = 0 for fixed ones.

    Variable `ratio` is neither: its z is the t of the mixed and reciprocal forms.
    """

    form: Form
    free: Array
    sign: Array
    shift: Array
    ratio: int | None


class _Part(NamedTuple):
    block: Block
    place: Place
    rows: Array | None = None


def assemble(program: Program, reading: Reading) -> Reduced:
    """Return the checked instance that `reading` makes, or raise `UnfitError` or `InputError`."""
    form, given = reading.form, program.entries
    if (reading.sign < 0).any():
        given = Entries(given.variable, given.row, given.col, given.value * reading.sign[given.variable])
    entries = given if reading.free.all() else given[reading.free[given.variable]]
    constant, radius = shifted_constant(program, reading.shift)
    ratio = upper_triangle(
        given[given.variable == (-1 if reading.ratio is None else reading.ratio)], program.size
    )
    lifted = _lifted_laplacians(program, reading, constant)
    if lifted.any():
        constant = sp.csr_array(sp.diags_array(1.0 * ~lifted) @ constant)
    roles, relaxed = _roles(program, reading, entries, constant, radius, ratio)
    relaxed |= bool(lifted.any())

    costs = reading.sign * program.costs
    index = np.flatnonzero(reading.free)
    if not reading.free.all():
        entries = replace(entries, variable=(np.cumsum(reading.free) - 1)[entries.variable])
    sides: dict[bool, list[_Part]] = {True: [], False: []}
    if form in (Form.COVERING, Form.PACKING):
        row = DiagonalBlock(abs(costs[index])[None])
        sides[form is Form.COVERING].append(_Part(row, _place(program, reading, "the objective")))
    # The inequality reads sum_i z_i F_i >= constant - t * ratio, and no row has both terms on the right.
    right = constant - ratio
    keys = np.where(program.block > 0, program.block, program.block.max(initial=0) + roles)
    groups = list(grouped(np.where(roles == DROPPED, -1, keys), entries))  # linear rows, by their role
    for (rows, own), square in zip(groups, symmetric_parts(right, [rows for rows, _ in groups]), strict=True):
        role = roles[rows[0]]
        number = int(program.block[rows[0]])
        side = 1.0 if role == COVERING else -1.0
        common = {"bound": _bound(square, side), "limit": role == LIMIT}
        if lifted[rows[0]]:
            common["ignore"] = np.ones((1, len(rows)))
        block = _block(own, side, len(index), len(rows), bool(number), common)
        place = _place(program, reading, f"block {number}" if number else "the linear rows", index, side)
        sides[role != COVERING].append(_Part(block, place, rows))
    nothing = _place(program, reading, "the empty side")
    if all(part.block.limit for part in sides[True]):
        sides[True].insert(0, _Part(DiagonalBlock(np.zeros((1, len(index)))), nothing))
    if not sides[False]:
        sides[False].append(_Part(DiagonalBlock(np.zeros((1, len(index))), bound=np.zeros(1)), nothing))

    parts = sides[True] + sides[False]
    per_mu = form in (Form.PACKING, Form.RECIPROCAL)
    packing, covering = (tuple(part.block for part in side) for side in sides.values())
    instance = PositiveSDP(packing, covering, _objective(program, reading, per_mu))
    instance = checked(instance, places=[part.place for part in parts])
    if form is Form.PACKING and (costs[index] > 0).any():
        # Its matrices have passed the check, so a variable that has a cost only uses up room.
        instance = instance.select(np.flatnonzero(costs[index] <= 0))
        index = index[costs[index] <= 0]
    mu_sign = 1.0 if reading.ratio is None else float(reading.sign[reading.ratio])
    origins = tuple(part.rows for part in parts)
    mapping = FileVariables(
        index, reading.sign[index], reading.shift, per_mu, reading.ratio, mu_sign, origins, relaxed
    )
    return Reduced(instance, mapping)


def _lifted_laplacians(program: Program, reading: Reading, constant: Matrix) -> Array:
    """Mark the rows of each L(x) + c 11' >= t I, where L(x) 1 = 0. Ignoring 1 loses only the cap t <= c n."""
    lifted = np.zeros(program.size, bool)
    for inequality in program.matrices if reading.form is Form.RECIPROCAL else ():
        block = inequality.block
        others = inequality.variables != reading.ratio
        values = constant[inequality.rows].data
        whole = len(values) == block.size * (block.size + 1) // 2
        if whole and not others.all() and values.min() == values.max() < 0:
            lifted[inequality.rows] = balanced(block)[others].all()
    return lifted


def _roles(
    program: Program, reading: Reading, entries: Entries, constant: Matrix, radius: Matrix, ratio: Matrix
) -> tuple[Array, bool]:
    """Return what each row becomes, and whether a covering constraint is left out for want of a place."""
    form, size = reading.form, program.size
    constraint = program.constraints()
    linear = program.block == 0

    def count(rows: Array) -> Array:
        return np.bincount(constraint[rows], minlength=size)[constraint]

    diagonal = entries[entries.row == entries.col]
    rising, falling = count(diagonal.row[diagonal.value > 0]), count(diagonal.row[diagonal.value < 0])
    mixed = linear & (rising > 0) & (falling > 0)
    has_ratio = count(ratio.tocoo().row) > 0
    least = constant.diagonal() + radius.diagonal()
    step = ratio.diagonal()
    empty = count(entries.row) == 0
    idle_packs = has_ratio if form is Form.MIXED else ~has_ratio & (form in (Form.PACKING, Form.RECIPROCAL))
    packs = np.where(empty, idle_packs & ~linear, falling > rising)

    # These rows hold for all z >= 0 and t >= 0, or state a bound that the shift has taken over.
    dropped = linear & ~packs & (least <= 0) & (step >= 0)
    alone = program.entries[
        (linear & (np.bincount(program.entries.row, minlength=size) == 1))[program.entries.row]
    ]
    taken = ~reading.free[alone.variable] & ~has_ratio[alone.row]
    dropped[alone.row[taken | (~packs[alone.row] & (form is Form.PACKING))]] = True

    unfit = mixed | (linear & packs & (constant.diagonal() - step > 0))
    if reading.ratio is not None:
        has_constant = count((abs(constant) + radius).tocoo().row) > 0
        unfit |= has_ratio & ~dropped & (has_constant | (~packs & (form is Form.MIXED)))
    if unfit.any():
        raise UnfitError
    homeless = ~packs & ~dropped & ~has_ratio & (form in (Form.PACKING, Form.RECIPROCAL))
    limits = {Form.COVERING: packs, Form.MIXED: ~has_ratio, Form.RECIPROCAL: has_ratio}.get(form, False)
    roles = np.where(packs, np.where(limits, LIMIT, PACKING), COVERING)
    return np.where(dropped | homeless, DROPPED, roles), bool(homeless.any())


def _block(own: Entries, side: float, count: int, size: int, coupled: bool, common: dict[str, Any]) -> Block:
    if coupled:
        return SparseBlock(own.variable, own.row, own.col, side * own.value, (count, size), **common)
    matrix = sp.csr_array((side * own.value, (own.row, own.variable)), shape=(size, count))
    return DiagonalBlock(matrix.toarray() if 2 * len(own) > size * count else matrix, **common)


def _bound(square: Matrix, side: float) -> Matrix | None:
    diagonal = side * square.diagonal() + 0.0
    if square.nnz > np.count_nonzero(diagonal):
        return side * square.toarray() + 0.0 if 2 * square.nnz > len(diagonal) ** 2 else side * square
    return None if (diagonal == 1).all() else diagonal


def _place(
    program: Program, reading: Reading, where: str, index: Array | None = None, side: float = 1.0
) -> Place:
    def matrix(variable: int) -> str:
        own = variable if index is None else int(index[variable])
        minus = "-" if side * reading.sign[own] < 0 else ""
        return f"{program.names.file}, {where}: matrix {minus}F_{own + 1}"

    return Place(f"{program.names.file}, {where}", matrix)


def _objective(program: Program, reading: Reading, per_mu: bool) -> Objective:
    if reading.form is Form.FEASIBILITY:
        return Objective(governs_eps=True)
    scale = 1.0 if reading.ratio is None else abs(float(program.costs[reading.ratio]))
    turn = program.turn
    offset = turn * shifted_offset(program, reading.shift) + 0.0
    return Objective(
        "max" if per_mu else "min", turn * (-scale if per_mu else scale), offset, governs_eps=True
    )
