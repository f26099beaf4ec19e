"""The terms that a formula asks for, in the notation of Wilkinson and Rogers, by the rules of R.

Source: R's help on `formula`, `terms.object` and `poly`. A 0 or a 1 is no term: wherever it stands, it
switches the constant off or on, and each minus before it turns that round.
"""

import math
from collections.abc import Iterable
from itertools import product

from sdpcli.apps.design.expressions import COMPARISONS, Node, parse
from sdpcli.apps.design.terms import MOST_TERMS, Term, contrasts, too_many
from sdpcli.apps.design.variables import FACTOR, OPTION, Variable, Variables, whole_power
from sdpcli.apps.observations import Observations
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import quoted
from sdpcli.formats.tables.read import Column

Effect = frozenset[Variable]
"""An interaction of variables. The empty one is the constant."""


def right_side(text: str) -> tuple[Node, list[str]]:
    """Return what follows the tilde, and the names before it."""
    node = parse(text, OPTION)
    if node.signs == ("~",):
        return node.parts[-1], node.parts[0].names() if len(node.parts) == 2 else []
    return node, []


def categories(node: Node) -> list[str]:
    """Return the names that `factor()` is called on."""
    if node.kind == "call" and node.word in FACTOR and node.parts[0].kind == "name":
        return [node.parts[0].word]
    return [name for part in node.parts for name in categories(part)]


def formula_terms(
    runs: Observations, text: str, intercept: bool, reference: Array | slice
) -> tuple[list[Column], list[Term]]:
    """Return the columns that the formula uses or derives, and its terms over them."""
    variables = Variables(runs, reference)
    reader = _Reader(runs.name, variables)
    effects = sorted(reader.effects(right_side(text)[0]), key=len)
    intercept = intercept and reader.intercept
    present = {*effects, *[Effect()] * intercept}
    # Orthogonal polynomials span what raw powers do, unless an effect lacks the one below it.
    unsupported = {each for effect in effects for each in effect if effect - {each} not in present}

    terms: list[Term] = [()] * intercept
    lacks_constant = not intercept
    for place, effect in enumerate(effects):
        choices = []
        for variable in sorted(effect, key=lambda each: each.place):
            if variable.category is None:
                choices.append(variables.products(variable, centred=variable in unsupported))
                continue
            rest = effect - {variable}
            count = contrasts(variables.columns[variable.category])
            if not lacks_constant and (not rest or any(rest <= earlier for earlier in effects[:place])):
                choices.append([((variable.category, k),) for k in range(count)])
            else:  # without the rest of the effect on its own, each level needs a term
                choices.append([((variable.category, -1 - k),) for k in range(count + 1)])
            lacks_constant = False
        if len(terms) + math.prod(map(len, choices)) > MOST_TERMS:
            raise too_many(runs.name)
        terms += (tuple(sorted(sum(parts, ()))) for parts in product(*reversed(choices)))
    if not terms:
        raise InputError(f"{OPTION} leaves no term; name the factors, as in '~ a + b'.")
    return variables.columns, list(dict.fromkeys(terms))


class _Reader:
    def __init__(self, name: str, variables: Variables) -> None:
        self._name = name
        self._variables = variables
        self._adding = True
        self.intercept = True

    def effects(self, node: Node) -> list[Effect]:
        if node.kind == "number":
            if float(node.word) not in (0, 1):
                raise InputError(f"{OPTION} has the number {node.word}; write arithmetic inside I( ).")
            self.intercept = self._adding == bool(float(node.word))
            return []
        if node.kind != "chain" or node.signs[0] in COMPARISONS:
            return [Effect([variable]) for variable in self._variables.of(node)]
        if node.signs[0] in ("+", "-"):
            return self._sum(node)
        if node.signs[0] not in ("*", "/", ":", "^", "%in%"):
            raise InputError(f"{OPTION} has {quoted(str(node))}; write arithmetic and tests inside I( ).")
        found = self.effects(node.parts[0])
        for sign, part in node.steps():
            if sign == "^":
                found = self._power(found, whole_power(part))
            else:
                found = self._joined(found, sign, self.effects(part))
        return found

    def _sum(self, node: Node) -> list[Effect]:
        found: list[Effect] = []
        for sign, part in zip(("+", *node.signs)[-len(node.parts) :], node.parts, strict=True):
            if sign == "+":
                found = self._distinct(found + self.effects(part))
                continue
            self._adding = not self._adding
            gone = set(self.effects(part))
            self._adding = not self._adding
            found = [effect for effect in found if effect not in gone]
        return found

    def _joined(self, left: list[Effect], sign: str, right: list[Effect]) -> list[Effect]:
        if not left:  # R loses the right side too, as in 1 * a
            return []
        if sign == "%in%":
            return self._crossed(left, [Effect().union(*right)])
        if sign == "/":
            return self._distinct(left + self._crossed([Effect().union(*left)], right))
        crossed = self._crossed(left, right)
        return crossed if sign == ":" else self._distinct(left + right + crossed)

    def _power(self, effects: list[Effect], power: int) -> list[Effect]:
        found = effects
        for _ in range(power - 1):
            found = self._crossed(effects, found)
        return found

    def _crossed(self, first: list[Effect], second: list[Effect]) -> list[Effect]:
        if len(first) * len(second) > 100 * MOST_TERMS:
            raise too_many(self._name)
        return self._distinct(a | b for a in first for b in second)

    def _distinct(self, effects: Iterable[Effect]) -> list[Effect]:
        if len(distinct := list(dict.fromkeys(effects))) > MOST_TERMS:
            raise too_many(self._name)
        return distinct
