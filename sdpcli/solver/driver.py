"""A solve from end to end: presolve, the methods in turn, and the certificate."""

import math
import warnings
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cache, partial

import numpy as np

from sdpcli import kernels
from sdpcli.backends.pattern import term_count
from sdpcli.model.certificate import Certificate, SolverReport, Witness
from sdpcli.model.errors import InputError, SlowWarning
from sdpcli.model.instance import Instance
from sdpcli.model.memory import require_memory
from sdpcli.solver.certify.bounds import empty_part, summed
from sdpcli.solver.certify.claims import Claims, Point
from sdpcli.solver.certify.witnesses import claim_uncovered
from sdpcli.solver.engines.engine import Engine
from sdpcli.solver.plan import plan, run_plan
from sdpcli.solver.presolve.joining import Joined
from sdpcli.solver.presolve.restriction import DropVariables
from sdpcli.solver.presolve.run import presolve
from sdpcli.solver.progress import Hooks, Progress
from sdpcli.solver.resume import resume
from sdpcli.solver.search import Search
from sdpcli.solver.settings import Settings
from sdpcli.solver.start import relative_traces
from sdpcli.solver.stopping import Clock, Stopped
from sdpcli.solver.threads import limited_threads
from sdpcli.version import __version__

SECONDS_TO_FINISH, SECONDS_TO_CHECKPOINT = 0.7, 5.0
"""How long a stopped solve, and a checkpoint, may spend on confirming the last point."""

LARGE_ROWS = 5000
"""The rows of a block from which a solve says so if the kernels are not compiled."""

NO_POINT = "no x was found that keeps to the limits to within 1e-9, so there is only a lower bound"

NEARLY_SINGULAR = (
    "the data is too ill-conditioned: the covering matrices are singular to within rounding, but not "
    "provably so"
)


def solve(
    instance: Instance,
    settings: Settings,
    hooks: Hooks | None = None,
    start: Certificate | None = None,
    *,
    engines: Sequence[type[Engine]] = (),
) -> Certificate:
    """Answer `settings.problem` for a checked instance, resuming from `start` if given.

    Tests and benchmarks may name `engines` to run in place of the plan.
    """
    if settings.method == "paper" and instance.has_limits:
        raise InputError("the paper's method has no limits, and this instance has some; use --method auto")
    if settings.method == "paper":
        instance.require_no_means("the paper's method", "use --method auto")
    if not kernels.are_compiled() and any(b.size >= LARGE_ROWS for b in instance.blocks):
        _warn_of_plain_kernels()
    hooks, saved = hooks or Hooks(), Claims()
    clock, checkpoint_due = Clock(settings, hooks.cancel), hooks.checkpoint_seconds
    instance = (joined := Joined(instance)).instance
    if start is not None and start.witness is not None:
        start = replace(start, witness=joined.join(start.witness))

    def certificate() -> Certificate:
        aside = copy(search)
        aside.claims = search.claims.joined(saved) if search.status == "stopped" else search.claims
        found = _certificate(instance, settings, aside)
        return found if found.witness is None else replace(found, witness=joined.split(found.witness))

    def report(progress: Progress) -> None:
        nonlocal saved, checkpoint_due
        if hooks.progress is not None:
            hooks.progress(progress)
        if hooks.checkpoint is not None and search.reason is None and progress.seconds > checkpoint_due:
            checkpoint_due = progress.seconds + hooks.checkpoint_seconds
            saved = saved.joined(search.confirmed_aside(SECONDS_TO_CHECKPOINT))
            hooks.checkpoint(certificate())

    search = Search(instance, settings, clock, report)
    if hooks.snapshots is not None:
        hooks.snapshots(lambda: None if (now := certificate()).x is None and not now.witness else now)
    with limited_threads(instance, settings.threads), np.errstate(all="ignore"):
        try:
            _search(search, start, engines)
        except Stopped as stop:
            search.reason = str(stop)
        if search.status == "stopped":
            search.report("confirming")
            search.confirm_all(SECONDS_TO_FINISH, stoppable=False)
            if instance.has_limits and search.claims.joined(saved).point is None:
                search.reason = f"{search.reason}; {NO_POINT}"
        return certificate()


@cache
def _warn_of_plain_kernels() -> None:
    warnings.warn(f"{kernels.why_plain()}.", SlowWarning, stacklevel=1)


def _search(search: Search, start: Certificate | None, engines: Sequence[type[Engine]]) -> None:
    """Improve the claims until they answer the question, or the search has a reason to give up."""
    instance = search.problem
    require_memory(instance.nbytes + _least_memory(instance), "this solve")
    presolved = presolve(instance, search.rng, search.pulse if start is None else lambda: None)
    reduction = presolved.reduction
    if presolved.uncovered is not None:
        search.detail = "presolve"
        search.claims = Claims(None, *claim_uncovered(instance, presolved.refutation(search.rng)))
        search.reason = NEARLY_SINGULAR
        return
    if not reduction.problem.covering:
        search.detail = "presolve"
        nothing = Point(reduction.push_x(np.zeros(instance.variables)), 0.0)
        search.claims = Claims(reduction.lift_point(nothing, search.margin))
        search.reason = "floating point could not confirm that covering costs nothing; scale the data"
        return

    search.adopt(reduction)
    if start is not None:
        resume(search, start)
    if search.try_to_finish() or (search.problem.has_limits and _covers_at_no_cost(search, engines)):
        return
    search.step(0)
    if search.settings.method == "paper":
        from sdpcli.solver.paper import method

        method.run(search)
    else:
        run_plan([engine(search) for engine in engines] or plan(search), search)


def _least_memory(instance: Instance) -> int:
    """Return what presolve itself needs: one matrix for each block with dense data."""
    return sum(int(min(32.0 * b.size**2, 40 * term_count(b))) for b in instance.blocks if not b.is_rows)


def _covers_at_no_cost(search: Search, engines: Sequence[type[Engine]]) -> bool:
    """With limits, mu* = 0 if the variables that cost nothing can cover within them. No gap closes on 0."""
    problem = search.problem
    costs = tuple(block for block in problem.packing if not block.limit)
    free = relative_traces(costs) <= 0 if costs else np.ones(problem.variables, bool)
    if not free.any():
        return False
    step = DropVariables(problem, free)
    limits = tuple(block for block in step.after.packing if block.limit)
    # The load on the limits stands in for a cost, so that mu* <= 1 if any point keeps to them.
    loads = tuple(block.mapped(partial(replace, limit=False)) for block in limits)
    question = replace(search.settings, problem="decide", mu=1.0)
    _search(
        side := Search(Instance(loads + limits, step.after.covering), question, search.clock), None, engines
    )
    if (inner := side.claims).point is not None:
        search.offer_point(step.lift_point(replace(inner.point, upper=0.0), search.margin), confirmed=True)
    elif inner.witness is not None and free.all():
        parts = inner.witness.packing
        joined = map(summed, zip(parts[: len(loads)], parts[len(loads) :], strict=True))
        packing = tuple(next(joined) if block.limit else empty_part(block) for block in problem.packing)
        search.claim_witness(search.reduction.lift_witness(Witness(packing, inner.witness.covering)))
    return search.try_to_finish()


def _certificate(instance: Instance, settings: Settings, search: Search) -> Certificate:
    claims, clock = search.claims, search.clock
    point, status = claims.point if claims.lower < math.inf else None, search.status
    # A point that exceeds a limit, however slightly, can cost less than the optimum.
    x, upper = (None, None) if point is None else (point.x, max(point.upper, claims.lower))
    return Certificate(
        problem=settings.problem,
        status=status,
        eps=settings.eps,
        mu=settings.mu if settings.problem == "decide" else None,
        lower=claims.lower,
        upper=upper,
        objective=instance.objective.bounds(claims.lower, upper),
        x=x,
        witness=claims.witness,
        solver=SolverReport(
            settings.method, clock.iterations, clock.seconds, settings.seed, __version__, search.detail
        ),
        instance=instance.source,
        excess=max(point.load, 1.0) if point is not None and instance.has_limits else None,
        reason=(search.reason or "the solve is still running") if status == "stopped" else None,
    )
