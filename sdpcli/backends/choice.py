"""The one function that picks a block's back end, from its structure and size.

Costs are modelled in nanoseconds on one core. `benchmarks/backends.py` measures the crossovers that they
imply.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sdpcli.backends import tuning
from sdpcli.backends.dense import DensePencil
from sdpcli.backends.iterative import IterativePencil
from sdpcli.backends.means import MeanPencil
from sdpcli.backends.pattern import Assembly, term_count
from sdpcli.backends.pencil import Pencil, RowsPencil
from sdpcli.backends.sketched import FactorisedPencil
from sdpcli.backends.tiled import TiledPencil, Tiling, tiling
from sdpcli.kernels.factor import SparseFactor, factor_within
from sdpcli.kernels.ordering import from_far_ends
from sdpcli.model.blocks import Block

FACTOR_NANOSECONDS = 0.035
"""For each multiplication of a sparse factorisation."""


@dataclass(frozen=True)
class Choice:
    """A back end for one block, its cost for one evaluation, and its memory beyond the block's own.

    `exact` is a back end that is too slow for the search, but confirms a point sooner and more tightly.
    """

    name: str
    nanoseconds: float
    memory_bytes: int
    assembly: Assembly | None = field(default=None, repr=False)
    factor: SparseFactor | None = field(default=None, repr=False)
    tiles: Tiling | None = field(default=None, repr=False)
    exact: "Choice | None" = field(default=None, repr=False)

    def pencil(self, block: Block, covering: bool, rng: np.random.Generator) -> Pencil:
        """Start the back end. Pencils of one choice share its factor, so use them one after another."""
        if block.has_mean:
            return MeanPencil(block, covering, rng)
        if self.tiles is not None:
            return TiledPencil(block, covering, rng, self.tiles)
        if self.assembly is None:
            return (RowsPencil if self.name == RowsPencil.name else DensePencil)(block, covering, rng)
        if self.factor is None:
            return IterativePencil(block, covering, rng, self.assembly)
        return FactorisedPencil(block, covering, rng, self.assembly, self.factor)


def choose(block: Block, *, only: str | None = None, margin: float = 0.0) -> Choice:
    """Return the cheapest back end for a real block, or the one named by `only` if it applies.

    The smaller the `margin` with which points will be confirmed, the more an exact back end is worth.
    """
    n = block.size
    terms = term_count(block)
    if block.is_rows:
        return Choice(RowsPencil.name, 3e4 + 20.0 * n, 80 * n)
    if block.has_mean:
        return Choice(MeanPencil.name, 5e4 + n**3 / 10, 80 * n**2)
    if only in (None, TiledPencil.name) and (tiles := tiling(block)):
        entries = tiles.bound.size
        cost = 1e5 + 2.0 * tiles.table.nnz + entries * (15.0 + 2 * tiles.size)
        return Choice(TiledPencil.name, cost, 24 * tiles.table.nnz + 100 * entries, tiles=tiles)
    projecting = 0 if block.ignore is None else 8.0 * n**2
    dense = Choice(DensePencil.name, 5e4 + n**3 / 100 + 6.0 * n**2 + projecting, 80 * n**2)
    if (
        only == dense.name
        or terms == np.inf
        or (only is None and (n <= tuning.ALWAYS_DENSE_UP_TO or terms > 4 * n**2))
    ):
        return dense

    assembly = Assembly(block)
    pattern = assembly.matrix(assembly.bound)
    shared = int(56 * terms + 48 * pattern.nnz + 64 * n * tuning.PROBES)
    step = 0.6 * pattern.nnz + 10.0 * n + 1e4
    steps = max(tuning.LEAST_SOLVE_STEPS, int(from_far_ends(pattern).levels.max()))
    widened = min(n * min(n, tuning.USUAL_COLUMNS), tuning.MOST_SKETCH_ENTRIES)
    iterative = Choice(IterativePencil.name, steps * step, shared + 64 * widened, assembly)
    options = [iterative, dense]
    testing = iterative.nanoseconds * tuning.TESTING / math.sqrt(margin) if margin else math.inf
    confirming = min(testing, tuning.CONFIRMING_NANOSECONDS)
    useful = min(max(iterative.nanoseconds, confirming), dense.nanoseconds)
    budget = np.inf if only == FactorisedPencil.name else useful / FACTOR_NANOSECONDS
    if only != iterative.name and (factor := factor_within(pattern, budget)):
        cost = 5e4 + FACTOR_NANOSECONDS * factor.work + 8.0 * factor.entries + 100.0 * n
        options.append(Choice(FactorisedPencil.name, cost, shared + 20 * factor.entries, assembly, factor))
    best = min(options, key=lambda option: (option.name != only, option.nanoseconds))
    exact = min(options[1:], key=lambda option: option.nanoseconds)
    if best is iterative and only is None and exact.nanoseconds <= confirming:
        return replace(best, memory_bytes=best.memory_bytes + exact.memory_bytes, exact=exact)
    return best
