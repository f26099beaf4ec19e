"""Packing blocks that only cap single variables. Their best multipliers can be had exactly."""

import math
from dataclasses import replace

import numpy as np

from sdpcli.model.arrays import Array
from sdpcli.model.certificate import Witness
from sdpcli.model.instance import Instance
from sdpcli.solver.certify.bounds import Masses, side_inner
from sdpcli.solver.engines.budgets import Budgets, Rows, shared_rows

Priced = tuple[Witness, tuple[Array, Array], Masses]


class Caps:
    """`places` lists such blocks, where they stand beside other packing blocks and one row covers."""

    def __init__(self, problem: Instance) -> None:
        local = all(block.is_local for block in problem.blocks)
        self.places: list[int] = []
        if local and not problem.has_limits and [b.is_rows * b.size for b in problem.covering] == [1]:
            found = [k for k, block in enumerate(problem.packing) if block.is_rows and not shared_rows(block)]
            if 0 < len(found) < len(problem.packing):
                self._blocks = tuple(problem.packing[k] for k in found)
                self._rows = Rows(self._blocks)
                if (caps := self._rows.budgets.caps) is not None:
                    self.places, self._caps = found, caps

    def paid(self, witness: Witness, prices: tuple[Array, Array], masses: Masses) -> Priced:
        """Give the caps the multipliers that are best for the rest of the witness, as in a knapsack."""
        if not self.places:
            return witness, prices, masses
        own, (packs, covers) = tuple(witness.packing[k] for k in self.places), prices
        mass = masses.objective - self._mass(own)
        rest = np.maximum(packs - side_inner(self._blocks, own), 1e-15 * packs)
        level = Budgets(rest[None] / mass, self._caps).bound(covers, np.ones(1))[1] / mass if mass > 0 else 0
        if not 0 < level < math.inf:
            return witness, prices, masses
        own = self._rows.parts(covers / level - rest, np.empty(0), 0.0)
        parts = dict(enumerate(witness.packing)) | dict(zip(self.places, own, strict=True))
        return (
            Witness(tuple(parts.values()), witness.covering),
            (rest + side_inner(self._blocks, own), covers),
            replace(masses, objective=mass + self._mass(own)),
        )

    def _mass(self, parts: tuple[Array, ...]) -> float:
        return sum(block.bound_inner(part) for block, part in zip(self._blocks, parts, strict=True))
