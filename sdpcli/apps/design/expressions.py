"""Parse the text of --formula and --where, and compute on columns. Nothing in the text is run as code.

One grammar serves both, with the precedence that R gives its operators.
"""

import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpcli.base.errors import InputError
from sdpcli.base.text import quoted
from sdpcli.formats.tables.read import Column

MOST_LENGTH, MOST_DEPTH = 100_000, 50

TIE = 1e-12
"""Numbers that differ by less than this share compare as equal, so that 0.1 + 0.2 <= 0.3 holds."""

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d][\w.]*|`[^`]*`|\.)"""
    r"""|(?P<text>'[^']*'|"[^"]*")|(?P<sign>%in%|\*\*|[<>=!]=|&&|\|\||[-+*/^:~(),<>=!&|]))"""
)
_SPELLINGS = {"**": "^", "&&": "&", "||": "|", "and": "&", "or": "|", "not": "!", "=": "=="}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BINDING = {"~": 1, "|": 2, "&": 3, **dict.fromkeys(COMPARISONS, 5), "+": 6, "-": 6, "*": 7, "/": 7}
_BINDING |= {"%in%": 8, ":": 9, "^": 11}
_PREFIX = {"~": 1, "!": 4, "-": 10, "+": 10}
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow},
    **{"&": np.logical_and, "|": np.logical_or},
}
FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "I": np.positive,
    **{
        name: getattr(np, name)
        for name in ("abs", "sqrt", "exp", "log", "log2", "log10", "sin", "cos", "tan")
    },
}


@dataclass(frozen=True)
class Node:
    """A number, a name, a text, a call of `word`, a keyword argument of `poly`, or a chain.

    A chain is its first part, and then the others, each joined by its one of `signs`. These bind alike. A
    chain of one part has that one sign before it. Chains keep a long sum from nesting.
    """

    kind: str
    word: str = ""
    parts: tuple["Node", ...] = ()
    signs: tuple[str, ...] = ()

    def __str__(self) -> str:
        if self.kind == "call":
            return f"{self.word}({', '.join(map(str, self.parts))})"
        if self.kind in ("keyword", "text"):
            return f"{self.word}={self.parts[0]}" if self.parts else repr(self.word)
        words = [f"({part})" if part.kind == "chain" else str(part) for part in self.parts]
        signs = ("", *self.signs)[-len(words) :] if words else ()
        return "".join(map(operator.add, signs, words)) or self.word

    def steps(self) -> Iterator[tuple[str, "Node"]]:
        return zip(self.signs, self.parts[1:], strict=True)

    def names(self) -> list[str]:
        if self.kind in ("name", "keyword"):
            return [self.word] * (self.kind == "name")
        return [name for part in self.parts for name in part.names()]


def parse(text: str, option: str) -> Node:
    if len(text) > MOST_LENGTH:
        raise InputError(f"{option} has {len(text):,} characters, past the size cap of {MOST_LENGTH:,}.")
    parser = _Parser(text, option)
    node = parser.expression(0, 0)
    parser.expect("")
    return node


class _Parser:
    def __init__(self, text: str, option: str) -> None:
        self._text = text.rstrip()
        self._option = option
        self._start = self._end = 0
        self._kind = "sign"
        self._word = ""
        self._advance()

    def _advance(self) -> None:
        self._start = self._end
        self._kind = "sign"
        self._word = ""
        if self._end == len(self._text):
            return
        if (found := _TOKEN.match(self._text, self._end)) is None:
            raise self._fault("put a name with spaces or signs in `backticks`, and text in 'quotes'")
        self._kind = found.lastgroup or ""
        self._end = found.end()
        word = found[self._kind]
        if word in _SPELLINGS:
            self._kind = "sign"
            word = _SPELLINGS[word]
        self._word = word[1:-1] if word[0] in "`'\"" else word

    def _at(self, *signs: str) -> bool:
        return self._kind == "sign" and self._word in signs

    def _fault(self, remedy: str) -> InputError:
        rest = self._text[self._start :].strip()
        return InputError(
            f"{self._option} cannot be read at {quoted(rest) if rest else 'its end'}; {remedy}."
        )

    def expect(self, sign: str) -> None:
        if not self._at(sign):
            raise self._fault(f"add {sign!r}" if sign else "add an operator, or put the name in `backticks`")
        self._advance()

    def expression(self, least: int, depth: int) -> Node:
        if depth > MOST_DEPTH:
            raise self._fault(f"it nests past the size cap of {MOST_DEPTH} levels")
        node = self._operand(depth + 1)
        while self._at(*_BINDING) and (binding := _BINDING[self._word]) > least:
            parts = [node]
            signs = []
            while self._at(*_BINDING) and _BINDING[self._word] == binding:
                signs.append(self._word)
                self._advance()
                parts.append(self.expression(binding - (signs[-1] == "^"), depth + 1))
            node = Node("chain", parts=tuple(parts), signs=tuple(signs))
        return node

    def _operand(self, depth: int) -> Node:
        kind, word = self._kind, self._word
        if kind == "sign" and not self._at("(", *_PREFIX):
            raise self._fault("a name or a number belongs there")
        self._advance()
        if kind == "sign" and word == "(":
            inner = self.expression(0, depth)
            self.expect(")")
            return inner
        if kind == "sign":
            return Node("chain", parts=(self.expression(_PREFIX[word], depth),), signs=(word,))
        if kind != "name" or not self._at("("):
            return Node(kind, word)
        arguments: list[Node] = []
        while not arguments or self._at(","):
            self._advance()
            argument = self.expression(0, depth)
            if word == "poly" and argument.signs == ("==",) and argument.parts[0].kind == "name":
                argument = Node("keyword", argument.parts[0].word, argument.parts[1:])
            arguments.append(argument)
        self.expect(")")
        return Node("call", word, tuple(arguments))


@dataclass(frozen=True)
class Evaluator:
    """`find` gives the column of a name. A value is numbers, a text, or a column of text."""

    find: Callable[[str], Column]
    option: str

    def numbers(self, node: Node) -> Any:
        with np.errstate(all="ignore"):
            value = self._value(node)
        if isinstance(value, str | Column):
            raise InputError(f"{self.option}: {quoted(str(node))} is text; compare it with == or !=.")
        return value

    def _value(self, node: Node) -> Any:
        if node.kind in ("number", "text"):
            return np.float64(node.word) if node.kind == "number" else node.word
        if node.kind == "name":
            return column if (column := self.find(node.word)).levels else column.values
        if node.kind == "call":
            if node.word not in FUNCTIONS or len(node.parts) != 1:
                known = ", ".join(FUNCTIONS)
                raise InputError(f"{self.option} has {quoted(str(node))}; call one of {known} on one number.")
            value = self.numbers(node.parts[0])
            return value if node.word == "I" else FUNCTIONS[node.word](value * 1.0)
        if node.signs[0] in COMPARISONS:  # 1 <= a <= 3 is both comparisons
            values = list(map(self._value, node.parts))
            holds = np.True_
            for k, sign in enumerate(node.signs):
                holds = holds & self._compared(values[k], sign, values[k + 1])
            return holds
        if node.signs[0] not in (*_ARITHMETIC, "!"):
            raise InputError(f"{self.option}: {quoted(str(node))} is no arithmetic; use + - * / or ^.")
        value = self.numbers(node.parts[0]) * 1.0
        if len(node.parts) == 1:
            return value == 0 if node.signs == ("!",) else -value if node.signs == ("-",) else value
        for sign, part in node.steps():
            value = _ARITHMETIC[sign](value, self.numbers(part) * 1.0)
        return value

    def _compared(self, left: Any, sign: str, right: Any) -> Any:
        if not isinstance(left, str | Column) and not isinstance(right, str | Column):
            left, right = left * 1.0, right * 1.0
            same = np.isclose(left, right, rtol=TIE, atol=0)
            strict = (left < right if "<" in sign else left > right) & ~same
            return {"==": same, "!=": ~same}.get(sign, strict | same if "=" in sign else strict)
        column, other = (left, right) if isinstance(left, Column) else (right, left)
        if sign not in ("==", "!=") or not isinstance(column, Column) or not isinstance(other, str | Column):
            raise InputError(f"{self.option}: compare a column of text with a text in quotes, by == or !=.")
        levels = np.array(column.levels, object)
        if isinstance(other, Column):
            other = np.array(other.levels, object)[other.values.astype(int)]
            return (levels[column.values.astype(int)] == other) == (sign == "==")
        if other not in levels:
            raise InputError(
                f"{self.option}: {quoted(column.name)} is never {quoted(other)}; check its spelling."
            )
        return (column.values == np.argmax(levels == other)) == (sign == "==")
