"""How the potential sharpens from stage to stage, and when to give up."""

import math
from dataclasses import dataclass

from sdpcli.solver.engines.multipliers import tuning


@dataclass(frozen=True)
class Gaps:
    """Logarithms of ratios, at the end of a stage.

    Attributes:
        best: between the best bounds so far.
        smoothing: between this point's bound, and the witness's bound if all variables were in balance.
        residual: what the witness loses to the variable that is most out of balance.
    """

    best: float
    smoothing: float
    residual: float

    @property
    def current(self) -> float:
        return min(self.best, max(self.smoothing, self.residual))


class Schedule:
    def __init__(self) -> None:
        self.barrier, self.room, self.noise = tuning.FIRST_BARRIER, tuning.FIRST_ROOM, 1.0
        self.steps, self.tolerance = 0, math.inf  # the first stage only concentrates the multipliers
        self.second_order = False
        self.slop = 0.0
        """The error that cheap arithmetic and early solves may leave in the potential."""
        self._idle = 0
        self._record = self._smoothing = math.inf
        self.widen_from: float | None = None
        """The saturation from which a sketch should now get more columns, if any should."""

    def advance(self, gaps: Gaps, aim: float) -> None:
        barrier = min(
            self.barrier, tuning.BARRIER_PER_BEST * gaps.best, tuning.BARRIER_PER_CURRENT * gaps.current
        )
        self.barrier, smoothing = (
            max(tuning.BARRIER_PER_AIM * aim, barrier),
            min(gaps.smoothing, tuning.WIDEST_GAP),
        )
        usual = min(max(tuning.LEAST_ROOM, tuning.ROOM_PER_GAP * gaps.best), tuning.USUAL_ROOM)
        shrink = tuning.ROOM_SHRINK
        if self.second_order:
            usual, shrink = min(usual, tuning.NEWTON_ROOM * max(gaps.best, aim)), tuning.NEWTON_SHRINK
        if self.second_order or gaps.residual < tuning.LAGGING * max(smoothing, tuning.LAGGING_GAP):
            self.room = min(self.room, max(tuning.ROOM_PER_SMOOTHING * smoothing, usual, self.room * shrink))
        self.noise = min(tuning.MOST_NOISE, tuning.NOISE_PER_GAP * max(gaps.best, aim))
        self.slop = tuning.SLOP * min(max(gaps.best, aim), 0.1) ** 2
        self.tolerance = self.barrier + tuning.TOLERANCE * max(min(smoothing, gaps.best), 0.0)
        measure = gaps.best if gaps.best < math.inf else 1e3 + min(gaps.smoothing + gaps.residual, 1e3)
        if (
            max(measure, aim / 4) < tuning.PROGRESS * self._record
        ):  # an estimate can cross, and is then no progress
            self._record, self._idle = max(measure, aim / 4), 0
        else:
            self._idle += 1
        self.steps = tuning.STEPS + tuning.MORE_STEPS * min(self._idle // tuning.STALL_STAGES, 9)
        self.widen_from = self._saturation_to_widen(gaps, aim)
        self._smoothing = gaps.smoothing

    def _saturation_to_widen(self, gaps: Gaps, aim: float) -> float | None:
        if self.second_order:  # beside the Hessian, columns cost little
            return -math.inf
        if self._idle and self._idle % tuning.STALL_STAGES == 0:
            # After a second spell without progress, the sketch's own noise is the likely cause.
            return tuning.SATURATED / 20 if self._idle == tuning.STALL_STAGES else -math.inf
        # With too few columns, x hides eigenvalues from the witness, and the smoothing gap stops shrinking.
        stuck = self.room <= tuning.WIDENING_ROOM and gaps.smoothing > max(
            tuning.SLOW * self._smoothing, 0.4 * aim
        )
        return tuning.SATURATED if stuck else None

    @property
    def hopeless(self) -> bool:
        return self._idle > tuning.PATIENCE
