"""The value of a solve in the user's own terms."""

import math
from dataclasses import dataclass
from typing import Literal

Sense = Literal["min", "max"]

OUTWARD = 2.0**-49
"""Relative widening of objective bounds: 16 roundings, where a reader and `value` together make 4."""

NEGLIGIBLE = 4e-13
"""An error within this share of the objective's terms needs no newer version of the instance format."""


@dataclass(frozen=True)
class ObjectiveBounds:
    """A bracket on the optimum in the user's terms. A side with no bound is infinite."""

    sense: Sense
    lower: float
    upper: float

    @property
    def gap(self) -> float:
        """The bracket's width, relative to its end that is nearer to zero."""
        if self.upper <= self.lower:
            return 0.0
        least = max(self.lower, -self.upper)
        return (self.upper - self.lower) / least if least > 0 else math.inf


@dataclass(frozen=True)
class Objective:
    """The user's value is offset + scale * mu for sense "min", and offset + scale / mu for "max".

    A negative `scale` turns the sense round: SDPA's min -c'x is "max" with scale -1. With `governs_eps`,
    `optimal` needs this value within eps, as well as mu. With `dual`, the instance is the dual of the user's
    problem, which therefore has the same value and the opposite sense.

    Where the user's numbers were rounded to build the instance, each of their values is within `error` plus
    `relative_error` times its size of the instance's.
    """

    sense: Sense = "min"
    scale: float = 1.0
    offset: float = 0.0
    governs_eps: bool = False
    dual: bool = False
    error: float = 0.0
    relative_error: float = 0.0

    @property
    def rises_with_mu(self) -> bool:
        return (self.sense == "min") == (self.scale > 0)

    @property
    def is_nearly_exact(self) -> bool:
        """Whether the errors are within the outward rounding that any checker allows."""
        return self.relative_error <= NEGLIGIBLE and self.error <= NEGLIGIBLE * abs(self.offset)

    @property
    def stated_sense(self) -> Sense:
        """The sense of the user's own problem."""
        return "min" if self.rises_with_mu != self.dual else "max"

    def value(self, mu: float) -> float:
        if self.sense == "min":
            return self.offset + self.scale * mu
        return self.offset + (self.scale / mu if mu else math.copysign(math.inf, self.scale))

    def mu(self, value: float) -> float:
        """Invert `value`. A value beyond those that it takes gives 0 or infinity."""
        share = max((value - self.offset) / self.scale, 0.0)
        return share if self.sense == "min" else 1 / share if share else math.inf

    def bounds(self, lower: float, upper: float | None) -> ObjectiveBounds:
        """Map a bracket on mu to one on the user's value, widened by the errors and rounded outwards."""
        ends = self._of_instance(lower, upper)
        return ObjectiveBounds(ends.sense, self.widened(ends.lower, -1), self.widened(ends.upper, 1))

    def widened(self, value: float, outwards: int) -> float:
        """Move a value of the instance down or up, by the most that the user's own can differ from it."""
        error = self.error + self.relative_error * abs(value)
        if not (error and math.isfinite(value)):
            return value
        return math.nextafter(value + outwards * error * (1 + OUTWARD), outwards * math.inf)

    def _of_instance(self, lower: float, upper: float | None) -> ObjectiveBounds:
        low, high = sorted((self.value(lower), self.value(math.inf if upper is None else upper)))
        if (self.sense, abs(self.scale), self.offset) != ("min", 1.0, 0.0):
            low -= OUTWARD * (abs(low) + abs(self.offset)) if math.isfinite(low) else 0.0
            high += OUTWARD * (abs(high) + abs(self.offset)) if math.isfinite(high) else 0.0
        return ObjectiveBounds(self.stated_sense, low, high)

    def gap(self, lower: float, upper: float | None) -> float:
        """Return the relative gap that eps is compared with."""
        if upper is None or math.isinf(upper):
            return math.inf
        if upper <= lower:
            return 0.0
        gap = upper / lower - 1 if lower > 0 else math.inf
        if self.governs_eps and self.offset and math.isfinite(gap):
            gap = max(gap, self._of_instance(lower, upper).gap)
        return gap
