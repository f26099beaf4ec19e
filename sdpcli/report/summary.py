"""What `optimize` and `decide` say when they end."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from sdpcli.base.text import counted
from sdpcli.report.numbers import at_least, at_most, duration, marked, percent

if TYPE_CHECKING:
    from sdpcli.model.certificate import Certificate

Field = tuple[str, str]


def summary_fields(certificate: Certificate, gap: float, seconds: float, verbose: bool) -> list[Field]:
    """`seconds` is the whole command's time."""
    fields = [("status", _status(certificate)), *bound_fields(certificate, _doubts(certificate))]
    if certificate.status == "stopped" and certificate.x is None and certificate.witness is None:
        fields[1:] = [("bounds", "none yet")]
    if math.isfinite(gap):
        fields.append(("gap", f"{percent(gap)} (eps {percent(certificate.eps)})"))
    if excess := excess_notice(certificate):
        fields.append(("excess", excess))
    if solver := certificate.solver:
        iterations = counted(solver.iterations, "iteration")
        fields.append(("time", f"{duration(solver.seconds)} for {iterations}, {duration(seconds)} in all"))
        if verbose:
            detail = f" ({solver.detail})" if solver.detail else ""
            fields.append(("method", f"{solver.method}{detail}, seed {solver.seed}"))
    return fields


def summary_report(certificate: Certificate, gap: float, path: str | None) -> dict[str, Any]:
    """Return the summary for --json: the certificate's own fields, without its arrays."""
    names = ("problem", "status", "reason", "eps", "mu", "lower", "upper", "excess")
    return {name: getattr(certificate, name) for name in names} | {
        "gap": gap,
        "objective": certificate.objective and asdict(certificate.objective),
        "solver": certificate.solver and certificate.solver.stated(),
        "certificate": path,
    }


def bound_fields(certificate: Certificate, conditional: Sequence[str] = ()) -> list[Field]:
    """Return the bracket in the user's terms, if there is one to give, and both bounds on mu.

    `conditional` names the ends that rest on an assumption, as a verdict does.
    """
    lower = marked(f"mu >= {at_least(certificate.lower)}", "lower" in conditional)
    upper = marked(f"mu <= {at_most(certificate.upper)}", "upper" in conditional)
    fields = [("lower", lower), ("upper", "none" if certificate.upper is None else upper)]
    objective = certificate.objective
    if certificate.multipliers is not None and certificate.problem == "optimize":
        # A file has its own objective. mu is worth a line only as a bracket, and not once it is shifted.
        shifted = certificate.mu_scale is not None and certificate.mu_scale.offset != 0
        fields *= 0 < certificate.lower < math.inf and certificate.upper is not None and not shifted
    if objective is None or (certificate.problem, certificate.status) == ("optimize", "infeasible"):
        return fields
    sense = "minimum" if objective.sense == "min" else "maximum"
    low = marked(at_least(objective.lower), "objective.lower" in conditional)
    high = marked(at_most(objective.upper), "objective.upper" in conditional)
    return [("objective", f"{sense} in [{low}, {high}]"), *fields]


def _doubts(certificate: Certificate) -> tuple[str, ...]:
    """Name the ends that the solve itself knows to rest on an assumption."""
    from sdpcli.verify.verdict import conditional_ends

    below = certificate.solver is not None and certificate.solver.conditional_bound
    rising = certificate.objective is None or certificate.objective.sense == "min"
    return conditional_ends(below, (certificate.excess or 1) > 1, rising)


def excess_notice(certificate: Certificate) -> str | None:
    if certificate.excess is None or certificate.excess <= 1:
        return None
    if certificate.excess <= 1 + 1e-9:
        return "the rows leave x no room, so it meets some only to 1e-9 of their terms"
    return (
        f"x exceeds a limit by up to {percent(certificate.excess - 1)}, so the upper bound is for those "
        "looser limits and may lie below the exact optimum"
    )


def _status(certificate: Certificate) -> str:
    status, mu = certificate.status, certificate.mu
    if status == "stopped":
        return f"stopped ({certificate.reason})" if certificate.reason else status
    if status == "feasible":
        return f"feasible (x packs within {at_most(certificate.upper)}; the threshold is {mu:g})"
    if status == "infeasible" and mu is not None and math.isfinite(certificate.lower):
        unsettled = ", which that does not settle" * (certificate.lower <= mu)
        return (
            f"infeasible (no x packs below {at_least(certificate.lower)}; the threshold is {mu:g}{unsettled})"
        )
    reasons = {"infeasible": "no x meets the constraints", "unbounded": "the objective improves without end"}
    return f"{status} ({reasons[status]})" if status in reasons else status
