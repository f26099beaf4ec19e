"""The verifier's one entry point: choose the checks by the instance, and say what the verdict is about."""

from dataclasses import replace

from sdpcli.model.certificate import Certificate
from sdpcli.model.objective import Objective
from sdpcli.model.positive import Chunked
from sdpcli.model.program import Program
from sdpcli.model.reduced import Reduced
from sdpcli.verify.claims import malformed, verify_blocks
from sdpcli.verify.fields import Kind, unchecked, without
from sdpcli.verify.subject import assumptions, subject
from sdpcli.verify.verdict import Verdict, rejection


def verify(certificate: Certificate, instance: Chunked | Program, reduced: Reduced | None = None) -> Verdict:
    """Recompute every claim of `certificate` from `instance`. A program's mu is that of `reduced`."""
    kind = kind_of(certificate, instance, reduced)
    passed_over = unchecked(certificate, kind)
    claims = without(certificate, passed_over)
    if faults := tuple(malformed(certificate)):
        verdict = rejection(*faults)
    elif isinstance(instance, Program):
        verdict = _verify_file(claims, instance, reduced, kind)
    else:
        verdict = verify_blocks(claims, instance)
    threshold = _threshold(claims) if verdict.valid else None
    context = (
        *assumptions(instance if isinstance(instance, Program) else None),
        *_other_threshold(claims, threshold),
    )
    return replace(
        verdict,
        notes=context + verdict.notes,
        assumptions=context + verdict.assumptions,
        threshold=threshold,
        instance=subject(getattr(instance, "source", None), certificate.instance),
        unchecked=passed_over,
    )


def kind_of(certificate: Certificate, instance: Chunked | Program, reduced: Reduced | None) -> Kind:
    if not isinstance(instance, Program):
        return Kind.BLOCKS
    # Without an objective or blocks, `decide` has no mu to ask about but the constant that is minimised.
    constant = certificate.problem == "decide" and reduced is None
    return Kind.PROGRAM if instance.costs.any() or constant else Kind.FEASIBILITY


def is_plain(scale: Objective | None) -> bool:
    """Whether mu is the objective or its reciprocal, up to sign. Any other scale must be the instance's."""
    return scale is not None and abs(scale.scale) == 1 and scale.offset == 0


def _verify_file(claims: Certificate, program: Program, reduced: Reduced | None, kind: Kind) -> Verdict:
    from sdpcli.verify.program.claims import verify_program
    from sdpcli.verify.program.feasibility import verify_feasibility

    if claims.answer is not None:
        return rejection("The certificate has an `answer`, but this file has no whole answers.")
    if claims.multipliers is None:
        return rejection("The certificate has no multipliers, and this file's claims need them.")
    if kind is Kind.FEASIBILITY:
        return verify_feasibility(claims, program, reduced)
    plain = is_plain(claims.mu_scale) and program.costs.any()
    own = program.plain_scale if reduced is None else reduced.problem.objective
    scale = claims.mu_scale if plain else own
    return replace(verify_program(replace(claims, mu_scale=scale), program), mu_scale=scale)


def _threshold(certificate: Certificate) -> float | None:
    mu = certificate.mu or 1.0
    if certificate.problem == "decide" and certificate.status == "infeasible":
        return min(mu, certificate.lower)
    return max(mu, certificate.upper or 0.0) if certificate.status == "feasible" else None


def _other_threshold(certificate: Certificate, threshold: float | None) -> list[str]:
    mu = certificate.mu or 1.0
    if threshold is None or (threshold == mu and certificate.lower != mu):
        return []
    if certificate.status == "infeasible":
        shown = f"Only mu below {threshold!r} is refuted."
    else:
        shown = f"x packs only within mu = {threshold!r}."
    return [f"{shown} The threshold that was asked, {mu!r}, is not settled."]
