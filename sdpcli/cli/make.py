"""`sdpcli make`, with one subcommand for each kind of application."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import partial, wraps
from inspect import unwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sdpcli.base.errors import InputError
from sdpcli.cli.options import FILE, quiet_option
from sdpcli.cli.reading import (
    DECIMAL_MARKS,
    GRAPH_FORMATS,
    decimal_option,
    format_option,
    graph_options,
    header_option,
    matrix_options,
    reporting,
    table_options,
)

if TYPE_CHECKING:
    from sdpcli.model.instance import Instance


NEGATED = {"unweighted": "weighted", "no_intercept": "intercept", "no_mixture": "mixture"}

KINDS: dict[str, Callable[..., Instance]] = {}
"""The function that builds each kind from its options, which `solve` calls too."""


def _finite(_context: click.Context, _option: click.Parameter, value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise click.BadParameter(f"{value} is not a finite number.")
    return value


def _writes_instance(build: Callable[..., Instance]) -> Callable[..., None]:
    """Make a command, with -o and -q, of a function that builds an instance."""

    @click.option(
        "-o",
        "--output",
        type=FILE,
        metavar="INSTANCE",
        help="Where the instance goes. [default: standard output, or NAME.KIND.h5 if that is a terminal]",
    )
    @quiet_option
    @wraps(build)
    def command(output: str | None, quiet: bool, **options: Any) -> None:
        _write(partial(build, **options), input_paths(options), output, quiet)

    KINDS[build.__name__.replace("_", "-")] = build
    return command


def input_paths(options: dict[str, Any]) -> list[str]:
    names = ("path", "subgraph", "candidates", "done")
    paths = [options[name] for name in names if options.get(name) is not None]
    if paths.count("-") > 1:
        raise InputError("only one input can be standard input; give the path of the other")
    return paths


def _built(kind: str, path: str | None, **options: Any) -> Instance:
    """Call the function of `sdpcli.problems`, whose keywords say yes where some options say no.

    Its check of the instance is left to the command that solves it.
    """
    from sdpcli import problems

    for option, keyword in NEGATED.items():
        if option in options:
            options[keyword] = not options.pop(option)
    if "decimal" in options:
        options["decimal"] = DECIMAL_MARKS.get(options["decimal"])
    return unwrap(getattr(problems, kind))(path, **options)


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


@make.command(short_help="Bound the heaviest cut of a graph, and find a good one.")
@graph_options
@_writes_instance
def maxcut(**options: Any) -> Instance:
    """The semidefinite relaxation of max-cut. Weights may be negative.

    \b
    Examples:
      sdpcli make maxcut graph.txt -o cut.h5
    """
    return _built("maxcut", **options)


@make.command(short_help="Weight or add edges for the largest algebraic connectivity.")
@graph_options
@click.option(
    "--budget",
    type=click.FloatRange(0, min_open=True),
    callback=_finite,
    metavar="B",
    help="The total weight to share out. [default: the graph's own]",
)
@click.option("--add", type=click.IntRange(1), metavar="K", help="Keep the weights, and add K edges.")
@click.option(
    "--candidates",
    type=FILE,
    metavar="FILE",
    help="The edges that --add may choose. [default: all non-edges, up to 1,000 vertices]",
)
@format_option(GRAPH_FORMATS, "--candidates-format", "--candidates")
@click.option("--largest-component", is_flag=True, help="Use only the largest part of a disconnected graph.")
@_writes_instance
def connectivity(**options: Any) -> Instance:
    """Maximise the second least eigenvalue of the graph's Laplacian.

    \b
    Examples:
      sdpcli make connectivity links.csv --budget 100 -o weights.h5
      sdpcli make connectivity links.csv --add 5 --candidates offers.csv -o add.h5
    """
    return _built("connectivity", **options)


@make.command(short_help="Reweight a subgraph to stand in for its graph.")
@graph_options
@click.argument("subgraph", type=FILE, required=False)
@click.option(
    "--edges", type=click.IntRange(1), metavar="K", help="In place of SUBGRAPH, choose one of K edges."
)
@format_option(GRAPH_FORMATS, "--subgraph-format", "SUBGRAPH")
@_writes_instance
def sparsify(**options: Any) -> Instance:
    """Weight the edges of SUBGRAPH for the least condition number of its Laplacian relative to GRAPH's.

    \b
    Examples:
      sdpcli make sparsify graph.txt subgraph.txt -o sparse.h5
      sdpcli make sparsify graph.txt --edges 500 -o sparse.h5
    """
    return _built("sparsify", **options)


@make.command(short_help="Choose the most informative runs of an experiment.")
@click.argument("path", type=FILE, metavar="[TABLE]", required=False)
@table_options
@click.option(
    "--factor",
    "factors",
    multiple=True,
    metavar="NAME=LEVELS",
    help="In place of TABLE, one factor of a grid: 'temp=20,40,60', 'temp=20:60:5' or 'catalyst=A,B'.",
)
@click.option(
    "--where",
    multiple=True,
    metavar="TEST",
    help="Keep the candidates that pass, as in 'temp + 2 * minutes <= 100'.",
)
@click.option(
    "--criterion",
    type=click.Choice(("E", "D", "A", "I"), case_sensitive=False),
    default="E",
    metavar="[E|D|A|I]",
    help="Make best the least eigenvalue, the determinant, the coefficients' mean variance or the "
    "predictions'. [default: E]",
)
@click.option("--runs", type=click.IntRange(1, 10**9), metavar="N", help="The size of the plan, for 'show'.")
@click.option(
    "--max-repeats", type=click.IntRange(1, 10**9), metavar="K", help="Make no candidate more than K times."
)
@click.option("--done", type=FILE, metavar="TABLE", help="Runs already made. --runs counts the new ones.")
@click.option("--cost", metavar="COLUMN", help="What each run costs. The budget is then a cost.")
@click.option(
    "--budget",
    type=click.FloatRange(0, min_open=True),
    callback=_finite,
    metavar="B",
    help="With --cost, what the plan may cost. [default: --runs]",
)
@click.option("--formula", metavar="TEXT", help="The model as in R: '~ (a + b + c)^2 + I(a^2)'.")
@click.option(
    "--model",
    type=click.Choice(("linear", "interactions", "quadratic")),
    help="Main effects; also their products in pairs; also their squares. [default: linear]",
)
@click.option(
    "--degree", type=click.IntRange(1, 30), metavar="N", help="Fit a full polynomial of this degree."
)
@click.option("--no-intercept", is_flag=True, help="Leave the constant term out of the model.")
@click.option(
    "--coding",
    type=click.Choice(("auto", "range", "standard", "none")),
    default="auto",
    help="Map numeric columns onto [-1, 1], standardise them, or leave them. "
    "[default: range, unless all lie in [-1, 1] already]",
)
@click.option("--no-mixture", is_flag=True, help="Do not take columns with a constant sum for a mixture.")
@_writes_instance
def design(**options: Any) -> Instance:
    """An optimal design over the candidate runs in TABLE, one a row. Columns of text are categories.

    \b
    Examples:
      sdpcli make design runs.csv --model quadratic --columns dose,time -o design.h5
      sdpcli make design --factor temp=20:60:10 --factor catalyst=A,B --criterion D --runs 12 -o plan.h5
    """
    return _built("design", **options)


@make.command(short_help="Find the best diagonal scaling of a matrix.")
@click.argument("path", type=FILE, metavar="MATRIX")
@click.option(
    "--scale",
    type=click.Choice(("both", "rows", "columns")),
    help="What to scale. [default: both sides of a symmetric matrix, else the rows]",
)
@matrix_options
@_writes_instance
def precondition(**options: Any) -> Instance:
    """Minimise the condition number of a positive definite or a tall matrix by a diagonal scaling.

    \b
    Examples:
      sdpcli make precondition matrix.mtx -o scaling.h5
    """
    return _built("precondition", **options)


@make.command(short_help="Find the least ellipsoid around the rows of a table.")
@click.argument("path", type=FILE, metavar="TABLE")
@table_options
@_writes_instance
def ellipsoid(**options: Any) -> Instance:
    """The ellipsoid of least volume that encloses the rows of TABLE, and the rows that touch it.

    \b
    Examples:
      sdpcli make ellipsoid points.csv -o ellipsoid.h5
    """
    return _built("ellipsoid", **options)


@make.command("robust-mean", short_help="Estimate the mean of a table despite outliers.")
@click.argument("path", type=FILE, metavar="TABLE")
@table_options
@click.option(
    "--outliers",
    type=click.FloatRange(0, 0.5, min_open=True, max_open=True),
    callback=_finite,
    default=0.1,
    show_default=True,
    metavar="SHARE",
    help="The share of the rows that may be wrong.",
)
@click.option("--same-units", is_flag=True, help="Do not divide each column by its spread.")
@_writes_instance
def robust_mean(**options: Any) -> Instance:
    """Weight the rows of TABLE so that their largest variance in any direction is least.

    \b
    Examples:
      sdpcli make robust-mean readings.csv --outliers 0.05 -o mean.h5
    """
    return _built("robust_mean", **options)


@make.command(short_help="Bound the cheapest cover by sets.")
@click.argument("path", type=FILE, metavar="FILE")
@format_option(("rows", "columns"))
@_writes_instance
def setcover(**options: Any) -> Instance:
    """The linear relaxation of a set cover problem in OR-Library format, listed by rows or by columns.

    \b
    Examples:
      sdpcli make setcover scp41.txt -o cover.h5
    """
    return _built("setcover", **options)


@make.command(short_help="Bound a QUBO or an Ising model, and find a good assignment.")
@click.argument("path", type=FILE, metavar="FILE")
@click.option(
    "--ising", is_flag=True, help="The variables are spins of -1 or 1, with fields on the diagonal."
)
@click.option("--maximize", "--maximise", "maximize", is_flag=True, help="Maximise, and do not minimise.")
@click.option(
    "--symmetric", is_flag=True, help="FILE lists half of a symmetric matrix, so each pair counts twice."
)
@format_option(("qbsolv", "triples", "matrix"))
@header_option
@decimal_option
@_writes_instance
def qubo(**options: Any) -> Instance:
    """Minimise x'Qx over zeros and ones. FILE is in qbsolv's format, or holds triples or a matrix.

    \b
    Examples:
      sdpcli make qubo model.qubo -o qubo.h5
      sdpcli make qubo couplings.csv --ising -o spins.h5
    """
    return _built("qubo", **options)


@make.command(short_help="Construct knockoffs from a covariance matrix.")
@click.argument("path", type=FILE, metavar="MATRIX")
@matrix_options
@_writes_instance
def knockoffs(**options: Any) -> Instance:
    """The SDP construction of knockoffs: the largest s, on the scale of the covariance MATRIX.

    \b
    Examples:
      sdpcli make knockoffs covariance.csv -o knockoffs.h5
    """
    return _built("knockoffs", **options)


def _write(build: Callable[[], Instance], inputs: list[str], output: str | None, quiet: bool) -> None:
    from sdpcli.base.text import counted
    from sdpcli.cli.destinations import check_outputs
    from sdpcli.cli.messages import is_terminal, say
    from sdpcli.cli.supervisor import interruptible
    from sdpcli.formats.instances.files import output_format, write_instance

    if output == "-" and is_terminal(sys.stdout):
        raise InputError("an HDF5 instance cannot go to a terminal; pipe it, or give a path with -o")
    if output is None:
        first = click.get_current_context().params["path"] or "grid"
        stem = "stdin" if first == "-" else Path(first).name.lstrip(".").partition(".")[0]
        output = f"{stem}.{click.get_current_context().info_name}.h5" if is_terminal(sys.stdout) else "-"
    for path in inputs or ["-"]:
        check_outputs(path, {"the output": output})
    if output_format(output)[0] != "hdf5":
        raise InputError(
            f"{output}: only HDF5 holds what 'show' needs; write a .h5 file, then use 'sdpcli convert'"
        )
    with reporting(quiet):
        instance = interruptible(build)
    write_instance(instance, output)
    if not quiet and output != "-":
        largest = max(block.size for block in instance.blocks)
        say(f"wrote {output}: {counted(instance.variables, 'variable')}, blocks of size up to {largest:,}")
