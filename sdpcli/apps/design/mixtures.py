"""Columns that are the shares of a mixture, and Scheffé's (1958) polynomials in them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, combinations_with_replacement

import numpy as np

from sdpcli.apps.design.terms import Derived, Term, polynomial
from sdpcli.apps.observations import Observations
from sdpcli.base.arrays import Array
from sdpcli.base.text import listed
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.tables.read import Column

SAMPLE = 5000
"""The rows from which the shares are guessed. The guess is then checked on all."""

MOST_MISS = 0.0201
"""However few digits the shares have, their sum must be this near its total."""

EXACT = 1e-7
"""A sum that misses its total by less than this share is exact, as far as single precision can say."""

LEAST_VARIATION = 4
"""Each share must vary by this many times what the sum misses, or it may be just another factor."""


def as_mixture(runs: Observations) -> tuple[Observations, list[Column]]:
    """Return the runs, with any shares scaled to their exact total; and those shares."""
    shares, total = _guess(runs.columns)
    if len(shares) < 2:
        return runs, []
    sums = np.sum([column.values for column in shares], axis=0)
    miss = float(abs(sums - total).max())
    rounding = sum(_last_digit(c.values) / 2 for c in shares)
    varied = min(np.ptp(column.values) for column in shares) > LEAST_VARIATION * miss
    if miss > min(1.001 * rounding + EXACT * total, MOST_MISS * total) or not varied:
        return runs, []
    note = f"{runs.name}: {listed([c.name for c in shares])} are taken as a mixture, as they sum to {total:g}"
    assume(f"{note}{' but for rounding' * (miss > EXACT * total)}; if they are none, give --no-mixture.")
    if miss <= 1e-14 * total:
        return runs, shares
    exact = {column: replace(column, values=column.values * (total / sums)) for column in shares}
    return replace(runs, columns=[exact.get(column, column) for column in runs.columns]), list(exact.values())


def _guess(columns: list[Column]) -> tuple[list[Column], float]:
    """Find the columns whose sum varies least: all that could be shares, less those that only add to it."""
    step = 1 + len(columns[0].values) // SAMPLE
    able = [c for c in columns if not c.levels and c.values[::step].min() >= 0 and np.ptp(c.values[::step])]
    if len(able) < 2 or len(table := np.column_stack([c.values[::step] for c in able])) < max(3, len(able)):
        return [], 0.0
    fitted = np.linalg.lstsq(table, np.ones(len(table)))[0]
    guesses = [np.ones(len(able), bool), fitted * table.mean(axis=0) > 0.005, fitted > fitted.max() / 2]
    for chosen in guesses:
        sums = table[:, chosen].sum(axis=1)
        middle = float(np.median(sums))
        total = next((whole for whole in (1.0, 100.0) if abs(middle / whole - 1) <= MOST_MISS), middle)
        # Only the usual totals are believed of sums that are not exact.
        if total > 0 and abs(sums / total - 1).max() <= (MOST_MISS if total in (1, 100) else EXACT):
            return [column for column, taken in zip(able, chosen, strict=True) if taken], total
    return [], 0.0


def _last_digit(values: Array) -> float:
    """Return the place value of the last decimal that a column uses."""
    places = (10.0**-digits for digits in range(12))
    return next((p for p in places if abs(values / p - np.round(values / p)).max() < 1e-3), 0.0)


def scheffe(columns: list[Column], shares: list[int], degree: int, powers: bool) -> Iterator[Term]:
    """Yield products of distinct shares, times differences among them, times terms of the other factors.

    `columns` gains the differences that are used.
    """
    others = {k: column for k, column in enumerate(columns) if k not in shares}
    places: dict[tuple[int, int], int] = {}

    def difference(first: int, second: int) -> tuple[int, int]:
        if (first, second) not in places:
            a = columns[first]
            b = columns[second]
            places[first, second] = len(columns)
            name = f"({a.name}-{b.name})"
            columns.append(Derived(name, a.values - b.values, recipe=lambda at: at[a.name] - at[b.name]))
        return places[first, second], 0

    for process in polynomial(others, degree, powers):
        if len(process) == degree:
            yield process
        for order in range(1, degree - len(process) + 1):
            for count in range(min(order, len(shares)), 0 if powers else order - 1, -1):
                for blend in combinations(shares, count):
                    for rest in combinations_with_replacement(blend[1:], order - count):
                        yield (*((k, 0) for k in blend), *(difference(blend[0], k) for k in rest), *process)
