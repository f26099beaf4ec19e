"""Work in a second thread, so that signals and the time limit act even inside a long library call."""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Generic, TypeVar

from sdpcli.cli.exits import handling

Result = TypeVar("Result")

POLL_SECONDS = 0.05
REPEAT_SECONDS = 0.2
"""`timeout` and some terminals deliver one request twice. A signal this soon after another is the same."""

_THREAD_NAME = "sdpcli-job"


class Job(Generic[Result]):
    """A call running in a thread of its own. Nothing can end it from outside, but it can be left behind."""

    def __init__(self, work: Callable[[], Result]) -> None:
        self._results: list[Result] = []
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._run, args=(work,), name=_THREAD_NAME, daemon=True)
        self._done = threading.Event()
        self._thread.start()

    def _run(self, work: Callable[[], Result]) -> None:
        try:
            self._results.append(work())
        except BaseException as error:
            self._error = error
        self._done.set()

    def wait(self) -> bool:
        """Wait a moment, and return whether the call has ended."""
        return self._done.wait(POLL_SECONDS)

    def result(self) -> Result:
        """Wait for the call to end, and return or raise as it did."""
        while not self.wait():
            pass
        self._thread.join()
        if self._error is not None:
            raise self._error
        return self._results[0]


def interruptible(work: Callable[[], Result]) -> Result:
    """Return `work()`, or leave it behind at once on Ctrl-C or SIGTERM. It must write no file."""
    return Job(work).result()


class Signals:
    """Ctrl-C and SIGTERM, noted instead of raised. The first sets `cancel`; a second sets `insisted`."""

    def __init__(self) -> None:
        self.cancel = threading.Event()
        self.first: int | None = None
        self.arrived = math.inf
        self.insisted = False

    @contextmanager
    def noting(self) -> Iterator[None]:
        with handling(signal.SIGINT, self._note), handling(signal.SIGTERM, self._note):
            yield

    def _note(self, number: int, _frame: object) -> None:
        if self.first is None:
            self.first = number
            self.arrived = time.monotonic()
            self.cancel.set()
        elif time.monotonic() - self.arrived > REPEAT_SECONDS:
            self.insisted = True


def leave_jobs_behind(code: int) -> None:
    """If a job still runs, end the process now: Python's own exit would unload BLAS under it."""
    if not any(thread.name == _THREAD_NAME for thread in threading.enumerate()):
        return
    if multiprocessing := sys.modules.get("multiprocessing"):
        for worker in multiprocessing.active_children():  # of a local cluster
            worker.kill()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, AttributeError, ValueError):
            stream.flush()
    os._exit(code)
