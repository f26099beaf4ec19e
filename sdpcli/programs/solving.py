"""A solve of an SDPA or MPS file: the engines on its reduction, and the finisher on the program itself."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sdpcli.model.arrays import Array
from sdpcli.model.certificate import LOOSENESS, Certificate, SolverReport
from sdpcli.model.errors import InputError
from sdpcli.model.instance import Instance
from sdpcli.model.objective import ObjectiveBounds
from sdpcli.model.rewriting import Dualisation, Rewriting
from sdpcli.programs import rewritten
from sdpcli.programs.bracket import Bracket
from sdpcli.programs.finishing import Finisher
from sdpcli.programs.lifting import fits, lift, push
from sdpcli.solver import driver
from sdpcli.solver.progress import Hooks, Progress
from sdpcli.solver.settings import Settings
from sdpcli.solver.stopping import Clock, Stopped
from sdpcli.solver.threads import limited_threads
from sdpcli.verify.program.claims import in_file_sense
from sdpcli.version import __version__

NO_POINT = "no x was found that meets the file's rows to 1e-9 of their terms, and no proof that there is none"
OPEN = (
    "floating point could not close the gap in the file's own terms; try a larger eps, or tighter bounds on x"
)

REWRITTEN_EPS = 0.9
"""The share of eps that a rewritten program is solved to. The rest is for the way back."""


def solve(instance: Instance, settings: Settings, hooks: Hooks, start: Certificate | None) -> Certificate:
    assert instance.program is not None
    if settings.method == "paper":
        instance.require_reduced("the paper's method")
    if start is not None and start.x is not None and start.x.shape != (count := instance.program.variables,):
        raise InputError(
            f"the certificate to start from is for another instance (it has {start.x.size} variables, "
            f"not {count}); "
            "give one of this instance, or leave it out"
        )
    with np.errstate(all="ignore"):
        return _Solve(instance, settings, hooks).run(start)


class _Solve:
    def __init__(self, instance: Instance, settings: Settings, hooks: Hooks) -> None:
        assert instance.program is not None
        self.instance, self.program, self.mapping = instance, instance.program, instance.file_variables
        self.settings, self.hooks, self.clock = settings, hooks, Clock(settings, hooks.cancel)
        self.detail = "presolve"
        self.bracket = Bracket(self.program, instance.objective, settings)
        self._take_inner: Callable[[], Certificate | None] = lambda: None
        self.reduced: Certificate | None = None  # what the engines found, with x in the file's variables
        # Without an objective, mu says how much room the rows leave, and only the reduction defines that.
        self.mu_is_room = not self.program.costs.any() and (
            self.mapping is not None or settings.problem == "optimize"
        )

    def run(self, start: Certificate | None) -> Certificate:
        if self.hooks.snapshots is not None:
            self.hooks.snapshots(self._snapshot)
        if self.mu_is_room and self.settings.problem == "decide":
            return self._run_engines(start)
        bracket = self.bracket
        try:
            reason = self._search(bracket, Finisher(bracket, self._step), start)
        except Stopped as interruption:
            reason = str(interruption)
        return self._certificate(bracket, self.reduced, reason)

    def _search(self, bracket: Bracket, finisher: Finisher, start: Certificate | None) -> str:
        """Work until the question is answered, and return what to say if it is not."""
        instance, mapping, settings = self.instance, self.mapping, self.settings
        if instance.rewriting is None:
            finisher.try_the_obvious()
        if start is not None:
            bracket.resume(start)
        if instance.rewriting is not None and not bracket.done:
            found = self._run_rewritten(instance.rewriting, start)
            finisher.find_room(quickly=True)
            if bracket.status != "stopped":
                return OPEN
            # The finisher would take each entry of a matrix variable for a variable of its own.
            if not finisher.is_quick():
                return found.reason or OPEN
            finisher.try_the_obvious()
        # The engines are at their best without limits, and where no offset asks for more digits than eps.
        awkward = mapping is not None and (
            instance.has_limits or mapping.relaxed or instance.objective.offset != 0
        )
        first = awkward and settings.method == "auto" and not self.mu_is_room and finisher.is_quick()
        obstacle = self._finish(finisher, None) if first and not bracket.done else None
        if mapping is not None and (self.mu_is_room or (bracket.ray is None and bracket.status == "stopped")):
            self.reduced = self._run_engines(start)
            self._report("confirming", self.reduced)
            self._lift(bracket, self.reduced)
            finisher.find_room(quickly=True)
        guess = None if self.reduced is None else self.reduced.x
        if (
            bracket.status == "stopped"
            and guess is not None
            and bracket.point is None
            and self.program.matrices
        ):
            finisher.polish(guess)
        if not first and not bracket.done:
            obstacle = self._finish(finisher, guess)
        earlier = self.reduced and self.reduced.reason
        return (earlier or obstacle) if obstacle else NO_POINT if bracket.point is None else OPEN

    def _finish(self, finisher: Finisher, guess: Array | None) -> str | None:
        self._step(0)
        self.detail = finisher.name
        with limited_threads(self.instance, self.settings.threads):
            return finisher.run(guess)

    def _run_engines(self, start: Certificate | None) -> Certificate:
        mapping, settings = self.mapping, self.settings
        assert mapping is not None

        def in_file(found: Certificate) -> Certificate:
            return (
                found if found.x is None else replace(found, x=mapping.to_file(found.x, found.upper or 0.0))
            )

        def lifted(found: Certificate) -> Certificate:
            if self.mu_is_room and settings.problem == "decide":
                return in_file(found)
            with np.errstate(all="ignore"):
                self._lift(bracket := self.bracket.copy(), in_file(found))
                return self._certificate(bracket, in_file(found), found.reason or OPEN)

        if start is not None and start.x is not None:
            start = replace(start, x=mapping.from_file(start.x, start.upper or 1.0))
        found = driver.solve(self.instance, self._remaining(), self._hooks(lifted), start)
        self._count(found)
        return in_file(found)

    def _run_rewritten(self, rewriting: Rewriting, start: Certificate | None) -> Certificate:
        """Solve the rewritten program, and offer what is found."""

        def lifted(found: Certificate) -> Certificate:
            with np.errstate(all="ignore"):
                rewritten.offer(bracket := self.bracket.copy(), rewriting, found)
                return self._certificate(bracket, None, found.reason or OPEN)

        hooks, inner = self._hooks(lifted), rewriting.instance
        if (show := hooks.progress) is not None:
            turn = -1 if isinstance(rewriting.step, Dualisation) else 1

            def in_own_terms(state: Progress) -> Progress:
                values = (turn * inner.objective.value(mu) for mu in (state.lower, state.upper))
                lower, upper = sorted(map(self.instance.objective.mu, values))
                return replace(state, lower=lower, upper=upper)

            hooks = replace(hooks, progress=lambda state: show(in_own_terms(state)))
        settings = replace(self._remaining(), problem="optimize", eps=REWRITTEN_EPS * self.settings.eps)
        found = solve(inner, settings, hooks, rewritten.start_for(rewriting, self.program, start))
        self._count(found)
        rewritten.offer(self.bracket, rewriting, found)
        return found

    def _hooks(self, lifted: Callable[[Certificate], Certificate]) -> Hooks:
        """Return the hooks for a solve whose certificates must be `lifted` before the caller sees them."""
        hooks = self.hooks
        if (save := hooks.checkpoint) is not None:
            hooks = replace(hooks, checkpoint=lambda found: save(lifted(found)))

        def listen(take: Callable[[], Certificate | None]) -> None:
            self._take_inner = lambda: (found := take()) and lifted(found)

        return hooks if hooks.snapshots is None else replace(hooks, snapshots=listen)

    def _snapshot(self) -> Certificate | None:
        """Return the claims so far, with those of a solve that is running inside this one."""
        if (found := self._take_inner()) is not None:
            return found
        bracket = self.bracket.copy()
        if bracket.point is None and bracket.low == -math.inf:
            return None
        with np.errstate(all="ignore"):
            return self._certificate(bracket, self.reduced, "the solve is still running")

    def _remaining(self) -> Settings:
        settings = self.settings
        if settings.time_limit is not None:
            settings = replace(settings, time_limit=max(0.0, settings.time_limit - self.clock.seconds))
        if settings.max_iterations is not None:
            settings = replace(
                settings, max_iterations=max(0, settings.max_iterations - self.clock.iterations)
            )
        return settings

    def _count(self, found: Certificate) -> None:
        assert found.solver is not None
        self.clock.iterations += found.solver.iterations
        self.detail = found.solver.detail or self.detail

    def _lift(self, bracket: Bracket, found: Certificate) -> None:
        if found.x is not None:
            bracket.offer_point(found.x)
        if found.witness is None or not fits(self.instance, found.witness):
            return
        if self.mu_is_room:
            empty = found.lower > 1
        else:
            empty = found.lower == math.inf or (found.problem, found.status) == ("optimize", "infeasible")
        with suppress(np.linalg.LinAlgError):
            dual = lift(self.instance, found.witness, infeasible=empty)
            (bracket.offer_refutation if empty else bracket.offer_bound)(dual)

    def _step(self, count: int = 1) -> None:
        self.clock.pulse()
        if self.clock.remaining_iterations <= 0:
            raise Stopped(f"the limit of {self.settings.max_iterations} iterations was reached")
        self.clock.iterations += count
        if count:
            self._report(self.detail, self.reduced if self.mu_is_room else None)

    def _report(self, stage: str, found: Certificate | None) -> None:
        if self.hooks.progress is not None:
            lower, upper = self.bracket.mu_bounds() if found is None else (found.lower, found.upper)
            gap = self.instance.objective.gap(lower, upper)
            upper = math.inf if upper is None else upper
            self.hooks.progress(Progress(self.clock.iterations, self.clock.seconds, lower, upper, gap, stage))

    def _certificate(self, bracket: Bracket, reduced: Certificate | None, reason: str) -> Certificate:
        instance, settings, status, point = self.instance, self.settings, bracket.status, bracket.point
        (lower, upper), witness = bracket.mu_bounds(), None if reduced is None else reduced.witness
        if self.mu_is_room:
            lower, upper = 0.0 if reduced is None else reduced.lower, None if point is None else 1.0
            if point is not None and reduced is not None and np.array_equal(point.x, reduced.x):  # type: ignore[arg-type]
                upper = min(reduced.upper or 0.0, 1.0)
        elif (
            self.mapping is not None
            and bracket.low > -math.inf
            and (reduced is None or lower > reduced.lower * 1.001)
        ):
            witness = push(instance, bracket.bound.dual, infeasible=bracket.low == math.inf)
        objective: ObjectiveBounds = in_file_sense(self.program, bracket.claimed_low, bracket.high)
        has_excess = point is not None and (instance.has_limits or not point.exact)
        return Certificate(
            problem=settings.problem,
            status=status,
            eps=settings.eps,
            mu=settings.mu if settings.problem == "decide" else None,
            lower=lower,
            upper=upper,
            objective=objective,
            x=None if point is None else point.x,
            witness=witness,
            solver=SolverReport(
                settings.method,
                self.clock.iterations,
                self.clock.seconds,
                settings.seed,
                __version__,
                self.detail,
                conditional_bound=bracket.bound.conditional,
            ),
            instance=instance.source,
            excess=(1.0 if point.exact else 1 + min(LOOSENESS, settings.eps / 2))
            if point and has_excess
            else None,
            reason=reason if status == "stopped" else None,
            multipliers=bracket.bound.dual.multipliers(self.program),
            ray=bracket.ray if status == "unbounded" else None,
            mu_scale=None if self.mu_is_room else instance.objective,
        )
