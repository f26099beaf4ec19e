"""The body of `solve`: build and solve under watch, verify, and show the answer beside the verdict."""

from __future__ import annotations

import io
import time
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, NoReturn

import click

from sdpcli.base.errors import InputError
from sdpcli.cli.destinations import check_outputs
from sdpcli.cli.display import choose_display
from sdpcli.cli.exits import SIGNAL_EXITS, Exit
from sdpcli.cli.messages import reporting, say
from sdpcli.cli.options import SOLVING
from sdpcli.cli.show import Showing, present
from sdpcli.cli.solving import STATUS_EXITS, Request, WatchedSolve
from sdpcli.cli.supervisor import Signals, interruptible
from sdpcli.cli.verify import EXITS
from sdpcli.formats.io.output import is_stream
from sdpcli.report.numbers import strict_json
from sdpcli.report.plots import check_plot
from sdpcli.report.summary import summary_report
from sdpcli.search.settings import Settings

if TYPE_CHECKING:
    from sdpcli.apps.declaring.kinds import Kind
    from sdpcli.model.certificate import Certificate
    from sdpcli.model.instance import Instance
    from sdpcli.report.shown import Shown


def run(kind: Kind, making: dict[str, Any], options: dict[str, Any]) -> NoReturn:
    began = time.monotonic()
    output = options.pop("output")
    as_json = options.pop("as_json")
    settings = Settings("optimize", **{name: options.pop(name) for name in SOLVING})
    showing = Showing(seed=settings.seed, **options)
    inputs = kind.input_paths(making)
    _check(inputs, output, showing, as_json)
    with reporting(showing.quiet):
        instance = interruptible(lambda: _ready(kind.build(**making), embed=bool(output)))
    if settings.time_limit is not None:
        settings = replace(settings, time_limit=max(0.0, settings.time_limit - (time.monotonic() - began)))

    signals = Signals()
    with signals.noting():
        display = choose_display(settings, quiet=showing.quiet, verbose=False)
        request = Request(inputs[0] if inputs else "the grid", output or "-", quiet=showing.quiet)
        try:
            certificate = WatchedSolve(request, settings, signals, display, instance).watch()
        finally:
            display.close()
        # A file is written at once, and again with the whole answer. A pipe can be written only once.
        if certificate is not None and output and not (instance.whole and is_stream(output)):
            _write(certificate, output)
    if certificate is None:
        say("there is no answer yet", "stopped")
        code = Exit.UNSETTLED
    else:
        code = _answer(certificate, instance, showing, output, as_json)
    raise click.exceptions.Exit(int(code if signals.first is None else SIGNAL_EXITS[signals.first]))


def _check(inputs: list[str], output: str | None, showing: Showing, as_json: bool) -> None:
    if as_json and showing.as_csv:
        raise InputError("--json and --csv each take standard output; give one of them")
    if output == "-":
        raise InputError("standard output shows the answer; give -o a path for the certificate")
    if showing.plot is not None:
        check_plot(showing.plot)
    for path in inputs or ["-"]:
        check_outputs(path, {"the certificate": output, "the plot": showing.plot})


def _ready(instance: Instance, embed: bool) -> Instance:
    from sdpcli.model.validation.checks import checked

    if not embed:
        return checked(instance)
    from sdpcli.formats.instances.hdf5 import write_hdf5
    from sdpcli.formats.io.source import bytes_digest
    from sdpcli.model.source import Source

    write_hdf5(instance, file := io.BytesIO())
    return replace(checked(instance), source=Source(None, bytes_digest(data := file.getvalue()), data))


def _write(certificate: Certificate, path: str) -> None:
    from sdpcli import api

    api.write(certificate, path)


def _answer(
    certificate: Certificate, instance: Instance, showing: Showing, output: str | None, as_json: bool
) -> Exit:
    found = interruptible(lambda: showing.of(certificate, instance))
    if output and instance.whole and (found.claims.answer or is_stream(output)):
        _write(replace(certificate, answer=found.claims.answer), output)
    if found.answer.listing is None:  # the status says why, and is not the user's mistake
        showing = replace(showing, as_csv=False, plot=None)
    found = replace(found, fields=found.fields + ([("certificate", output)] if output else []))
    present(found, replace(showing, quiet=True) if as_json else showing)
    if as_json:
        claims = replace(found.claims, solver=certificate.solver, reason=certificate.reason)
        gap = instance.objective.gap(claims.lower, claims.upper)
        click.echo(strict_json(summary_report(claims, gap, output) | _report(found, showing.top)))
    assert found.verdict is not None
    return STATUS_EXITS[certificate.status] if found.verdict.valid else EXITS[found.verdict.valid]


def _report(found: Shown, top: int | None) -> dict[str, Any]:
    listing, rows = found.answer.listing, None
    if listing is not None:
        cells = [listing.cells(name, listing.order[:top]) for name in listing.columns]
        rows = [dict(zip(listing.columns, row, strict=True)) for row in zip(*cells, strict=True)]
    verdict = found.verdict and asdict(found.verdict)
    estimates = {name: values.tolist() for name, values in found.answer.estimates.items()}
    return {
        "verdict": verdict,
        "value": found.answer.value,
        "estimates": estimates,
        "facts": dict(found.fields),
        "rows": rows,
    }
