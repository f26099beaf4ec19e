"""The options of `precondition`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sdpcli.apps.declaring.kinds import application
from sdpcli.apps.declaring.options import Choice, Input
from sdpcli.apps.declaring.reading import (
    MATRIX_OPTIONS,
)

if TYPE_CHECKING:
    from sdpcli.model.instance import Instance


@application(
    summary="Find the best diagonal scaling of a matrix.",
    help="""
    Minimise the condition number of a positive definite or a tall matrix by a diagonal scaling.

    \b
    Examples:
      sdpcli make precondition matrix.mtx -o scaling.h5
    """,
    options=(
        Input("matrix", "MATRIX"),
        Choice(
            "--scale",
            "What to scale. [default: both sides of a symmetric matrix, else the rows]",
            among=("both", "rows", "columns"),
        ),
        *MATRIX_OPTIONS,
    ),
    report="sdpcli.apps.precondition.report",
)
def precondition(matrix: Any, *, scale: str | None = None, **reading: Any) -> Instance:
    """Minimise a matrix's condition number by scaling its "rows", its "columns" or "both"."""
    from sdpcli.apps.precondition.instance import build
    from sdpcli.formats.content.objects import data_name
    from sdpcli.formats.tables.matrices import read_matrix

    return build(read_matrix(matrix, **reading), data_name(matrix), scale)
