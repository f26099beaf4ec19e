"""Logistic and Poisson models, whose information depends on their coefficients.

With the canonical link, a run with the terms f gives w f f', where w is the response's variance at the guess.
So its vector is f times the root of w, and the design is optimal locally (Chernoff, 1953).
"""

import math
from collections.abc import Sequence

import numpy as np

from sdpcli.apps.design.coding import Coder, Regressors, term_errors, term_sizes
from sdpcli.apps.design.terms import Settings, Term
from sdpcli.apps.numerics.rounding import ROOM, UNIT
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted, listed
from sdpcli.formats.tables.read import Column

MOST_LOG_MEAN = 200

ROOT_ERROR = 16 * UNIT
"""The relative rounding in the root of a variance, given the linear predictor."""


class Guess:
    """The `coefficients` of terms in the factors' own units. A category's first level is its baseline."""

    def __init__(self, family: str, coefficients: Sequence[float], columns: list[Column], terms: list[Term]):
        coders = [Coder(column, "own") for column in columns]
        self.family = family
        self.coefficients = np.array(coefficients, float)
        self.names = ["*".join(coders[k].name(contrast) for k, contrast in term) or "1" for term in terms]
        self._regressors = Regressors(terms, coders)
        if len(coefficients) != len(terms):
            raise InputError(
                f"--guess has {counted(len(coefficients), 'coefficient')} for {counted(len(terms), 'term')}; "
                f"give one each for {', '.join(self.names) if len(terms) <= 30 else listed(self.names)}."
            )

    def roots(self, settings: Settings) -> Array:
        """Return the root of the response's variance in each run."""
        predictor = self._regressors.at(settings) @ self.coefficients
        if self.family == "binomial":
            root = np.exp(-abs(predictor) / 2)
            return root / (1 + root * root)
        if (predictor > MOST_LOG_MEAN).any():
            raise InputError(
                f"--guess gives a mean count of exp({predictor.max():.3g}); give the coefficients of its "
                "logarithm, in the factors' own units."
            )
        return np.exp(predictor / 2)

    @property
    def change(self) -> float:
        """Bound the relative error of a variance. Its logarithm moves by no more than the predictor does."""
        terms, coders = self._regressors.terms, self._regressors.coders
        errors = term_errors(terms, coders) + (len(terms) + 2) * UNIT * term_sizes(terms, coders)
        return ROOM * (math.expm1(min(float(abs(self.coefficients) @ errors), 1.0)) + 2 * ROOT_ERROR)
