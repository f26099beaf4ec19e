"""The terms that a formula asks for, in the notation of Wilkinson and Rogers that R uses."""

from collections import Counter
from collections.abc import Iterable
from functools import partial
from itertools import product

import numpy as np

from sdpcli.apps.design.expressions import Evaluator, Node, parse
from sdpcli.apps.design.terms import MOST_TERMS, Term, contrasts, too_many
from sdpcli.apps.observations import Observations, find
from sdpcli.base.errors import InputError
from sdpcli.base.text import quoted
from sdpcli.formats.tables.read import Column

OPTION, MOST_POWER = "--formula", 30

Atom = tuple[int, ...]
"""A factor, or a product of numeric ones such as I(a^2), by their places among the columns."""

Effects = list[frozenset[Atom]]
"""Each is an interaction of atoms. The empty one is the intercept."""


def right_side(text: str) -> tuple[Node, list[str]]:
    """Return what follows the tilde, and the names before it."""
    node = parse(text, OPTION)
    if node.signs == ("~",):
        return node.parts[-1], node.parts[0].names() if len(node.parts) == 2 else []
    return node, []


def formula_terms(runs: Observations, text: str) -> tuple[list[Column], list[Term]]:
    """Return the columns that the formula uses or derives, and its terms over them."""
    reader = _Reader(runs)
    effects = reader.effects(right_side(text)[0], [frozenset()])
    terms: list[Term] = []
    spanned: list[frozenset[Atom]] = []
    for effect in sorted(effects, key=len):
        choices = []
        for atom in sorted(effect):
            column, rest = reader.columns[atom[0]], effect - {atom}
            if column.levels is None:
                choices += [[(k, 0)] for k in atom]
            elif any(rest <= earlier and (rest or reader.is_categorical(earlier)) for earlier in spanned):
                choices.append([(atom[0], k) for k in range(contrasts(column))])
            else:  # without the rest of the effect on its own, each level needs a term
                choices.append([(atom[0], -1 - k) for k in range(contrasts(column) + 1)])
        if len(terms) + np.prod([float(len(choice)) for choice in choices]) > MOST_TERMS:
            raise too_many(runs.name)
        terms += (tuple(sorted(term)) for term in product(*choices))
        spanned.append(effect)
    if not terms:
        raise InputError(f"{OPTION} leaves no term; name the factors, as in '~ a + b'.")
    return reader.columns, list(dict.fromkeys(terms))


class _Reader:
    def __init__(self, runs: Observations) -> None:
        self._runs, self._find = runs, partial(find, runs.name, runs.columns)
        self.columns: list[Column] = []

    def is_categorical(self, effect: frozenset[Atom]) -> bool:
        return all(self.columns[atom[0]].levels for atom in effect)

    def effects(self, node: Node, given: Iterable[frozenset[Atom]] = ()) -> Effects:
        """Return the `given` effects, with those of `node` added or taken away."""
        if node.signs[:1] not in (("+",), ("-",)) and node.kind != "number":
            return self._distinct([*given, *self._product(node)])
        if node.kind == "number":
            if float(node.word) not in (0, 1):
                raise InputError(f"{OPTION} has the number {node.word}; write arithmetic inside I( ).")
            return self._distinct(
                [*(effect for effect in given if effect), *[frozenset()] * int(float(node.word))]
            )
        found = list(given)
        for sign, part in zip(("+", *node.signs)[-len(node.parts) :], node.parts, strict=True):
            if sign == "+":
                found = self.effects(part, found)
            else:
                gone = set(self.effects(part))
                found = [effect for effect in found if effect not in gone]
        return found

    def _product(self, node: Node) -> Effects:
        if node.kind != "chain":
            return [frozenset([atom]) for atom in self._atoms(node)]
        if node.signs[0] not in ("*", "/", ":", "^", "%in%"):
            raise InputError(f"{OPTION} has {quoted(str(node))}; write arithmetic and tests inside I( ).")
        found = self.effects(node.parts[0])
        for sign, part in node.steps():
            if sign == "^":
                first = found
                for _ in range(self._power(part) - 1):
                    found = self._distinct(found + self._crossed(found, first))
                continue
            other = self.effects(part)
            crossed = self._crossed([frozenset().union(*found)] if sign == "/" else found, other)
            found = self._distinct({"*": found + other, "/": found}.get(sign, []) + crossed)
        return found

    def _crossed(self, first: Effects, second: Effects) -> Effects:
        if len(first) * len(second) > 100 * MOST_TERMS:
            raise too_many(self._runs.name)
        return [a | b for a in first for b in second]

    def _distinct(self, effects: Effects) -> Effects:
        if len(effects := list(dict.fromkeys(effects))) > MOST_TERMS:
            raise too_many(self._runs.name)
        return effects

    def _power(self, node: Node) -> int:
        if node.kind != "number" or float(node.word) not in range(1, MOST_POWER + 1):
            raise InputError(f"{OPTION} has the power {quoted(str(node))}; give one from 1 to {MOST_POWER}.")
        return int(float(node.word))

    def _atoms(self, node: Node) -> list[Atom]:
        if node.kind == "name":
            named = self._runs.columns if node.word == "." else [self._find(node.word)]
            return [(self._place(column),) for column in named]
        if node.word in ("factor", "as.factor", "C") and [part.kind for part in node.parts] == ["name"]:
            column = self._find(node.parts[0].word)
            values, codes = np.unique(column.values, return_inverse=True)
            derived = Column(str(node), codes, [f"{value:.15g}" for value in values])
            return [(self._place(column if column.levels else derived),)]
        if node.word == "poly" and len(node.parts) > 1:
            atom = self._numeric(node.parts[0])
            return [atom * power for power in range(1, self._power(node.parts[1]) + 1)]
        return [self._numeric(node)]

    def _numeric(self, node: Node) -> Atom:
        """A product of columns is kept as that, so that it follows their coding. Anything else is derived."""
        if (powers := self._monomial(node)) is not None:
            return tuple(sorted(self._place(column) for column in powers.elements()))
        values = np.broadcast_to(Evaluator(self._find, OPTION).numbers(node) * 1.0, len(self._runs.labels))
        if not (finite := np.isfinite(values)).all():
            row = quoted(self._runs.labels[int(finite.argmin())])
            raise InputError(f"{OPTION}: {quoted(str(node))} has no value in {row}; drop it with --where.")
        return (self._place(Column(str(node), values)),)

    def _monomial(self, node: Node) -> Counter[Column] | None:
        if node.kind == "name":
            return None if (column := self._find(node.word)).levels else Counter([column])
        if node.kind == "call":
            return self._monomial(node.parts[0]) if (node.word, len(node.parts)) == ("I", 1) else None
        power = float(node.parts[1].word) if node.signs == ("^",) and node.parts[1].kind == "number" else 0
        if power in range(1, MOST_POWER + 1):
            factors = [self._monomial(node.parts[0])] * int(power)
        else:
            factors = list(map(self._monomial, node.parts)) if set(node.signs) == {"*"} else [None]
        powers = sum(filter(None, factors), Counter[Column]())
        return powers if all(factors) and powers.total() <= MOST_POWER else None

    def _place(self, column: Column) -> int:
        names = [known.name for known in self.columns]
        if column.name not in names:
            self.columns.append(column)
        return [*names, column.name].index(column.name)
