"""`sdpcli width`."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from sdpcli.cli.options import instance_argument, instance_format_option, json_option, nonnegative_option

if TYPE_CHECKING:
    from sdpcli.solver.width import WidthReport


@click.command(short_help="Report an instance's width, sizes and structure.")
@instance_argument
@instance_format_option()
@nonnegative_option
@json_option
def width(instance: str, format: str | None, nonnegative: bool, as_json: bool) -> None:
    """Measure the paper's width rho, without solving.

    Also gives the sizes, the structure, the bounds on the optimum of the paper's Lemma A.2, the engines
    that would run, the back end for each block, and the memory that a solve needs.

    \b
    Examples:
      sdpcli width inst.h5
      sdpcli width inst.h5 --json | jq .width
    """
    from sdpcli.cli.messages import print_fields
    from sdpcli.cli.supervisor import interruptible
    from sdpcli.report.numbers import strict_json

    def measure() -> WidthReport:
        from sdpcli import api

        return api.width(instance, format=format, nonnegative=nonnegative)

    report = interruptible(measure)
    if as_json:
        click.echo(strict_json(asdict(report)))
    else:
        print_fields(_fields(report))


def _fields(report: WidthReport) -> list[tuple[str, str]]:
    from sdpcli.base.memory import format_bytes
    from sdpcli.report.numbers import bracket

    fields = [
        ("width", f"{report.width:.7g}"),
        ("variables", f"{report.variables:,}"),
        ("structure", report.structure),
        ("Lemma A.2", f"mu in {bracket(report.lemma_lower, report.lemma_upper)}"),
        ("method", report.method),
        ("plan", ", then ".join(report.plan) or "presolve alone"),
        ("memory", f"about {format_bytes(report.memory_bytes)}"),
    ]
    for block in report.blocks:
        facts = [
            f"{block.kind} limit" if block.limit else block.kind,
            f"size {block.size:,}",
            f"{block.stored_entries:,} stored",
            f"{block.backend} back end",
            format_bytes(block.memory_bytes),
        ]
        fields.append((f"{block.side} {block.index}", ", ".join(facts)))
    if not report.exact:
        fields.append(("note", "a bound is singular, indefinite or large, so the width uses its diagonal"))
    return fields
