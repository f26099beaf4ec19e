"""Exit codes, and the one place where an exception becomes a message and a code."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

import click

from sdpcli.base.errors import InputError, InputWarning, SlowWarning
from sdpcli.cli.messages import discard, say


class Exit(IntEnum):
    YES = 0
    NO = 1
    BAD_INPUT = 2
    UNSETTLED = 3
    FAULT = 70
    INTERRUPTED = 130
    CLOSED_PIPE = 141
    TERMINATED = 143


SIGNAL_EXITS: dict[int, Exit] = {signal.SIGINT: Exit.INTERRUPTED, signal.SIGTERM: Exit.TERMINATED}


class Terminated(BaseException):
    """SIGTERM, raised as Ctrl-C is, so that a half-written file is removed on the way out."""


@contextmanager
def outcomes() -> Iterator[None]:
    """Turn whatever ends a command into at most one message, and an exit code."""
    try:
        with _plain_warnings(), handling(signal.SIGTERM, _terminate):
            try:
                yield
            finally:
                # A closed pipe or a full disk may show only now, and must not wait for Python's own exit.
                if sys.stdout is not None:
                    sys.stdout.flush()
    except (click.exceptions.Exit, click.exceptions.NoArgsIsHelpError):
        raise
    except (Exception, KeyboardInterrupt, Terminated) as error:
        raise click.exceptions.Exit(int(_report(error))) from None


@contextmanager
def handling(number: int, handler: Any) -> Iterator[None]:
    """Install a signal handler for a while. Only the main thread can, so elsewhere this does nothing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous)


def _terminate(*_: object) -> None:
    raise Terminated


def _report(error: BaseException) -> Exit:
    match error:
        case BrokenPipeError():
            discard(sys.stdout)
            return Exit.CLOSED_PIPE
        case KeyboardInterrupt() | click.Abort():
            say("interrupted")
            return Exit.INTERRUPTED
        case Terminated():
            say("terminated")
            return Exit.TERMINATED
        case click.UsageError(ctx=click.Context(command_path=command)):
            say(f"{' '.join(error.format_message().split())} See '{command} --help'.", "error")
        case click.ClickException():
            say(error.format_message(), "error")
        case InputError():
            say(str(error), "error")
        case MemoryError():
            detail = f" ({error})" if str(error) else ""
            say(f"out of memory{detail}; use a smaller input, or a machine with more memory", "error")
        case OSError(strerror=str(cause)):
            say(f"{error.filename}: {cause}" if error.filename else cause, "error")
            discard(sys.stdout)
        case _:
            _report_fault(error)
            return Exit.FAULT
    return Exit.BAD_INPUT


def _report_fault(error: BaseException) -> None:
    import traceback

    if os.environ.get("SDPCLI_DEBUG"):
        for line in "".join(traceback.format_exception(error)).splitlines():
            say(line)
    place = traceback.extract_tb(error.__traceback__)[-1]
    say(
        f"a fault in sdpcli, not in your input: {type(error).__name__}: {error} "
        f"({os.path.basename(place.filename)}, line {place.lineno}). "
        "Please report it; SDPCLI_DEBUG=1 prints the traceback",
        "error",
    )


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each distinct warning of ours once, as a line without Python's file name and source."""
    seen: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **named: Any) -> None:
        if not issubclass(category, InputWarning | SlowWarning):
            show_other(message, category, *place, **named)
        elif str(message) not in seen:
            seen.add(str(message))
            say(str(message), "warning")

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield
