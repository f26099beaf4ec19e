"""Turn a point that nearly keeps to the limits into one that does.

Linear limits are met by projection. A matrix limit cannot be, so an engine has to aim a little inside it.
"""

import math
from collections.abc import Callable
from functools import cached_property

from sdpcli.backends.pencils import Backends
from sdpcli.certify.bounds import empty_part, side_inner
from sdpcli.certify.claims import Point, eigenvalues_at
from sdpcli.certify.projection import LinearRows, is_linear
from sdpcli.model.certificate import Witness

RESERVE = 4e-8
"""The share of a linear limit that is left unused where there is room: ample for a checker's rounding."""

TIGHT = 1 + 1e-10
"""The load up to which a point is kept where the limits leave no room."""

NEAR = 1.3
"""The load beyond which a point is not worth mending."""

RETRY_AT, MOST_PASSED_OVER = 0.7, 10
"""A projection that fails is costly. The next waits for this share of the excess, or for so many points."""

MOST_ROUNDS, LEAST_SLOPE = 12, 1e-4
"""Secant steps that raise x until the matrix blocks are covered, and the slope at which that is hopeless."""


class Limits:
    """The limits of the problem of `backends`."""

    def __init__(self, backends: Backends) -> None:
        self._backends, self._problem = backends, backends.problem
        self._failed_at, self._passed_over = math.inf, 0

    @cached_property
    def rows(self) -> LinearRows:
        return LinearRows(self._problem)

    def met_by(self, point: Point, margin: float, tick: Callable[[], None]) -> Point | None:
        """Return a point like `point` whose load is at most 1, or failing that `TIGHT`, if one is near."""
        if not point.load < NEAR:
            return None
        if point.load < 1 - 3 * margin:
            return point
        self._passed_over += 1
        due = point.load - 1 <= RETRY_AT * (self._failed_at - 1) or self._passed_over > MOST_PASSED_OVER
        if due and any(block.limit and is_linear(block) for block in self._problem.packing):
            reserves = [0.0] if self.rows.has_equalities else [RESERVE, 0.0]
            if all(block.is_rows for block in self._problem.blocks):
                # An LP's point has many zeros. Its support may lack the room that the problem has.
                reserves = reserves[:1]
            for reserve in reserves:
                if (found := self._projected(point, reserve, margin, tick)) and found.load <= TIGHT:
                    self._failed_at = math.inf
                    return found
            self._failed_at = max(point.load, TIGHT)
            self._passed_over = 0
        return point if point.load <= TIGHT else None

    def refutation(self, witness: Witness) -> Witness:
        """Keep only the limits' part of Y, and what of Z no unlimited variable reaches.

        Its bound is infinite if it shows that the limits forbid covering, and otherwise 0.
        """
        problem = self._problem
        pairs = zip(problem.packing, witness.packing, strict=True)
        packing = tuple(part if block.limit else empty_part(block) for block, part in pairs)
        unlimited = 1.0 * (side_inner(problem.packing, packing) <= 0)
        covering = []
        for block, part in zip(problem.covering, witness.covering, strict=True):
            if part.ndim == 1:
                covering.append(part * (block.combine(unlimited).diagonal() <= 0))
            else:
                covering.append(part * (block.inner(part) @ unlimited <= 0))
        return Witness(packing, tuple(covering))

    def _projected(
        self, point: Point, reserve: float, margin: float, tick: Callable[[], None]
    ) -> Point | None:
        """Project onto the linear rows. If that uncovers a matrix block, raise x and project again."""
        split = len(self._problem.packing)
        pencils = self._backends.pencils(tick)
        scale = 1.0 if point.eigenvalues is None else max(point.eigenvalues[split:])
        rise, before = 0.0, None
        for _ in range(MOST_ROUNDS):
            if (x := self.rows.project(point.x * scale * math.exp(rise), reserve, tick)) is None:
                return None
            eigenvalues = eigenvalues_at(pencils[split:], x, [1.5] * len(pencils))
            pairs = zip(pencils[split:], eigenvalues, strict=True)
            wanted = [top * (1 + 2 * margin * p.least_margin) for p, top in pairs if not is_linear(p.block)]
            shortfall = math.log(max([*wanted, 1e-300]))
            if shortfall <= 0.8 * margin:
                guesses = [1.5 * scale * top for top in point.eigenvalues or ()]
                return Point.of(self._problem, x, eigenvalues_at(pencils[:split], x, guesses) + eigenvalues)
            slope = 1.0 if before is None else (before[1] - shortfall) / (rise - before[0])
            if not (slope > LEAST_SLOPE and shortfall < math.inf):
                return None
            before = (rise, shortfall)
            rise = rise + min(shortfall / slope, 1.0)
        return None
