"""A certificate in the user's terms, as plain data for the command line to print and draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.model.certificate import Certificate, ProvedAnswer
from sdpcli.model.instance import Instance
from sdpcli.model.positive import Whole

NEARLY_ALL = 0.99

DIGITS, MOST_DIGITS = 6, 17
"""The significant digits with which a number is printed, and those that tell any two doubles apart."""


@dataclass(frozen=True)
class AtLeast:
    """A lower bound, to be rounded down when it is printed, and marked if it rests on an assumption."""

    value: float
    conditional: bool = False
    digits: int = 0  # more than usual, if what stands beside it calls for them


@dataclass(frozen=True)
class AtMost:
    value: float
    conditional: bool = False
    digits: int = 0


Fact: TypeAlias = tuple[str, *tuple[str | float | AtLeast | AtMost, ...]]
"""A name, and the pieces of what is said about it."""


@dataclass(frozen=True, eq=False)
class Listing:
    """Named columns of equal length, and the order of the rows. The first column names the rows.

    `digits` names the columns that are printed with more digits than usual.
    """

    columns: dict[str, Array | Sequence[str]]
    order: Array
    digits: Mapping[str, int] = field(default_factory=dict)

    def cells(self, name: str, rows: Array) -> list[Any]:
        column = self.columns[name]
        return (
            list(column[rows].tolist())
            if isinstance(column, np.ndarray)
            else [column[k] for k in rows.tolist()]
        )

    def texts(self, name: str, rows: Array) -> list[str]:
        digits = self.digits.get(name, DIGITS)
        return [
            f"{cell:.{digits}g}" if isinstance(cell, float) else str(cell) for cell in self.cells(name, rows)
        ]


@dataclass(frozen=True, eq=False)
class Bars:
    title: str
    quantity: str
    labels: Sequence[str]
    values: Array
    logarithmic: bool = False


@dataclass(frozen=True, eq=False)
class Curve:
    title: str
    axes: tuple[str, str]
    values: Array


@dataclass(frozen=True, eq=False)
class Points:
    """Groups of points (k, 2) in a plane. `areas` gives the relative size of each point of the last group."""

    title: str
    axes: tuple[str, str]
    groups: dict[str, Array]
    areas: Array | None = None
    highlight: bool = True  # the last group matters, and the others are its background


@dataclass(frozen=True, eq=False)
class Network:
    """Edges `ends` with widths by `weights`, over the thin edges `background`."""

    title: str
    vertices: Sequence[str]
    ends: Array
    weights: Array
    background: Array


Chart: TypeAlias = Bars | Curve | Points | Network


@dataclass(frozen=True, eq=False)
class Answer:
    """`listing` is the main result, and what --csv writes. `summary` is a short table before it.

    `duals` lists the linear rows of an SDPA or MPS file, after it, and `sheet` a plan's runs in random order.
    `value` is what a whole answer reaches, and `proved` that answer as a point of the instance.
    `estimates` holds, at full precision, what the facts give as text: a mean, say.
    """

    facts: list[Fact]
    listing: Listing | None = None
    charts: list[Chart] = field(default_factory=list)
    summary: Listing | None = None
    duals: Listing | None = None
    sheet: Listing | None = None
    value: float | None = None
    proved: ProvedAnswer | None = None
    estimates: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Proof:
    """What the verifier gives an application.

    Attributes:
        bounds: the confirmed bracket on the optimum, in the user's terms.
        prove: given a whole point, a guess at its value and what whole means, encloses that value. It gives
            None if the point is not whole, breaks its counts, or has a value that cannot be proved.
        stored_answer: the certificate's own whole answer, unless another is asked for.
    """

    bounds: tuple[AtLeast, AtMost]
    prove: Callable[[Array, float, Whole], ProvedAnswer | None]
    stored_answer: ProvedAnswer | None


@dataclass(frozen=True, eq=False)
class Solved(Proof):
    """An instance, what is confirmed of a certificate for it, and what the user asks of `show`.

    `effort` multiplies the usual length of the search for a whole answer.
    """

    instance: Instance
    certificate: Certificate
    rng: np.random.Generator
    runs: int | None = None
    effort: int = 1

    @property
    def x(self) -> Array:
        assert self.certificate.x is not None
        return self.certificate.x

    @property
    def labels(self) -> Sequence[str]:
        self.require(self.instance.labels is not None, "labels")
        return self.instance.labels or []

    def numbers(self, name: str, *shape: int | None) -> Array:
        """Return the application's finite array `name`. None in `shape` allows any length."""
        value: Any = self.stored.get(name)
        fits = isinstance(value, np.ndarray | int | float) and np.ndim(value) == len(shape)
        self.require(
            fits and all(n in (None, found) for n, found in zip(shape, np.shape(value), strict=True)), name
        )
        self.require(np.isrealobj(value) and bool(np.isfinite(value).all()), name)
        return np.asarray(value)

    def indices(self, name: str, count: int, *shape: int | None) -> Array:
        values = self.numbers(name, *shape)
        self.require(values.min(initial=0) >= 0 and values.max(initial=0) < count, name)
        return values.astype(np.int64)

    def names(self, name: str, count: int | None = None) -> list[str]:
        value: Any = self.stored.get(name)
        self.require(isinstance(value, list) and count in (None, len(value)), name)
        return list(value)

    def require(self, condition: bool, part: str) -> None:
        if not condition:
            raise InputError(
                f"the instance's `{part}` is not as `sdpcli make` writes it; make the instance again, "
                "or give --plain to see x alone."
            )

    @property
    def stored(self) -> Mapping[str, Any]:
        return self.instance.application.data if self.instance.application else {}


def digits_for(values: Array | float, spreads: Array | float) -> int:
    """Return the significant digits that give every value to the usual number of digits of its spread."""
    with np.errstate(all="ignore"):
        further = np.floor(np.log10(np.abs(values))) - np.floor(np.log10(spreads))
    most = np.max(further, initial=0, where=np.isfinite(further))
    return int(min(DIGITS + most, MOST_DIGITS))


def largest_first(values: Array) -> Array:
    return np.argsort(-values, kind="stable")


def carriers(weights: Array, noun: str) -> str:
    """Say how few of the entries hold nearly all of the weight."""
    running = np.cumsum(np.sort(weights)[::-1])
    count = int(np.searchsorted(running, NEARLY_ALL * running[-1])) + 1
    return f"{count:,} of {len(weights):,} {noun} carry {NEARLY_ALL:.0%} of the weight"


def ranking(title: str, quantity: str, labels: Sequence[str], values: Array) -> list[Chart]:
    """Chart the largest values by name, and all of them if there are more."""
    order = largest_first(values)
    charts: list[Chart] = [Bars(title, quantity, [labels[k] for k in order[:20]], values[order[:20]])]
    if len(values) > 20:
        charts.append(Curve(f"All {len(values):,}, largest first", ("rank", quantity), values[order]))
    return charts
