"""Numbers as people and spreadsheets write them: decimal commas, grouped digits, units and missing cells."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from sdpcli.base.arrays import Array

_BLANKS = ("", "?", "-", "--", ".", "\u2013", "\u2014", "\\n")
_ABSENCES = ("na", "n/a", "n.a.", "nan", "null", "none", "missing", "<na>")
SPREADSHEET_ERRORS = (
    *("#n/a", "#na", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "#name?"),
    *("#spill!", "#calc!", "#field!", "#blocked!", "#connect!", "#busy!", "#unknown!", "#error!"),
    *("#nv", "#wert!", "#zahl!", "#bezug!"),  # German
    *("#valeur!", "#nombre!", "#nom?", "#nul!"),  # French
    *("#n/d", "#\u00a1div/0!", "#\u00a1valor!", "#\u00a1num!", "#\u00a1ref!", "#\u00bfnombre?"),  # Spanish
)
MISSING = frozenset(_BLANKS + _ABSENCES + SPREADSHEET_ERRORS)

_UNITS = "$\u20ac\u00a3\u00a5%"
_DECORATED = re.compile(rf"([+-]?)[{_UNITS}]? ?([+-]?[0-9.,][0-9.,' ]*?(?:[ed][+-]?[0-9]+)?) ?[{_UNITS}]?")
_PLAIN_FORMS = str.maketrans("\u2212\u00a0\u202f\u2009\u2019", "-   '") | {
    wide: wide - 0xFEE0
    for wide in range(0xFF01, 0xFF5F)  # the full-width forms of ASCII
}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})"
        rf"(?:[{mark}][0-9]*)?(?:[ed][+-]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def parse_number(cell: str, mark: str) -> float | None:
    """Return the finite number in `cell`, whose decimal mark is `mark`, or None.

    A currency or percent sign is a unit and is dropped: 12% is 12. Brackets, or a minus after it, negate.
    """
    text = cell.translate(_PLAIN_FORMS).strip().lower().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if len(text) > 400 or not (match := _DECORATED.fullmatch(text)):
        return None
    if not _NUMBER[mark].fullmatch(text := match[1] + match[2]):
        return None
    for group in ("," if mark == "." else ".", "'", " "):
        text = text.replace(group, "")
    try:
        value = float(text.replace(",", ".").replace("d", "e"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def decimal_evidence(cells: Iterable[str]) -> tuple[str | None, str | None]:
    """Return the decimal mark that most cells demand, if any does, and one cell that reads both ways."""
    votes = {".": 0, ",": 0}
    ambiguous = None
    for cell in cells:
        if "." in cell or "," in cell:
            point, comma = parse_number(cell, "."), parse_number(cell, ",")
            if (point is None) != (comma is None):
                votes["," if point is None else "."] += 1
            elif point != comma:
                ambiguous = ambiguous or cell.strip()
    return (max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None), ambiguous


def parse_numbers(cells: Sequence[str], mark: str) -> tuple[Array, int | None]:
    """Return the numbers, with NaN for a missing one, and the position of the first unreadable cell."""
    joined = "\0".join(cells)
    # Where the mark is a comma, a point groups digits, and is left to `parse_number`.
    plain = cells if mark == "." else joined.replace(".", "?").replace(",", ".").split("\0")
    values = plain_floats(plain, joined)
    unreadable = None
    for at in np.flatnonzero(~np.isfinite(values)).tolist():
        missing = is_missing(cells[at])
        value = None if missing else parse_number(cells[at], mark)
        values[at] = math.nan if value is None else value
        if value is None and not missing and unreadable is None:
            unreadable = at
    return values, unreadable


def plain_floats(words: Sequence[str], text: str) -> Array:
    """Return the `words` of `text` as numbers, in bulk. One that is not written like -1.5e3 is not finite."""
    if "_" in text:  # Python would read 1_000
        words = [word.replace("_", "?") for word in words]
    try:
        return np.fromiter(map(float, words), float, len(words))
    except ValueError:
        return np.fromiter(map(_float_or_nan, words), float, len(words))


def _float_or_nan(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan
