"""The criteria of a design, and the codings that their values depend on."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sdpcli.apps.numerics.rounding import UNIT, gram, is_short, product_error
from sdpcli.base.arrays import Array
from sdpcli.model.blocks import Mean


@dataclass(frozen=True)
class Criterion:
    mean: Mean
    name: str


CRITERIA = {
    "D": Criterion("geometric", "D-value"),
    "A": Criterion("harmonic", "A-value"),
    "I": Criterion("harmonic", "I-value"),
    "E": Criterion("least", "least eigenvalue"),
}
CODINGS = {"none": "as given", "range": "mapped onto [-1, 1]", "standard": "standardised"}

HEADROOM = 4
"""A rounded model matrix records this many times the optimum's error, so as to cover most plans too."""


def mean_square(vectors: Array) -> tuple[Array, float]:
    """Return the bound whose harmonic mean is the I-value, and the error of its entries as `gram` does."""
    (square, error) = gram(vectors)
    (runs, terms) = vectors.shape
    exact = is_short(np.array(share := terms / runs)) and share * runs == terms
    return square * share, error + (product_error(share, square) if exact else 2 * UNIT)


def with_block_effects(square: Array, effects: int, roots: Array | None) -> Array:
    """Extend the result of `mean_square` by so many contrasts of blocks, which have mean square 1."""
    if not effects:
        return square
    size = len(square) + effects
    variance = 1.0 if roots is None else math.fsum(roots * roots) / len(roots)
    return scipy.linalg.block_diag(square * (size / len(square)), np.eye(effects) * (size * variance))
