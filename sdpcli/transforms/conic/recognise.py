"""Recognise a positive program by its signs: find its form, and the change of variables that shows it."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.model.positive import PositiveSDP
from sdpcli.model.program import Program
from sdpcli.model.reduced import Reduced
from sdpcli.model.shifts import UnfitError, variable_bounds
from sdpcli.transforms.conic.assemble import Form, Reading, assemble
from sdpcli.transforms.conic.definitions import definitions
from sdpcli.transforms.conic.dualise import dualised
from sdpcli.transforms.conic.eigenvalue_sums import without_eigenvalue_sum
from sdpcli.transforms.conic.exemptions import exempt_rows, exempt_variables
from sdpcli.transforms.conic.halve import halved
from sdpcli.transforms.conic.harmonic import as_harmonic_mean
from sdpcli.transforms.conic.positivity import NotPositiveError, require_bounds, require_positive
from sdpcli.transforms.conic.project import projected
from sdpcli.transforms.conic.reduction import Reduction
from sdpcli.transforms.conic.substitute import substituted
from sdpcli.transforms.transform import Chain, Transform

SHORT_SHIFT_BITS = 24
"""A shift that cannot be exact is cut this short, so that what is left of the bound is not rounding noise."""

MOST_ROUNDS = 16
"""The rewritings in a row. Modelling tools nest their definitions only a few deep."""

Unbounded = Callable[[Program], Array]
"""Marks the variables for which a checker finds no bounds."""


def recognise(
    program: Program, unbounded: Unbounded, rounds: int = MOST_ROUNDS, *, means_first: bool = False
) -> Chain:
    """Return the transforms that show a program to be positive, or raise `NotPositiveError` with the reason.

    The chain ends in a positive SDP, or in a positive program that fits no form. Claims are checked against
    `program` either way. With `means_first`, a design is read as one even if it has a reduction as written.
    """
    if program.names.kind == "LP" or not rounds:
        return _with_bounds(_as_written(program), unbounded)
    if means_first and (design := as_harmonic_mean(program)) is not None:
        return Chain(program).then(design)
    if (dual := dualised(program)) is None:
        return _perhaps_rewritten(program, unbounded, rounds)
    try:
        rest = _as_written(dual.after)
    except NotPositiveError as refusal:
        with suppress(NotPositiveError):
            return _perhaps_rewritten(program, unbounded, rounds)
        raise NotPositiveError(program.names, f"in its dual, {refusal.fault}") from None
    # The dual's free variables need no bounds, since they are multipliers in the proof.
    if not rest.transforms and (projection := projected(dual.after)) is not None:
        rest = Chain(dual.after).then(projection)
    return _after(dual, rest)


def reduced_by(chain: Chain) -> Reduced | None:
    """Return the blocks that the chain's program is read as, unless it is first rewritten."""
    first = chain.transforms[0] if chain.transforms else None
    return Reduced(first.after, first.variables) if isinstance(first, Reduction) else None


def rewritings(program: Program) -> Iterator[Transform | None]:
    """Try each transform that can make a program positive. The first that applies is taken."""
    yield as_harmonic_mean(program)
    yield halved(program)
    yield from (substituted(program, defining) for defining in definitions(program))
    yield without_eigenvalue_sum(program)
    yield projected(program)


def _perhaps_rewritten(program: Program, unbounded: Unbounded, rounds: int) -> Chain:
    try:
        chain = _with_bounds(_as_written(program), None)
    except NotPositiveError:
        if (step := next(filter(None, rewritings(program)), None)) is None:
            exempt = exempt_variables(program), exempt_rows(program)
            return _with_bounds(_as_written(program, exempt), unbounded)
        return _continued(step, unbounded, rounds)
    if not chain.transforms and (step := next(filter(None, rewritings(program)), None)) is not None:
        with suppress(NotPositiveError):
            last = (longer := _continued(step, unbounded, rounds)).problem
            if isinstance(last, PositiveSDP) or 2 * last.variables <= program.variables:
                return longer
    return chain


def _continued(step: Transform, unbounded: Unbounded, rounds: int) -> Chain:
    if isinstance(step.after, PositiveSDP):
        return Chain(step.before).then(step)
    return _after(step, recognise(step.after, unbounded, rounds - 1, means_first=True))


def _with_bounds(chain: Chain, unbounded: Unbounded | None) -> Chain:
    if not chain.transforms:
        with np.errstate(all="ignore"):
            require_bounds(chain.problem, unbounded)
    return chain


def _after(first: Transform, rest: Chain) -> Chain:
    return Chain(rest.problem, (first, *rest.transforms))


def _as_written(program: Program, exempt: tuple[Array, Array] | None = None) -> Chain:
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        lower, upper = variable_bounds(program)
        flipped = np.isfinite(upper) & (np.isinf(lower) | ((upper == 0) & (lower < 0)))
        relaxation = None
        for reading in _readings(program, lower, upper, flipped):
            with suppress(UnfitError, InputError):
                reduced = assemble(program, reading)
                if not reduced.variables.relaxed:
                    return Chain(program).then(Reduction(program, reduced))
                relaxation = relaxation or reduced
        if relaxation is None or not _has_every_block(relaxation, program):
            require_positive(program, lower, upper, flipped, exempt)
    return Chain(program).then(None if relaxation is None else Reduction(program, relaxation))


def _has_every_block(reduced: Reduced, program: Program) -> bool:
    """Whether only linear rows were left out, so that all the matrices have been checked already."""
    kept = {int(program.block[rows[0]]) for rows in reduced.variables.rows if rows is not None}
    return kept >= program.matrix_at.keys()


def _readings(program: Program, lower: Array, upper: Array, flipped: Array) -> Iterator[Reading]:
    """Yield the readings worth trying.

    A version 1 certificate's witness is laid out by the first that fits.
    """
    if (lower > upper).any():
        return
    values = np.where(lower == upper, lower, np.nan)
    # A variable in no constraint but its own bounds is a constant of the objective, whatever its sign.
    best = np.where(program.costs > 0, lower, upper)
    settled = _isolated(program) & (program.costs != 0) & np.isfinite(best) & np.isnan(values)
    needed = flipped & np.isinf(lower)
    for flips in (flipped, needed)[: 1 + (flipped != needed).any()]:
        for fixed in (values, np.where(settled, best, values))[: 1 + settled.any()]:
            if (reading := _read(program, lower, upper, fixed, flips)) is not None:
                yield reading


def _isolated(program: Program) -> Array:
    entries = program.entries
    shared = (np.bincount(entries.row, minlength=program.size) > 1) | (program.block > 0)
    return np.bincount(entries.variable[shared[entries.row]], minlength=program.variables) == 0


def _read(program: Program, lower: Array, upper: Array, values: Array, flipped: Array) -> Reading | None:
    """Choose the form, signs and shift. `values` is NaN for each variable that is not fixed."""
    costs = program.costs
    free = np.isnan(values)
    needed = costs != 0 if costs.any() else np.ones_like(free)
    if not (free & needed).any():  # an instance needs variables, and an objective needs something to vary
        free |= needed
    sign = np.where(flipped & free, -1.0, 1.0)

    priced = np.flatnonzero(free & (costs != 0))
    form, ratio = None, None
    if len(priced) == 1:
        only = int(priced[0])
        signed = bool(np.isfinite(lower[only]) or np.isfinite(upper[only]))
        if form := _ratio_form(program, only, sign * free, signed):
            ratio, free[only] = only, False
            sign[only] = np.sign(costs[only]) * (1 if form is Form.MIXED else -1)

    if (free & np.isinf(lower) & np.isinf(upper)).any():
        return None
    if form is None:
        gains = free & (sign * costs < 0)
        form = Form.PACKING if gains.any() else Form.COVERING if len(priced) else Form.FEASIBILITY

    if form is not Form.PACKING:
        lower, upper = variable_bounds(program, SHORT_SHIFT_BITS)
    least = np.where(sign > 0, lower, -upper)
    # A positive lower bound can stay as a covering row, which changes none of the file's numbers.
    shift = np.where(free, sign * (least if form is Form.PACKING else np.minimum(least, 0)), values) + 0.0
    if ratio is not None:
        shift[ratio] = 0.0
    return Reading(form, free, sign, shift, ratio)


def _ratio_form(program: Program, ratio: int, sign: Array, signed: bool) -> Form | None:
    """Tell whether the only variable with a cost is mu or 1 / mu. Either works against the other variables.

    Paying more loosens a packing constraint if it is mu, and a covering constraint if it is 1 / mu.
    """
    own = program.entries.variable == ratio
    on = program.entries.row == program.entries.col
    constraint = program.constraints()
    others = program.entries[on & ~own]
    mine = program.entries[own]
    count = int(constraint.max(initial=0)) + 1
    pull = np.bincount(constraint[others.row], np.sign(others.value) * sign[others.variable], count)
    constant = np.bincount(constraint, np.diff(program.constant.indptr), count) > 0
    # A covering bound may be indefinite, and so need have no diagonal.
    loosens = (np.sign(mine.value) == np.sign(program.costs[ratio])) | (mine.row != mine.col)
    loosened = constraint[mine.row[loosens]]
    gains = sign[ratio] * program.costs[ratio] < 0
    beside = pull[loosened]
    if signed:
        opposed = (beside > 0 if gains else beside < 0).any()
        return (Form.RECIPROCAL if gains else Form.MIXED) if opposed else None
    # With no sign of its own, it is told from an ordinary variable by having no constant term beside it.
    # In a covering block that term may be a multiple of all ones, which `assemble` takes out.
    lifted = (beside > 0) & (program.block[loosened] > 0)
    beside = beside[~constant[loosened]]
    return Form.MIXED if (beside < 0).any() else Form.RECIPROCAL if beside.any() or lifted.any() else None
