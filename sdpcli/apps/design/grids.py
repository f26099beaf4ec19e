"""The grid of --factor: its levels, and a list or a sample of the points that --where keeps.

A point is a row of digits, each the place of a factor's setting among its levels.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sdpcli.apps.design.candidates import expression, passing
from sdpcli.apps.design.expressions import Node
from sdpcli.apps.design.intervals import Intervals
from sdpcli.apps.observations import find
from sdpcli.base.arrays import Array, row_chunks
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.base.text import quoted
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.tables.read import Column, Table
from sdpcli.formats.tables.sheets import distinct_names

GRID = "the grid"
MOST_LEVELS = 50_000_000

RANGE_DIGITS = 5
"""A continuous range has a decimal step, the least that cuts it into no more than 10 to this power."""

MOST_HELD, MOST_TRIED = 200_000_000, 500_000_000
"""A listing is given up if it must hold more digits, or try more points, on the way to its last factor."""

TRIAL = 65_536
"""The random points that tell how much of a grid --where keeps."""

_NUMBER = r"\s*[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?\s*"

Factors = Mapping[str, Iterable[Any]] | Sequence[str]


@dataclass(frozen=True, eq=False)
class Grid:
    """Each of the `axes` holds a factor's levels. `ranges` names the factors that are continuous."""

    axes: list[Column]
    ranges: list[str]
    where: Sequence[str]

    @classmethod
    def of(cls, factors: Factors, where: Sequence[str]) -> "Grid":
        """Read texts such as 'temp=20,40,60'."""
        if isinstance(factors, Mapping):
            factors = [f"{name}={_listing(levels)}" for name, levels in factors.items()]
        read = list(map(_axis, [factors] if isinstance(factors, str) else factors))
        names = [axis.name for axis, _ in read]
        if twice := [name for k, name in enumerate(names) if name in names[:k]]:
            raise InputError(f"--factor names {quoted(twice[0])} twice; give all its levels in one.")
        return cls([axis for axis, _ in read], [axis.name for axis, is_range in read if is_range], where)

    @cached_property
    def shape(self) -> list[int]:
        return [len(axis.values) for axis in self.axes]

    @cached_property
    def tests(self) -> list[Node]:
        return [expression(self.axes, text, "--where") for text in self.where]

    def rising(self) -> "Grid":
        return replace(self, axes=[replace(axis, values=np.sort(axis.values)) for axis in self.axes])

    def columns(self, points: Array) -> list[Column]:
        """Return the settings of as many factors as the points have digits."""
        pairs = zip(self.axes, points.T, strict=False)
        return [Column(axis.name, axis.values[digits], axis.levels) for axis, digits in pairs]

    def table(self, points: Array) -> Table:
        require_memory(8 * points.size, f"a grid of {len(points):,} points")
        return Table(GRID, self.columns(points))

    def keeps(self, points: Array) -> Array:
        kept = np.ones(len(points), bool)
        columns = self.columns(points) if self.where else []
        for text, test in zip(self.where, self.tests, strict=True):
            kept &= passing(GRID, columns, test, text)
        return kept

    def listed(self, most: int) -> Array | None:
        """Return the points that are kept, the last factor fastest; or None if there are more than `most`."""
        if self.ranges:
            return None
        if (size := math.prod(self.shape)) > most:
            kept = int(self.keeps(self._random(TRIAL, np.random.default_rng(0))).sum())
            if not self.where or (kept >= 20 and kept * size > 2 * most * TRIAL):
                return None
        self.keeps(np.zeros((1, len(self.axes)), int))  # a faulty test is refused before it is bounded
        points = np.zeros((1, 0), np.min_scalar_type(max(self.shape)))
        for depth, count in enumerate(self.shape, start=1):
            allowed = most if depth == len(self.axes) else max(most, MOST_HELD // depth)
            if len(points) * count > MOST_TRIED:
                return None
            parts = []
            held = 0
            for rows in row_chunks(len(points), count * depth) or [slice(0)]:
                parts.append(self._extended(points[rows], np.arange(count, dtype=points.dtype)))
                if (held := held + len(parts[-1])) > allowed:
                    return None
            points = np.concatenate(parts)
        return points

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, int]:
        """Return distinct points that are kept, and how many of the first are spread evenly.

        The others have round or extreme settings, where the best runs often lie.
        """
        even = self._spread(size * (16 if self.where else 1), rng)
        even = even[self.keeps(even)][:size]
        rounded = even[:0]
        for digits in (2, 3) if self.where else ():
            if not len(rounded):
                rounded = self._drawn([_round_levels(axis, digits) for axis in self.axes], size, rng)
        even = _distinct(even if len(even) == size or not len(rounded) else rounded)
        extreme = self._drawn([_extreme_levels(axis) for axis in self.axes], size // 2, rng)
        return _distinct(np.r_[even, rounded, extreme]), len(even)

    def _random(self, size: int, rng: np.random.Generator) -> Array:
        return rng.integers(self.shape, size=(size, len(self.axes)))

    def _spread(self, size: int, rng: np.random.Generator) -> Array:
        """Step by the powers of a generalised golden ratio, as Kronecker's sequences cover a cube evenly."""
        if len(self.axes) > 8:  # with many factors, these line up in pairs
            return self._random(size, rng)
        ratio = 2.0
        for _ in range(60):
            ratio = (1 + ratio) ** (1 / (len(self.axes) + 1))
        cube = (0.5 + np.outer(np.arange(size), ratio ** -np.arange(1.0, len(self.axes) + 1))) % 1
        return (cube * self.shape).astype(int)

    def _drawn(self, levels: list[Array], size: int, rng: np.random.Generator) -> Array:
        """Set one factor after another to these levels, and go on with a sample of what may be kept."""
        points = np.zeros((1, 0), np.int32)
        for digits in levels:
            chunks = row_chunks(len(points), len(digits) * len(levels)) or [slice(0)]
            points = np.concatenate([self._extended(points[k], digits.astype(np.int32)) for k in chunks])
            points = points[rng.choice(len(points), min(size, len(points)), replace=False)]
        return points

    def _extended(self, points: Array, digits: Array) -> Array:
        """Give each point each of the next factor's `digits`, and drop those that no test can keep."""
        points = np.c_[np.repeat(points, len(digits), axis=0), np.tile(digits, len(points))]
        if not self.where or not len(points):
            return points
        if (depth := points.shape[1]) == len(self.axes):
            return points[self.keeps(points)]
        settled = self.columns(points)
        named = partial(find, GRID, settled + self.axes[depth:])
        intervals = Intervals(named, lambda word: named(word) in settled)
        kept = np.ones(len(points), bool)
        for test in self.tests:
            kept &= intervals.may_hold(test)
        return points[kept]


def _distinct(points: Array) -> Array:
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def _extreme_levels(axis: Column) -> Array:
    count = len(axis.values)
    return np.arange(count) if axis.levels else np.unique([0, count // 2, count - 1])


def _round_levels(axis: Column, digits: int) -> Array:
    """Return the places of the ends, and of the levels nearest to multiples of a power of ten."""
    values = axis.values
    if axis.levels or len(values) <= 10**digits:
        return np.arange(len(values))
    step = 10.0 ** round(math.log10(values[-1] - values[0]) - digits)
    multiples = step * np.arange(math.ceil(values[0] / step), values[-1] / step)
    return np.unique(np.r_[0, values[:-1].searchsorted(multiples - 1e-6 * step), len(values) - 1])


def _listing(levels: Iterable[Any]) -> str:
    """A text with separators lists levels or gives a range. In any other, each letter is a level."""
    if isinstance(levels, str) and re.search("[,;:]", levels):
        return levels
    return ";".join(map(str, levels))


def _axis(text: str) -> tuple[Column, bool]:
    """Return a factor's levels, and whether they stand for a continuous range."""
    name, _, listing = (part.strip() for part in text.partition("="))
    words = list(dict.fromkeys(word.strip() for word in re.split(";" if ";" in listing else ",", listing)))
    fault = f"--factor {quoted(text)}"
    if not name or not all(words):
        raise InputError(f"{fault} lacks its name or a level; write it as 'temp=20,40,60' or 'temp=20:60:5'.")
    if re.fullmatch(":".join([_NUMBER] * 2), listing):
        low, high = map(float, listing.split(":"))
        return Column(name, _continuous(low, high, fault)), True
    if re.fullmatch(":".join([_NUMBER] * 3), listing):
        first, last, step = map(float, listing.split(":"))
        if not (step > 0 and 1 <= (steps := (last - first) / step + 1e-9) < MOST_LEVELS):
            raise InputError(f"{fault} gives no range; write it as FIRST:LAST:STEP, as in 'temp=20:60:5'.")
        digits = 12 - math.ceil(math.log10(max(abs(first), abs(last))))
        return Column(name, np.round(first + step * np.arange(int(steps) + 1), digits) + 0.0), False
    if len(words) < 2:
        raise InputError(f"{fault} has one level; separate two or more by commas.")
    numbers = [word.replace(",", ".") for word in words]
    numeric = [re.fullmatch(_NUMBER, word) and math.isfinite(float(word)) for word in numbers]
    if all(numeric):
        return Column(name, np.array(list(dict.fromkeys(map(float, numbers))))), False
    if any(numeric):
        assume(
            f"{fault} is taken as a category, as {quoted(words[[*map(bool, numeric)].index(False)])} is text."
        )
    levels = distinct_names(words, fault)[0]
    return Column(name, np.arange(len(levels), dtype=float), levels), False


def _continuous(low: float, high: float, fault: str) -> Array:
    if not max(1e-100, 1e-9 * abs(low)) < high - low < 1e100:
        raise InputError(f"{fault} gives no range; write it as LOW:HIGH, as in 'temp=150:200'.")
    decimals = RANGE_DIGITS - math.ceil(math.log10(high - low) - 1e-9)
    step = 10.0**-decimals
    inner = np.round(step * np.arange(math.floor(low / step), high / step), decimals) + 0.0
    return np.r_[low, inner[(inner > low + step / 100) & (inner < high - step / 100)], high]
