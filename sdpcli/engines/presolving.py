"""The stages before the engines: presolve with what it can settle, and covering at no cost."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from sdpcli import kernels
from sdpcli.backends.pattern import term_count
from sdpcli.base.errors import InputError, SlowWarning
from sdpcli.base.memory import require_memory
from sdpcli.certify.bounds import empty_part, summed
from sdpcli.certify.claims import Claims, Point
from sdpcli.certify.start import relative_traces
from sdpcli.certify.witnesses import claim_uncovered
from sdpcli.engines.engine import Stage
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.search.resume import resume
from sdpcli.search.search import Search
from sdpcli.search.settings import Settings
from sdpcli.transforms.presolve.restriction import DropVariables
from sdpcli.transforms.presolve.run import presolve
from sdpcli.transforms.transform import Solution

SearchAside = Callable[[PositiveSDP, Settings], Solution]
"""Answers a question about another problem, by the whole plan."""

LARGE_ROWS = 5000
"""The rows of a block from which a solve says so if the kernels are not compiled."""

NEARLY_SINGULAR = (
    "the data is too ill-conditioned: the covering matrices are singular to within rounding, but not "
    "provably so"
)


class Presolve(Stage):
    def __init__(self, search: Search) -> None:
        self.search = self.ledger = search

    def is_needed(self) -> bool:
        return True

    def attempt(self) -> None:
        search, given = self.search, self.search.given
        if search.settings.method == "paper":
            _require_paper_form(given)
        if not kernels.are_compiled() and any(block.size >= LARGE_ROWS for block in given.blocks):
            _warn_of_plain_kernels()
        require_memory(given.nbytes + _least_memory(given), "this solve")
        presolved = presolve(given, search.rng, search.tick if search.earlier is None else lambda: None)
        chain = presolved.chain
        if presolved.uncovered is not None:
            search.clock.engine = "presolve"
            search.claims = Claims(None, *claim_uncovered(given, presolved.refutation(search.rng)))
            search.reason = NEARLY_SINGULAR
        elif not chain.problem.covering:
            search.clock.engine = "presolve"
            nothing = Point(chain.push_x(np.zeros(given.variables)), 0.0)
            search.claims = Claims(chain.undo_point(nothing, search.margin))
            search.reason = "floating point could not confirm that covering costs nothing; scale the data"
        else:
            search.adopt(chain)
            if search.earlier is not None:
                resume(search, search.earlier)
            if not search.try_to_finish():
                search.step(0)


class AtNoCost(Stage):
    """With limits, mu* = 0 if the variables that cost nothing can cover within them. No gap closes on 0."""

    def __init__(self, search: Search, aside: SearchAside) -> None:
        self.search = self.ledger = search
        self._aside = aside

    def is_needed(self) -> bool:
        return not self.search.is_over

    def attempt(self) -> None:
        search, problem = self.search, self.search.problem
        costs = tuple(block for block in problem.packing if not block.limit)
        free = relative_traces(costs) <= 0 if costs else np.ones(problem.variables, bool)
        if not free.any():
            return
        step = DropVariables(problem, free)
        limits = tuple(block for block in step.after.packing if block.limit)
        # The load on the limits stands in for a cost, so that mu* <= 1 if any point keeps to them.
        loads = tuple(block.mapped(partial(replace, limit=False)) for block in limits)
        question = replace(search.settings, problem="decide", mu=1.0)
        found = self._aside(PositiveSDP(loads + limits, step.after.covering), question)
        if (point := found.point) is not None:
            search.offer_point(step.undo_point(replace(point, upper=0.0), search.margin), confirmed=True)
        elif found.witness is not None and free.all():
            parts = found.witness.packing
            joined = map(summed, zip(parts[: len(loads)], parts[len(loads) :], strict=True))
            packing = tuple(next(joined) if block.limit else empty_part(block) for block in problem.packing)
            search.claim_witness(search.chain.undo_witness(Witness(packing, found.witness.covering)))
        search.try_to_finish()


def _require_paper_form(problem: PositiveSDP) -> None:
    if problem.has_limits:
        raise InputError("the paper's method has no limits, and this instance has some; use --method auto")
    problem.require_no_means("the paper's method", "use --method auto")


@cache
def _warn_of_plain_kernels() -> None:
    warnings.warn(f"{kernels.why_plain()}.", SlowWarning, stacklevel=1)


def _least_memory(instance: PositiveSDP) -> int:
    """Return what presolve itself needs: one matrix for each block with dense data."""
    return sum(int(min(32.0 * b.size**2, 40 * term_count(b))) for b in instance.blocks if not b.is_rows)
