"""The body of `optimize` and `decide`: run the solve under watch, save what it found, and say so."""

from __future__ import annotations

import math
import os
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NoReturn

import click

from sdpcli.base.errors import InputError
from sdpcli.cli.destinations import certificate_path, check_outputs
from sdpcli.cli.display import Display, choose_display
from sdpcli.cli.exits import SIGNAL_EXITS, Exit
from sdpcli.cli.history import History, write_log, write_plot
from sdpcli.cli.messages import print_fields, say
from sdpcli.cli.supervisor import Job, Signals
from sdpcli.formats.io.output import is_stream
from sdpcli.formats.io.source import display_name
from sdpcli.model.objective import Objective
from sdpcli.report.numbers import strict_json
from sdpcli.report.plots import check_plot
from sdpcli.report.summary import excess_notice, summary_fields, summary_report
from sdpcli.search.progress import Hooks, Progress
from sdpcli.search.settings import Settings

if TYPE_CHECKING:
    from sdpcli.model.certificate import Certificate
    from sdpcli.model.instance import Instance

GRACE_SECONDS = 1.0
"""How long a solve has to end by itself, after a signal or the time limit."""

STATUS_EXITS = {
    "optimal": Exit.YES,
    "feasible": Exit.YES,
    "infeasible": Exit.NO,
    "unbounded": Exit.NO,
    "stopped": Exit.UNSETTLED,
}


@dataclass(frozen=True)
class Request:
    """The options of a solve that are not the method's `Settings`."""

    instance: str
    output: str
    start: str | None = None
    scheduler: str | None = None
    log: str | None = None
    plot: str | None = None
    embed: bool = False
    format: str | None = None
    nonnegative: bool = False
    as_json: bool = False
    quiet: bool = False
    verbose: bool = False


def run(problem: Literal["optimize", "decide"], **options: Any) -> NoReturn:
    began = time.monotonic()
    options["output"] = certificate_path(options["instance"], options["output"])
    request = Request(**{name: options.pop(name) for name in Request.__dataclass_fields__})
    settings = Settings(problem, **options)
    _check(request)

    signals = Signals()
    with signals.noting():
        display = choose_display(settings, quiet=request.quiet, verbose=request.verbose)
        solve = WatchedSolve(request, settings, signals, display)
        try:
            certificate = solve.watch()
        finally:
            display.close()
        # No signal cuts the writing of a file short. A pipe may block for ever, so there one still can.
        if certificate is not None and not is_stream(request.output):
            _write(certificate, request.output)
    if certificate is None:
        kept = f"{request.output} holds the last checkpoint" if solve.saved else "there is no certificate yet"
        say(f"{solve.cause} while {solve.activity}; {kept}", "stopped")
        _leave(signals, Exit.UNSETTLED)
    if is_stream(request.output):
        _write(certificate, request.output)
    _report_on(certificate, solve, request, began)
    _leave(signals, STATUS_EXITS[certificate.status])


class WatchedSolve:
    """Reads and solves in a second thread, while the main one shows progress and minds signals and time."""

    def __init__(
        self,
        request: Request,
        settings: Settings,
        signals: Signals,
        display: Display,
        made: Instance | None = None,
    ) -> None:
        """`made` is an instance in memory, which `request.instance` then only names."""
        self._made = made
        self._request = request
        self._settings = settings
        self._signals = signals
        self._display = display
        self.activity = f"reading {display_name(request.instance)}"
        self.objective = Objective()
        self.history = History()
        self.saved = False
        self._latest: Progress | None = None
        self._deadline = math.inf
        self._snapshot: Callable[[], Certificate | None] = lambda: None
        self._saving = threading.Lock()
        self._over = False

    def watch(self) -> Certificate | None:
        """Return the solve's certificate; or, if it does not stop when it should, the best one in hand."""
        job = Job(self._work)
        waiting = False
        while not job.wait():
            self._display.refresh(self.activity, self._latest)
            overdue = time.monotonic() > min(self._signals.arrived, self._deadline) + GRACE_SECONDS
            confirming = self._latest is not None and self._latest.stage == "confirming"
            if self._signals.insisted or (overdue and not confirming):
                with self._saving:  # lets a checkpoint that is being written finish
                    self._over = True
                snapshot = self._snapshot()
                return snapshot and self._explained(snapshot)
            if overdue and not waiting:
                waiting = True
                if (snapshot := self._snapshot()) is not None:
                    self._save(self._explained(snapshot))
                if not self._request.quiet:
                    say(f"{self.cause}; confirming the best point, which a further Ctrl-C would leave out")
        return self._explained(job.result())

    @property
    def cause(self) -> str | None:
        """What has told the solve to stop, if anything has."""
        if self._signals.first is not None:
            return SIGNAL_EXITS[self._signals.first].name.lower()
        if time.monotonic() >= self._deadline:
            return f"the time limit of {self._settings.time_limit:g} s was reached"
        return None

    def _explained(self, certificate: Certificate) -> Certificate:
        """The solver knows neither which signal came, nor how much of the time limit went on reading."""
        cause = self.cause
        return (
            replace(certificate, reason=cause) if cause and certificate.status == "stopped" else certificate
        )

    def _work(self) -> Certificate:
        from sdpcli import api

        request, settings = self._request, self._settings
        if settings.time_limit is not None:
            import_module("sdpcli.solver.driver")  # loading the solver is not the user's time
            self._deadline = time.monotonic() + settings.time_limit
        hooks = Hooks(
            progress=self._report,
            checkpoint=None if is_stream(request.output) else self._save,
            cancel=self._signals.cancel,
            snapshots=lambda take: setattr(self, "_snapshot", take),
        )
        start = None if request.start is None else api.read_certificate(request.start)
        with api.opened(
            self._made or request.instance,
            settings,
            hooks,
            scheduler=request.scheduler,
            format=request.format,
            nonnegative=request.nonnegative,
            embed=request.embed,
        ) as instance:
            self.activity = f"solving {display_name(request.instance)}"
            self.objective = instance.objective
            if settings.time_limit is not None:
                settings = replace(settings, time_limit=max(0.0, self._deadline - time.monotonic()))
            return api.solve(instance, settings, hooks, start)

    def _report(self, progress: Progress) -> None:
        self._latest = progress
        if self._over:
            return
        self._display.report(progress)
        if self._request.log or self._request.plot:
            self.history.add(progress)

    def _save(self, certificate: Certificate) -> None:
        with self._saving:
            if self._over or is_stream(self._request.output):
                return
            try:
                _write(certificate, self._request.output)
                self.saved = True
            except InputError as error:  # there may be room again by the end
                say(f"no checkpoint was saved: {error}", "warning")


def _check(request: Request) -> None:
    if request.instance == request.start == "-":
        raise InputError("the instance and --start cannot both be standard input; give the path of one")
    if request.quiet and request.verbose:
        raise InputError("-q and -v contradict each other; give one of them")
    if request.as_json and request.log == "-":
        raise InputError("standard output is both the summary and the log; choose another path for the log")
    if request.plot is not None:
        check_plot(request.plot)
    outputs = {"the certificate": request.output, "the log": request.log, "the plot": request.plot}
    check_outputs(request.instance, outputs)


def _write(certificate: Certificate, path: str) -> None:
    from sdpcli import api

    api.write(certificate, path)


def _report_on(certificate: Certificate, solve: WatchedSolve, request: Request, began: float) -> None:
    gap = solve.objective.gap(certificate.lower, certificate.upper)
    if certificate.multipliers is not None and certificate.objective is not None:
        gap = (
            certificate.objective.gap
            if math.isfinite(certificate.objective.upper - certificate.objective.lower)
            else math.inf
        )
    # A certificate on standard output is already JSON, with the summary's fields, and must stand alone.
    if request.as_json and request.output != "-":
        sys.stdout.write(strict_json(summary_report(certificate, gap, request.output)) + "\n")
    if not request.quiet:
        fields = summary_fields(certificate, gap, time.monotonic() - began, request.verbose)
        place = "standard output" if request.output == "-" else request.output
        print_fields([*fields, ("certificate", place)], err=True)
    elif excess := excess_notice(certificate):
        say(excess, "warning")
    rows = solve.history.closed_by(certificate, gap)
    if request.log is not None:
        write_log(rows, request.log)
    if request.plot is not None:
        write_plot(rows, certificate, display_name(os.path.basename(request.instance)), request.plot)


def _leave(signals: Signals, code: Exit) -> NoReturn:
    raise click.exceptions.Exit(int(code if signals.first is None else SIGNAL_EXITS[signals.first]))
