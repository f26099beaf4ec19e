"""`sdpcli decide`."""

from typing import Any

import click

from sdpcli.cli.options import instance_argument, solve_options
from sdpcli.search.settings import Settings


@click.command(short_help="Decide whether the optimum is at most a threshold.")
@instance_argument
@click.option("--mu", default=Settings.mu, show_default=True, help="The threshold.")
@solve_options
def decide(**options: Any) -> None:
    """Decide whether some x >= 0 has P(x) <= mu B and C(x) >= B, and write a certificate.

    'feasible' (exit 0) comes with an x that packs within (1 + eps) mu. 'infeasible' (exit 1) comes with a
    witness that no x packs within mu; with --method paper, within (1 - eps) mu. Exits 3 if a limit stopped
    it first.

    \b
    Examples:
      sdpcli decide inst.h5 -o cert.json
      sdpcli decide inst.h5 --mu 2.5 --eps 0.01 -q -o cert.json && echo feasible
    """
    from sdpcli.cli.solving import run

    run("decide", **options)
