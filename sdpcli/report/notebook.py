"""`sdpcli.answer`: what `show` shows, as fields, a frame, a figure and a table for notebooks."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from sdpcli.apps.reporting.answer import Listing
from sdpcli.base.errors import CertificateError, InputError
from sdpcli.base.text import printable
from sdpcli.formats.io.source import PathName
from sdpcli.model.certificate import Certificate
from sdpcli.model.instance import Instance
from sdpcli.model.program import Program
from sdpcli.report.shown import shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN_ROWS, SHOWN_COLUMNS = 20, 12


def answer(
    certificate: Certificate | PathName,
    instance: Instance | PathName | None = None,
    *,
    runs: int | None = None,
    seed: int | None = None,
    effort: int | None = None,
    plain: bool = False,
) -> Report:
    """Return the certificate's answer in the terms of its application, once it is verified.

    Raises:
        CertificateError: the certificate is rejected, and its x with it.
    """
    from sdpcli.formats.certificates.files import find_instance, read_certificate

    path = None if isinstance(certificate, Certificate) else certificate
    claims = certificate if isinstance(certificate, Certificate) else read_certificate(certificate)
    read = instance if isinstance(instance, Instance) else find_instance(claims, path, instance, whole=True)
    for name, count in ("runs", runs), ("effort", effort):
        if count is not None and not (isinstance(count, int | np.integer) and count > 0):
            raise InputError(f"{name} is {count!a}; give a positive whole number.")
    return Report(claims, read, runs, seed, plain, effort)


class Report:
    """An answer.

    Attributes:
        lower, upper: the confirmed bracket on the objective.
        status: the certificate's if it is accepted, and otherwise "stopped", which claims nothing.
        verdict: what `verify` says of the certificate, and of the whole answer.
        value: what a whole answer reaches: a cut, a plan, a cover, an assignment. Otherwise None.
        estimates: arrays by name: a robust `mean`, or an ellipsoid's `centre`, `axes` and `radii`.
        facts: each line above the table, by its name.
    """

    def __init__(
        self,
        claims: Certificate,
        instance: Instance | Program,
        runs: int | None,
        seed: int | None,
        plain: bool,
        effort: int | None = None,
    ) -> None:
        found = shown(claims, instance, plain=plain, runs=runs, seed=seed, effort=effort)
        assert found.verdict is not None
        if found.is_refused:
            raise CertificateError(f"the certificate is rejected. {' '.join(found.verdict.reasons)}")
        self._answer, self._fields = found.answer, found.fields
        application = instance.application if isinstance(instance, Instance) else None
        self._originals = application.originals if application else {}
        self.verdict, self.value = found.verdict, found.answer.value
        self.status = claims.status if found.verdict.valid else "stopped"
        assert found.verdict.objective is not None
        self.lower, self.upper = found.verdict.objective.lower, found.verdict.objective.upper
        self.estimates = found.answer.estimates
        self.facts = dict(self._fields)

    @cached_property
    def columns(self) -> dict[str, Any]:
        """The columns of `show --csv`, with its rows in its order."""
        return self._table("rows")

    def to_pandas(self, table: str = "rows") -> Any:
        """Return the "rows", a plan's "run sheet", the "summary" or a file's "duals" as a data frame."""
        return _optional("pandas").DataFrame(self._table(table))

    def figure(self) -> Figure:
        """Return the picture of `show --plot`."""
        _optional("matplotlib")
        from sdpcli.report.charts import drawn

        if not self._answer.charts:
            raise InputError(f"the certificate holds no x to draw; its status is {self.status}.")
        return drawn(self._answer.charts)

    def _table(self, name: str) -> dict[str, Any]:
        found = self._answer
        tables = {
            "rows": found.listing,
            "run sheet": found.sheet,
            "summary": found.summary,
            "duals": found.duals,
        }
        if (listing := tables.get(name)) is None:
            present = ", ".join(repr(key) for key, table in tables.items() if table is not None)
            raise InputError(f"this answer has no table {name!a}; it has {present or 'none'}.")
        return {
            key: column[listing.order]
            if isinstance(column, np.ndarray) and (k > 1 or column.dtype != object)
            else _restored(listing.cells(key, listing.order), self._originals if k < 2 else {})
            for k, (key, column) in enumerate(listing.columns.items())
        }

    def __repr__(self) -> str:
        width = max(len(name) for name, _ in self._fields)
        return "\n".join(f"{name:<{width}}  {printable(text)}" for name, text in self._fields)

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{_text(name)}</th><td>{_text(text)}</td></tr>" for name, text in self._fields)
        listings = (each for each in (self._answer.summary, self._answer.listing) if each is not None)
        # The classes keep notebooks from reading a label with dollar signs as a formula.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}<table>{''.join(rows)}</table>{''.join(map(_html, listings))}</div>"


def _restored(labels: Sequence[Any], originals: Mapping[str, Any]) -> Sequence[Any]:
    return [originals.get(label, label) for label in labels] if originals else labels


def _text(text: str) -> str:
    return html.escape(printable(text)).replace("$", "&#36;")


def _html(listing: Listing) -> str:
    names = list(listing.columns)[:SHOWN_COLUMNS]
    order = listing.order[:SHOWN_ROWS]
    rows = zip(*(listing.texts(name, order) for name in names), strict=True)
    head = "".join(f"<th>{_text(name)}</th>" for name in names)
    body = "".join("<tr>" + "".join(f"<td>{_text(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    whole = len(order) == len(listing.order) and len(names) == len(listing.columns)
    more = f"<p>{len(listing.order):,} rows and {len(listing.columns):,} columns in all</p>" * (not whole)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{more}"


def _optional(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"this needs {name}; run pip install {name}.") from None
