"""Users' text, made safe to show. Importing this loads no numerical library."""

import re
from collections.abc import Sequence

# Controls, line separators, direction marks, invisible characters, surrogates and tags. The two joiners
# (U+200C, U+200D) stay: Persian and the Indic scripts need them, and they cannot move or hide other text.
_UNSAFE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u061c\u200b\u200e\u200f\u2028-\u202e\u2060-\u206f\ud800-\udfff"
    "\ufeff\ufff9-\ufffb\ufffe\uffff\U000e0000-\U000e007f]"
)


def printable(text: str) -> str:
    r"""Return `text` on one line, with each control, escape or direction character spelled out as `\x1b`."""
    return _UNSAFE.sub(lambda match: ascii(match.group())[1:-1], text)


def quoted(value: object, longest: int = 40) -> str:
    """Return a value from a file as a message should cite it: printable, short and in quotes."""
    text = str(value)
    return "'" + printable(text[:longest]) + ("...'" if len(text) > longest else "'")


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:8])) + (f" and {len(names) - 8:,} more" if len(names) > 8 else "")
