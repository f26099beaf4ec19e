"""`sdpcli show`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from sdpcli.base.errors import CertificateError, InputError
from sdpcli.cli.exits import Exit
from sdpcli.cli.options import FILE, quiet_option

if TYPE_CHECKING:
    from sdpcli.apps.reporting.answer import Answer, Listing
    from sdpcli.model.certificate import Certificate
    from sdpcli.model.instance import Instance
    from sdpcli.model.program import Program
    from sdpcli.report.shown import Shown

DEFAULT_ROWS, SHEET_ROWS = 20, 500


@click.command(short_help="Give a certificate's answer in your own terms.")
@click.argument("certificate", type=FILE, metavar="CERT")
@click.option("--instance", type=FILE, metavar="FILE", help="Use this file, not the one that CERT names.")
@click.option(
    "--csv", "as_csv", is_flag=True, help="Print every row as CSV, and the summary on standard error."
)
@click.option("--plot", type=FILE, metavar="IMAGE", help="Save a picture of the answer.")
@click.option("--runs", type=click.IntRange(1, 10**9), metavar="N", help="Round a design to N runs.")
@click.option("--run-sheet", is_flag=True, help="List a plan's runs one by one, in random order.")
@click.option("--top", type=click.IntRange(0), metavar="N", help=f"Print N rows. [default: {DEFAULT_ROWS}]")
@click.option("--all", "every_row", is_flag=True, help="Print every row.")
@click.option("--plain", is_flag=True, help="Show x itself, even for an instance from 'make'.")
@click.option(
    "--duals", is_flag=True, help="List an SDPA or MPS file's rows with their duals, in place of x."
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    metavar="N",
    help="Round again, with this random seed. [default: the answer in CERT, or else 0]",
)
@click.option(
    "--effort",
    type=click.IntRange(1, 10**6),
    metavar="N",
    help="Search N times as long as usual for a whole answer, such as a cut or a plan.",
)
@quiet_option
def show(certificate: str, instance: str | None, **options: Any) -> None:
    """Show the answer in CERT: a cut, weights, runs or a scaling if 'make' built the instance, and else x.

    CERT is verified first, and only what is confirmed is shown. Exits 1 if its x is rejected.

    \b
    Examples:
      sdpcli show cert.json --plot answer.png
      sdpcli show cert.json --runs 12 --csv > plan.csv
    """
    from sdpcli.cli.destinations import check_outputs
    from sdpcli.cli.supervisor import interruptible
    from sdpcli.report.plots import check_plot

    showing = Showing(**options)
    if certificate == instance == "-":
        raise InputError("the certificate and --instance cannot both be standard input; give the path of one")
    if showing.plot is not None:
        check_plot(showing.plot)
        check_outputs(certificate, {"the plot": showing.plot})

    def work() -> Shown:
        from sdpcli.formats.certificates.files import read_certificate

        claims = read_certificate(certificate)
        return showing.of(claims, _instance(claims, certificate, instance))

    found = interruptible(work)
    present(found, showing)
    if found.is_refused:
        raise click.exceptions.Exit(int(Exit.NO))


@dataclass(frozen=True)
class Showing:
    """The options that say what is shown of an answer, and how."""

    as_csv: bool
    plot: str | None
    top: int | None
    every_row: bool
    plain: bool
    seed: int | None
    quiet: bool
    effort: int | None = None
    runs: int | None = None
    run_sheet: bool = False
    duals: bool = False

    def of(self, claims: Certificate, problem: Instance | Program | None) -> Shown:
        from sdpcli.report.shown import shown

        found = shown(claims, problem, plain=self.plain, runs=self.runs, seed=self.seed, effort=self.effort)
        if found.is_refused:
            return found
        answer = found.answer
        answer = replace(answer, listing=_duals(answer), duals=None) if self.duals else answer
        answer = replace(answer, listing=_sheet(answer), sheet=None) if self.run_sheet else answer
        return replace(found, answer=answer)


def present(found: Shown, showing: Showing) -> None:
    from sdpcli.cli import listings
    from sdpcli.cli.messages import print_fields
    from sdpcli.cli.verify import say_faults

    fields, answer = found.fields, found.answer
    as_csv, top, every_row = showing.as_csv, showing.top, showing.every_row
    if showing.quiet and found.verdict is not None:
        say_faults(found.verdict)
    if found.is_refused:
        if not showing.quiet:
            print_fields(fields, err=as_csv)
        return
    if answer.listing is None and (as_csv or showing.plot):
        raise InputError(
            f"the certificate holds no x (its status is {fields[0][1]}); leave out --csv and --plot"
        )
    if showing.plot is not None:
        from sdpcli.report.charts import drawn

        drawn(answer.charts, showing.plot)
    if not showing.quiet:
        print_fields(fields, err=as_csv)
        if answer.summary is not None:
            listings.print_table(answer.summary, None, err=as_csv)
    if answer.listing is not None and as_csv:
        listings.print_csv(answer.listing, None if every_row else top)
    if as_csv or showing.quiet or top == 0:
        return
    planned = showing.runs or showing.run_sheet or answer.sheet
    usual = (
        (answer.listing, None if planned else DEFAULT_ROWS),
        (answer.sheet, SHEET_ROWS),
        (answer.duals, DEFAULT_ROWS),
    )
    for listing, most in usual:
        if listing is not None:
            listings.print_table(listing, None if every_row else top or most)


def _duals(answer: Answer) -> Listing:
    if answer.duals is None:
        raise InputError(
            "--duals needs an SDPA or MPS file with linear rows, and its certificate; leave it out"
        )
    return answer.duals


def _sheet(answer: Answer) -> Listing:
    if answer.sheet is None:
        raise InputError("--run-sheet needs a design and --runs, of at most a million; leave it out")
    return answer.sheet


def _instance(claims: Certificate, path: str, override: str | None) -> Instance | Program | None:
    """Return the instance. A certificate without it still has its x to show."""
    from sdpcli.cli.messages import say
    from sdpcli.formats.certificates.files import find_instance

    try:
        return find_instance(claims, path, override, whole=True)
    except InputError as error:
        if override is not None or isinstance(error, CertificateError):
            raise
        say(f"{error} Without it, nothing is checked, and only x is shown.", "warning")
        return None
