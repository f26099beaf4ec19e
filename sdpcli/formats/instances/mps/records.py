"""Cut the lines of an MPS section into words, in bulk: at spaces, or at the columns of fixed MPS."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.formats.instances.linear import Report
from sdpcli.formats.instances.mps.sections import Section

PIECE = 1 << 18
"""Characters cut at a time. As words they take ten times the room, and should stay in the cache."""

_END = np.array("\0", object)  # no text holds this character
# A type, two names, a number, a name and a number. Numbers may spill into the gaps beside their fields.
_FIXED = re.compile(r" (..) (.{8})  (.{8}) (.{15}) (.{8}) (.*)")
_FIXED_WIDTH = 48


@dataclass(frozen=True, eq=False)
class Records:
    """Lines that are not blank. Record k is on `line[k]`, and has `count[k]` words from `start[k]` on."""

    words: Array
    start: Array
    count: Array
    line: Array

    def __getitem__(self, which: Array) -> "Records":
        return Records(self.words, self.start[which], self.count[which], self.line[which])

    def word(self, position: int | Array) -> Array:
        """Return one word of each record."""
        return self.words.take(np.add(self.start, position))

    def text(self, at: int) -> str:
        return " ".join(self.words[self.start[at] : self.start[at] + self.count[at]])

    def pairs(self) -> tuple[Array, Array, Array]:
        """Return the record, the name and the value of the one or two pairs that end each record."""
        record = np.repeat(np.arange(len(self.count)), self.count // 2)
        second = np.diff(record, prepend=-1) == 0
        at = (self.start + self.count % 2)[record] + 2 * second
        return record, self.words[at], self.words[at + 1]


def records(section: Section, fixed: bool, report: Report) -> Records:
    text, line = section.text, section.line
    if fixed:
        rows = list(map(_fields, text.split("\n")))
        if None in rows:
            fault = "a name in ROWS has a space, so this line must keep to the columns of fixed MPS"
            raise report.error(line + rows.index(None), f"{fault}; align it, or rename the row")
        cut = [word for row in rows for word in (*(row or ()), "\0")]
    else:
        cut = (text + "\n").replace("\n", " \0 ").split()
    words = np.fromiter(cut, object, len(cut))
    ends = np.flatnonzero(words == _END)
    count = np.diff(ends, prepend=-1) - 1
    return Records(words, ends - count, count, line + np.arange(len(ends)))[count > 0]


def in_pieces(section: Section, fixed: bool, report: Report) -> Iterator[Records]:
    text, line, start = section.text, section.line, 0
    while start <= len(text):
        stop = text.find("\n", start + PIECE)
        piece = text[start:stop] if stop >= 0 else text[start:]
        yield records(Section(piece, line), fixed, report)
        start = start + len(piece) + 1
        line = line + piece.count("\n") + 1


def needs_columns(sections: list[Section]) -> bool:
    """Whether every line keeps to the columns of fixed MPS, and some field has a space in it."""
    spaced = False
    for section in sections:
        for row in section.text.split("\n"):
            if (fields := _fields(row)) is None:
                return False
            spaced = spaced or len(fields) != len(row.split())
    return spaced


def _fields(row: str) -> list[str] | None:
    match = _FIXED.fullmatch(row.rstrip().ljust(_FIXED_WIDTH))
    return list(filter(None, map(str.strip, match.groups()))) if match else None
