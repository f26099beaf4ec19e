"""The options of `ellipsoid`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sdpcli.apps.declaring.kinds import application
from sdpcli.apps.declaring.options import Input
from sdpcli.apps.declaring.reading import (
    TABLE_OPTIONS,
    listed,
)

if TYPE_CHECKING:
    from sdpcli.model.instance import Instance


@application(
    summary="Find the least ellipsoid around the rows of a table.",
    help="""
    The ellipsoid of least volume that encloses the rows of TABLE, and the rows that touch it.

    \b
    Examples:
      sdpcli make ellipsoid points.csv -o ellipsoid.h5
    """,
    options=(Input("table", "TABLE"), *TABLE_OPTIONS),
    report="sdpcli.apps.ellipsoid.instance",
)
def ellipsoid(
    table: Any, *, columns: str | Sequence[Any] | None = None, label: str | None = None, **reading: Any
) -> Instance:
    """Find the ellipsoid of least volume around the rows of a table."""
    from sdpcli.apps.ellipsoid.instance import build
    from sdpcli.apps.observations import observations
    from sdpcli.formats.tables.read import read_table

    rows = observations(read_table(table, **reading), listed(columns), label, categories=False)
    return build(rows)
