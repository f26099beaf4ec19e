"""What rounding can do to a witness's products, here and in a checker. Ill-conditioning magnifies it."""

import math
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import scipy.sparse as sp

from sdpcli.backends import means, tuning
from sdpcli.backends.dense import ROUNDING, WIDEST_ROUNDING
from sdpcli.base.arrays import Array, Matrix, row_chunks
from sdpcli.certify.bounds import Masses, diagonal_of
from sdpcli.model.blocks import Block, FactoredBlock, SparseBlock
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP

FINE_MARGIN, SMALL_BLOCK = 1e-6, 1e6
"""Products with vectors lose only half as many digits as those with entries. Their error is worth a pass
over the data below this margin, or these bytes."""

NEGLIGIBLE = 1e-4
"""A share of the margin."""


class Rounding:
    """Our own roundings are of either sign, so their sum grows at most as the root of their number.

    A checker has to allow for every one of them, in the arithmetic that it can afford.
    """

    def __init__(self, instance: PositiveSDP, witness: Witness, margin: float) -> None:
        self._instance = instance
        self._witness = witness
        self._margin = margin
        self._packing = list(zip(instance.packing, witness.packing, strict=True))
        self._covering = list(zip(instance.covering, witness.covering, strict=True))
        self._unit = _checkers_rounding(instance, witness)

    def packing_error(self, prices: Array) -> Array | float:
        """Estimate the error in each <P_i, Y>, given those."""
        return reduce(add, (self._price_error(block, part, prices) for block, part in self._packing))

    def covering_error(self, prices: Array) -> Array | float:
        return reduce(add, (self._price_error(block, part, prices) for block, part in self._covering))

    def safe_masses(self) -> Masses:
        """Return the masses, each moved by its error in the direction that lowers the bound."""
        masses = Masses.of(self._instance, self._witness)
        costs = [(block, part) for block, part in self._packing if not block.limit]
        limits = [(block, part) for block, part in self._packing if block.limit]
        return Masses(
            masses.objective + sum(self._mass_error(*pair, masses.objective) for pair in costs),
            masses.limits + sum(self._mass_error(*pair, 0.0) for pair in limits),
            masses.covering - sum(self._mass_error(*pair, masses.covering) for pair in self._covering),
        )

    def _price_error(self, block: Block, part: Array, prices: Array) -> Array | float:
        if part.ndim == 1 or block.kind == "diagonal":
            return 0.0
        if block.kind == "factored" and self._margin >= FINE_MARGIN and block.nbytes > SMALL_BLOCK:
            return 0.0
        squares = diagonal_of(part)
        sizes = abs(block.inner(squares))
        if block.kind == "factored":
            terms = _row_terms(block.vectors) if isinstance(block, FactoredBlock) else block.size
            checking = 2 * (terms + 2) * math.sqrt(terms) * self._unit
            for chunk in row_chunks(len(sizes), 8):  # in place, as there may be many millions
                sizes[chunk] = (8 * ROUNDING + checking) * np.sqrt(sizes[chunk]) * np.sqrt(abs(prices[chunk]))
            return sizes
        if isinstance(block, SparseBlock):
            terms = 2 * int(np.bincount(block.variable).max(initial=0))
            magnitudes = replace(block, value=abs(block.value)).inner(np.sqrt(squares)[:, None])
        else:
            terms = min(block.size**2, block.nbytes // (4 * block.variables))
            magnitudes = math.sqrt(terms) * sizes
        checking = (terms + part.shape[1] + 8) * self._unit * magnitudes
        return (8 + math.sqrt(terms) / 2) * ROUNDING * sizes + checking

    def _mass_error(self, block: Block, part: Array, total: float) -> float:
        """A rough bound will do, if it is negligible beside the `total` that the mass is part of."""
        if block.has_mean:
            return means.mass_error(block, part)
        if part.ndim == 1 or block.bound is None or block.bound.ndim == 1:
            return 0.0
        terms = _row_terms(block.bound)
        columns = part.shape[1]
        # A checker lets the largest entry in each row of the factor stand for them all.
        share = 2 * ROUNDING + (terms + columns + 4) * (2 + math.log2(1 + columns)) * self._unit
        entries = block.bound.data if sp.issparse(block.bound) else block.bound
        flat = part.ravel("K")
        if not np.iscomplexobj(entries):
            largest = max(entries.max(initial=0.0), -entries.min(initial=0.0))
            rough = 2 * share * terms * float(largest) * float(np.vdot(flat, flat).real)
            if 0 < rough < NEGLIGIBLE * self._margin * total:
                return rough
        lengths = np.sqrt(diagonal_of(part))
        return share * float(lengths @ (abs(block.bound) @ lengths))


def cancellation(instance: PositiveSDP, x: Array, witness: Witness) -> float:
    """Return the most by which <A(x), W W'> or <B, W W'> falls short of its diagonal terms, as a factor.

    It is at most the condition number of that matrix, however its rows are scaled.
    """
    worst = 1.0
    for block, part in zip(instance.blocks, witness.packing + witness.covering, strict=True):
        if part.ndim == 2:
            sizes, products = (
                np.array([x @ block.inner(each), block.bound_inner(each)])
                for each in (diagonal_of(part), part)
            )
            worst = float((sizes[products > 0] / products[products > 0]).max(initial=worst))
    return worst


def _checkers_rounding(instance: PositiveSDP, witness: Witness) -> float:
    """Return the unit of rounding in the best arithmetic that a checker can afford. It is 0 if exact."""
    exact_work = extended_work = 0.0
    for block, part in zip(instance.blocks, witness.packing + witness.covering, strict=True):
        products = block.nbytes / 8 * (block.size if block.kind == "factored" else 4)
        ignored = 0 if block.ignore is None else len(block.ignore)
        in_fractions = block.variables + part.size * ignored
        work = products + block.size**2 * (part[0].size + 1) + 16 * in_fractions
        exact_work += work * (8 if block.is_complex else 1)
        if isinstance(block, FactoredBlock) and not sp.issparse(block.vectors):
            extended_work += products
    if exact_work <= tuning.EXACT_WORK and not instance.has_means:
        return 0.0
    return WIDEST_ROUNDING if extended_work <= tuning.EXTENDED_WORK else ROUNDING


def _row_terms(matrix: Matrix) -> int:
    return int(np.diff(matrix.indptr).max(initial=0) if sp.issparse(matrix) else matrix.shape[1])
