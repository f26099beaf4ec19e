"""Go through the claims about blocks. Those that need no matrix are settled here, in fractions."""

import math
import operator
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from sdpcli.kernels.threads import available_cores, in_parallel, using_threads
from sdpcli.model.certificate import LOOSENESS, Certificate
from sdpcli.model.objective import Objective
from sdpcli.model.positive import Chunked
from sdpcli.verify.answers import check_answer
from sdpcli.verify.exact import Number, exactly
from sdpcli.verify.lower import check_witness
from sdpcli.verify.terms import Data
from sdpcli.verify.upper import check_point
from sdpcli.verify.verdict import PROVED, Finding, Verdict, conditional_ends, refuted, together, verdict_of

THRESHOLD_ROUNDING = Fraction(1, 2**50)
"""Added to eps: a writer computes 1 + eps in floating point, and eps itself is a rounded decimal."""

OBJECTIVE_WIDENING = Fraction(1, 10**12)
"""How far, relative to its terms, an end of the objective's bracket may have been rounded outwards."""

LARGE_WITNESS = 4e6
"""Entries from which the witness is checked beside x, on a second thread."""

STATUSES = {
    "optimize": ("optimal", "infeasible", "unbounded", "stopped"),
    "decide": ("feasible", "infeasible", "unbounded", "stopped"),
}


def verify_blocks(certificate: Certificate, instance: Chunked) -> Verdict:
    """Recompute the claims of a well-formed certificate, reading a range of variables at a time."""
    data = Data(instance)
    objective = data.outline.objective
    faults = (*_wrong_status(certificate, objective), *_wrong_objective(certificate, objective))
    infeasible = (certificate.problem, certificate.status) == ("optimize", "infeasible")
    witness = certificate.witness
    quietly = np.errstate(all="ignore")  # the enclosures account for underflow, and overflow proves nothing
    checks = [
        partial(quietly(check_witness), data, witness, certificate.lower, infeasible),
        partial(quietly(_check_x), data, certificate),
    ]
    entries = 0 if witness is None else sum(part.size for part in witness.packing + witness.covering)
    with using_threads(available_cores()):
        below, above = in_parallel(operator.call, checks, math.inf if entries > LARGE_WITNESS else 0)
        loose = (certificate.excess or 1) > 1 + LOOSENESS and above.is_conditional
        lower = certificate.lower if below.holds else 0.0
        upper = certificate.upper if above.holds and not loose else None
        bounds = objective.bounds(lower, upper)
        whole = PROVED
        value = None
        if certificate.answer is not None:
            whole, value = quietly(check_answer)(data, certificate.answer, bounds)
    found = together([*map(refuted, faults), below, above, whole, _rounding(objective)])
    ends = below.is_conditional, above.is_conditional and upper is not None
    conditional = conditional_ends(*ends, objective.rises_with_mu)
    return replace(verdict_of(found, lower, upper), objective=bounds, conditional=conditional, answer=value)


def _rounding(objective: Objective) -> Finding:
    if objective.is_nearly_exact:
        return PROVED
    amounts = {f"{objective.error:.2g}": objective.error}
    amounts[f"{objective.relative_error:.2g} of its size"] = objective.relative_error
    widening = " and ".join(text for text, amount in amounts.items() if amount)
    note = f"The data was rounded to build the instance, so each value of it is widened by {widening}."
    return Finding(True, notes=(note,))


def malformed(certificate: Certificate) -> Iterator[str]:
    eps, mu, upper, excess = certificate.eps, certificate.mu, certificate.upper, certificate.excess
    if certificate.status not in STATUSES.get(certificate.problem, ()):
        yield f"The status {certificate.status!a} is not one that {certificate.problem!a} can have."
    if not 0 < eps < 1:
        yield f"eps is {eps!r}, but must lie between 0 and 1."
    if mu is not None and not 0 < mu < math.inf:
        yield f"mu is {mu!r}, but must be a positive number."
    if not certificate.lower >= 0:
        yield f"The lower bound is {certificate.lower!r}, but must be a number from 0 up."
    if upper is not None and not upper >= 0:
        yield f"The upper bound is {upper!r}, but must be a number from 0 up."
    if excess is not None and not 1 <= excess < math.inf:
        yield f"The excess is {excess!r}, but must be a factor of at least 1."
    if certificate.x is None and upper is not None and upper < math.inf:
        yield "x is missing, so nothing shows the upper bound."


def _wrong_status(certificate: Certificate, objective: Objective) -> Iterator[str]:
    status = certificate.status
    eps = Fraction(certificate.eps) + THRESHOLD_ROUNDING
    lower, upper = _bracket(certificate)
    claim = f"The status is {status}, but"
    if certificate.excess is not None and certificate.excess > 1 + eps:
        yield f"The excess {certificate.excess!r} is more than 1 + eps."
    if status == "optimal" and upper == math.inf:
        yield f"{claim} there is no upper bound."
    elif status == "optimal" and upper > lower:
        low, high = sorted(value_at(objective, end) for end in (lower, upper))
        if upper > (1 + eps) * lower:
            yield f"{claim} the bounds {certificate.lower!r} and {certificate.upper!r} are not within eps."
        elif objective.governs_eps and high - low > eps * max(low, -high):
            yield f"{claim} the objective's bracket is not within eps."
    elif status == "unbounded":
        yield f"{claim} only the objective of an SDPA or MPS file can be."
    yield from wrong_decision(certificate)


def wrong_decision(certificate: Certificate) -> Iterator[str]:
    status = certificate.status
    eps = Fraction(certificate.eps) + THRESHOLD_ROUNDING
    (lower, upper) = _bracket(certificate)
    mu = Fraction(certificate.mu or 1)
    if status == "feasible" and upper > (1 + eps) * mu:
        yield f"The status is feasible, but the upper bound {certificate.upper!r} is above (1 + eps) mu."
    if (certificate.problem, status) == ("decide", "infeasible") and lower <= (1 - eps) * mu:
        yield (
            f"The status is infeasible, but the lower bound {certificate.lower!r} is not above (1 - eps) mu."
        )


def _wrong_objective(certificate: Certificate, objective: Objective) -> Iterator[str]:
    claimed = certificate.objective
    if claimed is None:
        return
    sense = objective.stated_sense
    if claimed.sense != sense:
        yield f"The objective's sense is {claimed.sense!a}, but the instance's is {sense!a}."
    low, high = sorted(value_at(objective, end) for end in _bracket(certificate))
    for name, stated, exact, outwards in (
        ("lower", claimed.lower, low, -1),
        ("upper", claimed.upper, high, 1),
    ):
        if isinstance(exact, Fraction) and math.isfinite(stated):
            error = Fraction(objective.error) + Fraction(objective.relative_error) * abs(exact)
            tolerance = OBJECTIVE_WIDENING * (abs(exact) + abs(Fraction(objective.offset)) + error)
            # An older release's certificate for the instance has passed over an error that small.
            least = 0 if objective.is_nearly_exact else error
            follows = least <= outwards * (Fraction(stated) - exact) <= error + tolerance
        else:
            follows = stated == exact or (stated == outwards * math.inf and outwards * exact > 1e308)
        if not follows:
            yield f"The objective's {name} bound {stated!r} does not follow from the bounds on mu."


def _bracket(certificate: Certificate) -> tuple[Number, Number]:
    return exactly(certificate.lower), exactly(math.inf if certificate.upper is None else certificate.upper)


def value_at(objective: Objective, mu: Number) -> Number:
    scale, offset = Fraction(objective.scale), Fraction(objective.offset)
    if mu == (math.inf if objective.sense == "min" else 0):
        return math.copysign(math.inf, objective.scale)
    if mu == math.inf:
        return offset
    return offset + (scale * mu if objective.sense == "min" else scale / mu)


def _check_x(data: Data, certificate: Certificate) -> Finding:
    x = certificate.x
    if x is None:
        return PROVED
    upper = math.inf if certificate.upper is None else certificate.upper
    excess = certificate.excess or 1.0
    if x.shape != (data.variables,):
        return refuted(f"x has {x.size} entries, but the instance has {data.variables} variables.")
    if np.iscomplexobj(x) or not np.isfinite(x).all():
        return refuted(f"x[{np.argmin(np.isfinite(x) & (x.imag == 0))}] is not a finite real number.")
    if x.min() < 0:
        return refuted(f"x[{x.argmin()}] is negative.")
    return check_point(data, x, upper, excess)
