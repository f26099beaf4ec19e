"""Text for people. Whatever may hold a label or a file name goes through `printable`."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click

from sdpcli.base.text import printable

COLOURS = {
    "error": "red",
    "warning": "yellow",
    "optimal": "green",
    "feasible": "green",
    "infeasible": "red",
    "stopped": "yellow",
    "accepted": "green",
    "rejected": "red",
    "undecided": "yellow",
}


def is_terminal(stream: Any) -> bool:
    return stream is not None and stream.isatty()


def say(text: str, kind: str | None = None) -> None:
    """Print a line to standard error, after `kind: ` if given."""
    _write(f"{_coloured(kind)}: {printable(text)}" if kind else printable(text), err=True)


def print_fields(fields: Iterable[tuple[str, str]], *, err: bool = False) -> None:
    """Print names and values in two columns. The first word of a status is coloured on a terminal."""
    rows = list(fields)
    column = max(len(name) for name, _ in rows)
    for name, value in rows:
        first, space, rest = printable(value).partition(" ")
        _write(
            f"{name:<{column}}  {_coloured(first) if name in ('status', 'verdict') else first}{space}{rest}",
            err=err,
        )


def _coloured(word: str) -> str:
    plain = os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb"
    return word if plain else click.style(word, fg=COLOURS.get(word), bold=True)


def _write(line: str, *, err: bool) -> None:
    stream = sys.stderr if err else sys.stdout
    if stream is None:
        return
    encoding = getattr(stream, "encoding", None) or "utf-8"
    line = (
        (line if stream.isatty() else click.unstyle(line))
        .encode(encoding, "backslashreplace")
        .decode(encoding)
    )
    try:
        stream.write(line + "\n")
        stream.flush()
    except OSError:
        if not err:
            raise
        # A solve goes on, and writes its certificate, even when nobody reads its messages any more.
        discard(stream)


def discard(stream: Any) -> None:
    """Drop what a broken stream still holds, or Python fails when it flushes it at exit."""
    with suppress(OSError, AttributeError):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def reporting(quiet: bool) -> Iterator[None]:
    """Once the instance is built, say what each input held, unless `quiet`."""
    from sdpcli.formats.io.receipts import collected

    with collected() as receipts:
        yield
    for receipt in [] if quiet else receipts:
        say(receipt)
