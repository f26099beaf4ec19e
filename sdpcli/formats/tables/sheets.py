"""Delimited text as rows of cells: the separator, titles, comments and empty rows. No cell has a type yet."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, compress, islice

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted, quoted
from sdpcli.formats.io.number_text import assume, pieces
from sdpcli.formats.io.numerals import decimal_evidence, is_missing, is_number
from sdpcli.model.formats import SEPARATORS

SAMPLE_ROWS = 400
SAMPLE_CELLS = 20_000
CHUNK_CELLS = 50_000

Row = list[str]

_DOUBTS = {
    True: "skipped {} with a comment sign, {}; to read such lines as data, give --no-comments",
    False: "read {} with a comment sign as data, {}; to skip such lines, give --comments",
}
_DECLARED = re.compile(r'"?sep=([,;|\t])"?[,;\t]*\n', re.IGNORECASE)
_COMMA_DECIMAL = re.compile(r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?")


class Sheet:
    """A text and its separator.

    Attributes:
        sample: the first rows that are not empty, each with the number of the line on which it begins.
        width: the usual number of cells in a row.

    `signs` begin comments: always or never as `comments` says, or else unless the row is like data.
    """

    def __init__(
        self,
        text: str,
        name: str,
        separator: str | None = None,
        signs: str = "#",
        comments: bool | None = None,
    ) -> None:
        self.text = text
        self.name = name
        self._start = 0
        self._guessing = comments is None
        self._comments = () if comments is False else (*signs.split(), "```")
        if declared := _DECLARED.match(text):
            separator = separator or declared[1]
            self._start = declared.end() - 1
        self.separator = separator or self._detect()
        self.sample = self._sample(self.separator)
        if self.separator == " " and _has_blank_corner(text, self.sample):
            self.sample[0][1].insert(0, "")
        self._signed = {line: row for line, row in self.sample if self._has_sign(row)}
        plain = [row for _, row in self.sample if not self._has_sign(row)]
        late = (plain if len(plain) > 1 else [row for _, row in self.sample])[len(plain) // 2 :]
        self.width = _usual_width(late)[0] if late else 0
        self._late = [row for row in late if len(row) == self.width]
        if not (rows := [row for _, row in self.sample if not self.is_comment(row)]):
            raise InputError(f"{name} holds no rows; check the file, or give --no-comments.")
        self.width = _usual_width(rows)[0]

    def is_comment(self, row: Row) -> bool:
        """A row that starts with a comment sign, unless that begins a cell such as #N/A or a label."""
        if not self._has_sign(row):
            return False
        first = row[0].strip()
        if not self._guessing or not first[1:2].strip("#%/ "):
            return True
        if self.separator != " " and first[1:].isdigit() and any(row[1:]):
            return False
        return not (self._has_labels and self._is_like_data(row))

    def account_for_comments(self) -> None:
        """Once the rows are read, tell of those with a comment sign that could be data."""
        top = next(line for line, row in self.sample if not self.is_comment(row))
        doubtful: dict[bool, list[int]] = {True: [], False: []}
        for line, row in sorted(self._signed.items()) if self._guessing else []:
            bare = row[0].lstrip("#%/ ")
            cells = [bare, *row[1:]] if bare or self.separator != " " else row[1:]
            preamble = line < top and not row[0].strip()[1:2].strip("#%/ ") and not self._has_labels
            skipped = self.is_comment(row)
            if self.separator != " " and any(map(is_number, cells[1:])):
                cells[0] = ""  # the others show it to be a row, whatever this holds
            if not preamble and self._is_like_data(cells) and (skipped or not bare.isdigit()):
                doubtful[skipped].append(line)
        for skipped, message in _DOUBTS.items():
            if lines := doubtful[skipped]:
                first = f"from line {lines[0]}: {quoted(' '.join(self._signed[lines[0]]).strip())}"
                assume(f"{self.name}: {message.format(counted(len(lines), 'line'), first)}.")

    def _has_sign(self, row: Row) -> bool:
        return row[0].lstrip().startswith(self._comments) and not is_missing(row[0])

    @cached_property
    def _numeric(self) -> list[bool]:
        return [mostly_numbers(cells) for cells in zip(*self._late[:50], strict=True)]

    @cached_property
    def _has_labels(self) -> bool:
        """Whether the rows begin with text and go on to numbers, by which one can tell them from prose."""
        return any(self._numeric[1:]) and not self._numeric[0]

    def _is_like_data(self, row: Row) -> bool:
        if not self._late or len(row) != len(self._late[0]) or not any(row[len(row) > 1 :]):
            return False
        cells = compress(row, self._numeric)
        return all(is_number(cell) or is_missing(cell) for cell in cells)

    def lines(self, first: int = 1) -> Iterator[str]:
        """The lines of the text from number `first`, with their ends."""
        parts = (io.StringIO(piece) for _, piece in pieces(self.text, self._start))
        return islice(chain.from_iterable(parts), first - 1, None)

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Yield each row that is neither empty nor a comment, with its line number."""
        for lines, rows in self._records(self.separator, 1, 100):
            for line, row in zip(lines.tolist(), rows, strict=True):
                if "".join(row).strip() and not self.is_comment(row):
                    yield line, row

    def chunks(self, first: int, width: int) -> Iterator[tuple[Array, list[tuple[str, ...]]]]:
        """Yield line numbers and `width` columns for the rows from line `first`. Short rows are padded."""
        for lines, rows in self._records(self.separator, first, max(1, CHUNK_CELLS // width)):
            leading = "\n" + "\n".join([row[0].strip() if row else "" for row in rows]) + "\n"
            odd_start = any(f"\n{sign}" in leading for sign in ("\n", *self._comments))
            if odd_start or set(map(len, rows)) != {width}:
                self._signed |= {
                    int(lines[k]): row for k, row in enumerate(rows) if row and self._has_sign(row)
                }
                kept = [k for k, row in enumerate(rows) if "".join(row).strip() and not self.is_comment(row)]
                lines, rows = lines[kept], [self._fitted(rows[k], width, lines[k]) for k in kept]
            if rows:
                yield lines, list(zip(*rows, strict=True))

    def decimal_marks(self, columns: Sequence[Sequence[str]], remedy: str) -> list[str]:
        """Return the decimal mark of each column of numbers: its own, or else the rest of the file's."""
        found = [decimal_evidence(cells) for cells in columns]
        certain = Counter(mark for mark, _ in found if mark)
        if certain:
            return [mark or certain.most_common(1)[0][0] for mark, _ in found]
        cell = next((cell for _, cell in found if cell), "")
        mark = "," if "," in cell and self.separator != "," else "."
        if "," in cell or (cell and self.separator == ";"):
            meaning = "a decimal mark" if mark in cell else "a thousands separator"
            assume(f"{self.name}: {quoted(cell)} is read as having {meaning}; if that is wrong, {remedy}.")
        return [mark] * len(columns)

    def _fitted(self, row: Row, width: int, line: int) -> Row:
        extra = "".join(row[width:]).strip()
        if extra and not extra.startswith(self._comments):
            raise InputError(
                f"{self.name}, line {line}: {len(row)} cells, where the rows above have {width}; "
                "put quotes round a cell that holds the separator, or name the format with --format."
            )
        return row[:width] + [""] * (width - len(row))

    def _records(self, separator: str, first: int, size: int) -> Iterator[tuple[Array, list[Row]]]:
        source = self.lines(first)
        if separator == " ":
            source = (" ".join(line.split()) + "\n" for line in source)
        reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
        while True:
            start = first + reader.line_num
            try:
                rows = list(islice(reader, size))
            except csv.Error:
                raise InputError(
                    f"{self.name}, line {first + reader.line_num - 1}: "
                    "a cell of more than 128 KiB ends here; "
                    "look above for a quotation mark that is not closed."
                ) from None
            if not rows:
                return
            lines = start + np.arange(len(rows))
            if first + reader.line_num - start != len(rows):
                breaks = np.array(["".join(row).count("\n") for row in rows])
                lines += np.cumsum(breaks) - breaks
                if lines[-1] + breaks[-1] >= first + reader.line_num:
                    raise InputError(
                        f"{self.name}, line {lines[-1]}: a quotation mark is not closed; close it."
                    )
            yield lines, rows

    def _sample(self, separator: str) -> list[tuple[int, Row]]:
        sample = []
        cells = 0
        data_rows = 0
        for lines, (row,) in self._records(separator, 1, 1):
            if "".join(row).strip():
                sample.append((int(lines[0]), row))
                if not row[0].startswith(self._comments):
                    cells = cells + len(row)
                    data_rows = data_rows + 1
            if data_rows >= SAMPLE_ROWS or (cells > SAMPLE_CELLS and data_rows > 12):
                break
        return sample

    def _detect(self) -> str:
        """Choose the separator that cuts the most rows into the same number of cells."""
        scores = {}
        samples = {}
        failure = None
        for separator in dict.fromkeys(["\t", ";", *SEPARATORS.values()]):  # a comma may be a decimal mark
            try:
                sample = self._sample(separator)
            except InputError as error:
                failure = failure or (error if separator != " " else None)
                continue
            rows = [row for _, row in sample if not row[0].startswith(self._comments)]
            samples[separator] = rows = rows or [row for _, row in sample if separator != " "]
            if rows and _usual_width(rows)[0] > 1:
                # A title may be cut by anything, and spaces by chance: the later rows decide, in this order.
                body = rows[len(rows) // 3 :]
                scores[separator] = _usual_width(body)[1] + 0.3 * (separator != " ")
        if failure and set(scores) <= {" "}:
            raise failure
        best = max(scores, key=lambda separator: scores[separator], default=";")
        if best == "\t" and " " in scores and all(map(is_number, chain(*samples[" "][1:]))):
            return best if all(map(is_number, filter(None, chain(*samples[best][1:])))) else " "
        if best == "," and (words := samples.get(" ")):
            commas = [word for word in chain(*words) if "," in word]
            if all(map(_COMMA_DECIMAL.fullmatch, commas)):
                if _usual_width(words)[0] > 1:
                    return " "
                if len(words[0]) == 1 and "," not in words[0][0] and not is_number(words[0][0]):
                    assume(
                        f"{self.name} is read as one column with decimal commas; "
                        "if it has two columns, give --format csv."
                    )
                    return ";"
        return best

    def skipped_title(self, rows: Sequence[tuple[int, Row]]) -> None:
        if rows := [(line, row) for line, row in rows if not self.is_comment(row)]:
            assume(
                f"{self.name}: skipped {counted(len(rows), 'line')} of text above the data, from line "
                f"{rows[0][0]}: {quoted(' '.join(rows[0][1]).strip())}."
            )


def _has_blank_corner(text: str, sample: list[tuple[int, Row]]) -> bool:
    """Whether a space begins the first line in place of a cell, as pandas leaves one above its index."""
    below = {len(row) - 1 for _, row in sample[1:]}
    return bool(sample and re.match(r" \S.*\n\S", text)) and below == {len(sample[0][1])}


def mostly_numbers(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number, filled)) > len(filled)


def is_counting(cells: Sequence[str]) -> bool:
    """Whether these are 0, 1, 2 and so on, as pandas calls the rows and columns that have no names."""
    return list(cells) == list(map(str, range(len(cells))))


def _usual_width(rows: Sequence[Row]) -> tuple[int, float]:
    """Return the commonest length of a row, the latest if several are, and the share of rows that have it."""
    width, count = Counter(map(len, reversed(rows))).most_common(1)[0]
    return width, count / len(rows)


class Numbering(dict[str, int]):
    """Numbers each distinct text in the order in which it is first seen."""

    def __missing__(self, key: str) -> int:
        self[key] = number = len(self)
        return number

    def encode(self, cells: Sequence[str]) -> Array:
        return np.fromiter(map(self.__getitem__, map(str.strip, cells)), np.int32, len(cells))


def distinct_names(names: list[str], place: str) -> tuple[list[str], Array]:
    """Merge names that look the same, and warn of those that nearly do. Also return their new positions."""
    position = np.arange(len(names))
    if not all(map(str.isascii, names)):
        names = [unicodedata.normalize("NFC", name.replace("\u00a0", " ")) for name in names]
    if len(set(names)) < len(names):
        position = (numbering := Numbering()).encode(names)
        names = list(numbering)
    loose = [unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names]
    if len(set(loose)) < len(names):
        first: dict[str, str] = {}
        key, name = next((k, n) for k, n in zip(loose, names, strict=True) if first.setdefault(k, n) != n)
        assume(
            f"{place}: {quoted(first[key])} and {quoted(name)} are taken as different; if not, "
            "spell them alike."
        )
    return names, position
