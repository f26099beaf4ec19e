"""What the verifier concludes, about one claim and about a whole certificate."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

from sdpcli.model.certificate import ProvedValue
from sdpcli.model.objective import Objective, ObjectiveBounds
from sdpcli.model.source import Subject

Assurance = Literal["proved", "probabilistic", "conditional"]


@dataclass(frozen=True)
class Verdict:
    """The result of `verify`.

    Attributes:
        valid: True if every claim holds, False if one is refuted, None if one could be neither.
        assurance: the weakest among the claims, or None unless `valid`. A "conditional" verdict rests on an
            assumption that `notes` names.
        lower: the certificate's lower bound on mu if it was confirmed, else 0.
        upper: its upper bound if that was confirmed, else None.
        reasons: one for each claim that was refuted or left open.
        objective: the confirmed bracket in the instance's own terms.
        assumptions: all that the verdict takes for granted, or that makes it about another question than
            the file seems to ask. They are among the `notes` too.
        threshold: for `decide`, the mu that was refuted or that x packs within.
        conditional: the ends that rest on an assumption, among "lower", "upper", "objective.lower" and
            "objective.upper".
        unchecked: the certificate's fields that nothing was concluded from.
        answer: the value of the certificate's whole answer, if it has one and that was confirmed.
        mu_scale: for an SDPA or MPS file, how the objective follows from mu.
    """

    valid: bool | None
    assurance: Assurance | None
    lower: float
    upper: float | None
    reasons: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    objective: ObjectiveBounds | None = field(default=None, compare=False)
    assumptions: tuple[str, ...] = field(default=(), compare=False)
    threshold: float | None = field(default=None, compare=False)
    instance: Subject | None = field(default=None, compare=False)
    conditional: tuple[str, ...] = field(default=(), compare=False)
    unchecked: tuple[str, ...] = field(default=(), compare=False)
    answer: ProvedValue | None = field(default=None, compare=False)
    mu_scale: Objective | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Finding:
    """The same for one claim, or for several together."""

    holds: bool | None
    assurance: Assurance = "proved"
    reasons: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()

    @property
    def is_conditional(self) -> bool:
        return bool(self.holds) and self.assurance == "conditional"


PROVED = Finding(True)


def refuted(reason: str) -> Finding:
    return Finding(False, reasons=(reason,))


def undecided(reason: str) -> Finding:
    return Finding(None, reasons=(reason,))


def assuming(note: str) -> Finding:
    return Finding(True, "conditional", notes=(note,), assumptions=(note,))


def together(findings: Iterable[Finding]) -> Finding:
    """Return the finding for all the claims at once. Refutations come first among its reasons."""
    each = sorted(findings, key=lambda finding: (False, None, True).index(finding.holds)) or [PROVED]
    return Finding(
        each[0].holds,
        max((finding.assurance for finding in each), key=get_args(Assurance).index),
        tuple(reason for finding in each for reason in finding.reasons),
        tuple(dict.fromkeys(note for finding in each for note in finding.notes)),
        tuple(dict.fromkeys(note for finding in each for note in finding.assumptions)),
    )


def verdict_of(found: Finding, lower: float, upper: float | None) -> Verdict:
    assurance = found.assurance if found.holds else None
    return Verdict(found.holds, assurance, lower, upper, found.reasons, found.notes, None, found.assumptions)


def rejection(*reasons: str) -> Verdict:
    return Verdict(False, None, 0.0, None, reasons)


def qualified(verdict: Verdict, finding: Finding) -> Verdict:
    """Return the verdict with one more finding, which can only weaken it."""
    found = together([finding_of(verdict), finding])
    return replace(
        verdict,
        valid=found.holds,
        assurance=found.assurance if found.holds else None,
        reasons=found.reasons,
        notes=found.notes,
        assumptions=found.assumptions,
    )


def conditional_ends(below: bool, above: bool, rising: bool) -> tuple[str, ...]:
    """Name the ends that a conditional bound on mu stands for, in an objective that is `rising` with it."""
    first, second = ("objective.lower", "objective.upper")[:: 1 if rising else -1]
    return ("lower", first) * below + ("upper", second) * above


def finding_of(verdict: Verdict) -> Finding:
    return Finding(
        verdict.valid, verdict.assurance or "proved", verdict.reasons, verdict.notes, verdict.assumptions
    )
