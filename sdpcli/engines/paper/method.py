"""`decide` by Algorithm 1, and `optimize` by the reduction of Appendix A."""

import math
import sys
from functools import partial

import numpy as np

from sdpcli.certify.bounds import witness_bound
from sdpcli.certify.claims import Point
from sdpcli.engines.engine import Ending, Engine
from sdpcli.engines.paper.algorithm import LARGEST_EPS
from sdpcli.engines.paper.decision import Decision, Question
from sdpcli.engines.paper.form import StandardForm, standard_form
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.search.search import Search

SLACK = 0.01
"""Times eps, how much raising a singular covering bound may add to the optimum."""

SHRINK = 0.75
"""A decision leaves at most this share of the bracket, on a logarithmic scale."""

COARSE_BRACKET = 4.0
FIRST_OVERSHOOT = 0.5
"""Once upper / lower is below the first, guesses exceed the upper bound by the second, halved each time."""

MOST_RETRIES = 4
"""Runs that may end without the certificate that the lemmas promise, before the method gives up."""

GIVEN_UP = "Algorithm 1 ended without a certificate; rounding or the sketch hides it at this eps"


class PaperMethod(Engine):
    """It takes a presolved problem without limits or means."""

    name = "paper"

    def memory_bytes(self) -> int:
        """Its oracles ask for their memory as they are made."""
        return 0

    def run(self) -> Ending:
        (_decide if self.search.threshold else _optimize)(self.problem, self.search)
        return Ending.FINISHED


def _decide(problem: PositiveSDP, search: Search) -> None:
    mu = search.threshold
    eps = search.settings.eps
    form = standard_form(problem, SLACK * eps, mu, partial(search.step, 0, "scaling the bounds"))
    inner = min(eps / 3, LARGEST_EPS)  # Lemma 5.5 delivers 1 + 3 eps
    for retry in range(MOST_RETRIES):
        decision = Decision(problem, form, Question(mu, inner / 2**retry), search)
        search.clock.engine = detail = f"Algorithm 1, {decision.describe()}"
        search.clock.engine = f"{detail}; ended by {decision.finish('Algorithm 1').value}"
        if search.try_to_finish():
            return
    search.reason = GIVEN_UP


def _optimize(problem: PositiveSDP, search: Search) -> None:
    """Lemma A.1, on the bracket that the certificates so far prove."""
    reduce = partial(standard_form, problem, tick=partial(search.step, 0, "scaling the bounds"))
    form = reduce(SLACK * search.settings.eps)
    search.clock.engine = f"Lemma A.2, {form.specialisation}"
    offer_first_bounds(problem, form, search)
    first_lower = max(search.lower, form.raised_by)  # for when the search holds no witness
    decisions = 0
    failures = 0
    overshoot = FIRST_OVERSHOOT
    while not search.try_to_finish():
        if failures == MOST_RETRIES:
            search.reason = GIVEN_UP
            return
        # The objective may ask for more than eps.
        if form.raised_by > 5 * SLACK * search.target_gap * search.upper:
            form = reduce(SLACK * search.target_gap, search.lower)
        lower = search.lower
        upper = search.upper
        if upper <= COARSE_BRACKET * lower and overshoot >= search.target_gap:
            # x grows at a rate of about 1 - mu* / mu, so a guess inside a narrow bracket is very slow. A run
            # above the bracket is quick, and its certificates are mostly far better than its guess.
            question = Question(upper * (1 + overshoot), min(search.target_gap, LARGEST_EPS))
            overshoot /= 2
        else:
            question = bisection(lower or first_lower, upper, search.target_gap, caution=2**failures)
        decision = Decision(problem, form, question, search)
        decisions = decisions + 1
        search.clock.engine = f"Lemma A.1, run {decisions} of Algorithm 1, {decision.describe()}"
        decision.finish(f"decision {decisions}")
        unanswered = question.enough is not None and not question.answered(search)
        # An estimate that the search could not confirm is taken back, which widens the bracket.
        failures += unanswered or search.lower < lower or search.upper > upper


def offer_first_bounds(problem: PositiveSDP, form: StandardForm, search: Search) -> None:
    """Lemma A.2. Its lower bound is that of Y = I and Z = I, and its upper bound that of one variable."""
    witness = Witness(form.packing.identity(), form.covering.identity())
    search.offer_witness(witness, witness_bound(problem, witness))

    packing = form.packing
    covering = form.covering
    covers = covering.least > 1e-12 * covering.largest
    if covers.any():
        uppers = np.where(covers, packing.largest, math.inf) / np.where(covers, covering.least, 1.0)
        x = np.zeros(form.variables)
        x[uppers.argmin()] = 1.0
        search.offer_point(Point(x, float(uppers.min())))


def bisection(lower: float, upper: float, target_gap: float, caution: float = 1.0) -> Question:
    """Return a decision of which either answer narrows the bracket by `SHRINK`, or to `target_gap`.

    Line 10 shows mu* > (1 - eps / 2) mu and line 16 shows mu* <= (1 + 3 eps) mu. So eps can be as large as
    the overlap of the two brackets allows, and only the last decisions need to be accurate.
    """
    if math.isinf(upper):  # every C_i is singular: ask for any point, which line 2 nearly always is
        return Question(2 * lower, LARGEST_EPS, (1.5 * lower, sys.float_info.max))
    width = math.log(upper / lower)
    wanted = max(SHRINK * width, min(math.log1p(target_gap), 0.95 * width))
    eps = min((2 * wanted - width) / 3.6, LARGEST_EPS) / caution
    mu = math.sqrt(lower * upper / ((1 + 3 * eps) * (1 - eps / 2)))
    # Within a factor of 2 of its guess a run is still quick, and a new run would start again from line 2.
    enough = max(upper * math.exp(-wanted), mu / 2), min(lower * math.exp(wanted), 2 * mu)
    return Question(mu, eps, enough)
