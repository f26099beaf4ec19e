"""The `sdpcli` command. It imports a subcommand only when that one is asked for."""

import ctypes
import gc
import os
import sys
from importlib import import_module
from typing import Any

import click

from sdpcli.cli.exits import outcomes
from sdpcli.cli.supervisor import leave_jobs_behind
from sdpcli.version import __version__

COMMANDS = ("optimize", "decide", "width", "verify", "convert", "make", "show", "solve")


def _keep_freed_memory() -> None:
    """Let glibc reuse freed arrays. It would return them to the system, and fault every page in again."""
    trim_threshold, mmap_max, arena_max = -1, -4, -8
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(arena_max, 1)  # only the first arena can hold an array of more than 64 MB
        mallopt(mmap_max, 0)
        mallopt(trim_threshold, 1 << 30)


class LazyGroup(click.Group):
    """Command NAME is the object `NAME` of the module `sdpcli.cli.NAME`."""

    def __call__(self, *args: Any, **named: Any) -> Any:
        """Run as the whole process."""
        # numpy and scipy each load an OpenBLAS, whose idle threads otherwise spin while the other's work.
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
        # Imports make many objects and no garbage. Searching them, then and at exit, slows every start.
        gc.set_threshold(100_000)
        _keep_freed_memory()
        try:
            return super().__call__(*args, **named)
        except SystemExit as ending:
            leave_jobs_behind(ending.code if isinstance(ending.code, int) else 1)
            gc.freeze()
            raise

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        return getattr(import_module(f"sdpcli.cli.{name}"), name) if name in COMMANDS else None

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            ctx.fail(f"No such command {args[0]!r}; choose one of {', '.join(COMMANDS)}.")
        return super().resolve_command(ctx, args)

    def make_context(self, *args: Any, **named: Any) -> click.Context:
        with outcomes():
            return super().make_context(*args, **named)

    def invoke(self, ctx: click.Context) -> Any:
        with outcomes():
            return super().invoke(ctx)


def _show_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if not wanted or context.resilient_parsing:
        return
    from sdpcli import kernels

    click.echo(f"sdpcli {__version__}")
    if not kernels.are_compiled():
        click.echo(f"warning: {kernels.why_plain()}.", err=True)
    context.exit()


@click.group("sdpcli", cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and exit.",
)
def main() -> None:
    """Solve positive semidefinite programs, with certificates that can be proved.

    An instance asks for the least mu such that some x >= 0 has P(x) <= mu B in every packing block and
    C(x) >= B in every covering block. '-' is standard input or output.

    \b
    Examples:
      sdpcli solve design runs.csv --criterion D --runs 12
      sdpcli optimize inst.h5 --eps 0.01 -o cert.json
      sdpcli verify cert.json
      sdpcli make maxcut graph.txt | sdpcli optimize - | sdpcli show -
    """
