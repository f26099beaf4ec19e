"""What `show`, `solve` and `sdpcli.answer` say of a certificate. All of it comes from the verdict."""

from dataclasses import dataclass, replace
from functools import partial

from sdpcli.apps.reporting.answer import Answer, AtLeast, AtMost, Fact, Proof
from sdpcli.base.errors import InputError
from sdpcli.instances import stated
from sdpcli.model.certificate import Certificate, ProvedAnswer, ProvedValue, WholeAnswer
from sdpcli.model.instance import Instance
from sdpcli.model.program import Program
from sdpcli.report.explain import explain
from sdpcli.report.numbers import at_least, at_most, marked
from sdpcli.report.summary import Field, bound_fields
from sdpcli.report.verdicts import confirmed_bounds, outcome, remarks, unchecked_fields
from sdpcli.verify import Verdict
from sdpcli.verify.answers import prove_answer
from sdpcli.verify.fields import confirmed
from sdpcli.verify.verdict import Finding, qualified
from sdpcli.verifying import verified

RANDOMISED = Finding(
    True,
    "probabilistic",
    notes=("The whole answer's block is too large to factor: a randomised test passed.",),
)


@dataclass(frozen=True, eq=False)
class Shown:
    """`claims` are what is confirmed of the certificate, with the whole answer that is shown.

    Without an instance there is no verdict, and the fields say that nothing is checked. `is_refused` says
    that the certificate is rejected, and its x with it.
    """

    verdict: Verdict | None
    claims: Certificate
    answer: Answer
    fields: list[Field]
    is_refused: bool = False


def shown(
    certificate: Certificate,
    instance: Instance | Program | None,
    *,
    plain: bool = False,
    runs: int | None = None,
    seed: int | None = None,
    effort: int | None = None,
) -> Shown:
    """Verify the certificate, and explain what is confirmed.

    Any of `runs`, `seed` and `effort` asks for a new rounding, in place of the stored answer.
    """
    if instance is None:
        return _unchecked(certificate, runs)
    verdict = verified(certificate, instance)
    instance = stated(instance)[0]
    _require_match(certificate, instance)
    claims = confirmed(certificate, verdict)
    said = [("status", _status(certificate, claimed=not verdict.valid)), ("verdict", outcome(verdict))]
    has_point = verdict.upper is not None and isinstance(instance, Instance)
    if verdict.valid is False and not has_point:
        return Shown(verdict, claims, Answer([]), said + remarks(verdict), is_refused=True)
    if verdict.valid is None and not has_point:  # no application can say what such an x is worth
        plain, runs = True, None

    again = runs is not None or seed is not None or effort is not None
    proof = _proof(claims, instance, verdict, again) if isinstance(instance, Instance) else None
    answer = explain(claims, instance, proof, plain=plain, runs=runs, seed=seed or 0, effort=effort or 1)
    if (whole := answer.proved) is not None:
        claims = replace(claims, answer=WholeAnswer(whole.point, whole.value))
        verdict = replace(
            verdict, answer=ProvedValue(whole.value, whole.lower, whole.upper, whole.efficiency)
        )
        verdict = qualified(verdict, RANDOMISED) if whole.randomised else verdict
    status = said[0][1]
    if (
        answer.value is not None
        and isinstance(instance, Instance)
        and instance.whole
        and status.startswith("optimal")
    ):
        status += " for the relaxation, from which the whole answer is rounded"
    fields = [
        ("status", status),
        ("verdict", outcome(verdict)),
        *remarks(verdict),
        *_why_stopped(certificate),
    ]
    if plain or claims.x is None or not isinstance(instance, Instance) or instance.application is None:
        fields += [] if verdict.instance is None else [("instance", verdict.instance.description)]
        fields += confirmed_bounds(claims, verdict)
    return Shown(
        verdict, claims, answer, [*fields, *map(_sentence, answer.facts), *unchecked_fields(verdict)]
    )


def _require_match(certificate: Certificate, instance: Instance | Program) -> None:
    variables = instance.variables
    if certificate.x is not None and len(certificate.x) != variables:
        raise InputError(
            f"the certificate has {len(certificate.x):,} variables and the instance has {variables:,}; "
            "give the instance that was solved."
        )


def _proof(claims: Certificate, instance: Instance, verdict: Verdict, again: bool) -> Proof:
    ends, value = verdict.objective, verdict.answer
    assert ends is not None
    low = AtLeast(ends.lower, "objective.lower" in verdict.conditional)
    high = AtMost(ends.upper, "objective.upper" in verdict.conditional)
    stored = None
    if value is not None and claims.answer is not None and not again:
        point = claims.answer.point.astype(int)
        stored = ProvedAnswer(value.value, value.lower, value.upper, value.efficiency, point)
    return Proof((low, high), partial(prove_answer, instance, ends), stored)


def _unchecked(certificate: Certificate, runs: int | None) -> Shown:
    answer = explain(certificate, None, None, runs=runs)
    fields = [
        ("status", _status(certificate, claimed=True)),
        ("verdict", "unchecked, for want of the instance"),
        *_why_stopped(certificate),
        *((name, f"{text} (unchecked)") for name, text in bound_fields(certificate)),
        *map(_sentence, answer.facts),
    ]
    return Shown(None, certificate, answer, fields)


def _status(certificate: Certificate, claimed: bool) -> str:
    if claimed:
        return f"claimed {certificate.status}"
    threshold = f", threshold {certificate.mu or 1:g}" * (certificate.problem == "decide")
    return f"{certificate.status} (eps {certificate.eps:g}{threshold})"


def _why_stopped(certificate: Certificate) -> list[Field]:
    if certificate.status != "stopped" or not certificate.reason:
        return []
    return [("stopped as", f"{certificate.reason} (unchecked)")]


def _sentence(fact: Fact) -> Field:
    def text(part: str | float | AtLeast | AtMost) -> str:
        if isinstance(part, AtLeast | AtMost):
            outwards = at_least if isinstance(part, AtLeast) else at_most
            return marked(outwards(part.value, part.digits), part.conditional)
        if isinstance(part, str):
            return part
        return f"{part:.15g}" if float(part).is_integer() and abs(part) < 1e15 else f"{part:.6g}"

    return fact[0], "".join(map(text, fact[1:]))
