"""From an engine's point to a claim: confirmed, and with the verifier's margin."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from sdpcli.backends.dense import DensePencil
from sdpcli.backends.pencil import Pencil, RowsPencil
from sdpcli.backends.pencils import Backends
from sdpcli.base.arrays import Array
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP

MOST_EXCESS = 1 + 5e-10
"""The greatest load that is ever claimed. A checker allows twice the excess."""

TIGHT_MARGIN = 2e-11
"""The relative margin of a block that the limits leave no room."""


@dataclass(frozen=True)
class Point:
    """x, and once it is scaled to cover, its upper bound and the greatest share of a limit that it takes.

    `eigenvalues` are those of the blocks at x as it is, packing first.
    """

    x: Array
    upper: float
    load: float = 0.0
    eigenvalues: tuple[float, ...] | None = None

    @staticmethod
    def of(problem: PositiveSDP, x: Array, eigenvalues: tuple[float, ...]) -> "Point":
        scale = max(eigenvalues[len(problem.packing) :])
        if scale == math.inf:
            return Point(x, math.inf, math.inf, eigenvalues)
        packing = list(zip(problem.packing, eigenvalues, strict=False))
        upper = scale * max((top for block, top in packing if not block.limit), default=0.0)
        load = scale * max((top for block, top in packing if block.limit), default=0.0)
        return Point(x, upper, load, eigenvalues)


@dataclass(frozen=True)
class Claims:
    """What is confirmed of the instance as given. `uncovered`: nothing covers, as far as floats can tell."""

    point: Point | None = None
    witness: Witness | None = None
    lower: float = 0.0
    uncovered: bool = False

    @property
    def upper(self) -> float:
        return math.inf if self.point is None else self.point.upper

    def joined(self, other: "Claims") -> "Claims":
        """Take the better of each bound, but no point that exceeds a limit."""
        better = other.point is not None and other.upper < self.upper and other.point.load <= MOST_EXCESS
        return replace(other if other.lower > self.lower else self, point=(other if better else self).point)


def eigenvalues_at(
    pencils: list[Pencil], x: Array, guesses: Sequence[float | None] | None = None
) -> tuple[float, ...]:
    """Load x, and estimate each pencil's top. A guess is a level that is probably a little above it."""
    for pencil in pencils:
        pencil.load(x)
    return tuple(
        pencil.largest_eigenvalue(guesses[k] if guesses else None) for k, pencil in enumerate(pencils)
    )


def confirm_point(backends: Backends, point: Point, margin: float, tick: Callable[[], None]) -> Point | None:
    """Scale x to cover, and return it with bounds that hold. None if it covers at no scale."""
    problem = backends.problem
    pencils = backends.pencils(tick, confirming=True)
    eigenvalues = []
    margins = _margins(problem, pencils, point, margin) if problem.has_limits else [margin] * len(pencils)
    for k, pencil in enumerate(pencils):
        pencil.load(point.x)
        eigenvalues.append(
            pencil.confirmed_eigenvalue(
                margins[k],
                (1 + min(100 * margin, 0.02)) * point.eigenvalues[k] if point.eigenvalues else None,
            )
        )
    found = Point.of(problem, point.x, tuple(eigenvalues))
    if not math.isfinite(found.upper + found.load):
        return None
    return Point(point.x * max(eigenvalues[len(problem.packing) :]), found.upper, found.load)


def _margins(problem: PositiveSDP, pencils: list[Pencil], point: Point, margin: float) -> list[float]:
    """Return each block's margin. A limit and a covering block have to share the room between them."""
    eigenvalues = point.eigenvalues or eigenvalues_at(pencils, point.x)
    split = len(problem.packing)
    limits = max(top for block, top in zip(problem.packing, eigenvalues, strict=False) if block.limit)
    margins = []
    for pencil, top in zip(pencils, eigenvalues, strict=True):
        load = top * (limits if pencil.covering else max(eigenvalues[split:]) if pencil.block.limit else 0.0)
        narrow = isinstance(pencil, DensePencil | RowsPencil) and load > 1 - 3 * margin
        margins.append(max((1 - load) / 3, TIGHT_MARGIN) if narrow else margin)
    return margins
