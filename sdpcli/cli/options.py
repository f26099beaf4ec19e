"""Arguments and options that several commands share."""

from collections.abc import Callable
from typing import Any

import click

from sdpcli.model.formats import INSTANCE_FORMATS
from sdpcli.search.settings import METHODS, ORACLES, Settings

Decorator = Callable[[Any], Any]

SOLVING = ("eps", "time_limit", "max_iterations", "seed", "threads")
"""The options of `optimize` that `solve` takes too."""

# Paths are checked by the readers and writers, whose messages name a remedy. The type gives completion.
FILE = click.Path(readable=False, allow_dash=True)

instance_argument = click.argument("instance", type=FILE)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the report as one JSON object.")
quiet_option = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
nonnegative_option = click.option(
    "--nonnegative", is_flag=True, help="Add x >= 0 to an SDPA file that does not state it."
)


def instance_format_option(flag: str = "--format", of: str = "INSTANCE") -> Decorator:
    choice = click.Choice(INSTANCE_FORMATS, case_sensitive=False)
    return click.option(flag, "format", type=choice, help=f"The format of {of}. [default: detected]")


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


solve_options = together(
    click.option(
        "--eps", default=Settings.eps, show_default=True, help="Relative accuracy, between 0 and 1."
    ),
    click.option(
        "-o",
        "--output",
        type=FILE,
        metavar="CERT",
        help="Where the certificate goes; a long solve saves it every minute. "
        "[default: standard output, or NAME.cert.json if that is a terminal]",
    ),
    click.option("--embed", is_flag=True, help="Carry the instance inside the certificate."),
    instance_format_option(),
    nonnegative_option,
    click.option(
        "--method",
        type=click.Choice(METHODS),
        default=Settings.method,
        show_default=True,
        help="'paper' runs the paper's own algorithms, which are far slower.",
    ),
    click.option(
        "--oracle",
        type=click.Choice(ORACLES),
        default=Settings.oracle,
        show_default=True,
        help="How --method paper computes matrix exponentials.",
    ),
    click.option(
        "--time-limit", type=float, metavar="SECONDS", help="Stop after this long, reading included."
    ),
    click.option("--max-iterations", type=int, metavar="N", help="Stop after this many iterations."),
    click.option("--start", type=FILE, metavar="CERT", help="Resume from an earlier certificate."),
    click.option("--seed", default=Settings.seed, metavar="N", show_default=True, help="Random seed."),
    click.option("--threads", type=int, metavar="N", help="Threads to use. [default: all cores]"),
    click.option(
        "--scheduler",
        metavar="ADDRESS|local",
        help="Spread the variables of an HDF5 file over a Dask cluster; 'local' starts one.",
    ),
    click.option("--log", type=FILE, metavar="CSV", help="Save the bounds as they closed, as a table."),
    click.option("--plot", type=FILE, metavar="IMAGE", help="Save the bounds as they closed, as a plot."),
    click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON on standard output."),
    quiet_option,
    click.option("-v", "--verbose", is_flag=True, help="Print more progress, and what ran."),
)
