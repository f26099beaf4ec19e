"""The text of an SDPA file: its header, and its numbers in bulk. Line numbers are found only for errors."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import quoted
from sdpcli.formats.io import limits
from sdpcli.formats.io.number_text import pieces
from sdpcli.formats.io.numerals import plain_floats

ENTRY = np.dtype([("matrix", "i4"), ("block", "i4"), ("row", "i4"), ("col", "i4"), ("value", "f8")])

_SPACES = str.maketrans("{}(),\t\f\v\u00a0\u2212", "         -")
_EXPONENTS = str.maketrans("dD", "ee")
_COMMENT = re.compile(r"""["*](?<![^\s]["*]).*""")
_MARKER = re.compile(r"\*(?<![^\n]\*)[ \t]*(INTEGER|RANK1)\*?[ \t]*$", re.MULTILINE)
_DATA_LINE = re.compile(r"""^[^\S\n]*+[^\s"*].*""", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Header:
    """`sizes` are negative for diagonal blocks. The matrices begin at character `end`."""

    sizes: Array
    costs: Array
    end: int


@dataclass(frozen=True)
class Text:
    content: str
    name: str

    def error(self, position: int, fault: str) -> InputError:
        return InputError(f"{self.name}, line {self.line(position)}: {fault}.")

    def line(self, position: int) -> int:
        return self.content.count("\n", 0, position) + 1

    def lines(self, start: int, stop: int | None = None) -> Iterator[tuple[re.Match[str], str]]:
        """Yield each line that holds data, and its text without punctuation or comment."""
        for match in _DATA_LINE.finditer(self.content, start, len(self.content) if stop is None else stop):
            if line := _plain(match.group()).strip():
                yield match, line

    def has_numbers(self, start: int, count: int) -> bool:
        """Whether exactly `count` words follow character `start`."""
        if 2 * count - 1 > len(self.content) - start:
            return False
        return sum(len(_plain(piece).split()) for _, piece in pieces(self.content, start)) == count

    def position_of_number(self, start: int, index: int) -> int:
        """Return where the line begins that holds number `index`, counted from character `start`."""
        for begin, piece in pieces(self.content, start):
            count = len(_plain(piece).split())
            if index >= count:
                index -= count
                continue
            for match, line in self.lines(begin, begin + len(piece)):
                index -= len(line.split())
                if index < 0:
                    return match.start()
        return len(self.content.rstrip())


def looks_like(text: str) -> bool:
    """Whether `text` begins as an SDPA file does: with two lines of one count each, perhaps under a title."""
    starts = [line.replace("=", " ").split()[:2] for _, line in islice(Text(text, "").lines(0), 4)]
    shape = [len(_numbers(" ".join(words))) for words in starts]
    return shape[:2] == [1, 1] or shape == [1] or shape[:3] == [0, 1, 1]


def read_header(text: Text) -> Header:
    if "*" in text.content and (marker := _MARKER.search(text.content)):
        what = "integer variables" if marker[1] == "INTEGER" else "rank constraints"
        raise text.error(
            marker.start(),
            f"the marker *{marker[1]} declares {what}, which are not supported; delete that section to "
            "solve the relaxation",
        )
    lines = text.lines(0)
    variables = _count(text, lines, "the number of variables", limits.MAX_VARIABLES)
    blocks = _count(text, lines, "the number of blocks", limits.MAX_BLOCK_SIZE)
    sizes, match = _field(text, lines, blocks, "the block sizes")
    wrong = (sizes != np.rint(sizes)) | (sizes == 0) | (abs(sizes) > limits.MAX_BLOCK_SIZE)
    if wrong.any():
        raise text.error(
            match.start(),
            f"block {wrong.argmax() + 1} has the size {sizes[wrong.argmax()]:.15g}; give a whole number "
            f"from 1 to {limits.MAX_BLOCK_SIZE}, negative for a diagonal block",
        )
    costs, match = _field(text, lines, variables, "the objective")
    return Header(sizes.astype(np.int64), costs + 0.0, min(match.end() + 1, len(text.content)))


def read_entries(text: Text, start: int) -> Array:
    """Return the lines from character `start` as records of type `ENTRY`."""
    parts = [np.empty(0, ENTRY)]
    for begin, piece in pieces(text.content, start):
        entries = _table(piece)
        if entries is None:
            entries = _table(_plain(piece).translate(_EXPONENTS))
        if entries is None:
            entries = np.array([_entry(text, *line) for line in text.lines(begin, begin + len(piece))], ENTRY)
        parts.append(entries)
    return np.concatenate(parts)


def read_numbers(text: Text, start: int) -> Array:
    """Return every number from character `start`."""
    parts = [np.empty(0)]
    for begin, piece in pieces(text.content, start):
        piece = _plain(piece)
        parts.append(_numbers(piece))
        if len(parts[-1]) < len(words := piece.split()):
            raise _unreadable(text, text.position_of_number(begin, len(parts[-1])), words[len(parts[-1])])
    return np.concatenate(parts)


def _plain(piece: str) -> str:
    if "*" in piece or '"' in piece:
        piece = _COMMENT.sub("", piece)
    return piece.translate(_SPACES)


def _table(piece: str) -> Array | None:
    try:
        with warnings.catch_warnings(action="error"):  # numpy only warns of an index such as 1.5
            entries = np.loadtxt(piece.split("\n"), ENTRY, comments=None, ndmin=1)
    except (ValueError, Warning):
        return None
    return entries if np.isfinite(entries["value"]).all() else None


def _entry(text: Text, match: re.Match[str], line: str) -> tuple[int, int, int, int, float]:
    words = line.split()
    numbers = _numbers(" ".join(words[:6])).tolist()
    if len(numbers) < min(5, len(words)):
        raise _unreadable(text, match.start(), words[len(numbers)])
    if len(words) != 5:
        remedy = "give matrix, block, row, column and value, one entry a line"
        if len(words) == 6 and re.search(r"[0-9],[0-9]\S*\s*$", match.group()):
            remedy = "write decimals with a point, not a comma"
        elif len(words) < 5 and not text.content[match.end() :].strip():
            remedy = "the file seems to be cut short, so copy it again"
        raise text.error(match.start(), f"an entry has {len(words)} fields where 5 are needed; {remedy}")
    for word, number in zip(words[:4], numbers, strict=False):
        if not number.is_integer() or abs(number) >= 2**31:
            raise text.error(match.start(), f"{quoted(word)} is no index; give a whole number below 2^31")
    return int(numbers[0]), int(numbers[1]), int(numbers[2]), int(numbers[3]), numbers[4]


def _unreadable(text: Text, position: int, word: str) -> InputError:
    return text.error(position, f"cannot read {quoted(word)} as a finite number; write it like -1.5 or 2e-3")


def _numbers(piece: str) -> Array:
    """Return the finite numbers that the words of `piece` begin with."""
    piece = piece.translate(_EXPONENTS)
    words = piece.split() if piece.isascii() else [word if word.isascii() else "?" for word in piece.split()]
    numbers = plain_floats(words, piece)
    finite = np.isfinite(numbers)
    return numbers if finite.all() else numbers[: finite.argmin()]


def _count(text: Text, lines: Iterator[tuple[re.Match[str], str]], what: str, most: int) -> int:
    (count,), match = _field(text, lines, 1, what)
    if count != int(count) or not 1 <= count <= most:
        raise text.error(match.start(), f"{what} is {count:.15g}; give a whole number from 1 to {most}")
    return int(count)


def _field(
    text: Text, lines: Iterator[tuple[re.Match[str], str]], count: int, what: str
) -> tuple[Array, re.Match[str]]:
    """Read the `count` numbers of one header field, over any number of lines. Text may follow the last."""
    parts = []
    found = 0
    needs = f"{what} must be {'one number' if count == 1 else f'{count} numbers'}"
    for match, line in lines:
        line, equals, _ = line.partition("=")
        parts.append(_numbers(line))
        found += len(parts[-1])
        if found == count:
            return np.concatenate(parts), match
        if found > count:
            comma = ", and write decimals with a point" * bool(re.search(r"[0-9],[0-9]", match.group()))
            fault = f"{needs}, but there are {found} by the end of this line; check the header{comma}"
            raise text.error(match.start(), fault)
        if rest := line.split()[len(parts[-1]) :] or list(equals):
            fault = f"{needs}, but {quoted(rest[0])} is not a finite number; begin a comment line with *"
            raise text.error(match.start(), fault)
    fault = f"{needs}, but the file ends after {found}; it may be cut short, so copy it again"
    raise text.error(len(text.content.rstrip()), fault)
