"""What engines see of a solve: the best estimates so far, and the way to offer better ones."""

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from copy import copy

import numpy as np

from sdpcli.backends.pencils import Backends
from sdpcli.base.arrays import Array
from sdpcli.certify.claims import Claims, Point, confirm_point
from sdpcli.certify.limits import Limits
from sdpcli.certify.witnesses import claim_witness
from sdpcli.model.certificate import Status, Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.search.progress import Progress
from sdpcli.search.settings import Settings
from sdpcli.search.stopping import Clock, Stopped, eps_on_mu, status_of
from sdpcli.transforms.transform import Chain, Solution

MARGIN_SHARE, LEAST_MARGIN = 1 / 200, 1e-8
"""The share of eps by which each claim is weakened, so that the verifier's rounding bounds fit inside."""

FIRST_POINT = 10
"""How many times longer a stopped solve may spend on its point, if it would have none otherwise."""

FALLBACKS = 4
"""How many earlier offers are kept, at gaps that halve, in case the best point fails its confirmation."""

MOST_LOST = 3
"""Witnesses in a row that may be lost on the way back through presolve, before the search gives up."""

NO_EXACT_WITNESS = (
    "a variable that costs nothing covers part of a block, and no witness in floating point misses it "
    "exactly; give that variable a small cost"
)


class Search:
    """Engines offer estimates on the presolved `problem`. Only what is confirmed here is ever claimed.

    Every bound here is in the units of `problem`, but for `claims`, which are about the problem as `given`.
    `report` is told of each step.
    """

    def __init__(
        self,
        given: PositiveSDP,
        settings: Settings,
        clock: Clock | None = None,
        report: Callable[[Progress], None] | None = None,
    ) -> None:
        self.given = given
        self.settings = settings
        self.clock = clock or Clock(settings)
        self.tick = self.clock.tick
        self.rng = np.random.default_rng(settings.seed)
        self.claims = Claims()
        self._report = report
        self.earlier: Solution | None = None  # what a certificate to start from holds
        self.endings: dict[str, str] = {}  # how each engine ended
        self.reason: str | None = None  # why the search has given up
        self.start: Array | None = None
        self.guide: Array | None = None  # the last x that was offered, even if it broke a limit
        self.best_point: Point | None = None
        self._fallbacks: deque[Point] = deque(maxlen=FALLBACKS)
        self.best_witness: Witness | None = None
        self.lower, self.upper = 0.0, math.inf
        self.surcharge = 0.0  # what the last confirmation added to an estimate, beyond the margins
        self._point_pending = self._witness_pending = False
        self._witnesses_lost = 0
        self._limits_tried = 0.0
        self._objective = given.objective
        self._unit = 1.0
        self.chain = Chain(given)
        self.backends = Backends(given, self.rng, self.margin)
        self.limits = Limits(self.backends)

    def adopt(self, chain: Chain[PositiveSDP]) -> None:
        """Search the problem that `chain` ends with. Call it before any offer."""
        self._unit = chain.unit
        self.chain = chain
        self.backends = Backends(chain.problem, self.rng, self.margin)
        self.limits = Limits(self.backends)

    @property
    def problem(self) -> PositiveSDP:
        return self.chain.problem

    @property
    def threshold(self) -> float:
        """The mu of `decide`, or 0."""
        if self.settings.problem != "decide":
            return 0.0
        return min(max(self.settings.mu / self._unit, 1e-300), 1e300)

    @property
    def margin(self) -> float:
        return max(LEAST_MARGIN, MARGIN_SHARE * self._eps)

    @property
    def target_gap(self) -> float:
        """The relative gap between estimates at which the claims will be within eps."""
        return max(self._eps - 3.3 * self.margin * (1 + self._eps), self._eps / 2)

    @property
    def _eps(self) -> float:
        return eps_on_mu(self.settings, self._objective, self.lower * self._unit)

    @property
    def status(self) -> Status:
        """What the claims show."""
        if self.claims.uncovered and not self.threshold:
            return "infeasible"
        return status_of(self.settings, self._objective, self.claims.lower, self.claims.upper)

    @property
    def is_over(self) -> bool:
        return self.reason is not None or self.status != "stopped"

    def offer_point(self, point: Point, *, confirmed: bool = False) -> None:
        """Offer a point with estimated bounds. Without `eigenvalues`, it must cover if it nears a limit.

        A `confirmed` point covers as it is, and its bounds hold with the margins that a checker needs.
        """
        self.guide = point.x
        if confirmed:
            self._claim_point(point)
        elif point.upper < self.upper * max(point.load, 1.0):
            met = self.limits.met_by(point, self.margin, self.tick)
            if met is not None and (upper := met.upper * (1 + self.surcharge)) < self.upper:
                self.best_point = met
                self.upper = upper
                self._point_pending = True
                if (
                    not self._fallbacks
                    or 2 * (met.upper - self.lower) < self._fallbacks[-1].upper - self.lower
                ):
                    self._fallbacks.append(met)

    def offer_witness(self, witness: Witness, lower: float) -> None:
        if lower > self.lower:
            self.best_witness = witness
            self.lower = lower
            self._witness_pending = True

    def try_to_finish(self) -> bool:
        """Confirm the estimates if they would answer the question. Return whether the search is over.

        Confirmation may factorise every block. An estimate that fails it is taken back.
        """
        if self.problem.has_limits and self.upper == math.inf:
            self._try_limits_alone()
        lower = self.lower * self._unit * (1 - self.margin * self._witness_pending)
        upper = self.upper * self._unit * (1 + 2.1 * self.margin * self._point_pending)
        status = status_of(self.settings, self._objective, lower, upper)
        if status in ("optimal", "feasible"):
            self._confirm_point(self.margin, self.tick)
        if status in ("optimal", "infeasible"):
            self._confirm_witness()
        return self.reason is not None or (status != "stopped" and self.status != "stopped")

    def step(self, count: int = 1, stage: str = "", fraction: float | None = None) -> None:
        """Count iterations and report them. Raise `Stopped` at a limit or a signal."""
        self.clock.iterations += count
        self.report(stage, fraction)
        self.clock.require_iterations()
        self.tick()

    def report(self, stage: str, fraction: float | None = None) -> None:
        if self._report is not None:
            used = self.clock.iterations, self.clock.seconds
            bounds = self.lower * self._unit, self.upper * self._unit
            self._report(Progress(*used, *bounds, self._objective.gap(*bounds), stage, fraction))

    def confirm_all(self, seconds: float, *, stoppable: bool = True) -> None:
        """Turn the best estimates into claims, as far as `seconds` allow."""
        self._confirm_witness()
        deadline = self.clock.seconds + seconds * (1 if self.claims.point else FIRST_POINT)

        def tick() -> None:
            if stoppable:
                self.tick()
            if self.clock.seconds > deadline:
                raise Stopped

        surcharge = self.surcharge
        with suppress(Stopped):
            self._confirm_point(self._margin_in_haste(), tick)
            for point in reversed(self._fallbacks):
                self._fall_back_on(point, tick)
            self._fallbacks = deque(maxlen=FALLBACKS)
        self.surcharge = surcharge

    def confirmed_aside(self, seconds: float) -> Claims:
        """Return the claims after `confirm_all`, but leave the search and its random numbers as they are."""
        aside = copy(self)
        state = self.rng.bit_generator.state
        aside.confirm_all(seconds)
        self.rng.bit_generator.state = state
        return aside.claims

    def claim_witness(self, witness: Witness) -> None:
        """Take a witness for the problem as `given`, if its bound is the best so far."""
        needed = self.lower * self._unit * (1 - 1.5 * self.margin)
        witness, lower = claim_witness(
            self.given, witness, self.margin, needed, degenerate=self.chain.degenerate
        )
        self.claims = self.claims.joined(Claims(witness=witness, lower=lower))
        self.lower = max(self.lower, self.claims.lower / self._unit)

    def _margin_in_haste(self) -> float:
        """While the gap is wide, a wide margin costs little, and a slow back end confirms it much sooner."""
        if not (self._point_pending or self._fallbacks) or self.backends.are_quick:
            return self.margin
        gap = self.upper / self.lower - 1 if self.lower > 0 else math.inf
        return max(self.margin, MARGIN_SHARE * min(gap, 1.0))

    def _fall_back_on(self, earlier: Point, tick: Callable[[], None]) -> None:
        """Confirm an earlier offer, if that promises more than what is claimed."""
        margin = self._margin_in_haste()
        promising = earlier is not self.best_point and earlier.upper * (1 + 3 * margin) < self.upper
        if promising and (point := confirm_point(self.backends, earlier, margin, tick)) is not None:
            self._claim_point(point)

    def _confirm_point(self, margin: float, tick: Callable[[], None]) -> None:
        if not self._point_pending or (offered := self.best_point) is None:
            return
        point = confirm_point(self.backends, offered, margin, tick)
        self._point_pending = False
        if point is not None:
            if offered.upper > 0:
                self.surcharge = min(
                    max(point.upper / offered.upper - 1 - 2.1 * margin, 0.0), self.target_gap / 2
                )
            self._claim_point(point)
        self.upper = self.claims.upper / self._unit

    def _claim_point(self, point: Point) -> None:
        if point.upper < self.claims.upper / self._unit:
            self.claims = self.claims.joined(Claims(self.chain.undo_point(point, self.margin)))
            if (upper := self.claims.upper / self._unit) < self.upper:
                self.best_point = point
                self.upper = upper
                self._point_pending = False

    def _confirm_witness(self) -> None:
        if self._witness_pending and self.best_witness is not None:
            self._witness_pending = False
            self.claim_witness(self.chain.undo_witness(self.best_witness))
            estimate = self.lower
            self.lower = self.claims.lower / self._unit
            lost = self.chain.degenerate and self.lower < estimate / 2
            self._witnesses_lost = self._witnesses_lost + 1 if lost else 0
            if self._witnesses_lost >= MOST_LOST:
                self.reason = self.reason or NO_EXACT_WITNESS

    def _try_limits_alone(self) -> None:
        """A bound that keeps growing suggests that the limits forbid covering at any cost."""
        if self.best_witness is not None and self.lower > 2 * self._limits_tried:
            self._limits_tried = self.lower
            self.claim_witness(self.chain.undo_witness(self.limits.refutation(self.best_witness)))
