"""Which oracle serves each piece of a side."""

import numpy as np
import scipy.sparse as sp

from sdpcli.engines.paper.approximations import probes_needed
from sdpcli.engines.paper.form import StandardForm
from sdpcli.engines.paper.oracle import (
    COVERING,
    PACKING,
    DirectSum,
    EigenOracle,
    Oracle,
    RowsOracle,
    ScalarOracle,
)
from sdpcli.engines.paper.pieces import Piece, Rows
from sdpcli.engines.paper.sketch import PolynomialOracle, RationalOracle

EXACT_SIZE = 400
"""Up to this size, and for dense matrices, an eigendecomposition is chosen."""

MODEST_WIDTH = 4.0
"""Up to this width the covering side gets the polynomial. Lemma 5.13's C_i = beta P_i has width beta."""

MOST_PROBES = 64
"""Appendix D's tolerance takes millions of Gaussian probes. No more than this many are used."""


def choose_oracles(
    form: StandardForm, eps: float, name: str, rng: np.random.Generator
) -> tuple[Oracle, Oracle]:
    """Return the packing and the covering oracle. `name` is one of `settings.ORACLES`."""
    # Lemma 5.18: a ratio of two traces, each within eps / 70, is within eps / 20 with some left for the rest.
    wanted = probes_needed(eps / 70, failure=float(max(form.size * form.variables, 2)) ** -15)
    probes = min(wanted, MOST_PROBES)
    x = form.first_point()

    def for_piece(piece: Piece, sign: int) -> Oracle:
        if isinstance(piece, Rows):
            return (ScalarOracle if piece.size == 1 else RowsOracle)(piece, sign)
        if name == "exact" or (
            name == "auto" and (piece.size <= EXACT_SIZE or not sp.issparse(piece.matrix_at(x)))
        ):
            return EigenOracle(piece, sign)
        bounded = name == "auto" and form.width <= MODEST_WIDTH
        kind = PolynomialOracle if sign == PACKING or name == "polynomial" or bounded else RationalOracle
        return kind(piece, sign, eps, probes if probes < piece.size else None, rng)

    packing = [for_piece(piece, PACKING) for piece in form.packing.pieces]
    covering = [for_piece(piece, COVERING) for piece in form.covering.pieces]
    return _joined(packing), _joined(covering)


def _joined(oracles: list[Oracle]) -> Oracle:
    return oracles[0] if len(oracles) == 1 else DirectSum(oracles)
