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
        self.barrier = tuning.FIRST_BARRIER
        self.shift = tuning.FIRST_SHIFT
        self.noise = 1.0
        self.steps = 0  # the first stage only concentrates the multipliers
        self.tolerance = math.inf
        self.second_order = False
        self.settling = 0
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

    def advance(self, gaps: Gaps, target_gap: float, taken: int) -> None:
        """Prepare the next stage, after one of `taken` steps."""
        gap = max(gaps.best, target_gap)
        smoothing = min(gaps.smoothing, tuning.WIDEST_GAP)
        digits = max(math.log10(tuning.FINE_GAP / gap), 0.0) if gap < math.inf else 0.0
        barrier = min(tuning.BARRIER_PER_BEST * gaps.best, tuning.BARRIER_PER_CURRENT * gaps.current)
        self.barrier = max(tuning.BARRIER_PER_TARGET * target_gap, min(self.barrier, barrier))
        self.shift = self._next_shift(gaps, gap, taken)
        noise_per_gap = tuning.NEWTON_NOISE if self.second_order else tuning.NOISE_PER_GAP
        self.noise = min(tuning.MOST_NOISE, gap * noise_per_gap)
        self.slop = max(tuning.SLOP * min(gap, 0.1) ** 2, tuning.LEAST_SLOP)
        self.tolerance = self.barrier + tuning.TOLERANCE * max(min(smoothing, gaps.best), 0.0)
        self.settling = round(tuning.SETTLING * digits)
        measure = gaps.best if gaps.best < math.inf else 1e3 + min(gaps.smoothing + gaps.residual, 1e3)
        measure = max(measure, target_gap / 4)  # estimates can cross, which is no progress
        if measure < tuning.PROGRESS * self._record:
            self._record = measure
            self._idle = 0
        else:
            self._idle += 1
        spells = min(self._idle // tuning.STALL_STAGES, 9)
        self.steps = tuning.STEPS + round(tuning.FINE_STEPS * digits) + tuning.MORE_STEPS * spells
        self.widen_from = self._saturation_to_widen(gaps, target_gap)
        self.enough_columns = self._columns_that_suffice(gaps, target_gap)
        settled = gaps.smoothing > max(gaps.residual / tuning.SETTLED, tuning.EXTRAPOLATED_FROM)
        slow = gaps.smoothing > tuning.SLOWLY * self._smoothing
        self.extrapolation = tuning.EXTRAPOLATION if settled and slow and not self.second_order else 0.0
        self._smoothing = gaps.smoothing

    def _next_shift(self, gaps: Gaps, gap: float, taken: int) -> float:
        """A smaller shift where the multipliers hold the solve back, and a larger where the steps do."""
        smoothing = min(gaps.smoothing, tuning.WIDEST_GAP)
        if (
            taken >= self.most_steps > 0
            and gaps.residual > tuning.UNSETTLED * smoothing
            and gap < tuning.GROWING_GAP
        ):
            return max(self.shift, min(self.shift * tuning.SHIFT_GROWTH, tuning.GROWN_SHIFT))
        if gaps.residual > tuning.LAGGING * max(smoothing, tuning.LAGGING_GAP):
            return self.shift
        if gap < tuning.GROWING_GAP and smoothing < tuning.SHARP * gap:
            return self.shift
        least = min(max(tuning.LEAST_SHIFT, tuning.SHIFT_PER_GAP * gaps.best), tuning.USUAL_SHIFT)
        if self.second_order or (taken <= tuning.FEW_STEPS and smoothing > tuning.CREEPING * self._smoothing):
            least = min(least, tuning.NEWTON_SHIFT * gap)
        shrink = tuning.NEWTON_SHRINK if self.second_order else tuning.SHIFT_SHRINK
        return min(self.shift, max(tuning.SHIFT_PER_SMOOTHING * smoothing, least, self.shift * shrink))

    @property
    def most_steps(self) -> int:
        return min(self.steps, tuning.NEWTON_STEPS) if self.second_order else self.steps

    def _saturation_to_widen(self, gaps: Gaps, target_gap: float) -> float | None:
        if self.second_order:  # beside the Hessian, columns cost little
            return tuning.BARELY_USED
        if self._idle and self._idle % tuning.STALL_STAGES == 0:
            return tuning.SATURATED / 20 if self._idle == tuning.STALL_STAGES else tuning.BARELY_USED
        # With too few columns, x hides eigenvalues from the witness, and the smoothing gap stops shrinking.
        stuck = gaps.smoothing > max(tuning.SLOW * self._smoothing, 0.4 * target_gap)
        return tuning.SATURATED if stuck and self.shift <= tuning.WIDENING_SHIFT else None

    def _columns_that_suffice(self, gaps: Gaps, target_gap: float) -> float:
        if self.second_order or self._idle >= tuning.STALL_STAGES:
            return math.inf
        stuck = gaps.smoothing > tuning.STUCK * self._smoothing
        return tuning.COLUMNS_PER_GAP / (target_gap if stuck else max(target_gap, gaps.smoothing / 2))

    @property
    def hopeless(self) -> bool:
        return self._idle > tuning.PATIENCE
