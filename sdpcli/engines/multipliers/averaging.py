"""Dual averaging: the worst price ratio is convex, so an average of witnesses can beat them all.

A stage's bounds are set by its few worst variables and directions, and those change from stage to stage.
"""

from dataclasses import astuple, dataclass
from functools import reduce

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.certify.bounds import Masses, least_ratio, scaled, summed
from sdpcli.engines.multipliers import tuning
from sdpcli.linalg.columns import highest
from sdpcli.model.certificate import Witness


@dataclass(frozen=True, eq=False)
class _Priced:
    witness: Witness
    packs: Array
    covers: Array
    masses: Array
    watched: Array


class Witnesses:
    """The last few witnesses that earned a weight. Prices are linear, so an average needs no product."""

    def __init__(self) -> None:
        self._kept: list[_Priced] = []
        self._weights = np.empty(0)

    def add(self, witness: Witness, prices: tuple[Array, Array], masses: Masses) -> float:
        """Take a witness in, and return the bound of the best average that is found."""
        entries = sum(part.size for part in witness.packing + witness.covering) + 2 * len(prices[0])
        stay = highest(self._weights, min(tuning.MOST_AVERAGED, tuning.AVERAGED_ENTRIES // entries))
        stay = stay[self._weights[stay] > 0] if entries <= tuning.AVERAGED_ENTRIES else stay[:0]
        # Only variables that are nearly the worst for some witness can be the worst for an average.
        watched = highest(prices[1] / np.maximum(prices[0], 1e-300), tuning.WATCHED)
        newest = _Priced(witness, *prices, np.array(astuple(masses)), watched)
        kept = [*(self._kept[k] for k in stay), newest]
        self._kept = kept
        self._weights = np.eye(len(kept))[-1]
        alone = masses.bound(least_ratio(*prices))
        if len(kept) == 1:
            return alone
        worst = np.unique(np.concatenate([each.watched for each in kept]))
        packs = np.array([each.packs[worst] for each in kept])
        covers = np.array([each.covers[worst] for each in kept])
        weights = _least_peak(covers / np.maximum(packs, 1e-300) * [[_level(each.masses)] for each in kept])
        averaged = alone if weights[-1] == 1 else self._bound(weights)
        if not averaged > alone:
            return alone
        self._weights = weights
        return averaged

    def average(self) -> Witness:
        chosen = [
            (each.witness, weight) for each, weight in zip(self._kept, self._weights, strict=True) if weight
        ]
        packing, covering = (
            tuple(map(summed, zip(*(scaled(getattr(w, side), weight) for w, weight in chosen), strict=True)))
            for side in ("packing", "covering")
        )
        return Witness(packing, covering)

    def _bound(self, weights: Array) -> float:
        chosen = [(weight, each) for weight, each in zip(weights, self._kept, strict=True) if weight]
        packs = reduce(np.add, (weight * each.packs for weight, each in chosen))
        covers = reduce(np.add, (weight * each.covers for weight, each in chosen))
        masses = reduce(np.add, (weight * each.masses for weight, each in chosen))
        return Masses(*masses).bound(least_ratio(packs, covers))


def _level(masses: Array) -> float:
    objective, limits, covering = masses
    if limits:
        return 1.0
    return (objective if objective > 0 else 1.0) / (covering if covering > 0 else 1.0)


def _least_peak(rows: Array) -> Array:
    """Return convex weights on the rows that nearly minimise the greatest entry of their average."""
    rows = np.nan_to_num(rows / rows.max(axis=1).min(), nan=1e9, posinf=1e9)
    weights = np.eye(len(rows))[rows.max(axis=1).argmin()]
    shares = np.array([0.1, 0.2, 0.35, 0.5])
    for _ in range(2 * len(rows) - 2):
        average = weights @ rows
        peaks = (average + shares[:, None, None] * (rows - average)).max(axis=2)
        share, row = np.unravel_index(peaks.argmin(), peaks.shape)
        if not peaks.min() < average.max():
            break
        weights = weights + shares[share] * (np.eye(len(rows))[row] - weights)
    return weights
