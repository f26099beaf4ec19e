"""What every report says of a verdict, and all that `verify` says."""

from sdpcli.model.certificate import Certificate, ProvedValue
from sdpcli.model.objective import Objective
from sdpcli.report.numbers import at_least, at_most
from sdpcli.report.summary import Field, bound_fields
from sdpcli.verify import Verdict
from sdpcli.verify.fields import confirmed

OUTCOMES = {True: "accepted", False: "rejected", None: "undecided"}


def outcome(verdict: Verdict) -> str:
    word = OUTCOMES[verdict.valid]
    return f"{word} ({verdict.assurance})" if verdict.valid else word


def remarks(verdict: Verdict) -> list[Field]:
    notes = [("assumes" if text in verdict.assumptions else "note", text) for text in verdict.notes]
    return [("reason", text) for text in verdict.reasons] + notes


def unchecked_fields(verdict: Verdict) -> list[Field]:
    if not verdict.unchecked:
        return []
    return [("unchecked", "the certificate's " + ", ".join(f"`{name}`" for name in verdict.unchecked))]


def confirmed_bounds(claims: Certificate, verdict: Verdict) -> list[Field]:
    """Give the bounds of `confirmed` claims, and say what a file's mu is if they name it."""
    fields = bound_fields(claims, verdict.conditional)
    if verdict.mu_scale is not None and "lower" in dict(fields) and (formula := _in_mu(verdict.mu_scale)):
        fields.append(("mu", f"the objective is {formula}"))
    return fields


def verdict_fields(verdict: Verdict, claims: Certificate | None) -> list[Field]:
    """Say what was checked, against what, and under which assumptions."""
    fields = [("status", outcome(verdict))]
    if verdict.instance is not None:
        digest = f" (SHA-256 {verdict.instance.sha256[:12]})" if verdict.instance.sha256 else ""
        fields.append(("instance", verdict.instance.description + digest))
    if claims is not None:
        fields.append(("claim", f"{_claim(verdict, claims)}, eps = {claims.eps:g}"))
    if claims is not None and verdict.valid:
        fields += confirmed_bounds(confirmed(claims, verdict), verdict)
        fields += [] if verdict.answer is None else [("answer", _value(verdict.answer))]
        return fields + remarks(verdict) + unchecked_fields(verdict)
    return fields + remarks(verdict)


def _claim(verdict: Verdict, claims: Certificate) -> str:
    if verdict.valid and claims.upper is not None and verdict.upper is None:
        return f"{claims.status} for looser limits; one end for the instance as given"
    if claims.problem != "decide":
        return claims.status
    if verdict.threshold is None:
        return f"{claims.status} at mu = {claims.mu or 1:g}"
    if claims.status == "feasible":
        return f"feasible at mu = {at_most(verdict.threshold)}"
    where = "at" if claims.lower > verdict.threshold else "below"
    return f"infeasible {where} mu = {at_least(verdict.threshold)}"


def _value(answer: ProvedValue) -> str:
    value = f"a value in [{at_least(answer.lower)}, {at_most(answer.upper)}]"
    if answer.lower == answer.upper:
        value = f"the value {answer.value!r}".removesuffix(".0")
    if answer.efficiency is None:
        return f"whole, with {value}"
    return f"whole, with {value} and an efficiency of at least {at_least(answer.efficiency)}"


def _in_mu(scale: Objective) -> str | None:
    """Write the objective in terms of mu, unless it is mu itself."""
    if (scale.sense, scale.scale, scale.offset) == ("min", 1, 0):
        return None
    term = f"{scale.scale:.12g} {'*' if scale.sense == 'min' else '/'} mu"
    return f"{term} {'+' if scale.offset > 0 else '-'} {abs(scale.offset):.12g}" if scale.offset else term
