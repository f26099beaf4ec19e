"""What becomes of each field of a certificate. The instance and the question decide, and no field does."""

from dataclasses import replace
from enum import Enum
from typing import Any

from sdpcli.model.certificate import Certificate
from sdpcli.verify.verdict import Verdict


class Kind(Enum):
    """What a certificate is checked against. The value is a column of `TREATMENTS`."""

    BLOCKS = 0
    PROGRAM = 1
    FEASIBILITY = 2  # a program without an objective


class Treatment(Enum):
    PROVED = "proved"
    RECOMPUTED = "recomputed"
    UNCHECKED = "unchecked"
    IF_DECIDING = "proved for `decide`"
    IF_UNBOUNDED = "proved if `unbounded`"


_PROVED, _RECOMPUTED, _UNCHECKED, _IF_DECIDING, _IF_UNBOUNDED = Treatment

TREATMENTS = {
    "problem": (_PROVED, _PROVED, _PROVED),
    "status": (_PROVED, _PROVED, _PROVED),
    "eps": (_PROVED, _PROVED, _PROVED),
    "mu": (_IF_DECIDING, _IF_DECIDING, _IF_DECIDING),
    "lower": (_PROVED, _PROVED, _PROVED),
    "upper": (_PROVED, _PROVED, _PROVED),
    "objective": (_RECOMPUTED, _PROVED, _PROVED),
    "x": (_PROVED, _PROVED, _PROVED),
    "witness": (_PROVED, _UNCHECKED, _PROVED),
    "excess": (_PROVED, _UNCHECKED, _UNCHECKED),
    "multipliers": (_UNCHECKED, _PROVED, _PROVED),
    "ray": (_UNCHECKED, _IF_UNBOUNDED, _UNCHECKED),
    "mu_scale": (_UNCHECKED, _RECOMPUTED, _UNCHECKED),
    "answer": (_PROVED, _PROVED, _PROVED),
    "instance": (_RECOMPUTED, _RECOMPUTED, _RECOMPUTED),
    "reason": (_UNCHECKED, _UNCHECKED, _UNCHECKED),
    "solver": (_UNCHECKED, _UNCHECKED, _UNCHECKED),
}
"""A field that is proved is a claim, or the evidence for one."""


def unchecked(certificate: Certificate, kind: Kind) -> tuple[str, ...]:
    """Name the fields that the certificate has, and that nothing is concluded from."""
    passed_over = {
        _UNCHECKED: True,
        _IF_DECIDING: certificate.problem != "decide",
        _IF_UNBOUNDED: certificate.status != "unbounded",
    }
    return tuple(
        name
        for name, treatments in TREATMENTS.items()
        if passed_over.get(treatments[kind.value]) and getattr(certificate, name) is not None
    )


def without(certificate: Certificate, names: tuple[str, ...]) -> Certificate:
    nothing: dict[str, Any] = dict.fromkeys(names)
    return replace(certificate, **nothing)


def confirmed(certificate: Certificate, verdict: Verdict) -> Certificate:
    """Return what a report may print from: the verdict's bounds, and no field that is unchecked."""
    return replace(
        without(certificate, verdict.unchecked),
        lower=verdict.lower,
        upper=verdict.upper,
        objective=verdict.objective,
        mu_scale=verdict.mu_scale,
        answer=None if verdict.answer is None else certificate.answer,
    )
