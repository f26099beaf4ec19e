"""The options of `robust-mean`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sdpcli.apps.declaring.kinds import application
from sdpcli.apps.declaring.options import Amount, Flag, Input
from sdpcli.apps.declaring.reading import (
    TABLE_OPTIONS,
    listed,
)

if TYPE_CHECKING:
    from sdpcli.model.instance import Instance


@application(
    summary="Estimate the mean of a table despite outliers.",
    help="""
    Weight the rows of TABLE so that their largest variance in any direction is least.

    \b
    Examples:
      sdpcli make robust-mean readings.csv --outliers 0.05 -o mean.h5
    """,
    options=(
        Input("table", "TABLE"),
        *TABLE_OPTIONS,
        Amount("--outliers", "The share of the rows that may be wrong.", "SHARE", below=0.5),
        Flag("--same-units", "Do not divide each column by its spread."),
    ),
    report="sdpcli.apps.robust_mean.report",
)
def robust_mean(
    table: Any,
    *,
    outliers: float = 0.1,
    same_units: bool = False,
    columns: str | Sequence[Any] | None = None,
    label: str | None = None,
    **reading: Any,
) -> Instance:
    """Weight the rows of a table so that the share `outliers` of them cannot move its mean."""
    from sdpcli.apps.observations import observations
    from sdpcli.apps.robust_mean.instance import build
    from sdpcli.formats.tables.read import read_table

    rows = observations(read_table(table, **reading), listed(columns), label, categories=False)
    return build(rows, outliers, not same_units)
