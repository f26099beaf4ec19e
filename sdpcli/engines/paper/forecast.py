"""How far a run has come. The paper's bound on the iterations is withdrawn, so this extrapolates."""

import math
from collections.abc import Sequence

RECENT = 0.75
"""Rates are measured since the run had taken this share of its iterations so far."""


class Forecast:
    """A run ends when the first of several factors falls to 1. Each is taken to go on at its recent rate."""

    def __init__(self) -> None:
        self._history: list[tuple[int, list[float]]] = []
        self._end = math.inf

    def record(self, iterations: int, factors: Sequence[float]) -> None:
        distances = [math.log(max(factor, 1.0)) for factor in factors]
        while len(self._history) > 1 and self._history[1][0] <= RECENT * iterations:
            del self._history[0]
        if self._history and (span := iterations - self._history[0][0]):
            pairs = zip(self._history[0][1], distances, strict=True)
            spans_left = [now / (then - now) for then, now in pairs if now < then < math.inf]
            self._end = iterations + span * min(spans_left, default=math.inf)
        self._history.append((iterations, distances))

    def fraction(self, iterations: int) -> float | None:
        """Return the estimated share of the run's iterations that is done, or None without an estimate."""
        return min(iterations / self._end, 0.99) if 0 < self._end < math.inf else None
