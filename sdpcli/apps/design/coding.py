"""A factor's coded values, and how far rounding leaves them and their products from the exact ones."""

import math
from functools import cached_property

import numpy as np
import scipy.linalg

from sdpcli.apps.design.terms import Term
from sdpcli.apps.numerics.rounding import ROOM, UNIT, is_short
from sdpcli.base.arrays import Array, row_chunks
from sdpcli.formats.graphs.sums import two_sum
from sdpcli.formats.tables.read import Column


class Coder:
    """Gives a factor's coded values (contrasts, rows). A numeric factor has one contrast."""

    def __init__(self, column: Column, coding: str) -> None:
        self.values, self.contrasts = column.values, None
        self.centre, self.spread = 0.0, 1.0
        self._centre_error = self._spread_error = 0.0
        if column.levels:
            # Orthogonal contrasts of mean square 1, so that the order of the levels changes no eigenvalue.
            ranks = np.cumsum(np.bincount(codes := column.values.astype(int)) > 0)
            self.values, count = ranks[codes] - 1, int(ranks[-1])
            orthogonal = [[1.0, -1.0]] if count == 2 else scipy.linalg.helmert(count) * math.sqrt(count)
            self.contrasts = np.r_[orthogonal, np.eye(count)[::-1]]
        elif coding == "range" and (low := self.values.min()) < (high := self.values.max()):
            sums, lacks = two_sum(np.array([low, -low]) / 2, np.array(high / 2))
            (self.centre, self.spread), (self._centre_error, self._spread_error) = sums, abs(lacks)
        elif coding == "standard" and np.ptp(self.values):
            self.centre, self.spread = self.values.mean(), self.values.std()
            summing = (math.log2(len(self.values)) + 32) * UNIT  # NumPy adds pairwise, in blocks of 16
            self._centre_error = summing * abs(self.values).mean()
            self._spread_error = summing * self.spread + self._centre_error**2 / self.spread

    def __call__(self, rows: slice) -> Array:
        if self.contrasts is not None:
            return self.contrasts[:, self.values[rows]]
        return (self.values[None, rows] - self.centre) / self.spread

    @cached_property
    def largest(self) -> Array:
        """The greatest size of each contrast."""
        if self.contrasts is not None:
            return abs(self.contrasts).max(axis=1)
        return np.array([max(self.values.max() - self.centre, self.centre - self.values.min()) / self.spread])

    @cached_property
    def errors(self) -> Array:
        """The most by which a value of each contrast is off."""
        if self.contrasts is not None:
            return 4 * UNIT * self.largest * ~np.isin(self.contrasts, (-1, 0, 1)).all(axis=1)
        exact = (self.centre, self.spread) == (0, 1) or all(map(self._is_exact, self._chunks))
        moved = (self._centre_error + self._spread_error * self.largest) / self.spread
        return moved + (0.0 if exact else 2 * UNIT * self.largest)

    def has_bits(self, bits: int) -> bool:
        """Tell whether no coded value has more significant `bits`."""
        if self.contrasts is not None:
            return is_short(self.contrasts, bits)
        return all(is_short(self(rows), bits) for rows in self._chunks)

    @property
    def _chunks(self) -> list[slice]:
        return row_chunks(len(self.values), 64)

    def _is_exact(self, rows: slice) -> bool:
        centred, lack = two_sum(self.values[rows], np.array(-self.centre))
        coded = centred / self.spread
        short = is_short(np.r_[coded, self.spread])
        return short and not lack.any() and np.array_equal(coded * self.spread, centred)


def term_errors(terms: list[Term], coders: list[Coder]) -> Array:
    """Bound the error in each column of the model matrix. It is 0 for data of few bits."""
    bits = 53 // max(1, *map(len, terms))
    short = {k: coders[k].has_bits(bits) for k in {k for term in terms if len(term) > 1 for k, _ in term}}
    errors = np.zeros(len(terms))
    for place, term in enumerate(terms):
        largest, error = 1.0, 0.0
        for k, contrast in term:
            size, off = coders[k].largest[contrast], coders[k].errors[contrast]
            largest, error = largest * size, error * (size + off) + largest * off
        if len(term) > 1 and not all(short[k] for k, _ in term):
            error += (len(term) - 1) * UNIT * largest
        errors[place] = ROOM * error
    return errors
