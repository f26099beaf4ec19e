"""The options that say how a graph, a table or a matrix is read."""

from collections.abc import Sequence
from typing import Any

from sdpcli.apps.declaring.options import Choice, Flag, Format, Input, Option
from sdpcli.model.formats import GRAPH_FORMATS, TABLE_FORMATS


def format_option(formats: tuple[str, ...], flag: str = "--format", of: str = "the input") -> Format:
    return Format(flag, f"The format of {of}. [default: detected]", among=formats)


def listed(columns: str | int | Sequence[Any] | None) -> str | None:
    """Return Python's `columns` as the command line gives them."""
    if isinstance(columns, int):
        return str(columns)
    return columns if columns is None or isinstance(columns, str) else ",".join(map(str, columns))


HEADER = Flag(
    "--header/--no-header", "Whether the first row names the columns. [default: detected]", keyword="header"
)
DECIMAL = Choice("--decimal", "The decimal mark. [default: detected]", among={"point": ".", "comma": ","})
_LAYOUT = (
    HEADER,
    Flag(
        "--comments/--no-comments",
        "Whether a row that begins with # is a comment. [default: unless it is like the others]",
        keyword="comments",
    ),
    Option("--sheet", "The sheet of a workbook, by name or number. [default: the first]", "NAME"),
)

GRAPH_OPTIONS: tuple[Input | Option, ...] = (
    Input("graph", "GRAPH"),
    format_option(GRAPH_FORMATS, of="GRAPH"),
    *_LAYOUT,
    Option("--weight", "The column or attribute that holds the weights. [default: detected]", "NAME"),
    Flag("--unweighted", "Give every edge the weight 1.", keyword="weighted", sets=False),
    Choice(
        "--repeats",
        "Add the weights of a repeated edge, or keep the first. [default: add, if the file has weights "
        "and does not list every edge in both directions]",
        among=("sum", "first"),
    ),
)
TABLE_OPTIONS = (
    Option("--columns", "Names, numbers or ranges, as in 'dose,3,5-8'. [default: all]", "LIST"),
    Option("--label", "The column that names the rows. [default: detected]", "COLUMN"),
    format_option(TABLE_FORMATS),
    *_LAYOUT,
    DECIMAL,
)
MATRIX_OPTIONS = (format_option(("mtx", *TABLE_FORMATS)), *_LAYOUT, DECIMAL)
