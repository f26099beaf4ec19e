"""`sdpcli convert`."""

import click

from sdpcli.cli.options import FILE, instance_format_option, nonnegative_option, quiet_option
from sdpcli.model.formats import WRITTEN_FORMATS


@click.command(short_help="Rewrite an instance as HDF5, SDPA or MPS.")
@click.argument("source", type=FILE, metavar="IN")
@click.argument("target", type=FILE, metavar="OUT")
@click.option(
    "--format",
    "format_name",
    type=click.Choice(WRITTEN_FORMATS, case_sensitive=False),
    help="The format of OUT. [default: from its name, else hdf5]",
)
@instance_format_option("--from", of="IN")
@nonnegative_option
@quiet_option
def convert(
    source: str, target: str, format_name: str | None, format: str | None, nonnegative: bool, quiet: bool
) -> None:
    """Rewrite an instance in another format.

    The content of IN tells its format, and the name of OUT the new one: .h5, .dat-s (SDPA, as other solvers
    read it) or, for an LP, .mps. A further .gz, .bz2 or .xz compresses it.

    \b
    Examples:
      sdpcli convert inst.dat-s inst.h5
      sdpcli convert inst.h5 - --format sdpa | head
    """
    from sdpcli.base.text import counted
    from sdpcli.cli.destinations import check_outputs
    from sdpcli.cli.messages import say
    from sdpcli.cli.supervisor import interruptible

    check_outputs(source, {"the output": target})
    from sdpcli import api
    from sdpcli.formats.instances.files import output_format

    output_format(target, format_name)
    instance = interruptible(lambda: api.read(source, format=format, nonnegative=nonnegative))
    api.write(instance, target, format=format_name)
    if not quiet and target != "-":
        blocks = counted(len(instance.blocks), "block")
        say(f"wrote {target}: {counted(instance.variables, 'variable')}, {blocks}")
