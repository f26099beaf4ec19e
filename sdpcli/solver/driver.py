"""A solve from end to end: each stage of the plan in turn, and then the certificate."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sdpcli.engines.engine import Engine
from sdpcli.model.certificate import Certificate
from sdpcli.model.positive import PositiveSDP
from sdpcli.model.program import Program
from sdpcli.search.certificates import solution_of
from sdpcli.search.checker import Checker
from sdpcli.search.incumbent import Incumbent
from sdpcli.search.progress import Hooks
from sdpcli.search.resume import earlier_solution
from sdpcli.search.settings import Settings
from sdpcli.search.stopping import Clock, Stopped
from sdpcli.solver.plan import plan
from sdpcli.solver.reasons import why_open
from sdpcli.solver.threads import limited_threads
from sdpcli.transforms.transform import Chain, Solution


def solve(
    problem: PositiveSDP | Chain,
    settings: Settings,
    hooks: Hooks | None = None,
    start: Certificate | None = None,
    *,
    checker_of: Callable[[Program], Checker] | None = None,
    engines: Sequence[type[Engine]] = (),
) -> Certificate:
    """Answer `settings.problem` for a checked positive SDP, or for what a chain begins with.

    Args:
        start: an earlier certificate to resume from.
        checker_of: gives the verifier's checks of a program. A chain of positive SDPs needs none.
        engines: these run on the positive SDP in place of the plan's. Tests and benchmarks name them.
    """
    chain = problem if isinstance(problem, Chain) else Chain(problem)
    hooks = hooks or Hooks()
    stop = None
    with np.errstate(all="ignore"):
        incumbent = Incumbent(chain, settings, hooks, checker_of)
        if hooks.snapshots is not None:
            hooks.snapshots(incumbent.snapshot)
        with limited_threads(incumbent.search.given.blocks if incumbent.search else (), settings.threads):
            if start is not None:
                incumbent.resume(earlier_solution(chain.given, start))
            try:
                _follow_plan(incumbent, engines)
            except Stopped as stopped:
                stop = str(stopped)
            return incumbent.finish(partial(why_open, incumbent, stop))


def _follow_plan(incumbent: Incumbent, engines: Sequence[type[Engine]]) -> None:
    for stage in plan(incumbent, engines, partial(_search_aside, engines, incumbent.clock)):
        if incumbent.is_settled:
            return
        incumbent.hand_over(stage.ledger)
        if stage.is_needed():
            stage.attempt()


def _search_aside(
    engines: Sequence[type[Engine]], clock: Clock, problem: PositiveSDP, settings: Settings
) -> Solution:
    """Answer a question that a stage has about another problem, on the same clock."""
    aside = Incumbent(Chain(problem), settings, Hooks(), clock=clock)
    _follow_plan(aside, engines)
    return solution_of(aside.finish(lambda: ""), mu_is_of_blocks=False)
