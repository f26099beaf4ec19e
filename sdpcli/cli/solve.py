"""`sdpcli solve`: each kind of `make`, followed by `optimize`, `verify` and `show` in one process."""

from typing import Any

import click

from sdpcli.apps.declaring.kinds import Kind
from sdpcli.cli.make import Kinds
from sdpcli.cli.optimize import optimize
from sdpcli.cli.options import FILE, SOLVING
from sdpcli.cli.parameters import parameters
from sdpcli.cli.show import show
from sdpcli.problems import KINDS

SHOWING = ("as_csv", "plot", "top", "every_row", "plain", "effort")


@click.group(
    cls=Kinds, short_help="Go from data to a proved answer in one step.", subcommand_metavar="KIND INPUT..."
)
def solve() -> None:
    """Make an instance of your data, optimize it, verify the certificate and show the answer.

    Exits 0 if the answer is optimal and accepted, 1 if there is none or it is rejected, and 3 if the solve
    was stopped or the proof left open.

    \b
    Examples:
      sdpcli solve design runs.csv --criterion D --runs 12
      sdpcli solve maxcut graph.txt --eps 0.01 --csv > sides.csv
    """


def _command(kind: Kind) -> click.Command:
    def run(**options: Any) -> None:
        from sdpcli.cli.one_step import run

        run(kind, {option.name: options.pop(option.name) for option in kind.options}, options)

    params = [
        *parameters(kind),
        *(param for param in optimize.params if param.name in SOLVING),
        *(param for param in show.params if param.name in (*SHOWING, *kind.showing)),
        click.Option(
            ["-o", "--output"], type=FILE, metavar="CERT", help="Keep the certificate, with its instance."
        ),
        click.Option(["--json", "as_json"], is_flag=True, help="Print the verdict and the answer as JSON."),
        *(param for param in show.params if param.name == "quiet"),
    ]
    text = kind.help.replace("sdpcli make", "sdpcli solve").replace(".h5", ".json")
    return click.Command(kind.name, callback=run, params=params, help=text, short_help=kind.summary)


for _kind in KINDS.values():
    solve.add_command(_command(_kind))
