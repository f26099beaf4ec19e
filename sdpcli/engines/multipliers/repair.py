"""Dual repair: a witness's bound is set by its worst variable, and the worst few are cheap to put right.

A variable whose <C_i, Z> / <P_i, Y> is too high pushes Z away from its own matrix, and pulls Y towards it.
That is Cimmino's method of simultaneous projections. It needs no solve, and costs the masses only its square.
"""

import math
from collections.abc import Iterator

import numpy as np

from sdpcli.backends.pencil import Pencil
from sdpcli.base.arrays import Array, orthonormal
from sdpcli.certify.bounds import Masses
from sdpcli.engines.multipliers import tuning
from sdpcli.kernels.dense import combined, project, scaled_rows
from sdpcli.model.certificate import Witness


class _Part:
    """One block's part of the witness. A step is measured by the diagonal of the slack's larger term."""

    def __init__(self, pencil: Pencil, part: Array, mass: float) -> None:
        self.pencil = pencil
        self.part = part
        self.prices = pencil.inner(part)
        self._moves = pencil.block.size > 1
        ignore = pencil.block.ignore
        self._ignored = None if ignore is None else orthonormal(ignore.T).T.astype(part.dtype)
        larger = pencil.larger_diagonal() if self._moves else np.zeros(1)
        self._ease = np.divide(mass, larger, out=np.zeros(len(larger)), where=larger > 0)
        self.reach = pencil.maps.inner(self._ease)
        self._step: Array | None = None

    def move(self, forces: Array, momentum: float) -> None:
        if not self._moves:
            return
        ease = -self._ease if self.pencil.covering else self._ease
        if self.part.ndim == 1:
            self.part = self.part * (1 + ease * self.pencil.sum_times(forces, np.ones(len(ease)))) ** 2
        else:
            step = project(scaled_rows(self.pencil.sum_times(forces, self.part), ease), self._ignored)
            self._step = step if self._step is None else combined(1.0, step, momentum, self._step)
            self.part = combined(1.0, self.part, 1.0, self._step)
        self.prices = self.pencil.inner(self.part)


def repaired(
    pencils: list[Pencil], x: Array, witness: Witness, masses: Masses
) -> Iterator[tuple[Witness, tuple[Array, Array]]]:
    """Yield witnesses that are mostly better and better, with their prices. The pencils are loaded with x."""
    parts = [
        _Part(pencil, part, masses.covering if pencil.covering else masses.objective)
        for pencil, part in zip(pencils, witness.packing + witness.covering, strict=True)
    ]
    sides = parts[: len(witness.packing)], parts[len(witness.packing) :]

    def priced() -> tuple[Array, Array]:
        packs, covers = (np.sum([part.prices for part in side], axis=0) for side in sides)
        return packs, covers

    prices = priced()
    target = _usual(_imbalance(x, *prices), x * prices[0])
    length = 1.0
    last = math.inf
    while (excess := np.fmax(_imbalance(x, *prices) - target, 0.0)).any():
        misfit = float(excess @ excess)
        rose = misfit > last
        if rose:
            length /= 2
        last = misfit
        inverses = [1 / np.maximum(side, 1e-150) for side in prices]
        # By itself, a variable's force would take away just its excess.
        response = sum(p.prices * p.reach * inverses[p.pencil.covering] ** 2 for p in parts)
        forces = np.where((excess > 0) & (response > 0), -length * np.expm1(-excess / 2) / response, 0.0)
        for part in parts:
            part.move(forces * inverses[part.pencil.covering], 0.0 if rose else tuning.MOMENTUM)
        prices = priced()
        yield Witness(*(tuple(part.part for part in side) for side in sides)), prices


def _imbalance(x: Array, packs: Array, covers: Array) -> Array:
    return np.log(covers / packs * ((x @ packs) / (x @ covers)))


def _usual(imbalance: Array, weights: Array) -> float:
    """Return the imbalance that most of the weight is within. Asking for less only scales the witness."""
    order = np.argsort(imbalance)
    sums = np.cumsum(weights[order])
    place = min(sums.searchsorted(tuning.USUAL_WEIGHT * sums[-1]), len(sums) - 1)
    return max(0.0, float(imbalance[order[place]]))
