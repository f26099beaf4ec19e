"""`sdpcli make`, with one subcommand for each kind of application."""

import sys
from pathlib import Path
from typing import Any

import click

from sdpcli.apps.declaring.kinds import Kind
from sdpcli.base.errors import InputError
from sdpcli.cli.options import FILE, quiet_option
from sdpcli.cli.parameters import parameters
from sdpcli.problems import KINDS


class Kinds(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in self.commands and not ctx.resilient_parsing:
            ctx.fail(f"No such kind {args[0]!r}; choose one of {', '.join(self.commands)}.")
        return super().resolve_command(ctx, args)


@click.group(
    cls=Kinds,
    short_help="Build an instance from a graph, a table or a matrix.",
    subcommand_metavar="KIND INPUT...",
)
def make() -> None:
    """Build an instance from your own data. After a solve, 'sdpcli show' gives the answer in its terms.

    \b
    Examples:
      sdpcli make design runs.csv | sdpcli optimize - | sdpcli show -
      sdpcli make maxcut graph.txt -o cut.h5
    """


def _add_command(kind: Kind) -> None:
    @make.command(kind.name, params=parameters(kind), help=kind.help, short_help=kind.summary)
    @click.option(
        "-o",
        "--output",
        type=FILE,
        metavar="INSTANCE",
        help="Where the instance goes. [default: standard output, or NAME.KIND.h5 if that is a terminal]",
    )
    @quiet_option
    def command(output: str | None, quiet: bool, **options: Any) -> None:
        _write(kind, options, output, quiet)


def _write(kind: Kind, options: dict[str, Any], output: str | None, quiet: bool) -> None:
    from sdpcli.base.text import counted
    from sdpcli.cli.destinations import check_outputs
    from sdpcli.cli.messages import is_terminal, reporting, say
    from sdpcli.cli.supervisor import interruptible
    from sdpcli.formats.instances.files import output_format, write_instance

    inputs = kind.input_paths(options)
    if output == "-" and is_terminal(sys.stdout):
        raise InputError("an HDF5 instance cannot go to a terminal; pipe it, or give a path with -o")
    if output is None:
        first = options[kind.options[0].name] or "grid"
        stem = "stdin" if first == "-" else Path(first).name.lstrip(".").partition(".")[0]
        output = f"{stem}.{kind.name}.h5" if is_terminal(sys.stdout) else "-"
    for path in inputs or ["-"]:
        check_outputs(path, {"the output": output})
    if output_format(output)[0] != "hdf5":
        raise InputError(
            f"{output}: only HDF5 holds what 'show' needs; write a .h5 file, then use 'sdpcli convert'"
        )
    with reporting(quiet):
        instance = interruptible(lambda: kind.build(**options))
    write_instance(instance, output)
    if not quiet and output != "-":
        largest = max(block.size for block in instance.blocks)
        say(f"wrote {output}: {counted(instance.variables, 'variable')}, blocks of size up to {largest:,}")


for _kind in KINDS.values():
    _add_command(_kind)
