"""The options of `knockoffs`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sdpcli.apps.declaring.kinds import application
from sdpcli.apps.declaring.options import Input
from sdpcli.apps.declaring.reading import (
    MATRIX_OPTIONS,
)

if TYPE_CHECKING:
    from sdpcli.model.instance import Instance


@application(
    summary="Construct knockoffs from a covariance matrix.",
    help="""
    The SDP construction of knockoffs: the largest s, on the scale of the covariance MATRIX.

    \b
    Examples:
      sdpcli make knockoffs covariance.csv -o knockoffs.h5
    """,
    options=(Input("covariance", "MATRIX"), *MATRIX_OPTIONS),
    report="sdpcli.apps.knockoffs.instance",
)
def knockoffs(covariance: Any, **reading: Any) -> Instance:
    """Find the s of the SDP construction of knockoffs."""
    from sdpcli.apps.knockoffs.instance import build
    from sdpcli.formats.content.objects import data_name
    from sdpcli.formats.tables.matrices import read_named_matrix

    matrix = read_named_matrix(covariance, **reading)
    return build(matrix.values, data_name(covariance), matrix.columns or matrix.rows)
