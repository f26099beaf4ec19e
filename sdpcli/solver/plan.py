"""Which stages a solve goes through, and in what order. Each hands over when it can do no more.

A program's own methods come before and after the engines of its reduction. The programs that it was rewritten
from follow, from the last to the given one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from sdpcli.engines.engine import Engine, Stage
from sdpcli.engines.interior import InteriorPoint
from sdpcli.engines.interior.newton import Newton
from sdpcli.engines.lowrank import LowRank
from sdpcli.engines.multipliers import MultiplierMethod
from sdpcli.engines.presolving import AtNoCost, Presolve, SearchAside
from sdpcli.engines.primal_dual import PrimalDual
from sdpcli.engines.simplex import Simplex
from sdpcli.search.incumbent import Incumbent
from sdpcli.search.search import Search

if TYPE_CHECKING:
    from sdpcli.search.bracket import Bracket

ENGINES = (Newton, InteriorPoint, LowRank, PrimalDual, Simplex, MultiplierMethod)
"""All that `_engines` chooses among. The contract's tests run on each."""

SMALL, HOPELESS = 3e7, 3e12
"""Nanoseconds of interior-point work that are too few to be worth saving, and too many to be worth trying."""

OVERTIME = 10
"""Interior-point work of so many times the time limit is left out, since one step could overrun the limit."""


def plan(incumbent: Incumbent, engines: Sequence[type[Engine]], aside: SearchAside | None) -> Iterator[Stage]:
    """Yield the stages. Those after `Presolve` suit the problem that it has left, if it has been run."""
    search, brackets = incumbent.search, incumbent.brackets
    if incumbent.asks_only_for_blocks:
        assert search is not None
        yield from _on_blocks(search, engines, aside)
        return
    from sdpcli.engines.conic import Inside, Obvious, Polish, finisher

    last = brackets[-1]
    step = incumbent.step
    own = finisher(last, step)
    comes_first = _is_awkward(last) and own.is_quick()
    yield Obvious(last, step)
    if comes_first:
        yield own
    if search is not None and last.needs_blocks:
        yield from _on_blocks(search, engines, aside)
        yield Inside(last, step)
        yield Polish(last, step)
    if not comes_first:
        yield own
    for bracket in reversed(brackets[:-1]):
        yield Inside(bracket, step)
        # It takes each entry of a matrix variable for a variable of its own, so it is seldom quick.
        if (own := finisher(bracket, step, only_if_open=True)).is_quick():
            yield Obvious(bracket, step)
            yield own


def _is_awkward(bracket: Bracket) -> bool:
    """The engines of blocks are at their best without limits, and where no offset asks for more digits."""
    reduction = bracket.reduction
    if reduction is None or bracket.settings.method != "auto" or bracket.mu_is_of_blocks:
        return False
    return reduction.after.has_limits or reduction.variables.relaxed or reduction.after.objective.offset != 0


def _on_blocks(search: Search, engines: Sequence[type[Engine]], aside: SearchAside | None) -> Iterator[Stage]:
    yield Presolve(search)
    if aside is not None and search.problem.has_limits:
        yield AtNoCost(search, aside)
    if search.is_over:
        return
    if search.settings.method == "paper":
        from sdpcli.engines.paper.method import PaperMethod

        yield PaperMethod(search)
    else:
        yield from [engine(search) for engine in engines] or _engines(search)


def _engines(search: Search) -> list[Engine]:
    cost = InteriorPoint(search).nanoseconds()
    small = cost <= SMALL
    affordable = SMALL < cost < HOPELESS
    allowance = cost * max(1.0, math.log10(search.settings.eps) / -2)  # its steps grow with the digits
    in_time = cost < OVERTIME * 1e9 * (search.settings.time_limit or math.inf)
    table = [
        (Newton(search), True),
        (InteriorPoint(search), small),
        (LowRank(search), not small),
        (PrimalDual(search), not small),
        (Simplex(search), True),
        # First-order steps get as long as second-order ones would take, so at most half the time is lost.
        (MultiplierMethod(search, allowance=allowance), affordable),
        (InteriorPoint(search), (affordable and in_time) or (not small and search.problem.has_means)),
        (MultiplierMethod(search), True),
    ]
    return [engine for engine, wanted in table if wanted and engine.applies(search.problem)]
