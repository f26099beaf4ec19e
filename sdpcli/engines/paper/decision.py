"""One run of Algorithm 1 on the decision problem (8), (9), watched for the certificates of section 5.1."""

import math
from dataclasses import dataclass

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.certify.bounds import witness_bound
from sdpcli.certify.claims import Point
from sdpcli.engines.paper.algorithm import Constants, Ending, Run
from sdpcli.engines.paper.choice import choose_oracles
from sdpcli.engines.paper.forecast import Forecast
from sdpcli.engines.paper.form import StandardForm
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.search.search import Search

BATCH_MICROSECONDS = 50_000
"""The most work, by the oracles' own estimates, between two reports of progress."""

LOOK_GROWTH = 1.03
FIRST_LOOKS = 16
"""Certificates are looked for this many iterations apart, until that is less than a growth by this factor."""

UNIFORM_SHARE = 0.01
"""Times eps, the share of a witness's Y that is spread evenly over all directions."""


@dataclass(frozen=True)
class Question:
    """Algorithm 1 runs with P_i / `mu` and `eps`, until it ends or the user's own question is settled.

    With `enough`, a bound on mu* above its first entry, or at most its second, also ends the run.
    """

    mu: float
    eps: float
    enough: tuple[float, float] | None = None

    def answered(self, search: Search) -> bool:
        if search.try_to_finish():
            return True
        return self.enough is not None and (search.lower > self.enough[0] or search.upper <= self.enough[1])


class Decision:
    """A run of Algorithm 1 that offers its points and witnesses to `search`."""

    def __init__(self, problem: PositiveSDP, form: StandardForm, question: Question, search: Search) -> None:
        self.problem = problem
        self.question = question
        self.search = search
        self.form = form.at(question.mu)
        oracles = choose_oracles(self.form, question.eps, search.settings.oracle, search.rng)
        self.run = Run(self.form, Constants.of(self.form, question.eps), *oracles)
        self._forecast = Forecast()
        self._averaged_from = 0
        self._lower = 0.0  # the best of this run

    def describe(self) -> str:
        packing = self.run.packing.name
        covering = self.run.covering.name
        return f"{self.form.specialisation}; oracles: {packing} for packing, {covering} for covering"

    def finish(self, stage: str) -> Ending:
        """Iterate until Algorithm 1 ends or a certificate answers the question. `search` may stop it."""
        run = self.run
        search = self.search
        next_look = 0.0
        while True:
            if run.iterations >= next_look or search.clock.remaining_iterations <= 1:
                if (found := self._look()) is not None:
                    return found
                next_look = max(run.iterations * LOOK_GROWTH, run.iterations + FIRST_LOOKS)
            batch = BATCH_MICROSECONDS / (run.packing.microseconds + run.covering.microseconds)
            before = run.iterations
            ending = run.advance(math.ceil(min(batch, next_look - before, search.clock.remaining_iterations)))
            if ending is not None:
                self._look()
            search.step(run.iterations - before, stage, self._forecast.fraction(run.iterations))
            if ending is not None:
                return ending

    def _look(self) -> Ending | None:
        """Offer what is in hand, and say if that is enough."""
        run = self.run
        question = self.question
        search = self.search
        largest = run.packing.extreme()
        least = run.covering.extreme()
        upper = question.mu * largest / least if least > 0 else math.inf
        if upper < search.upper:
            search.offer_point(Point(run.x.copy(), upper))  # Lemma 5.5
        if question.answered(search):
            return Ending.POINT

        for ending in (Ending.WITNESS, Ending.AVERAGE)[: 1 + (run.iterations > self._averaged_from)]:
            self._offer_witness(summed=ending is Ending.AVERAGE)  # Lemmas 5.1 and 5.2
            if question.answered(search):
                return ending
        if run.iterations >= 2 * self._averaged_from:  # old densities are poor ones
            self._averaged_from = run.iterations
            run.packing.forget()
            run.covering.forget()

        enough_lower, enough_upper = question.enough or self._settling_bounds()
        to_witness = enough_lower / self._lower if self._lower > 0 else math.inf
        to_point = upper / enough_upper if enough_upper > 0 else math.inf
        to_threshold = run.constants.threshold / max(largest, least)
        self._forecast.record(run.iterations, (to_witness, to_point, to_threshold))
        return None

    def _settling_bounds(self) -> tuple[float, float]:
        """Return a lower bound and an upper bound, either of which would about settle the search."""
        search = self.search
        eps = self.search.settings.eps
        if search.threshold:
            return (1 - eps) * search.threshold, (1 + eps) * search.threshold
        return search.upper / (1 + search.target_gap), search.lower * (1 + search.target_gap)

    def _offer_witness(self, summed: bool) -> None:
        packing = _spread(self.run.packing.parts(summed), UNIFORM_SHARE * self.question.eps)
        covering = self.run.covering.parts(summed)
        witness = Witness(self.form.packing.restore(packing), self.form.covering.restore(covering))
        lower = witness_bound(self.problem, witness)
        self._lower = max(self._lower, lower)
        if lower > self.search.lower:
            self.search.offer_witness(witness, lower)


def _spread(parts: list[Array], share: float) -> list[Array]:
    """Add `share` of its trace to Y, as a multiple of the identity.

    This costs the bound that share at most. It keeps each <P_i, Y> clear of the verifier's rounding errors,
    where the exponential alone would leave e^-K. A sketch, whose rank is low, is left as it is.
    """
    trace = sum(float(part.sum() if part.ndim == 1 else np.vdot(part, part)) for part in parts)
    level = share * trace / sum(len(part) for part in parts)

    def raised(part: Array) -> Array:
        if part.ndim == 1:
            return part + level
        if part.shape[1] < len(part):
            return part
        return np.linalg.qr(np.vstack([part.T, math.sqrt(level) * np.eye(len(part))])).R.T

    return [raised(part) for part in parts]
