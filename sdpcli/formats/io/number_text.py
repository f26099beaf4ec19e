"""Text made of numbers and white space, parsed at array speed and with line numbers for messages."""

import re
import warnings
from collections.abc import Iterator

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.base.text import counted, quoted
from sdpcli.formats.io.numerals import decimal_evidence, parse_number, plain_floats

PIECE_CHARACTERS = 1 << 20
"""Text is parsed in pieces of this size, which keeps temporaries small and lets a signal through."""

LARGEST_COUNT = 2**31 - 1

_COMMENT = re.compile(r"[#%].*|//.*")
_IS_SPACE = np.array([chr(byte).isspace() and byte < 128 for byte in range(256)])
_WIDE_SPACE = re.compile(r"[^\S\x00-\x7f]")


def assume(message: str) -> None:
    """Tell the user what was assumed about their input."""
    warnings.warn(message, InputWarning, stacklevel=2)


def pieces(text: str, start: int = 0) -> Iterator[tuple[int, str]]:
    """Yield parts of `text` that end with a line, and where each starts."""
    while start < len(text):
        stop = text.find("\n", start + PIECE_CHARACTERS) + 1 or len(text)
        yield start, text[start:stop]
        start = stop


class Words:
    """The numbers of a text. `#`, `%` and `//` begin comments.

    Attributes:
        values: every word as a number, in order.
        counts: the number of words on each line. Lines that hold only a comment are left out.
        lines: the file's line number for each entry of `counts`.
    """

    def __init__(self, text: str, name: str, remedy: str) -> None:
        self.name, self.remedy = name, remedy
        values = [np.empty(0)]
        counts = [np.empty(0, int)]
        lines = [np.empty(0, int)]
        first = 1
        for _, piece in pieces(text):
            piece = piece if piece.isascii() else _WIDE_SPACE.sub(" ", piece)
            count = _words_per_line(piece)
            kept = np.ones(len(count), bool)
            if "#" in piece or "%" in piece or "//" in piece:
                piece = _COMMENT.sub(" ", piece)
                before = count
                count = _words_per_line(piece)
                kept = (count > 0) | (before == 0)
            values.append(self._numbers(piece, first + np.repeat(np.arange(len(count)), count)))
            counts.append(count[kept])
            lines.append(first + np.flatnonzero(kept))
            first += len(count)
        self.values, self.counts, self.lines = map(np.concatenate, (values, counts, lines))

    def error(self, word: int, complaint: str) -> InputError:
        """Return the error for the line that holds word number `word`."""
        row = min(int(np.searchsorted(np.cumsum(self.counts), word, "right")), len(self.lines) - 1)
        return InputError(
            f"{self.name}, line {self.lines[row] if row >= 0 else 1}: {complaint}; {self.remedy}."
        )

    def header(self, meaning: str, lengths: tuple[int, ...]) -> list[int]:
        """Return the counts on the first line that has words."""
        length = int(self.counts[self.counts > 0][0]) if len(self.values) else 0
        if length not in lengths:
            raise self.error(0, f"expected {meaning}")
        return list(self.whole(np.arange(length), 0, LARGEST_COUNT, "the count").tolist())

    def whole(self, words: Array, low: int, high: int, what: str) -> Array:
        """Return the words at these positions, which must be whole numbers from `low` to `high`."""
        values = self.values[words]
        wrong = (values < low) | (values > high) | (values != np.floor(values))
        if wrong.any():
            at = int(words.flat[wrong.argmax()])
            raise self.error(
                at, f"{what} {self.values[at]:.15g} is not a whole number from {low} to {high:,}"
            )
        return values.astype(np.int64)

    def records(self, expected: int | None, lengths: tuple[int, ...], noun: str) -> tuple[Array, Array]:
        """Return the first word and the length of each line below the header: one `noun` each."""
        counts = self.counts[self.counts > 0]
        starts = np.cumsum(counts)[:-1]
        counts = counts[1:]
        if (wrong := ~np.isin(counts, lengths)).any():
            at = wrong.argmax()
            allowed = " or ".join(map(str, lengths))
            raise self.error(starts[at], f"{counted(counts[at], 'number')}, where each {noun} has {allowed}")
        if expected is not None and len(counts) != expected:
            cause = ", so it may be cut short" if len(counts) < expected else ""
            raise self.error(0, f"the {noun} count is {expected:,}, but the file has {len(counts):,}{cause}")
        return starts, counts

    def _numbers(self, piece: str, lines: Array) -> Array:
        words = piece.split()
        values = plain_floats(words, piece)
        unread = np.flatnonzero(~np.isfinite(values)).tolist()
        mark, ambiguous = decimal_evidence(words[at] for at in unread[:1000])
        for at in unread:
            value = None if ambiguous and not mark else parse_number(words[at], mark or ".")
            if value is None:
                complaint = "may have a decimal or a thousands comma" if words[at] == ambiguous else None
                raise InputError(
                    f"{self.name}, line {lines[at]}: {quoted(words[at])} "
                    f"{complaint or 'is not a finite number'}; {self.remedy}."
                )
            values[at] = value
        return values


def _words_per_line(piece: str) -> Array:
    data = np.frombuffer((piece if piece.endswith("\n") else piece + "\n").encode(), np.uint8)
    space = _IS_SPACE[data]
    word_ends = np.flatnonzero(space[1:] & ~space[:-1])
    return np.diff(np.searchsorted(word_ends, np.flatnonzero(data == 10)), prepend=0)
