"""How wide the factor is, how far a sweep overshoots, and when to try a repair, to widen, or to give up.

No decision depends on the clock.
"""

import math

import numpy as np

from sdpcli.engines.lowrank import tuning


def first_rank(size: int, eps: float) -> int:
    """Random graphs need the most: a rank that grows as eps falls, up to a few times size^(1/4)."""
    wanted = min(tuning.USUAL_RANK * (0.01 / eps) ** tuning.RANK_EXPONENT, 3 * size**0.25 + 4)
    return min(4 * max(2, round(wanted / 4)), _full_rank(size))


def wider_rank(rank: int, size: int, eps: float) -> int:
    """Return the next rank, which is `rank` itself if it can grow no more."""
    most = min(_full_rank(size), max(2 * first_rank(size, eps), tuning.FACTOR_ENTRIES // size))
    return min(4 * math.ceil(tuning.WIDENING * rank / 4), most)


def _full_rank(size: int) -> int:
    """Some optimal witness has a rank k with k (k + 1) / 2 <= size, so that more columns cannot help."""
    return min(size, math.isqrt(2 * size) + 2)


def working_type(eps: float) -> type:
    return np.float32 if eps > tuning.SINGLE_EPS else np.float64


class SweepSchedule:
    """Follows the value of the multipliers from sweep to sweep, and the gaps that repairs leave."""

    def __init__(self, eps: float) -> None:
        self._values: list[float] = []
        self._earliest = 4
        self._latest = math.ceil(min(4 / math.sqrt(eps), 200))
        self._best_gap = math.inf
        self._failures = 0
        self._work = 0.0
        self._confirmed_at = 16

    @property
    def sweeps(self) -> int:
        return len(self._values)

    @property
    def overshoot(self) -> float:
        """It rises as the error that is left gets smoother."""
        count = self.sweeps + 1
        friction = max(1 / (count + 1), tuning.FRICTION / math.sqrt(count))
        return (1 - friction) / (1 + friction)

    @property
    def wary(self) -> bool:
        """Whether only steady rows may overshoot. In the first sweeps hardly any is steady."""
        return self.sweeps >= tuning.SETTLING_SWEEPS

    @property
    def last_chance(self) -> bool:
        return self.sweeps >= (
            tuning.PATIENT_SWEEPS if self._failures + 1 >= tuning.PATIENCE else tuning.MOST_SWEEPS
        )

    @property
    def long_unconfirmed(self) -> bool:
        return self._work > tuning.LONG_WORK and self.sweeps >= 2 * self._confirmed_at

    def swept(self, value: float, work: float) -> None:
        self._values.append(value)
        self._work += work

    def repair_due(self, target_gap: float) -> bool:
        settled = (
            self.sweeps >= self._earliest and self._drift() <= tuning.SETTLED * target_gap * self._values[-1]
        )
        return settled or self.sweeps >= self._latest or self.long_unconfirmed

    def stalled(self, gap: float) -> bool:
        return gap > tuning.STALLED * self._drift()

    def repaired(self, gap: float) -> bool:
        """Note a repair that did not answer the question. Return whether to go on."""
        progress = 0 < gap < tuning.PROGRESS * self._best_gap
        go_on = progress or not self.last_chance
        if progress:
            self._best_gap = gap
        self._failures = 0 if progress else self._failures + 1
        self._earliest = math.ceil(1.4 * self.sweeps)
        self._latest = 2 * self.sweeps
        if self.long_unconfirmed:
            self._work = 0.0
            self._confirmed_at = self.sweeps
        return go_on and self.sweeps < tuning.MOST_SWEEPS

    def tighten(self) -> None:
        """Note that the gap to reach has shrunk, so that the failures so far say nothing of it."""
        self._failures = 0
        self._latest = 3 * self.sweeps

    def _drift(self) -> float:
        return abs(self._values[-1] - self._values[self.sweeps // 2 - 1])
