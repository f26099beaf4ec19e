"""Which engines the default method runs, and in what order. Each hands over when it can do no more."""

import math

from sdpcli.model import memory
from sdpcli.solver.certify.rounding import cancellation
from sdpcli.solver.engines.engine import Engine
from sdpcli.solver.engines.interior import InteriorPoint
from sdpcli.solver.engines.lowrank import LowRank
from sdpcli.solver.engines.multipliers import MultiplierMethod
from sdpcli.solver.engines.newton import Newton
from sdpcli.solver.engines.primal_dual import PrimalDual
from sdpcli.solver.engines.simplex import Simplex
from sdpcli.solver.search import Search

SMALL, HOPELESS = 3e7, 3e12
"""Nanoseconds of interior-point work that are too few to be worth saving, and too many to be worth trying."""

OVERTIME = 10
"""Interior-point work of so many times the time limit is left out, since one step could overrun the limit."""

LEAST_CONDITION, CONDITION_PER_EPS = 1e5, 1e11
"""A condition number above both is named as the cause of a gap that would not close."""


def plan(search: Search) -> list[Engine]:
    cost = InteriorPoint(search).nanoseconds()
    small, affordable = cost <= SMALL, SMALL < cost < HOPELESS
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


def run_plan(engines: list[Engine], search: Search) -> None:
    """Run the engines until one finishes the search. If none does, its reason says how each ended."""
    ends: dict[str, str] = {}
    for engine in engines:
        needed = search.problem.nbytes + engine.memory_bytes()
        if not ends:
            memory.require_memory(needed, "this solve")
        elif needed >= memory.memory_bytes():
            ends[engine.name] = f"was skipped, as it needs {memory.format_bytes(needed)} of memory"
            continue
        if ends:  # a stop may find this engine inside one long call, and then has only what is confirmed
            search.confirm_all(seconds=math.inf)
            if search.status != "stopped":
                return
            search.pulse()
        search.detail = engine.name
        ends[engine.name] = engine.run().value
        if search.try_to_finish():
            return
    clauses = [f"the {name} engine {end}" for name, end in ends.items()]
    search.reason = "; ".join([*_ill_conditioning(search), *clauses, "try a larger eps, or scale the data"])


def _ill_conditioning(search: Search) -> list[str]:
    """Return a clause that names it, if it can explain the gap that is left."""
    x = search.guide if search.best_point is None else search.best_point.x
    if x is None or search.best_witness is None:
        return []
    condition = cancellation(search.problem, x, search.best_witness)
    # A mean feels the rounding in every entry of its block, and not just along one direction.
    entries = max((block.size**2 for block in search.problem.covering if block.has_mean), default=1)
    if condition * entries < max(LEAST_CONDITION, CONDITION_PER_EPS * search.settings.eps):
        return []
    return [
        f"the data is too ill-conditioned for this eps, with a condition number of at least {condition:.0e}"
    ]
