"""Choose a table's columns, name its rows and drop the incomplete ones."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted, listed, printable, quoted
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.io.receipts import acknowledge
from sdpcli.formats.tables.columns import MOST_LEVELS, Column
from sdpcli.formats.tables.read import Table

_IDENTIFIER = re.compile(r"(?:id|run|index|row|no\.?|name|label|sample|#|.*[_ ]id)", re.IGNORECASE)


class RowNames(Sequence[str]):
    """ "row 1", "row 2" and so on, for `rows` that count from 0. Each is made when it is asked for."""

    def __init__(self, rows: Array | range) -> None:
        self.rows = rows

    @property
    def is_whole(self) -> bool:
        return isinstance(self.rows, range)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        return RowNames(self.rows[index]) if isinstance(index, slice) else f"row {self.rows[index] + 1}"

    def __iter__(self) -> Iterator[str]:
        return (f"row {k + 1}" for k in (self.rows if isinstance(self.rows, range) else self.rows.tolist()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)


@dataclass(frozen=True, eq=False)
class Observations:
    """Complete rows. Each is labelled by its cell in the label column, or "row N", counting from 1."""

    name: str
    columns: list[Column]
    labels: Sequence[str]


def chosen_columns(
    table: Table, wanted: str | None, label: str | None, *, categories: bool, apart: Sequence[Column] = ()
) -> list[Column]:
    """Return the columns that the text of --columns names, or else the usable ones that are not `apart`."""
    if wanted is not None:
        return _listed(table, wanted)
    naming = _naming(table, label, list(apart), quietly=True)
    others = [c for c in table.columns if c is not naming and c not in apart and not c.is_index]
    if indices := [c for c in table.saved_indices() if c in others and c.levels is None]:
        assume(
            f"{table.name}: left out {listed([c.name for c in indices])}, as the index that pandas saves; "
            "to use it, give --columns."
        )
    elif table.columns[0] in others:
        table.doubt_first_column("give --label 1")
    return _usable(table, [column for column in others if column not in indices], categories)


def observations(
    table: Table, wanted: str | list[Column] | None, label: str | None, *, categories: bool
) -> Observations:
    """`wanted` is the columns, or like `label` the text of its option."""
    chosen = (
        wanted if isinstance(wanted, list) else chosen_columns(table, wanted, label, categories=categories)
    )
    naming = _naming(table, label, chosen)
    for column in chosen:
        if column.fault and not (categories and column.levels):
            remedy = f" If it is a category, write factor({column.name}) in --formula." * categories
            raise InputError(column.fault + printable(remedy))
        if column.fault:
            levels = listed(column.levels or [])
            assume(
                f"{table.name}: {quoted(column.name)} has numbers and text, so it is a category: {levels}."
            )
        if column.levels and not categories:
            raise InputError(
                f"{table.name}: {quoted(column.name)} holds text such as {quoted(column.levels[0])}; "
                "name only columns of numbers with --columns."
            )
    complete = _complete(table, chosen)
    if len(complete) < table.rows:
        chosen = [column.of_rows(complete) for column in chosen]
    used = (
        f"{counted(len(chosen), 'factor' if categories else 'column')} ({listed([c.name for c in chosen])})"
    )
    labels = f"labels from {quoted(naming.name)}" if naming else "no labels"
    acknowledge(table.name, f"{counted(len(complete), 'row')}, {used}, {labels}")
    return Observations(table.name, chosen, _labels(naming, complete))


def find(name: str, columns: list[Column], word: str) -> Column:
    """Return the column of the table `name` that has this name, in any case, or this number."""
    word = " ".join(str(word).split())
    for same in (str.__eq__, lambda a, b: a.casefold() == b.casefold()):
        if found := [column for column in columns if same(column.name, word)]:
            return found[0]
    if re.fullmatch("[0-9]{1,9}", word) and 1 <= int(word) <= len(columns):
        return columns[int(word) - 1]
    raise InputError(
        f"{name} has no column {quoted(word)}; give a number from 1 to {len(columns)}, or one of "
        f"{listed([column.name for column in columns])}."
    )


def _listed(table: Table, wanted: str) -> list[Column]:
    names = {column.name for column in table.columns}
    chosen = []
    for word in [wanted] if wanted in names else wanted.split(","):
        span = re.fullmatch(r"\s*([0-9]{1,9})-([0-9]{1,9})\s*", word)
        if span and word.strip() not in names and 1 <= int(span[1]) <= int(span[2]) <= len(table.columns):
            chosen += table.columns[int(span[1]) - 1 : int(span[2])]
        else:
            chosen.append(find(table.name, table.columns, word))
    return list(dict.fromkeys(chosen))


def _naming(table: Table, label: str | None, chosen: list[Column], quietly: bool = False) -> Column | None:
    """Find a column that names the rows: distinct text, or distinct numbers under a heading such as ID."""
    if label is not None:
        return find(table.name, table.columns, label)
    index = next((column for column in table.columns if column.is_index and column not in chosen), None)
    if index and len(np.unique(index.values)) < table.rows:
        if not quietly:
            assume(
                f"{table.name}: the index has repeats, so it is not used; --columns or --label can name it."
            )
        index = None
    if index and (index.levels or index.name != "index"):
        return index
    saved = table.saved_indices()
    for column in table.columns if len(table.columns) > 1 else []:
        if column in chosen or column.fault or column.is_index:
            continue
        if column.levels is not None:
            if len(column.levels) == table.rows > 1:
                return column
            continue
        whole = column in saved or (_IDENTIFIER.fullmatch(column.name) and (column.values % 1 == 0).all())
        if whole and len(np.unique(column.values)) == table.rows:
            if not quietly:
                assume(
                    f"{table.name}: {quoted(column.name)} is taken to name the rows; to use it, give "
                    "--columns."
                )
            return column
    return index


def _usable(table: Table, columns: list[Column], categories: bool) -> list[Column]:
    most = min(MOST_LEVELS, max(2, table.rows - 1)) if categories else 0
    text = [column for column in columns if not column.fault and len(column.levels or ()) > most]
    empty = [column for column in columns if not column.fault and np.isnan(column.values).all()]
    for left_out, why in (
        (text, "text with too many values for a category" if categories else "text"),
        (empty, "empty"),
    ):
        if left_out:
            assume(f"{table.name}: left out {listed([column.name for column in left_out])}: {why}.")
    if not (usable := [column for column in columns if column not in text + empty]):
        raise InputError(f"{table.name} has no column of numbers; check its separator, or give --format.")
    return usable


def _complete(table: Table, columns: list[Column]) -> Array | range:
    absent = np.zeros(table.rows, bool)
    gaps = {}
    for column in columns:
        missing = np.isnan(column.values)
        absent |= missing
        gaps[column.name] = int(missing.sum())
    worst = max(gaps, key=lambda name: gaps[name])
    most = f"{quoted(worst)} lacks {gaps[worst]:,}"
    if absent.all():
        raise InputError(
            f"{table.name}: every row has a missing cell ({most}); choose others with --columns."
        )
    if absent.any():
        assume(
            f"{table.name}: left out {counted(absent.sum(), 'row')} with missing cells, from row "
            f"{absent.argmax() + 1} ({most})."
        )
    return np.flatnonzero(~absent) if absent.any() else range(table.rows)


def _labels(naming: Column | None, rows: Array | range) -> Sequence[str]:
    if naming is None:
        return RowNames(rows)
    naming = naming.as_category() if naming.fault else naming
    rows = np.asarray(rows)
    cells = zip(rows.tolist(), naming.values[rows].tolist(), strict=True)
    levels = naming.levels
    return [f"row {k + 1}" if v != v else f"{v:.15g}" if levels is None else levels[int(v)] for k, v in cells]
