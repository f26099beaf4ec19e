"""A transform changes one problem into another, and can be undone. A chain is several in a row."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from sdpcli.base.arrays import Array
from sdpcli.certify.claims import Point
from sdpcli.certify.conic.duals import Dual
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.model.program import Program

Before = TypeVar("Before", bound=PositiveSDP | Program, covariant=True)
After = TypeVar("After", bound=PositiveSDP | Program, covariant=True)


@dataclass(frozen=True, eq=False)
class Solution:
    """What is known of one problem. Any part may be missing.

    Attributes:
        witness: the dual solution of a positive SDP. `dual` is that of a program.
        refutes: the dual solution shows that no point is feasible, and not a bound.
        is_repaired: `dual` is fit to be proved as it is.
        ray: a direction in which a program's objective improves without end.
        margin: the share by which the point's bound may be weakened, if it has to be confirmed again.
    """

    point: Point | None = None
    witness: Witness | None = None
    dual: Dual | None = None
    refutes: bool = False
    is_repaired: bool = False
    ray: Array | None = None
    margin: float = 0.0


class Transform(ABC, Generic[Before, After]):
    """No proof rests on a transform, so a faulty one can only lose a solution."""

    unit = 1.0
    """The value that is minimised before the transform is `unit` times that after it."""

    degenerate = False
    """Whether a witness, once this is undone, can have products that must vanish exactly."""

    def __init__(self, before: Before, after: After) -> None:
        self.before = before
        self.after = after

    @abstractmethod
    def undo(self, found: Solution) -> Iterator[Solution]:
        """Yield what a solution of `after` stands for in `before`. Of several tries, the best comes first."""

    @abstractmethod
    def push(self, start: Solution) -> Solution:
        """Turn a solution of `before` into a start for `after`."""


@dataclass(frozen=True)
class Chain(Generic[After]):
    """The `transforms` that lead from a problem as it was given to `problem`."""

    problem: After
    transforms: tuple[Transform, ...] = ()

    @property
    def given(self) -> PositiveSDP | Program:
        return self.transforms[0].before if self.transforms else self.problem

    @property
    def unit(self) -> float:
        return math.prod(transform.unit for transform in self.transforms)

    @property
    def degenerate(self) -> bool:
        return any(transform.degenerate for transform in self.transforms)

    def then(self, transform: Transform | None) -> "Chain":
        if transform is None:
            return self
        return Chain(transform.after, (*self.transforms, transform))

    def undo(self, found: Solution) -> Solution:
        """Undo every transform, with the first try of each."""
        for transform in reversed(self.transforms):
            found = next(transform.undo(found), Solution())
        return found

    def undo_point(self, point: Point, margin: float) -> Point | None:
        return self.undo(Solution(point, margin=margin)).point

    def undo_witness(self, witness: Witness) -> Witness:
        undone = self.undo(Solution(witness=witness)).witness
        assert undone is not None
        return undone

    def push_x(self, x: Array) -> Array:
        start = Solution(Point(x, math.inf))
        for transform in self.transforms:
            start = transform.push(start)
        assert start.point is not None
        return start.point.x
