"""When to turn an iterate into bounds, and when to admit that they have stopped closing."""

import math

from sdpcli.engines.primal_dual import points, tuning, witnesses
from sdpcli.engines.primal_dual.program import Pair
from sdpcli.engines.primal_dual.screening import Part
from sdpcli.engines.primal_dual.translation import Translation
from sdpcli.search.search import Search

STAGE = "primal-dual steps"


class Offers:
    """Repair costs as much as some tens of iterations, so it is kept for when it may matter."""

    def __init__(self, translation: Translation, search: Search) -> None:
        self._translation = translation
        self._search = search
        self._repair_due = 0.0
        self._offered_at = 0
        self._unrepaired = 0
        self._progress_at = 0
        self._progress_gap = math.inf
        self._progress_lower = 0.0

    def make_first(self, part: Part, at: Pair) -> None:
        """Offer the first iterate as it is, so that even the shortest solve has bounds."""
        whole = part.whole
        at = part.extend(at)
        points.offer(self._translation, points.measure(whole, at.x), self._search)
        witnesses.offer(self._translation, witnesses.measure(whole, at.multipliers), self._search)

    def consider(self, part: Part, at: Pair, iterations: int) -> None:
        """Repair the iterate on its working set, and on the whole program too if that may end the search."""
        search = self._search
        program = part.program
        if iterations < self._repair_due:
            return
        target_gap = search.target_gap
        point = points.repaired_point(program, at, target_gap, search.tick)
        search.step(0, STAGE)
        dual = witnesses.repaired_witness(program, at)
        allowed = point.load <= 1 + target_gap
        if program.has_limits and not allowed and search.upper == math.inf:
            dual = max(dual, witnesses.refutation(program, at), key=lambda dual: dual.lower)
        search.step(0, STAGE)

        lower = max(search.lower, dual.lower)
        gap = min(self._gap(lower, search.upper), max(self._gap(lower, point.upper), point.load - 1))
        work = (iterations - self._offered_at) * (program.matrix.entries + tuning.CALL_ENTRIES)
        refutes = lower == math.inf or 0 < search.threshold < lower
        if gap <= target_gap or refutes or work >= tuning.PASSES_PER_OFFER * part.whole.matrix.entries:
            self._offered_at = iterations
            whole = points.whole_point(part, point, at)
            points.offer(self._translation, whole, search)
            witnesses.offer(self._translation, witnesses.whole_witness(part, dual), search)
            if 1 < whole.load <= 1 + target_gap and self._gap(search.lower, whole.upper) <= target_gap:
                self._unrepaired += 1 if search.upper < math.inf else tuning.MOST_UNREPAIRED
            shown = max(point.upper / search.lower, point.load) - 1 if search.lower else math.inf
            self._note_progress(min(self._gap(search.lower, search.upper), shown), iterations)
        self._repair_due = iterations * min(2.0, max(gap / target_gap, 1) ** tuning.WAIT)

    def stalled(self, iterations: int) -> bool:
        """Whether to give up. A lower bound that keeps growing counts as progress too."""
        return (
            self._unrepaired >= tuning.MOST_UNREPAIRED
            or iterations > tuning.PATIENCE * self._progress_at + tuning.LEAST_PATIENCE
        )

    def _gap(self, lower: float, upper: float) -> float:
        """Return the relative gap, or what `decide` still lacks to say "feasible" if that is less."""
        reference = max(lower, self._search.threshold)
        return upper / reference - 1 if reference > 0 and upper < math.inf else math.inf

    def _note_progress(self, gap: float, iterations: int) -> None:
        lower = self._search.lower
        if 0 < gap < tuning.PROGRESS * self._progress_gap or tuning.PROGRESS * lower > self._progress_lower:
            self._progress_at = iterations
            self._progress_gap = gap
            self._progress_lower = lower
