"""`sdpcli verify`."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from sdpcli.cli.exits import Exit
from sdpcli.cli.options import FILE, json_option, quiet_option

if TYPE_CHECKING:
    from sdpcli.model.certificate import Certificate
    from sdpcli.verify import Verdict

EXITS = {True: Exit.YES, False: Exit.NO, None: Exit.UNSETTLED}


@click.command(short_help="Prove a certificate's claims from its instance.")
@click.argument("certificate", type=FILE, metavar="CERT")
@click.option("--instance", type=FILE, metavar="FILE", help="Use this file, not the one that CERT names.")
@json_option
@quiet_option
def verify(certificate: str, instance: str | None, as_json: bool, quiet: bool) -> None:
    """Recompute every claim of CERT from its instance, without any of the solver's code.

    The instance is the one embedded in CERT, or the file that it names: looked for beside CERT, then in this
    folder. Exits 0 if every claim holds, whatever the status; 1 if one fails; and 3 if one could be neither
    confirmed nor refuted.

    \b
    Examples:
      sdpcli verify cert.json
      sdpcli verify cert.json --instance moved/inst.h5 --json
    """
    from sdpcli.base.errors import InputError
    from sdpcli.cli.messages import print_fields
    from sdpcli.cli.supervisor import interruptible
    from sdpcli.report.numbers import strict_json
    from sdpcli.report.verdicts import verdict_fields

    def check() -> tuple[Verdict, Certificate | None]:
        from sdpcli import api

        return api.verify_and_read(certificate, instance)

    if certificate == instance == "-":
        raise InputError("the certificate and --instance cannot both be standard input; give the path of one")
    verdict, claims = interruptible(check)
    if as_json:
        click.echo(strict_json(asdict(verdict) | {"status": claims and claims.status}))
    elif not quiet:
        print_fields(verdict_fields(verdict, claims))
    else:
        say_faults(verdict)
    raise click.exceptions.Exit(int(EXITS[verdict.valid]))


def say_faults(verdict: Verdict) -> None:
    """Say why a certificate was not accepted, which even -q must hear."""
    from sdpcli.cli.messages import say
    from sdpcli.report.verdicts import outcome

    if not verdict.valid:
        for reason in verdict.reasons:
            say(reason, outcome(verdict))
