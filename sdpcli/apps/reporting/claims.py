"""From proved numbers to the words of a report. Every step rounds against the claim."""

import math
from dataclasses import replace
from fractions import Fraction

from sdpcli.apps.reporting.answer import AtLeast, AtMost, Fact, Solved, digits_for
from sdpcli.model.certificate import ProvedAnswer
from sdpcli.model.objective import Objective

NOT_PROVED = "not proved"

WIDENED = {"widened": 1}
"""An application records this if the objective's errors cover what `make` rounded."""


def bounds(solved: Solved, error: float = 0.0, relative_error: float = 0.0) -> tuple[AtLeast, AtMost]:
    """Return the proved bracket, for an instance that is this far from the user's problem.

    Older instances do not record what rounding lost, so `show` works it out again where it can.
    """
    (low, high) = solved.bounds
    unrecorded = _unrecorded(solved, error, relative_error)
    return (
        replace(low, value=unrecorded.widened(low.value, -1)),
        replace(high, value=unrecorded.widened(high.value, 1)),
    )


def enclosure(
    solved: Solved, proved: ProvedAnswer, error: float = 0.0, relative_error: float = 0.0
) -> tuple[AtLeast, AtMost]:
    """Return what `bounds` does, for the value of a whole answer."""
    unrecorded = _unrecorded(solved, error, relative_error)
    return AtLeast(unrecorded.widened(proved.lower, -1)), AtMost(unrecorded.widened(proved.upper, 1))


def beside(value: float, low: AtLeast, high: AtMost) -> tuple[AtLeast, AtMost]:
    """Give the bounds the digits that show how far they are from a whole answer's value, and its units."""
    nearest = min(abs(value - low.value), abs(value - high.value))
    digits = max(digits_for(value, 1000 * nearest), len(f"{abs(value):.0f}") + 1)
    return replace(low, digits=digits), replace(high, digits=digits)


def caveat(solved: Solved, subject: str) -> list[Fact]:
    """Say that the proof is about rounded data, unless the bounds allow for that."""
    if WIDENED.keys() <= solved.stored.keys():
        return []
    return [("proof", f"is about {subject}, as rounded to double precision")]


def reached(low: AtLeast, high: AtMost) -> tuple[str, float | AtLeast]:
    """Give a value that cannot be negative: itself, if all its printed digits are proved, or else a bound."""
    return ("", low.value) if f"{low.value:.6g}" == f"{high.value:.6g}" else ("at least ", not_negative(low))


def not_negative(low: AtLeast) -> AtLeast:
    return replace(low, value=max(low.value, 0.0))


def percentage(part: float, whole: float, digits: int = 1) -> str:
    """Return the share of a positive `whole`, rounded down."""
    share = Fraction(max(part, 0.0)) / Fraction(whole) if math.isfinite(whole) else Fraction(0)
    return f"{math.floor(100 * 10**digits * min(share, Fraction(1))) / 10**digits:g}%"


def _unrecorded(solved: Solved, error: float, relative_error: float) -> Objective:
    recorded = solved.instance.objective
    return replace(
        recorded,
        error=error if error > recorded.error else 0.0,
        relative_error=relative_error if relative_error > recorded.relative_error else 0.0,
    )
