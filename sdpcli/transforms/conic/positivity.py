"""Which programs are positive: those whose data has one sign in each constraint."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.linalg.simplex import LinearProgram, solve_lp
from sdpcli.model.program import MatrixInequality, Names, Program
from sdpcli.model.shifts import variable_bounds
from sdpcli.model.validation.definite import TOLERATED
from sdpcli.model.validation.factorise import examine
from sdpcli.transforms.conic.table import Table


class NotPositiveError(InputError):
    """`fault` is the reason alone, without the file's name and the remedy."""

    def __init__(self, names: Names, fault: str, remedy: str = "") -> None:
        kind, self.fault = names.kind, fault
        super().__init__(
            f"{names.file} is not a positive {kind}: {fault}. Use a general {kind} solver{remedy}."
        )


def require_positive(
    program: Program, lower: Array, upper: Array, flipped: Array, exempt: tuple[Array, Array] | None = None
) -> None:
    """Refuse a program that is positive neither as written nor with the `flipped` variables negated.

    Fixed variables are constants. The only variable with a cost may be a level for the others, of any sign.
    `exempt` marks variables and linear rows that may have any signs.
    """
    counted = _counted(program, lower, upper)
    rows = program.linear[0]
    if exempt is not None:
        counted = counted & ~exempt[0]
        rows = sp.diags_array(1.0 * ~exempt[1]) @ rows
    fault = _fault(program, rows, 1.0 * counted)
    if fault and (not flipped.any() or _fault(program, rows, np.where(flipped, -1.0, 1.0) * counted)):
        raise NotPositiveError(program.names, fault)


def require_bounds(program: Program, unbounded: Callable[[Program], Array] | None) -> None:
    """Refuse free variables, unless their multipliers can be proved.

    Given `unbounded`, they can be if the rows imply bounds for all but one, or those are in a PSD matrix.
    """
    lower, upper = variable_bounds(program)
    free = _counted(program, lower, upper) & np.isinf(lower) & np.isinf(upper)
    # An MPS file makes a column free on purpose. In SDPA it is the default.
    if program.names.kind == "LP" or not free.any():
        return
    for inequality in program.matrix_variables if unbounded is not None else ():
        free[inequality.variables] = False
    if unbounded is not None and np.count_nonzero(free := free & unbounded(program)) <= 1:
        return
    remedy = ", or give each variable a bound"
    if unbounded is not None and _lacks_optimum(program):
        remedy += (
            ". As it is, it has no optimum: if every variable is meant to be nonnegative, add --nonnegative"
        )
    variable = program.names.variable(int(free.argmax()))
    fault = f"{variable} is free, as no bound on it is stated or follows from the data"
    raise NotPositiveError(program.names, fault, remedy)


def _counted(program: Program, lower: Array, upper: Array) -> Array:
    return (lower != upper) & ((program.costs == 0) | (np.count_nonzero(program.costs) > 1))


def _lacks_optimum(program: Program) -> bool:
    """Whether no multipliers can pay the costs. Only then is it sure that signs spoil no answer."""
    table = Table.of(program)
    (matrix, _) = program.linear
    if not program.matrices:
        zeros = np.zeros(program.size)
        free = np.full(program.variables, np.inf)
        directions = LinearProgram(program.costs, matrix, zeros, zeros + np.inf, -free, free)
        return solve_lp(directions, None, lambda *_: None).outcome != "optimal"
    stop, _, missed = lsqr(table.values[1:], program.costs, atol=1e-10, btol=1e-10, iter_lim=500)[1:4]
    return stop in (0, 2) and bool(missed > 1e-6 * np.linalg.norm(program.costs))


def _fault(program: Program, linear: Matrix, sign: Array) -> str | None:
    """Describe the first constraint with mixed signs, once each variable is multiplied by its `sign`."""
    # A matrix variable's own cone is never positive, so what else is asked of it says more.
    for inequality in sorted(program.matrices, key=lambda each: (each.lists_variables, each.is_variable)):
        if fault := _matrix_fault(inequality, sign[inequality.variables], program.names):
            return fault
    rows = linear.tocoo()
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
    block = inequality.block.select(np.flatnonzero(sign))
    numbers = inequality.variables[sign != 0]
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
