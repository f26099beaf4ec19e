"""Go through the claims of a certificate that has multipliers: the bracket, the status, and mu."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.model.certificate import Certificate, Multipliers
from sdpcli.model.objective import ObjectiveBounds
from sdpcli.model.program import Program
from sdpcli.verify.claims import OBJECTIVE_WIDENING, THRESHOLD_ROUNDING, malformed, value_at, wrong_decision
from sdpcli.verify.exact import Number, exactly, rounded
from sdpcli.verify.program.dual import shown
from sdpcli.verify.program.point import check_feasible, check_ray, is_near_zero, is_too_cheap, objective_at
from sdpcli.verify.verdict import (
    PROVED,
    Finding,
    Verdict,
    assuming,
    conditional_ends,
    refuted,
    rejection,
    together,
    undecided,
    verdict_of,
)

OFFSET_ROUNDING = Fraction(1, 2**47)
"""The share of the scale's offset that a writer may have lost, in going between mu and the objective."""


def verify_program(certificate: Certificate, program: Program) -> Verdict:
    """Recompute every claim about the file's objective.

    Without `mu_scale`, those about mu are not looked at.
    """
    if faults := (*malformed(certificate), *_misshapen(certificate, program)):
        return rejection(*faults)
    assert certificate.objective is not None and certificate.multipliers is not None
    low, high = minimised(certificate.objective)
    with np.errstate(all="ignore"):
        below = _check_low(program, certificate.multipliers, low)
        above = _check_high(program, certificate, low, high)
        faults = (
            *_wrong_status(certificate, program, low, high),
            *_wrong_mu(certificate, program, low, high),
        )
    found = together([*map(refuted, faults), below, above])
    confirmed = program.in_own_sense(low if below.holds else -math.inf, high if above.holds else math.inf)
    scaled = certificate.mu_scale is not None and not faults
    lower = certificate.lower if below.holds and scaled else 0.0
    upper = certificate.upper if above.holds and scaled else None
    conditional = conditional_ends(below.is_conditional, above.is_conditional, not program.maximise)
    return replace(verdict_of(found, lower, upper), objective=confirmed, conditional=conditional)


def minimised(bounds: ObjectiveBounds) -> tuple[float, float]:
    """Return the bracket on the objective that is minimised."""
    return (bounds.lower, bounds.upper) if bounds.sense == "min" else (-bounds.upper, -bounds.lower)


def _misshapen(certificate: Certificate, program: Program) -> Iterator[str]:
    multipliers = certificate.multipliers
    objective = certificate.objective
    sense = "max" if program.maximise else "min"
    assert multipliers is not None
    if objective is None or math.isnan(objective.lower) or math.isnan(objective.upper):
        yield "The certificate has multipliers, but no bracket on the objective."
    elif objective.sense != sense:
        yield f"The objective's sense is {objective.sense!a}, but the instance's is {sense!a}."
    if (certificate.excess or 1) > 1 + Fraction(certificate.eps):
        yield f"The excess {certificate.excess!r} is more than 1 + eps."
    vectors = [
        ("x", certificate.x, program.variables, "variables"),
        ("The ray", certificate.ray, program.variables, "variables"),
        ("The list of rows' multipliers", multipliers.rows, program.sides.count, "linear rows"),
        ("The list of matrix multipliers", multipliers.weights, len(program.matrices), "matrix inequalities"),
    ]
    for name, vector, count, noun in vectors:
        if vector is not None and vector.shape != (count,):
            yield f"{name} has {vector.size} entries, but the instance has {count} {noun}."
            return
        if vector is not None and not _real_and_finite(vector):
            yield f"{name} has an entry that is not a finite real number."
            return
    if multipliers.cutoff is not None and not math.isfinite(multipliers.cutoff):
        yield "The multipliers' cutoff is not a finite number."
    if len(multipliers.factors) != len(multipliers.weights) or (multipliers.weights < 0).any():
        yield "Each matrix multiplier needs a factor and a weight that is not negative."
    for inequality, factor in zip(program.matrices, multipliers.factors, strict=False):
        if factor.ndim != 2 or len(factor) != len(inequality.rows) or not _real_and_finite(factor):
            yield (
                f"The multiplier of block {inequality.number} needs {len(inequality.rows)} rows of finite "
                "numbers."
            )
    if len(wrong := np.flatnonzero(program.duals(program.weights(multipliers.rows)) != multipliers.rows)):
        yield (
            f"The multiplier of {program.names.label(int(wrong[0]))!a} has the sign of a side that the "
            "row lacks."
        )


def _real_and_finite(array: Array) -> bool:
    return not np.iscomplexobj(array) and bool(np.isfinite(array).all())


def _check_low(program: Program, multipliers: Multipliers, low: float) -> Finding:
    if low == -math.inf:
        return PROVED
    if low == math.inf:
        wanted: Number = Fraction(1, 2**4000)
        found = shown(program, multipliers, wanted, priced=False)
        claim = "that no point is feasible"
    else:
        wanted = Fraction(low) - Fraction(program.offset)
        found = shown(program, multipliers, wanted)
        claim = f"the bound {program.turn * low!r} on the objective"
    if found.least >= wanted:
        return PROVED if found.assumption is None else assuming(found.assumption)
    if found.most >= wanted:
        return undecided(f"The multipliers are too close to call for {claim}.")
    reached = program.turn * (rounded(found.most, math.inf) + program.offset)
    instead = f"; they reach {reached!r} at best" if low < math.inf and math.isfinite(reached) else ""
    return refuted(f"The multipliers do not show {claim}{instead}.")


def _check_high(program: Program, certificate: Certificate, low: float, high: float) -> Finding:
    x, ray = certificate.x, certificate.ray
    if x is None:
        return (
            PROVED if high == math.inf else refuted("x is missing, so nothing reaches the objective's bound.")
        )
    feasible = check_feasible(program, x)
    if high == -math.inf:
        shows = refuted("The ray is missing, so nothing shows that the objective has no bound.")
        return together([feasible, shows if ray is None else check_ray(program, ray)])
    if (value := objective_at(program, x) + Fraction(program.offset)) > high:
        at_x = program.turn * rounded(value, math.inf)
        return together([feasible, refuted(f"The objective at x is {at_x!r}, which is outside the bracket.")])
    if feasible.holds and is_too_cheap(program, x, low, certificate.eps):
        return refuted("x is better than the bound from the multipliers, so its misses of the rows matter.")
    return feasible


def _wrong_status(certificate: Certificate, program: Program, low: float, high: float) -> Iterator[str]:
    status = certificate.status
    eps = Fraction(certificate.eps) + THRESHOLD_ROUNDING
    claim = f"The status is {status}, but"
    if low > high:
        yield "The ends of the objective's bracket are in the wrong order."
    elif (status == "unbounded") != (high == -math.inf):
        yield f"{claim} the objective's bracket says otherwise."
    elif certificate.problem == "decide":
        yield from wrong_decision(certificate)
    elif status == "infeasible" and low < math.inf:
        yield f"{claim} the objective's bracket is not empty."
    elif status == "optimal" and not (math.isfinite(low) and math.isfinite(high)):
        yield f"{claim} the objective's bracket lacks an end."
    elif status == "optimal":
        within = Fraction(high) - Fraction(low) <= eps * Fraction(max(low, -high, 0))
        if not (within or (certificate.x is not None and is_near_zero(program, certificate.x, low, high))):
            yield f"{claim} the objective's bracket is not within eps."


def _wrong_mu(certificate: Certificate, program: Program, low: float, high: float) -> Iterator[str]:
    """mu is only another scale for the objective, so its bounds must follow from the objective's."""
    scale = certificate.mu_scale
    if scale is None:
        return
    if not scale.scale or scale.rises_with_mu == program.maximise:
        yield "`mu_scale` does not make mu fall as the objective improves."
        return
    for name, mu, end, outwards in (
        ("lower", certificate.lower, low, -1),
        ("upper", certificate.upper, high, 1),
    ):
        if mu is None or mu == (0 if outwards < 0 else math.inf):
            continue
        value = value_at(scale, exactly(mu)) * int(program.turn)
        if isinstance(value, Fraction) and math.isfinite(end):
            offset = Fraction(scale.offset) * int(program.turn)
            room = OBJECTIVE_WIDENING * abs(value - offset) + OFFSET_ROUNDING * abs(offset)
            follows = outwards * (value - Fraction(end)) >= -room
        else:
            follows = outwards * value >= outwards * end
        if not follows:
            yield f"The {name} bound {mu!r} on mu does not follow from the objective's bracket."
