"""Extreme scales of rows, variables and mu are removed by powers of two, which change no digit.

The methods are invariant to all three, so ordinary data is left alone and never copied. This step only keeps
their products from overflowing.
"""

from dataclasses import replace
from functools import partial, reduce

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.certify.claims import Point
from sdpcli.certify.start import relative_traces
from sdpcli.model.blocks import Block
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.transforms.presolve.blocks import rescaled
from sdpcli.transforms.presolve.step import Step, with_blocks, with_parts

ORDINARY_ROWS = 2.0**10
ORDINARY_VARIABLES = 2.0**20
"""Square roots of the largest scales that are left as they are."""


class Scaling(Step):
    def __init__(self, before: PositiveSDP, rows: list[Array], roots: Array, unit_root: float) -> None:
        blocks = []
        for k, (block, row) in enumerate(zip(before.blocks, rows, strict=True)):
            costs = k < len(before.packing) and not block.limit
            blocks.append(block.mapped(partial(rescaled, rows=row), roots / unit_root if costs else roots))
        super().__init__(before, with_blocks(before, blocks))
        self._rows = rows
        self._roots = roots
        self.unit = unit_root**2

    def undo_point(self, point: Point, margin: float) -> Point:
        return replace(point, x=point.x * self._roots * self._roots, upper=point.upper * self.unit)

    def undo_witness(self, witness: Witness) -> Witness:
        parts = []
        given = witness.packing + witness.covering
        for block, row, part in zip(self.before.blocks, self._rows, given, strict=True):
            row = row * self.unit**0.5 if block.limit else row
            parts.append(part * row * row if part.ndim == 1 else part * row[:, None])
        return with_parts(self.before, parts)

    def push_x(self, x: Array) -> Array:
        return x / self._roots / self._roots


def scale(problem: PositiveSDP) -> Step | None:
    weights = [reciprocal(block.bound_diagonal()) for block in problem.packing]
    costs = reduce(
        np.add, (_traces(b, w) for b, w in zip(problem.packing, weights, strict=True) if not b.limit)
    )
    weights = [_row_weights(block, costs) for block in problem.blocks]
    pairs = zip(problem.covering, weights[len(problem.packing) :], strict=True)
    covers = reduce(np.add, (_traces(block, weight) for block, weight in pairs))

    rows = [_root(weight) for weight in weights]
    some = slice(None, None, 1 + len(covers) // 1000)
    price_ratio = covers[some] * reciprocal(costs[some])
    unit_root = float(_root(1 / np.median(price_ratio[price_ratio > 0]))) if (price_ratio > 0).any() else 1.0
    extremes = np.r_[covers.min(initial=1.0, where=covers > 0), covers.max(initial=1.0), unit_root**2] ** 0.5
    if all(_within(row, ORDINARY_ROWS) for row in rows) and _within(extremes, ORDINARY_VARIABLES):
        return None
    return Scaling(problem, rows, _root(reciprocal(covers)), unit_root)


def _traces(block: Block, weights: Array) -> Array:
    return relative_traces((block,)) if block.bound_diagonal().all() else block.inner(weights)


def _row_weights(block: Block, costs: Array) -> Array:
    """Weigh a row by its bound. Where that is zero, as in signed max-cut, weigh it by its data."""
    bound = abs(block.bound_diagonal())
    if block.is_rows or bound.all():
        return reciprocal(bound)
    weights = reciprocal(block.combine(np.where(costs > 0, reciprocal(costs), 1.0)).diagonal())
    roots = np.sqrt(weights)
    size = float((roots * (abs(block.bound_matrix()) @ roots)).max())
    return np.where(bound > 0, reciprocal(bound), weights / (size or 1.0))


def reciprocal(values: Array) -> Array:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > 1e-305)


def _root(values: Array | np.floating) -> Array:
    """Return a power of two near each square root, or 1 for 0."""
    return np.ldexp(1.0, np.frexp(values)[1] // 2)


def _within(values: Array, limit: float) -> bool:
    return bool(values.min() >= 1 / limit and values.max() <= limit)
