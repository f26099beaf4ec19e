"""How the potential sharpens from stage to stage, and when to give up."""

import math
from dataclasses import dataclass

from sdpcli.engines.multipliers import tuning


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
        self.second_order, self.settling = False, 0
        self.slop = 0.0
        """The error that cheap arithmetic and early solves may leave in the potential."""
        self._idle = 0
        self._record = self._smoothing = math.inf
        self.widen_from: float | None = None
        """The saturation from which a sketch should now get more columns, if any should."""
        self.enough_columns = math.inf
        """The columns that blur a witness by much less than the smoothing gap."""
        self.extrapolation = 0.0
        """The share of its last change by which a sketch should be carried further."""

    def advance(self, gaps: Gaps, aim: float, taken: int) -> None:
        """Prepare the next stage, after one of `taken` steps."""
        gap, smoothing = max(gaps.best, aim), min(gaps.smoothing, tuning.WIDEST_GAP)
        digits = max(math.log10(tuning.FINE_GAP / gap), 0.0) if gap < math.inf else 0.0
        barrier = min(tuning.BARRIER_PER_BEST * gaps.best, tuning.BARRIER_PER_CURRENT * gaps.current)
        self.barrier = max(tuning.BARRIER_PER_AIM * aim, min(self.barrier, barrier))
        self.room = self._next_room(gaps, gap, taken)
        self.noise = min(
            tuning.MOST_NOISE, gap * (tuning.NEWTON_NOISE if self.second_order else tuning.NOISE_PER_GAP)
        )
        self.slop = max(tuning.SLOP * min(gap, 0.1) ** 2, tuning.LEAST_SLOP)
        self.tolerance = self.barrier + tuning.TOLERANCE * max(min(smoothing, gaps.best), 0.0)
        self.settling = round(tuning.SETTLING * digits)
        measure = gaps.best if gaps.best < math.inf else 1e3 + min(gaps.smoothing + gaps.residual, 1e3)
        if (
            max(measure, aim / 4) < tuning.PROGRESS * self._record
        ):  # an estimate can cross, and is then no progress
            self._record, self._idle = max(measure, aim / 4), 0
        else:
            self._idle += 1
        spells = min(self._idle // tuning.STALL_STAGES, 9)
        self.steps = tuning.STEPS + round(tuning.FINE_STEPS * digits) + tuning.MORE_STEPS * spells
        self.widen_from = self._saturation_to_widen(gaps, aim)
        self.enough_columns = self._columns_that_suffice(gaps, aim)
        settled = gaps.smoothing > max(
            gaps.residual / tuning.SETTLED, tuning.EXTRAPOLATED_FROM, tuning.SLOWLY * self._smoothing
        )
        self.extrapolation = tuning.EXTRAPOLATION if settled and not self.second_order else 0.0
        self._smoothing = gaps.smoothing

    def _next_room(self, gaps: Gaps, gap: float, taken: int) -> float:
        """Less room where the multipliers hold the solve back, and more where the steps do."""
        smoothing = min(gaps.smoothing, tuning.WIDEST_GAP)
        if (
            taken >= self.most_steps > 0
            and gaps.residual > tuning.UNSETTLED * smoothing
            and gap < tuning.GROWING_GAP
        ):
            return max(self.room, min(self.room * tuning.ROOM_GROWTH, tuning.GROWN_ROOM))
        if gaps.residual > tuning.LAGGING * max(smoothing, tuning.LAGGING_GAP):
            return self.room
        if gap < tuning.GROWING_GAP and smoothing < tuning.SHARP * gap:
            return self.room
        least = min(max(tuning.LEAST_ROOM, tuning.ROOM_PER_GAP * gaps.best), tuning.USUAL_ROOM)
        if self.second_order or (taken <= tuning.FEW_STEPS and smoothing > tuning.CREEPING * self._smoothing):
            least = min(least, tuning.NEWTON_ROOM * gap)
        shrink = tuning.NEWTON_SHRINK if self.second_order else tuning.ROOM_SHRINK
        return min(self.room, max(tuning.ROOM_PER_SMOOTHING * smoothing, least, self.room * shrink))

    @property
    def most_steps(self) -> int:
        return min(self.steps, tuning.NEWTON_STEPS) if self.second_order else self.steps

    def _saturation_to_widen(self, gaps: Gaps, aim: float) -> float | None:
        if self.second_order:  # beside the Hessian, columns cost little
            return tuning.BARELY_USED
        if self._idle and self._idle % tuning.STALL_STAGES == 0:
            return tuning.SATURATED / 20 if self._idle == tuning.STALL_STAGES else tuning.BARELY_USED
        # With too few columns, x hides eigenvalues from the witness, and the smoothing gap stops shrinking.
        stuck = self.room <= tuning.WIDENING_ROOM and gaps.smoothing > max(
            tuning.SLOW * self._smoothing, 0.4 * aim
        )
        return tuning.SATURATED if stuck else None

    def _columns_that_suffice(self, gaps: Gaps, aim: float) -> float:
        if self.second_order or self._idle >= tuning.STALL_STAGES:
            return math.inf
        stuck = gaps.smoothing > tuning.STUCK * self._smoothing
        return tuning.COLUMNS_PER_GAP / (aim if stuck else max(aim, gaps.smoothing / 2))

    @property
    def hopeless(self) -> bool:
        return self._idle > tuning.PATIENCE
