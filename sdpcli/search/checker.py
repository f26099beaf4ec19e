"""What a solve of a program asks of the verifier. It is passed in, since the solver does not import that."""

from typing import Protocol

from sdpcli.base.arrays import Array
from sdpcli.model.certificate import Multipliers


class Checker(Protocol):
    """The checks of one program. Values are those of the objective that is minimised, with its offset."""

    @property
    def sizes(self) -> Array:
        """The size that the program's own numbers suggest for each variable."""

    def point(self, x: Array) -> tuple[float, float] | None:
        """Return the value at x, rounded up, and the share by which x misses a row. None if too much."""

    def ray(self, ray: Array) -> bool:
        """Whether points stay feasible along it, while the objective falls."""

    def bound(self, multipliers: Multipliers, wanted: float) -> tuple[float, bool]:
        """Return a value that no point is below, and whether that rests on an assumption.

        Slower arithmetic is tried until the value is at least `wanted`.
        """

    def refutation(self, multipliers: Multipliers) -> tuple[bool, bool]:
        """Return whether they show that no point is feasible, and whether that rests on an assumption."""

    def terms(self, x: Array) -> float:
        """Return the size of the objective's terms, by which a value near zero is measured."""

    def is_near_zero(self, x: Array, low: float, high: float) -> bool:
        """Whether a bracket around zero is narrow enough for `optimal`."""

    def is_too_cheap(self, x: Array, low: float, eps: float) -> bool:
        """Whether x beats a bound by more than its misses of the rows can be allowed to gain."""
