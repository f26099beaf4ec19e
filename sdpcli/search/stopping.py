"""When a solve ends: with an answer, at a limit that the user set, or on a signal."""

import math
import threading
import time

from sdpcli.model.certificate import Status
from sdpcli.model.objective import Objective
from sdpcli.search.settings import Settings

STRICTLY = 1 - 1e-12
"""Keeps a comparison true in exact arithmetic."""


class Stopped(Exception):
    """A limit or a signal ended the search. The message says which."""


class Clock:
    """The iterations and the seconds that a solve has used, and the `engine` that it used last."""

    def __init__(self, settings: Settings, cancel: threading.Event | None = None) -> None:
        self._settings = settings
        self._cancel = cancel
        self._began = time.perf_counter()
        self.iterations = 0
        self.engine: str | None = None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def remaining_iterations(self) -> float:
        limit = self._settings.max_iterations
        return math.inf if limit is None else limit - self.iterations

    def require_iterations(self) -> None:
        """Raise `Stopped` at the limit of iterations."""
        if self.remaining_iterations <= 0:
            raise Stopped(f"the limit of {self._settings.max_iterations} iterations was reached")

    def tick(self) -> None:
        """Raise `Stopped` on a signal or at the time limit."""
        if self._cancel is not None and self._cancel.is_set():
            raise Stopped("the solve was interrupted")
        if self._settings.time_limit is not None and self.seconds >= self._settings.time_limit:
            raise Stopped(f"the time limit of {self._settings.time_limit:g} s was reached")


def status_of(settings: Settings, objective: Objective, lower: float, upper: float) -> Status:
    """Return the answer that these bounds on the instance's mu* give, or "stopped" if they give none."""
    if lower == math.inf:
        return "infeasible"
    if settings.problem == "optimize":
        return "optimal" if objective.gap(lower, upper) <= settings.eps * STRICTLY else "stopped"
    if lower * STRICTLY > settings.mu * (1 - settings.eps if settings.method == "paper" else 1):
        return "infeasible"
    return "feasible" if upper <= (1 + settings.eps) * settings.mu * STRICTLY else "stopped"


def eps_on_mu(settings: Settings, objective: Objective, mu: float) -> float:
    """Return the gap that `status_of` needs if mu* is near `mu`. An objective's offset can magnify a gap."""
    if settings.problem == "decide" or not (objective.governs_eps and objective.offset and 0 < mu < math.inf):
        return settings.eps
    return settings.eps / min(max(1.0, 1e6 * objective.gap(mu, mu * (1 + 1e-6))), 1e4)
