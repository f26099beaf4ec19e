"""A column of a table, and how its cells come to be numbers or the levels of a category."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.text import quoted
from sdpcli.formats.io.numerals import MISSING, is_number, parse_numbers
from sdpcli.formats.tables.sheets import Numbering, distinct_names

MOST_LEVELS = 30
"""A column with more distinct values is not taken as a category unless the user asks for that."""

_ABSENT = MISSING - {"none", "-", "--"}
"""The marks of a missing cell in a category. Those left out are as likely to be its levels."""

_TRUTH = {"true", "false", "yes", "no"}


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers, or for a category the positions in `levels`. A missing cell is NaN.

    Attributes:
        fault: the message for a cell of text among numbers. It is an error only if numbers are needed, or
            if the column has no `levels`.
        is_index: marks the index of a data frame, which comes last in its table.
        as_written: for numbers with text among them, the category of every cell's text.
    """

    name: str
    values: Array
    levels: list[str] | None = None
    fault: str | None = None
    is_index: bool = False
    as_written: "Column | None" = None

    def as_category(self) -> "Column":
        """Return the column as a category, without a fault. Plain numbers are its levels in rising order."""
        if self.levels is not None:
            return replace(self, fault=None) if self.fault else self
        if self.as_written is not None:
            return replace(self.as_written, name=self.name, is_index=self.is_index)
        present = ~np.isnan(self.values)
        positions = np.full(len(present), np.nan)
        numbers, positions[present] = np.unique(self.values[present] + 0.0, return_inverse=True)
        levels = [repr(number).removesuffix(".0") for number in numbers.tolist()]
        return Column(self.name, positions, levels, is_index=self.is_index)

    def of_rows(self, rows: Array | range) -> "Column":
        as_written = None if self.as_written is None else self.as_written.of_rows(rows)
        return replace(self, values=self.values[rows], as_written=as_written)


class TextCells:
    """Collects a column that is mostly text, some rows at a time."""

    def __init__(self, table: str, name: str) -> None:
        self._table = table
        self._name = name
        self._numbering = Numbering()
        self._codes = [np.empty(0, np.int32)]

    def add(self, cells: Sequence[str], _lines: Sequence[int] | Array = ()) -> None:
        self._codes.append(self._numbering.encode(cells))

    def column(self) -> Column:
        texts = list(self._numbering)
        present = [text for text in texts if text.lower() not in _ABSENT]
        if present and all(map(is_number, present)):  # the first rows held only missing cells
            values, unreadable = parse_numbers(texts, ".")
            if unreadable is None:
                return Column(self._name, values[np.concatenate(self._codes)])
        return self.category()

    def category(self) -> Column:
        present = np.array([text.lower() not in _ABSENT for text in self._numbering], bool)
        levels = [text for text, keep in zip(self._numbering, present, strict=True) if keep]
        if all(level.lower() in _TRUTH for level in levels):
            levels = [level.lower() for level in levels]
        position = np.full(len(present), np.nan)
        levels, position[present] = distinct_names(levels, f"{self._table}, {quoted(self._name)}")
        return Column(self._name, position[np.concatenate(self._codes)], levels)


class NumberCells:
    """Collects a column that is mostly numbers with the decimal `mark`. A `unit` is a "line" or a "row"."""

    def __init__(self, table: str, name: str, mark: str, unit: str) -> None:
        self._table = table
        self._name = name
        self._mark = mark
        self._unit = unit
        self._values = [np.empty(0)]
        self._texts: list[str] = []  # joined, since a string for each cell would take ten times the memory
        self._fault: str | None = None
        self._has_text = False

    def add(self, cells: Sequence[str], lines: Sequence[int] | Array) -> None:
        if not cells:
            return
        values, at = parse_numbers(cells, self._mark)
        self._values.append(values)
        self._texts.append("\0".join(cells))
        gaps = np.flatnonzero(np.isnan(values)).tolist()
        self._has_text = self._has_text or any(cells[k].strip().lower() not in _ABSENT for k in gaps)
        if at is not None and self._fault is None:
            self._fault = (
                f"{self._table}, {self._unit} {lines[at]}, {quoted(self._name)}: {quoted(cells[at])} is not "
                f"a finite number with a decimal {'point' if self._mark == '.' else 'comma'}; correct the "
                "cell, or empty it."
            )

    def column(self) -> Column:
        values = np.concatenate(self._values)
        if not self._has_text:
            return Column(self._name, values)
        texts = TextCells(self._table, self._name)
        for joined in self._texts:
            texts.add(joined.split("\0"))
        written = texts.category()
        if self._fault and _has_recurring_levels(written):
            return replace(written, fault=self._fault)
        return Column(self._name, values, fault=self._fault, as_written=written)


def _has_recurring_levels(category: Column) -> bool:
    """Tell levels such as 0, 1, 2 and 3+ from measurements with a slip of the keyboard among them."""
    levels = category.levels or []
    if len(levels) > MOST_LEVELS:
        return False
    counts = np.bincount(category.values[~np.isnan(category.values)].astype(int))
    words = [count for level, count in zip(levels, counts, strict=True) if not is_number(level)]
    return min(words, default=0) > 1 and 2 * len(levels) <= counts.sum()
