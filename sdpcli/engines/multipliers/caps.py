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


class Caps:
    """`places` lists such blocks, where they stand beside other packing blocks and one row covers.

    If there are limits, they must be just these blocks.
    """

    def __init__(self, problem: PositiveSDP) -> None:
        local = all(block.is_local for block in problem.blocks)
        self.places: list[int] = []
        if local and [b.is_rows * b.size for b in problem.covering] == [1]:
            found = [k for k, block in enumerate(problem.packing) if block.is_rows and not shared_rows(block)]
            limits = [k for k, block in enumerate(problem.packing) if block.limit]
            if 0 < len(found) < len(problem.packing) and limits in ([], found):
                self._are_limits = bool(limits)
                self._blocks = tuple(problem.packing[k] for k in found)
                self._rows = Rows(self._blocks)
                if (caps := self._rows.budgets.caps) is not None:
                    self.places, self._caps = found, caps

    def paid(self, witness: Witness, prices: tuple[Array, Array], masses: Masses) -> Priced:
        """Give the caps the multipliers that are best for the rest of the witness, as in a knapsack."""
        if not self.places:
            return witness, prices, masses
        own, (packs, covers) = tuple(witness.packing[k] for k in self.places), prices
        mass = masses.objective - (0.0 if self._are_limits else self._mass(own))
        rest = np.maximum(packs - side_inner(self._blocks, own), 1e-15 * packs)
        level = self._level(rest, covers, mass, masses.covering) if mass > 0 else 0.0
        if not 0 < level < math.inf:
            return witness, prices, masses
        own = self._rows.parts(covers / level - rest, np.empty(0), 0.0)
        paid, parts = (
            self._mass(own),
            dict(enumerate(witness.packing)) | dict(zip(self.places, own, strict=True)),
        )
        return (
            Witness(tuple(parts.values()), witness.covering),
            (rest + side_inner(self._blocks, own), covers),
            replace(masses, limits=paid) if self._are_limits else replace(masses, objective=mass + paid),
        )

    def _level(self, rest: Array, covers: Array, mass: float, needed: float) -> float:
        """Return the worth, `covers` over `rest`, above which a variable is at its cap."""
        if not self._are_limits:
            return Budgets(rest[None] / mass, self._caps).bound(covers, np.ones(1))[1] / mass
        order = np.argsort(-(worths := covers / rest))
        last = np.cumsum(covers[order] * self._caps[order]).searchsorted(needed)
        return float(worths[order[last]]) if last < len(order) else 0.0

    def _mass(self, parts: tuple[Array, ...]) -> float:
        return sum(block.bound_inner(part) for block, part in zip(self._blocks, parts, strict=True))
