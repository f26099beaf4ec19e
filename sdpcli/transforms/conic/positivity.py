"""Which programs are positive: those whose data has one sign in each constraint."""

from dataclasses import replace

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.model.program import MatrixInequality, Names, Program
from sdpcli.model.validation.definite import TOLERATED
from sdpcli.model.validation.factorise import examine


class NotPositiveError(InputError):
    """`fault` is the reason alone, without the file's name and the remedy."""

    def __init__(self, names: Names, fault: str, remedy: str = "") -> None:
        kind, self.fault = names.kind, fault
        super().__init__(
            f"{names.file} is not a positive {kind}: {fault}. Use a general {kind} solver{remedy}."
        )


def require_positive(program: Program, lower: Array, upper: Array, flipped: Array) -> None:
    """Refuse a program that is positive neither as written nor with the `flipped` variables negated.

    Fixed variables are constants. The only variable with a cost may be a level for the others, of any sign.
    """
    counted = (lower != upper) & ((program.costs == 0) | (np.count_nonzero(program.costs) > 1))
    names, fault = program.names, _fault(program, 1.0 * counted)
    if fault and flipped.any() and not _fault(program, np.where(flipped, -1.0, 1.0) * counted):
        fault = None
    if fault:
        raise NotPositiveError(names, fault)
    # An MPS file makes a column free on purpose. In SDPA it is the default, and mostly an oversight.
    if names.kind == "SDP" and (free := counted & np.isinf(lower) & np.isinf(upper)).any():
        raise NotPositiveError(
            names,
            f"{names.variable(int(free.argmax()))} is free, as no bound on it is stated or follows from "
            "the data",
            ", or give each variable a bound: if every one is meant to be nonnegative, add --nonnegative",
        )


def _fault(program: Program, sign: Array) -> str | None:
    """Describe the first constraint with mixed signs, once each variable is multiplied by its `sign`."""
    # A matrix variable's own cone is never positive, so what else is asked of it says more.
    for inequality in sorted(program.matrices, key=lambda each: (each.lists_variables, each.is_variable)):
        if fault := _matrix_fault(inequality, sign[inequality.variables], program.names):
            return fault
    rows = program.linear[0].tocoo()
    signed = rows.data * sign[rows.col]
    mixed = np.intersect1d(rows.row[signed > 0], rows.row[signed < 0])
    if not len(mixed):
        return None
    own = signed * (rows.row == mixed[0])
    first, second = (program.names.variable(int(rows.col[at.argmax()])) for at in (own > 0, own < 0))
    return (
        f"{program.constraint(int(mixed[0]))} has mixed signs: {first} and {second} pull it in opposite "
        "directions"
    )


def _matrix_fault(inequality: MatrixInequality, sign: Array, names: Names) -> str | None:
    block, numbers = inequality.block.select(np.flatnonzero(sign)), inequality.variables[sign != 0]
    if not len(block.value):
        return None
    traces = np.bincount(block.variable, block.value * (block.row == block.col), block.variables)
    own = np.where(traces < 0, -1.0, 1.0)
    defect = examine(replace(block, value=block.value * own[block.variable]))[0]
    if defect is not None and defect.share > TOLERATED:
        return (
            f"{names.matrix(numbers[defect.variable])} is indefinite in {names.block(inequality.number)}, "
            "where its "
            f"eigenvalue {defect.eigenvalue * own[defect.variable]:.6g}, of the wrong sign, is "
            f"{defect.share:.2g} of its norm"
        )
    pull = own * sign[sign != 0]
    if pull.min() == pull.max():
        return None
    first, second = names.matrix(numbers[pull.argmax()]), names.matrix(numbers[pull.argmin()])
    return (
        f"{names.block(inequality.number)} has mixed signs: {first} and {second} pull it in "
        "opposite directions"
    )
