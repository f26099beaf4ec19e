"""Packing blocks that only cap single variables. Their best multipliers can be had exactly."""

import math
from dataclasses import replace

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.certify.bounds import Masses, side_inner
from sdpcli.engines.budgets import Budgets, Rows, shared_rows
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP

Priced = tuple[Witness, tuple[Array, Array], Masses]


def _candidates(problem: PositiveSDP) -> list[int]:
    """Return the places of the packing blocks whose rows each hold one variable, if `Caps` can use them."""
    one_row_covers = [block.is_rows * block.size for block in problem.covering] == [1]
    if not (one_row_covers and all(block.is_local for block in problem.blocks)):
        return []
    found = [k for k, block in enumerate(problem.packing) if block.is_rows and not shared_rows(block)]
    limits = [k for k, block in enumerate(problem.packing) if block.limit]
    return found if len(found) < len(problem.packing) and limits in ([], found) else []


class Caps:
    """`places` lists such blocks, where they stand beside other packing blocks and one row covers.

    If there are limits, they must be just these blocks.
    """

    def __init__(self, problem: PositiveSDP) -> None:
        self.places = _candidates(problem)
        self._are_limits = problem.has_limits
        self._blocks = tuple(problem.packing[k] for k in self.places)
        self._rows = Rows(self._blocks) if self.places else None
        self._caps = None if self._rows is None else self._rows.budgets.caps
        if self._caps is None:
            self.places = []

    def paid(self, witness: Witness, prices: tuple[Array, Array], masses: Masses) -> Priced:
        """Give the caps the multipliers that are best for the rest of the witness, as in a knapsack."""
        if self._rows is None or self._caps is None:
            return witness, prices, masses
        own = tuple(witness.packing[k] for k in self.places)
        packs, covers = prices
        mass = masses.objective - (0.0 if self._are_limits else self._mass(own))
        rest = np.maximum(packs - side_inner(self._blocks, own), 1e-15 * packs)
        level = self._level(self._caps, rest, covers, mass, masses.covering) if mass > 0 else 0.0
        if not 0 < level < math.inf:
            return witness, prices, masses
        own = self._rows.parts(covers / level - rest, np.empty(0), 0.0)
        paid = self._mass(own)
        parts = dict(enumerate(witness.packing)) | dict(zip(self.places, own, strict=True))
        return (
            Witness(tuple(parts.values()), witness.covering),
            (rest + side_inner(self._blocks, own), covers),
            replace(masses, limits=paid) if self._are_limits else replace(masses, objective=mass + paid),
        )

    def _level(self, caps: Array, rest: Array, covers: Array, mass: float, needed: float) -> float:
        """Return the price ratio, `covers` over `rest`, above which a variable is at its cap."""
        if not self._are_limits:
            return Budgets(rest[None] / mass, caps).bound(covers, np.ones(1))[1] / mass
        ratios = covers / rest
        order = np.argsort(-ratios)
        last = np.cumsum(covers[order] * caps[order]).searchsorted(needed)
        return float(ratios[order[last]]) if last < len(order) else 0.0

    def _mass(self, parts: tuple[Array, ...]) -> float:
        return sum(block.bound_inner(part) for block, part in zip(self._blocks, parts, strict=True))
