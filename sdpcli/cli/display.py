"""Progress on standard error: a live display on a terminal, and plain lines elsewhere."""

import math
import os
import sys
import time
from typing import Any

from sdpcli.base.text import counted, printable
from sdpcli.cli.messages import is_terminal, say
from sdpcli.report.numbers import duration, percent
from sdpcli.search.progress import Progress
from sdpcli.search.settings import Settings

LIVE_AFTER_SECONDS = 0.7
"""A shorter solve shows only its summary, and is spared the import of rich."""

LINE_SECONDS = 2.0
"""The least time between plain lines. It grows to a tenth of the time so far, up to a minute."""


class Display:
    """Shows nothing. `report` is called from the solver's thread, and the others from the main one."""

    def report(self, progress: Progress) -> None:
        """Take note of an iteration."""

    def refresh(self, activity: str, progress: Progress | None) -> None:
        """Show what is going on. It is called many times a second."""

    def close(self) -> None:
        """Make way for the summary."""


class Lines(Display):
    """A line now and then. With `verbose`, also one whenever the gap has fallen by a fifth."""

    def __init__(self, verbose: bool) -> None:
        self._verbose = verbose
        self._began = self._printed = time.monotonic()
        self._gap: float | None = None

    def report(self, progress: Progress) -> None:
        if self._verbose and (self._gap is None or progress.gap < 0.8 * self._gap):
            self._gap = progress.gap
            self._print("", progress)

    def refresh(self, activity: str, progress: Progress | None) -> None:
        interval = min(60.0, max(LINE_SECONDS, (self._printed - self._began) / 10))
        if time.monotonic() - self._printed >= (1.0 if self._verbose else interval):
            self._print(activity, progress)

    def _print(self, activity: str, progress: Progress | None) -> None:
        self._printed = time.monotonic()
        if progress is not None:
            activity = (
                f"iteration {progress.iterations:<6} lower {progress.lower:<11.6g} "
                f"upper {progress.upper:<11.6g} gap {percent(progress.gap):<8} {_stage(progress)}"
            )
        say(f"{self._printed - self._began:7.2f} s  {activity}".rstrip())


class Live(Display):
    """Both bounds, and a bar that fills as the gap closes on eps. It is erased at the end."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._began = time.monotonic()
        self._drawn = 0.0
        self._live: Any = None

    def refresh(self, activity: str, progress: Progress | None) -> None:
        now = time.monotonic()
        if now - self._began < LIVE_AFTER_SECONDS or now - self._drawn < 0.1:
            return
        self._drawn = now
        try:
            if self._live is None:
                self._start()
            self._live.update(self._panel(activity, progress, now - self._began), refresh=True)
        except OSError:
            self._drawn = math.inf  # the terminal has gone, but the certificate is still wanted

    def close(self) -> None:
        if self._live is not None and self._drawn < math.inf:
            self._live.stop()
        self._live, self._drawn = None, math.inf

    def _start(self) -> None:
        from rich.console import Console
        from rich.live import Live as RichLive

        console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        # Standard output is left alone, for the certificate. Warnings are printed above the display.
        self._live = RichLive(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
        self._live.start()

    def _panel(self, activity: str, progress: Progress | None, seconds: float) -> Any:
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        facts = f"{seconds:.1f} s" if seconds < 1 else duration(seconds)
        if progress is not None:
            facts += f", {counted(progress.iterations, 'iteration')}"
        title = Text.assemble((printable(activity), "bold"), (f"  {facts}", "dim"))
        if progress is None:
            return title
        eps = self._settings.eps
        table = Table.grid(padding=(0, 2))
        table.add_row("upper", Text(f"{progress.upper:.7g}", "magenta"))
        if self._settings.problem == "decide":
            table.add_row("mu", f"{self._settings.mu:.7g}")
        table.add_row("lower", Text(f"{progress.lower:.7g}", "cyan"))
        bar = ProgressBar(1.0, closed_share(progress.gap, eps), width=36, complete_style="green")
        table.add_row("gap", Text(f"{percent(progress.gap):<12}", "bold"), bar, f"eps {percent(eps)}")
        return Group(title, table, Text(_stage(progress), "dim"))


def choose_display(settings: Settings, *, quiet: bool, verbose: bool) -> Display:
    if quiet:
        return Display()
    if verbose or not is_terminal(sys.stderr) or os.environ.get("TERM") in ("dumb", "unknown"):
        return Lines(verbose)
    return Live(settings)


def closed_share(gap: float, eps: float) -> float:
    """Return how far the gap has come from 1000% to eps, on a logarithmic scale."""
    if gap <= eps:
        return 1.0
    return max(0.0, 1 - math.log(gap / eps) / math.log(10 / eps))


def _stage(progress: Progress) -> str:
    done = "" if progress.fraction is None else f" ({progress.fraction:.0%} done)"
    return printable(progress.stage + done).strip()
