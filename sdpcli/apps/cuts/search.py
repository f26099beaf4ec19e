"""From vectors to a cut: Goemans and Williamson's random hyperplanes, then annealing and tabu search.

Annealing suits large sparse graphs. But heavy penalties freeze it long before it can tell the light weights
apart, while tabu search (Glover) steps over a penalty of any size, by the cheapest way. So each start gets
both. The work is modelled and never timed, so a seed repeats a cut.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sdpcli.base.arrays import Array, Matrix
from sdpcli.kernels import are_compiled
from sdpcli.kernels.flips import annealed, tabu_searched
from sdpcli.kernels.ordering import greedy_colours
from sdpcli.kernels.sparse import narrowed

EXHAUSTIVE = 17
"""Up to this many vertices, trying every cut is quicker than a search."""

HYPERPLANE_WORK = 5e7
"""The visits to an edge that may go on weighing hyperplanes."""

NANOSECONDS = 1e9
"""The most modelled time of a search of effort 1."""

STARTS, LEAST_SWEEPS, USUAL_SWEEPS = 8, 10, 400
"""A stage has fewer starts if it cannot give each the usual sweeps."""

LONGEST_STAGE = 16
"""Further effort goes into stages of growing length, up to this multiple of the first."""

TEMPERATURES = (0.3, 0.04)
"""First and last, relative to what a flip typically loses at a local optimum."""

LEAST_STEPS = 20
"""The steps for each vertex without which a tabu search is not worth starting."""

ROUNDING = 1e-13
"""A gain below this share of a vertex's absolute weights may be rounding."""

TENURES = ((2, 10), (4, 20), (8, 40), (2, 40))
"""The least and the most steps for which a flip is not undone. Starts take these in turn."""


@dataclass(frozen=True, eq=False)
class Cut:
    sides: Array  # (n,), 0 or 1
    weight: float
    hyperplane_weight: float  # before any improvement


def round_cut(neighbours: Matrix, vectors: Array, pace: float, effort: int, rng: np.random.Generator) -> Cut:
    """Round vectors (n, k), given the adjacency matrix. No move of one vertex improves the result.

    `pace` is the modelled nanoseconds for each entry of the matrix. More `effort` never gives a lighter cut.
    """
    size = neighbours.nnz + 8 * len(vectors)
    normals = rng.standard_normal((vectors.shape[1], int(np.clip(HYPERPLANE_WORK / size, 4, 64))))
    starts = np.where(vectors @ normals.astype(vectors.dtype) < 0, -1.0, 1.0)
    rounded = _weights(neighbours, starts)
    if len(vectors) <= EXHAUSTIVE:
        cuts = 1.0 - 2 * (np.arange(0, 2 ** len(vectors), 2) >> np.arange(len(vectors))[:, None] & 1)
        best = cuts[:, _weights(neighbours, cuts).argmax()]
    else:
        search = _Search(neighbours, rng)
        starts = starts.T[np.argsort(-rounded)]
        best = search.best_from(starts, min(NANOSECONDS, pace * size), effort)
    weight = float(_weights(neighbours, best[:, None])[0])
    return Cut((best != best[0]).astype(int), weight, float(rounded.max()))


def _weights(neighbours: Matrix, signs: Array) -> Array:
    return (neighbours.sum() - np.einsum("ij,ij->j", signs, neighbours @ signs)) / 4


def _stages(effort: int) -> Iterator[int]:
    """Give lengths that add up to at least `effort`. A larger effort only continues the list."""
    done = 0
    while done < effort:
        length = min(max(done // 2, 1), LONGEST_STAGE)
        yield length
        done += length


class _Search:
    """The vertices are renumbered by colour, so that the plain kernel can move many at once."""

    def __init__(self, neighbours: Matrix, rng: np.random.Generator) -> None:
        colours = greedy_colours(neighbours)
        self._order = np.argsort(colours, kind="stable")
        self._matrix = narrowed(neighbours[self._order][:, self._order])
        self._rounding = ROUNDING * abs(self._matrix).sum(axis=1)
        self._rng = rng
        count = len(colours)
        entries = neighbours.nnz
        if are_compiled():
            self._sweep_nanoseconds = 5 * count + 0.2 * entries
            self._step_nanoseconds = 60 + 0.5 * count + entries / count
        else:
            self._sweep_nanoseconds = 5000 * (colours.max() + 1) + 5 * count + entries
            self._step_nanoseconds = 5000 + 2 * count

    def best_from(self, starts: Array, nanoseconds: float, effort: int) -> Array:
        starts = starts[:, self._order]
        best = self._descended(starts[0])
        used = 0
        losses = -best * (self._matrix @ best)
        typical = (
            float(np.median(losses[losses > self._rounding])) if (losses > self._rounding).any() else 0.0
        )
        for length in _stages(effort):
            budget = length * nanoseconds
            count = int(np.clip(budget / (USUAL_SWEEPS * self._sweep_nanoseconds), 1, STARTS))
            for number in range(used, used + count):
                found = self._improved(starts[number % len(starts)], number, typical, budget / count)
                # Only the edges on which the two cuts differ add to this, so it keeps its digits.
                if (found - best) @ (self._matrix @ (found + best)) < 0:
                    best = found
            used += count
        return best[np.argsort(self._order)]

    def _improved(self, start: Array, number: int, typical: float, nanoseconds: float) -> Array:
        steps = int(nanoseconds / 2 / self._step_nanoseconds)
        if steps < LEAST_STEPS * len(start) and are_compiled():
            steps = 0
        sweeps = max(
            LEAST_SWEEPS, int((nanoseconds - steps * self._step_nanoseconds) / self._sweep_nanoseconds)
        )
        signs = annealed(self._matrix, start, typical * np.linspace(*TEMPERATURES, sweeps), self._rng)
        if steps:
            low, high = TENURES[number % len(TENURES)]
            tenures = self._rng.integers(low, high + 1, size=steps)
            signs = tabu_searched(self._matrix, signs, tenures, self._rounding.max(), self._rng)
        return self._descended(signs)

    def _descended(self, signs: Array) -> Array:
        while (signs * (self._matrix @ signs) > self._rounding).any():
            signs = annealed(self._matrix, signs, np.zeros(4), self._rng)
        return signs
