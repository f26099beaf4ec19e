"""The options of `setcover`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sdpcli.apps.declaring.kinds import application
from sdpcli.apps.declaring.options import Input
from sdpcli.apps.declaring.reading import (
    format_option,
)
from sdpcli.base.errors import InputError

if TYPE_CHECKING:
    from sdpcli.model.instance import Instance


@application(
    summary="Bound the cheapest cover by sets.",
    help="""
    The linear relaxation of a set cover problem in OR-Library format, listed by rows or by columns.

    \b
    Examples:
      sdpcli make setcover scp41.txt -o cover.h5
    """,
    options=(Input("members", "FILE"), format_option(("rows", "columns"))),
    report="sdpcli.apps.setcover.instance",
)
def setcover(members: Any, costs: Any = None, *, format: str | None = None) -> Instance:
    """Cover every row of a 0/1 matrix by the cheapest columns. `members` may be an OR-Library file."""
    from sdpcli.apps.setcover.instance import build
    from sdpcli.formats.content.objects import is_path
    from sdpcli.formats.discrete.covers import cover_of
    from sdpcli.formats.discrete.orlib import read_orlib

    if not is_path(members):
        instance = build(cover_of(members, costs))
        return (
            replace(instance, labels=list(map(str, members.columns)))
            if hasattr(members, "columns")
            else instance
        )
    if costs is not None:
        raise InputError("an OR-Library file holds its own costs; leave them out.")
    return build(read_orlib(members, format))
