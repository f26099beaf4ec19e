"""Tell whether a test can still pass when only some of its factors are set, by interval arithmetic.

An interval is a pair of its ends. NaN stands for an end that is unknown, and compares as false.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from sdpcli.apps.design.expressions import COMPARISONS, FUNCTIONS, Evaluator, Node
from sdpcli.formats.tables.read import Column

Interval = tuple[Any, Any]
UNKNOWN = np.float64("nan"), np.float64("nan")

MARGIN = 1e-9
"""The share by which two intervals must lie apart, so that neither a tie nor rounding can join them."""

_RISING = ("I", "sqrt", "exp", "log", "log2", "log10")


@dataclass(frozen=True)
class Intervals:
    """`find` gives a name's settings if `is_set`, and else all of its levels."""

    find: Callable[[str], Column]
    is_set: Callable[[str], bool]

    def may_hold(self, test: Node) -> Any:
        with np.errstate(all="ignore"):
            return self._truth(test)[1]

    def _truth(self, node: Node) -> Interval:
        """Return whether it must be true, and whether it may be."""
        low, high = self._of(node)
        return (low > 0) | (high < 0), ~((low == 0) & (high == 0))

    def _of(self, node: Node) -> Interval:
        if self._has_text(node) and node.signs[:1] in (("==",), ("!=",)) and not self._is_known(node):
            return np.float64(0), np.float64(1)
        if self._is_known(node):
            value = Evaluator(self.find, "--where").numbers(node) * 1.0
            return value, value
        if node.kind == "name":
            return (values := self.find(node.word).values).min(), values.max()
        if node.kind == "call":
            return _called(node.word, *self._of(node.parts[0]))
        if node.signs[0] in (*COMPARISONS, "&", "|", "!"):
            must, may = self._test(node)
            return must * 1.0, may * 1.0
        low, high = self._of(node.parts[0])
        if len(node.parts) == 1:
            return (-high, -low) if node.signs == ("-",) else (low, high)
        for sign, part in node.steps():
            low, high = _combined(low, high, sign, *self._of(part))
        return low, high

    def _test(self, node: Node) -> Interval:
        if node.signs[0] in COMPARISONS:
            ends = list(map(self._of, node.parts))
            truths = [_compared(*ends[k], sign, *ends[k + 1]) for k, sign in enumerate(node.signs)]
        else:
            truths = list(map(self._truth, node.parts))
        join = np.logical_or if node.signs[0] == "|" else np.logical_and
        must, may = (reduce(join, side) for side in zip(*truths, strict=True))
        return (~may, ~must) if node.signs[0] == "!" else (must, may)

    def _is_known(self, node: Node) -> bool:
        return all(map(self.is_set, node.names()))

    def _has_text(self, node: Node) -> bool:
        return any(part.kind == "name" and self.find(part.word).levels for part in node.parts)


def _called(function: str, low: Any, high: Any) -> Interval:
    if function == "abs":
        return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)
    return _whole(FUNCTIONS[function](low), FUNCTIONS[function](high)) if function in _RISING else UNKNOWN


def _combined(low: Any, high: Any, sign: str, other_low: Any, other_high: Any) -> Interval:
    if sign == "+":
        return _whole(low + other_low, high + other_high)
    if sign == "-":
        return _whole(low - other_high, high - other_low)
    if sign == "^" and np.all((other_low == other_high) & (other_low > 0)):
        if np.all(other_low % 2 == 0):
            low, high = _called("abs", low, high)
        return _whole(low**other_low, high**other_low)
    if sign == "^":
        return UNKNOWN
    operation = np.multiply if sign == "*" else np.divide
    if sign == "/":
        other_low = np.where((other_low > 0) | (other_high < 0), other_low, np.nan)
    corners = [operation(first, second) for first in (low, high) for second in (other_low, other_high)]
    return _whole(reduce(np.minimum, corners), reduce(np.maximum, corners))


def _whole(low: Any, high: Any) -> Interval:
    """Forget both ends unless both are finite, as a value between them might not exist."""
    spoilt = (high - low) * 0
    return low + spoilt, high + spoilt


def _compared(low: Any, high: Any, sign: str, other_low: Any, other_high: Any) -> Interval:
    margin = MARGIN * (abs(low) + abs(high) + abs(other_low) + abs(other_high))
    below, above = high + margin < other_low, low - margin > other_high
    if sign in ("==", "!="):
        return (np.False_, ~(below | above)) if sign == "==" else (below | above, np.True_)
    return (below, ~above) if "<" in sign else (above, ~below)
