"""The terms of a regression, as products of its factors."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement, product

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.formats.tables.read import Column

MOST_TERMS = 5000

Term = tuple[tuple[int, int], ...]
"""The product of these (factor, contrast) pairs. Contrast -1 - k is the indicator of level k."""

Settings = Mapping[str, Array]
"""The values of each factor in some runs, by its name."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Derived(Column):
    """A column that its `recipe` computes from the factors, in any runs."""

    recipe: Callable[[Settings], Array]


def values_at(column: Column, settings: Settings) -> Array:
    return column.recipe(settings) if isinstance(column, Derived) else settings[column.name]


def too_many(name: str) -> InputError:
    return InputError(
        f"{name}: the model has more than {MOST_TERMS:,} terms; give fewer --columns or a simpler --model."
    )


def contrasts(column: Column) -> int:
    return int(np.count_nonzero(np.bincount(column.values.astype(int)))) - 1 if column.levels else 1


def polynomial(columns: dict[int, Column], degree: int, powers: bool) -> Iterator[Term]:
    """Yield the products of up to `degree` factors, the constant first. A category is never squared."""
    widths = {k: contrasts(column) for k, column in columns.items()}
    numeric = [k for k, column in columns.items() if not column.levels]
    categorical = [k for k, column in columns.items() if column.levels]
    choose = combinations_with_replacement if powers else combinations
    for order in range(degree + 1):
        for texts in range(min(order, len(categorical)) + 1):
            for numbers in choose(numeric, order - texts):
                for categories in combinations(categorical, texts):
                    yield from product(*([(k, c) for c in range(widths[k])] for k in numbers + categories))


def capped(terms: Iterable[Term], name: str) -> list[Term]:
    found = [term for term, _ in zip(terms, range(MOST_TERMS + 1), strict=False)]
    if len(found) > MOST_TERMS:
        raise too_many(name)
    return found


def term_name(term: Term, columns: list[Column]) -> str:
    parts = [
        columns[k].name
        + (f"[{'=' * (contrast < 0)}{abs(contrast + (contrast >= 0))}]" if columns[k].levels else "")
        + (f"^{power}" if power > 1 else "")
        for (k, contrast), power in Counter(term).items()
    ]
    return "*".join(parts) or "1"


def closure(terms: list[Term], columns: list[Column]) -> list[Term] | None:
    """Return the terms with those that centring the numeric factors would bring in, if not too many."""
    found: dict[Term, None] = {}
    for term in terms:
        powers = Counter(term)
        ranges = [[power] if columns[k].levels else range(power + 1) for (k, _), power in powers.items()]
        if math.prod(map(len, ranges)) + len(found) > 4 * MOST_TERMS:
            return None
        for lower in product(*ranges):
            found[
                tuple(sorted(pair for pair, power in zip(powers, lower, strict=True) for _ in range(power)))
            ] = None
    return list(found)
