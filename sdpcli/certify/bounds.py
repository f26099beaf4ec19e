"""The lower bound that a witness shows."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from sdpcli.backends import means
from sdpcli.base.arrays import Array, in_double, row_chunks, squared_row_norms
from sdpcli.model.blocks import Block
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP

UNREACHED = 1e-13
"""<C_i, Z> is rounding if it is below this share of its diagonal terms."""


@dataclass(frozen=True)
class Masses:
    """<B, Y> over the packing blocks that mu scales, <B, Y> over the limits, and the mass of Z."""

    objective: float
    limits: float
    covering: float

    @staticmethod
    def of(problem: PositiveSDP, witness: Witness) -> "Masses":
        objective = limits = 0.0
        for block, part in zip(problem.packing, witness.packing, strict=True):
            mass = _mass(block, part)
            objective, limits = (objective, limits + mass) if block.limit else (objective + mass, limits)
        pairs = zip(problem.covering, witness.covering, strict=True)
        return Masses(objective, limits, sum(_mass(block, part) for block, part in pairs))

    def bound(self, ratio: float) -> float:
        """Return the bound on mu*, given that <P_i, Y> >= `ratio` <C_i, Z> for every i."""
        surplus = ratio * self.covering - self.limits if self.covering > 0 else 0.0
        if not surplus > 0:
            return 0.0
        return surplus / self.objective if self.objective > 0 else math.inf

    def claim(self, ratio: float, margin: float) -> float:
        """With limits the bound is a difference, which would magnify a margin on the ratio."""
        return self.bound(ratio * (1 - margin / 1000)) * (1 - 0.999 * margin)


def witness_bound(problem: PositiveSDP, witness: Witness, margin: float = 0.0) -> float:
    """Return the lower bound on mu* from a witness that avoids the ignored directions, less a margin."""
    return Masses.of(problem, witness).claim(least_ratio(*prices(problem.blocks, witness)), margin)


def prices(blocks: tuple[Block, ...], witness: Witness) -> tuple[Array, Array]:
    """Return <P_i, Y> and <C_i, Z> for each variable of the `blocks`, which are packing first."""
    split = len(witness.packing)
    return side_inner(blocks[:split], witness.packing), side_inner(blocks[split:], witness.covering)


def side_inner(blocks: tuple[Block, ...], parts: tuple[Array, ...]) -> Array:
    """Return each variable's inner product with one side of a witness."""
    return reduce(np.add, (block.inner(part) for block, part in zip(blocks, parts, strict=True)))


def inner_and_size(blocks: tuple[Block, ...], parts: tuple[Array, ...]) -> tuple[Array, Array]:
    """Return each variable's inner product with a side, and what its diagonal terms alone contribute."""
    return side_inner(blocks, parts), abs(side_inner(blocks, tuple(map(diagonal_of, parts))))


def diagonal_of(part: Array) -> Array:
    return part if part.ndim == 1 else squared_row_norms(part)


def least_ratio(packs: Array, covers: Array) -> float:
    """Return the greatest L >= 0 with packs >= L covers, or 0. Slightly indefinite data can be negative."""
    if packs.min() > 0:
        greatest = float(np.max([(covers[k] / packs[k]).max() for k in row_chunks(len(packs), 1)]))
        return 1 / greatest if greatest > 0 else math.inf if greatest <= 0 else 0.0
    used = covers > 0
    ratio = float((packs[used] / covers[used]).min(initial=math.inf))
    unused = np.flatnonzero(~used & ~(packs >= 0))
    holds = ratio > 0 and (covers[unused] < 0).all() and (packs[unused] >= ratio * covers[unused]).all()
    return ratio if holds else 0.0


def log_ratio(larger: float, smaller: float) -> float:
    """Return the gap between two bounds as a logarithm. It is infinite unless both are positive."""
    return math.log(larger) - math.log(smaller) if larger > 0 and 0 < smaller < math.inf else math.inf


def scaled(parts: tuple[Array, ...], factor: float) -> tuple[Array, ...]:
    """Multiply the matrices that `parts` stand for by `factor`."""
    return tuple(part * (factor if part.ndim == 1 else math.sqrt(factor)) for part in parts)


def empty_part(block: Block) -> Array:
    return np.zeros(block.size if block.is_rows else (block.size, 1))


def _mass(block: Block, part: Array) -> float:
    return means.mass(block, in_double(part)) if block.has_mean else block.bound_inner(part)


def summed(parts: tuple[Array, ...]) -> Array:
    """Return the witness part that stands for the sum of these parts' matrices."""
    return np.sum(parts, axis=0) if parts[0].ndim == 1 else np.hstack(parts)
