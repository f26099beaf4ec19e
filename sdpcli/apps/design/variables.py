"""What a formula's effects are made of: columns, polynomials, categories and computed values."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from sdpcli.apps.design.expressions import Evaluator, Node
from sdpcli.apps.design.terms import MOST_TERMS, Derived, Settings, Term, too_many, values_at
from sdpcli.apps.observations import Observations, find
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import quoted
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.tables.read import Column

OPTION, MOST_POWER = "--formula", 30
FACTOR = ("factor", "as.factor", "C")
_TRUTHS = {"TRUE": True, "T": True, "True": True, "FALSE": False, "F": False, "False": False}

Monomial = tuple[int, ...]
"""A product of numeric columns, by their places."""


@dataclass(frozen=True, eq=False)
class Variable:
    """The column at the place `category`, or else all products of up to `degree` of the `monomials`.

    `place` counts the variables in the order of their first mention.
    """

    place: int
    category: int | None = None
    monomials: tuple[Monomial, ...] = ()
    degree: int = 1
    orthogonal: bool = False


def whole_power(node: Node) -> int:
    if node.kind != "number" or float(node.word) not in range(1, MOST_POWER + 1):
        raise InputError(f"{OPTION} has the power {quoted(str(node))}; give one from 1 to {MOST_POWER}.")
    return int(float(node.word))


class Variables:
    """Gives the same variable for the same text. `columns` grows by those that the variables use.

    Polynomials are orthogonal on the `reference` rows.
    """

    def __init__(self, runs: Observations, reference: Array | slice) -> None:
        self._reference = reference
        self._runs = runs
        self._find = partial(find, runs.name, runs.columns)
        self._known: dict[Column | str, Variable] = {}
        self.columns: list[Column] = []

    def of(self, node: Node) -> list[Variable]:
        if node.kind != "name":
            return [self._remembered(str(node), lambda: self._call(node))]
        named = self._runs.columns if node.word == "." else [self._find(node.word)]
        return [self._remembered(column, partial(self._column, column)) for column in named]

    def products(self, variable: Variable, centred: bool) -> list[Term]:
        """Return a numeric variable's terms: raw powers, unless it is orthogonal and must be `centred`."""
        monomials = variable.monomials
        found = []
        for order in range(1, variable.degree + 1):
            for chosen in combinations_with_replacement(monomials, order):
                if centred and variable.orthogonal:
                    places = tuple(self._orthogonal(*pair) for pair in Counter(chosen).items())
                else:
                    places = sum(chosen, ())
                found.append(tuple((place, 0) for place in places))
        return found

    def _remembered(self, key: Column | str, make: Callable[[], Variable]) -> Variable:
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def _column(self, column: Column) -> Variable:
        if column.levels:
            return Variable(len(self._known), category=self._place(column))
        return Variable(len(self._known), monomials=((self._place(column),),))

    def _call(self, node: Node) -> Variable:
        if node.kind == "call" and node.word == "poly":
            return self._polynomial(node)
        is_call = node.kind == "call" and len(node.parts) == 1
        is_factor = is_call and node.word in FACTOR
        inner = node.parts[0] if is_factor or (is_call and node.word == "I") else node
        if inner.kind == "name" and (column := self._find(inner.word)).levels:
            return self._column(column)
        if not is_factor and self._powers(node) is not None:
            return Variable(len(self._known), monomials=(self._monomial(node),))
        values = self._values(inner)
        if values.dtype != bool and not is_factor:
            return self._column(Derived(str(node), values, recipe=partial(self._computed, inner)))
        levels, codes = np.unique(values, return_inverse=True)
        if len(levels) == 1:
            assume(f"{OPTION}: {quoted(str(node))} is the same in every run, so it has no contrast.")
        words = [str(level).upper() if values.dtype == bool else f"{level:.15g}" for level in levels]

        def recipe(settings: Settings) -> Array:
            return levels[:-1].searchsorted(self._computed(inner, settings))

        return self._column(Derived(str(node), codes, words, recipe=recipe))

    def _polynomial(self, node: Node) -> Variable:
        keywords = {part.word: part.parts[0] for part in node.parts if part.kind == "keyword"}
        parts = [part for part in node.parts if part.kind != "keyword"]
        if len(parts) > 1 and parts[-1].kind == "number":
            keywords["degree"] = parts.pop()
        degree = whole_power(keywords.pop("degree")) if "degree" in keywords else 1
        raw = _TRUTHS.get(str(keywords.pop("raw", "FALSE")))
        if keywords or raw is None or not parts:
            raise InputError(
                f"{OPTION} has {quoted(str(node))}; write poly(a, 2), poly(a, b, degree=2) or "
                "poly(a, 2, raw=TRUE)."
            )
        if math.comb(len(parts) + degree, degree) > MOST_TERMS:
            raise too_many(self._runs.name)
        return Variable(len(self._known), None, tuple(map(self._monomial, parts)), degree, not raw)

    def _orthogonal(self, monomial: Monomial, degree: int) -> int:
        """Return the place of the polynomial that is orthogonal to lower ones, with mean square 1."""
        columns = [self.columns[place] for place in monomial]
        name = "*".join(column.name for column in columns)
        every = np.prod([column.values for column in columns], axis=0)
        values = every[self._reference]
        if len(np.unique(values)) <= degree:
            raise InputError(
                f"{OPTION}: {quoted(name)} has too few values for the degree {degree}; give a lower one."
            )
        centre = values.mean()
        spread = np.ptp(values) / 2
        triangle = np.asarray(np.linalg.qr(np.vander((values - centre) / spread, degree + 1, True), "r"))
        weights = np.linalg.inv(triangle)[::-1, -1] * np.sign(triangle[-1, -1]) * math.sqrt(len(values))

        def recipe(settings: Settings) -> Array:
            given = np.prod([values_at(column, settings) for column in columns], axis=0)
            return np.polyval(weights, (given - centre) / spread)

        polynomial = np.polyval(weights, (every - centre) / spread)
        return self._place(Derived(f"poly({name}){degree}", polynomial, recipe=recipe))

    def _monomial(self, node: Node) -> Monomial:
        """A product of columns is kept as that, so that it follows their coding. Anything else is derived."""
        if (powers := self._powers(node)) is not None:
            return tuple(sorted(self._place(column) for column in powers.elements()))
        derived = Derived(str(node), self._values(node) * 1.0, recipe=partial(self._computed, node))
        return (self._place(derived),)

    def _values(self, node: Node) -> Array:
        values = np.broadcast_to(Evaluator(self._find, OPTION).numbers(node), len(self._runs.labels))
        if not (finite := np.isfinite(values)).all():
            row = quoted(self._runs.labels[int(finite.argmin())])
            raise InputError(f"{OPTION}: {quoted(str(node))} has no value in {row}; drop it with --where.")
        return values

    def _computed(self, node: Node, settings: Settings) -> Array:
        def column(word: str) -> Column:
            known = self._find(word)
            return Column(known.name, settings[known.name], known.levels)

        return Evaluator(column, OPTION).numbers(node)

    def _powers(self, node: Node) -> Counter[Column] | None:
        if node.kind == "name":
            return None if (column := self._find(node.word)).levels else Counter([column])
        if node.kind == "call":
            return self._powers(node.parts[0]) if (node.word, len(node.parts)) == ("I", 1) else None
        power = float(node.parts[1].word) if node.signs == ("^",) and node.parts[1].kind == "number" else 0
        if power in range(1, MOST_POWER + 1):
            factors = [self._powers(node.parts[0])] * int(power)
        else:
            factors = list(map(self._powers, node.parts)) if set(node.signs) == {"*"} else [None]
        powers = sum(filter(None, factors), Counter[Column]())
        return powers if all(factors) and powers.total() <= MOST_POWER else None

    def _place(self, column: Column) -> int:
        names = [known.name for known in self.columns]
        if column.name not in names:
            self.columns.append(column)
        return [*names, column.name].index(column.name)
