"""The best that is known of a problem, and of each problem that its chain of transforms leads through.

Each of those that an engine can work on has a ledger of its bounds: a `Bracket` for a program, and a
`Search` for the positive SDP at the end. What is found in one is carried back when an engine hands over to
an earlier problem, and at the end.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from sdpcli.certify.claims import Claims
from sdpcli.model.certificate import Certificate, SolverReport
from sdpcli.model.positive import PositiveSDP
from sdpcli.model.program import Program
from sdpcli.search.certificates import of_blocks, of_program, solution_of, with_x_of_program
from sdpcli.search.progress import Hooks, Progress
from sdpcli.search.search import Search
from sdpcli.search.settings import Settings
from sdpcli.search.stopping import Clock
from sdpcli.transforms.presolve.joining import Join
from sdpcli.transforms.transform import Chain, Solution
from sdpcli.version import __version__

if TYPE_CHECKING:
    from sdpcli.search.bracket import Bracket
    from sdpcli.search.checker import Checker

SECONDS_TO_FINISH = 0.7
"""How long a search that is left open may spend on confirming its last point."""

SECONDS_TO_CHECKPOINT = 5.0
"""The same for a checkpoint."""

REWRITTEN_EPS = 0.9
"""The share of eps that a rewritten program is solved to. The rest is for the way back."""

CONFIRMING = "confirming"
RUNNING = "the solve is still running"


class Incumbent:
    """`brackets` are those of the chain's programs, from the given one on. `search` is that of its end."""

    def __init__(
        self,
        chain: Chain,
        settings: Settings,
        hooks: Hooks,
        checker_of: Callable[[Program], Checker] | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.chain = chain
        self.settings = settings
        self.clock = clock or Clock(settings, hooks.cancel)
        self.brackets = [] if checker_of is None else _brackets(chain, settings, checker_of)
        self.search: Search | None = None
        self._join: Join | None = None
        if isinstance(chain.problem, PositiveSDP):
            self._join = Join(chain.problem)
            asked = self.brackets[-1].settings if self.brackets else settings
            if self.brackets and self.brackets[-1].reduction is None:
                asked = _for_rewritten(asked)
            self.search = Search(self._join.after, asked, self.clock, self._report_search)
        self._hooks = hooks
        self._checkpoint_due = hooks.checkpoint_seconds
        self._level = max(len(self.brackets) - 1, 0)  # the place in the chain of the problem at work
        self._saved = Claims()  # what checkpoints have confirmed beside the search
        self._of_blocks: Certificate | None = None  # the search's claims, once they are carried back

    @property
    def asks_only_for_blocks(self) -> bool:
        """Whether no program's bracket is needed. Without an objective, `decide` is about the blocks' mu."""
        return not self.brackets or (self.settings.problem == "decide" and self.brackets[0].mu_is_of_blocks)

    @property
    def is_settled(self) -> bool:
        if self.asks_only_for_blocks:
            return self.search is not None and self.search.is_over
        return self.brackets[0].done and not self.brackets[0].mu_is_of_blocks

    def resume(self, start: Solution) -> None:
        """Give each ledger its share of an earlier solution. None of them trusts it."""
        for bracket, transform in zip_longest(self.brackets, self.chain.transforms):
            bracket.take([start])
            start = start if transform is None else transform.push(start)
        if self.search is not None and self._join is not None:
            self.search.earlier = self._join.push(start)

    def hand_over(self, ledger: Bracket | Search) -> None:
        """Let an engine work on this ledger's problem, with all that was found on those after it."""
        level = [*self.brackets, self.search].index(ledger)
        if level < self._level:
            self._confirm_search()
            if not self._answers_at_once():
                self._carry_back(level)
        self._level = level

    def step(self, count: int = 1, engine: str | None = None) -> None:
        """Count the iterations of an engine that works on a program. Raise `Stopped` at a limit."""
        clock = self.clock
        bracket = self.brackets[self._level]
        found = self._of_blocks
        clock.tick()
        clock.require_iterations()
        clock.iterations += count
        clock.engine = engine or clock.engine
        if count:
            of_blocks = found is not None and bracket.mu_is_of_blocks
            lower, upper = (found.lower, found.upper) if found and of_blocks else bracket.mu_bounds()
            bounds = lower, math.inf if upper is None else upper
            gap = bracket.scale.gap(*bounds)
            self._report(Progress(clock.iterations, clock.seconds, *bounds, gap, clock.engine or ""))

    def finish(self, why_open: Callable[[], str]) -> Certificate:
        """Confirm what can be, and return the certificate. `why_open` gives the reason if it is `stopped`."""
        self._confirm_search()
        self._carry_back(0)
        return self._certificate(why_open)

    def snapshot(self) -> Certificate | None:
        """Return the claims so far, if there are any. Any thread may call this, and it changes nothing."""
        aside = copy(self)
        aside.brackets = [bracket.copy() for bracket in self.brackets]
        with np.errstate(all="ignore"):
            aside._carry_back(0)
            found = aside._certificate(lambda: RUNNING)
        bounded = found.witness is not None or any(bracket.low > -math.inf for bracket in aside.brackets[:1])
        return found if found.x is not None or bounded else None

    @property
    def _is_searching(self) -> bool:
        return self._level == len(self.brackets)

    def _confirm_search(self) -> None:
        search = self.search
        if search is None or not self._is_searching:
            return
        if search.status == "stopped" or not self.asks_only_for_blocks:
            search.report(CONFIRMING)
        if search.status == "stopped":
            search.confirm_all(SECONDS_TO_FINISH, stoppable=False)

    def _answers_at_once(self) -> bool:
        """Carry an answer straight to the given program, which spares the checks of those in between."""
        if not 1 < self._level < len(self.brackets) or self.brackets[self._level].status != "optimal":
            return False
        first, *others = self.chain.transforms[: self._level]
        found = self.brackets[self._level].solution
        chain = Chain(others[-1].after, tuple(others))
        for part in (Solution(found.point), Solution(dual=found.dual)):
            self.brackets[0].take(first.undo(chain.undo(part)))
        return self.is_settled

    def _carry_back(self, to: int) -> None:
        """Undo the transforms between the problem at work and that at the level `to`."""
        found = self._claims_of_search() if self._is_searching else None
        for level in range(self._level, to, -1) if not self.asks_only_for_blocks else ():
            bracket = self.brackets[level - 1]
            transform = self.chain.transforms[level - 1]
            if level < len(self.brackets):
                bracket.take(transform.undo(self.brackets[level].solution))
            elif found is not None:
                bracket.take(transform.undo(solution_of(found, bracket.mu_is_of_blocks)))

    def _claims_of_search(self) -> Certificate:
        search, join = self.search, self._join
        assert search is not None and join is not None
        aside = copy(search)
        aside.claims = search.claims.joined(self._saved) if search.status == "stopped" else search.claims
        found = of_blocks(aside)
        witness = None if found.witness is None else join.undo_witness(found.witness)
        self._of_blocks = replace(found, witness=witness)
        return self._of_blocks

    def _certificate(self, why_open: Callable[[], str]) -> Certificate:
        clock, settings, brackets = self.clock, self.settings, self.brackets
        if not self.asks_only_for_blocks:
            found = of_program(brackets[0], self._of_blocks if len(brackets) == 1 else None)
        else:
            found = self._of_blocks or self._claims_of_search()
            found = with_x_of_program(found, brackets[0]) if brackets else found
        engine = clock.engine or ("presolve" if brackets else None)
        conditional = any(bracket.bound.conditional for bracket in brackets[:1])
        report = SolverReport(
            settings.method, clock.iterations, clock.seconds, settings.seed, __version__, engine, conditional
        )
        return replace(found, solver=report, reason=why_open() if found.status == "stopped" else None)

    def _report_search(self, state: Progress) -> None:
        self._report(state)
        search, save = self.search, self._hooks.checkpoint
        if search and save and state.seconds > self._checkpoint_due and state.stage != CONFIRMING:
            self._checkpoint_due = state.seconds + self._hooks.checkpoint_seconds
            self._saved = self._saved.joined(search.confirmed_aside(SECONDS_TO_CHECKPOINT))
            if (found := self.snapshot()) is not None:
                save(found)

    def _report(self, state: Progress) -> None:
        """Tell the caller of bounds on the mu at work, as bounds on the mu of the given problem."""
        if self._hooks.progress is None:
            return
        if (level := min(self._level, len(self.brackets) - 1)) > 0:
            turn = math.prod(transform.unit for transform in self.chain.transforms[:level])
            values = (turn * self.brackets[level].scale.value(mu) for mu in (state.lower, state.upper))
            lower, upper = sorted(map(self.brackets[0].scale.mu, values))
            state = replace(state, lower=lower, upper=upper)
        self._hooks.progress(state)


def _brackets(chain: Chain, settings: Settings, checker_of: Callable[[Program], Checker]) -> list[Bracket]:
    from sdpcli.search.bracket import Bracket
    from sdpcli.transforms.conic.reduction import Reduction

    brackets: list[Bracket] = []
    programs = [*(transform.before for transform in chain.transforms), chain.problem]
    for program, transform in zip_longest(programs, chain.transforms):
        if isinstance(program, Program):
            reduction = transform if isinstance(transform, Reduction) else None
            checker = checker_of(program)
            brackets.append(Bracket(program, settings, checker, reduction, is_rewritten=bool(brackets)))
            settings = _for_rewritten(settings)
    return brackets


def _for_rewritten(settings: Settings) -> Settings:
    return replace(settings, problem="optimize", eps=REWRITTEN_EPS * settings.eps)
