"""Set cover in the two layouts of J. E. Beasley's OR-Library.

Both begin with the numbers of rows (elements) and columns (sets). By row, the costs follow, and then for
each row a count and the columns that cover it. By column, each has its cost, a count and its rows.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.formats.io.number_text import LARGEST_COUNT, Words, assume
from sdpcli.formats.io.source import PathName, decode_text, display_name, read_bytes

COVER_FORMATS = ("rows", "columns")


@dataclass(frozen=True, eq=False)
class SetCover:
    name: str
    costs: Array  # (sets,)
    members: Matrix  # (elements, sets), 1 where the set holds the element


def read_orlib(path: PathName, format: str | None = None) -> SetCover:
    """Read a file in the layout given, or else in the one that accounts for every number in it."""
    name = display_name(path)
    text = decode_text(read_bytes(path), name, warn=False)
    words = Words(text, name, "an OR-Library set cover file is expected")
    del text
    if len(words.values) < 3:
        raise words.error(0, "expected the numbers of rows and columns, and then the sets")
    elements, sets = words.whole(np.arange(2), 1, LARGEST_COUNT, "the count").tolist()
    require_memory(100 * elements, f"{name}: a cover of {elements:,} rows")
    found, failures = [], []
    for layout in [format] if format else COVER_FORMATS:
        words.remedy = f"the file was read by {layout}: correct it, or name its layout with --format"
        try:
            found.append(_parse(words, elements, sets, by_row=layout == "rows"))
        except _Misfit as failure:
            failures.append(failure)
    if not found:
        raise max(failures, key=lambda failure: failure.progress).error
    if len(found) > 1:
        assume(f"{name} fits both layouts, and is read by rows; if it lists columns, give --format columns.")
    return found[0]


@dataclass
class _Misfit(Exception):
    """A layout does not fit. The one that got further is the one to report."""

    progress: float
    error: InputError


def _parse(words: Words, elements: int, sets: int, by_row: bool) -> SetCover:
    lists, highest, noun, entry = (
        (elements, sets, "row", "column") if by_row else (sets, elements, "column", "row")
    )
    values = words.values.data
    heads = []
    at = 2 + sets * by_row
    for done in range(lists):
        at += not by_row
        length = values[at] if at < len(values) else 0.0
        if length < 0 or length % 1:
            raise _Misfit(done / lists, words.error(at, f"{noun} {done + 1:,} has the count {length:g}"))
        if at + length >= len(values):
            complaint = f"the file ends in {noun} {done + 1:,} of {lists:,}, so it may be cut short"
            raise _Misfit(done / lists, words.error(at, complaint))
        heads.append(at)
        at += int(length) + 1
    if at < len(values):
        raise _Misfit(at / len(values), words.error(at, f"more numbers follow the last of {lists:,} {noun}s"))

    counts_at = np.array(heads)
    costs_at = np.arange(2, 2 + sets) if by_row else counts_at - 1
    is_entry = np.ones(len(values), bool)
    is_entry[:2] = is_entry[counts_at] = is_entry[costs_at] = False
    try:
        indices = words.whole(np.flatnonzero(is_entry), 1, highest, entry).astype(np.int32) - 1
    except InputError as error:
        raise _Misfit(1, error) from None
    costs = words.values[costs_at]
    if costs.min() < 0:
        complaint = f"column {costs.argmin() + 1:,} has the negative cost {costs.min():g}"
        raise _Misfit(2, words.error(costs_at[costs.argmin()], complaint))
    pointers = np.r_[0, np.cumsum(words.values[counts_at].astype(np.int64))]
    listed = sp.csr_array((np.ones(len(indices), bool), indices, pointers), shape=(lists, highest))
    listed.sum_duplicates()
    return SetCover(words.name, costs, sp.csr_array(listed if by_row else listed.T).astype(float))
