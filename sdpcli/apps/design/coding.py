"""A factor's coded values, and how far rounding leaves them and their products from the exact ones."""

import math
from functools import cached_property

import numpy as np
import scipy.linalg

from sdpcli.apps.design.terms import Settings, Term, values_at
from sdpcli.apps.numerics.rounding import ROOM, UNIT, is_short
from sdpcli.base.arrays import Array, row_chunks
from sdpcli.formats.graphs.sums import two_sum
from sdpcli.formats.tables.read import Column


class Coder:
    """Gives a factor's coded values (contrasts, rows). A numeric factor has one contrast.

    Its centre and spread are those of the `reference` rows. The coding "own" leaves numbers as they are, and
    sets each level of a category against the first.
    """

    def __init__(self, column: Column, coding: str, reference: Array | slice = slice(None)) -> None:
        self.column = column
        self.values, self.contrasts = column.values, None
        self.centre, self.spread = 0.0, 1.0
        self._centre_error = self._spread_error = 0.0
        self._present = np.zeros(0, int)
        values = column.values[reference]
        if column.levels:
            self._present = np.flatnonzero(np.bincount(column.values.astype(int)))
            count = len(self._present)
            # Orthogonal contrasts of mean square 1, so that the order of the levels changes no eigenvalue.
            orthogonal = [[1.0, -1.0]] if count == 2 else scipy.linalg.helmert(count) * math.sqrt(count)
            self.contrasts = np.r_[np.eye(count)[1:] if coding == "own" else orthogonal, np.eye(count)[::-1]]
        elif coding == "range" and (low := values.min()) < (high := values.max()):
            sums, lacks = two_sum(np.array([low, -low]) / 2, np.array(high / 2))
            (self.centre, self.spread) = sums
            (self._centre_error, self._spread_error) = abs(lacks)
        elif coding == "standard" and np.ptp(values):
            self.centre, self.spread = values.mean(), values.std()
            summing = (math.log2(len(values)) + 32) * UNIT  # NumPy adds pairwise, in blocks of 16
            self._centre_error = summing * abs(values).mean()
            self._spread_error = summing * self.spread + self._centre_error**2 / self.spread

    def __call__(self, rows: slice) -> Array:
        return self.coded(self.values[rows])

    def coded(self, values: Array) -> Array:
        if self.contrasts is not None:
            return self.contrasts[:, self._present[:-1].searchsorted(values)]
        return (values[None] - self.centre) / self.spread

    def name(self, contrast: int) -> str:
        """Name a contrast of the coding "own"."""
        if self.column.levels is None:
            return self.column.name
        return f"{self.column.name}[{self.column.levels[self._present[abs(contrast + 1)]]}]"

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


class Regressors:
    """Gives the terms of any runs."""

    def __init__(self, terms: list[Term], coders: list[Coder]) -> None:
        self.terms = terms
        self.coders = coders
        widths = np.array([len(coder.largest) for coder in coders], int)
        firsts = 1 + np.cumsum(widths) - widths
        # Row 0 of the parts holds ones, which pad each term to the length of the longest.
        self._parts = np.zeros((max(1, *map(len, terms)), len(terms)), int)
        for place, term in enumerate(terms):
            self._parts[: len(term), place] = [firsts[k] + contrast % widths[k] for k, contrast in term]

    def at(self, settings: Settings) -> Array:
        shape = next(iter(settings.values())).shape
        values = (values_at(coder.column, settings) for coder in self.coders)
        values = (each if np.ndim(each) else np.full(shape, each) for each in values)
        parts = np.concatenate([np.ones((1, *shape)), *map(Coder.coded, self.coders, values)])
        products = parts[self._parts[0]]
        for rows in self._parts[1:]:
            products *= parts[rows]
        return products.T

    def mean_square(self, axes: list[Column], ranges: list[str]) -> Array:
        """Return the mean of f f' over a whole grid, which is a product of means over its `axes`."""
        levels = {axis.name: axis.values for axis in axes}
        square = np.ones((len(self.terms), len(self.terms)))
        for k, coder in enumerate(self.coders):
            values = levels[coder.column.name]
            weights = np.full(len(values), 1 / len(values))
            if coder.column.name in ranges:
                nodes, weights = np.polynomial.legendre.leggauss(len(self._parts) + 1)
                values = values[0] + (nodes + 1) / 2 * (values[-1] - values[0])
                weights = weights / 2
            owns = [tuple(contrast for factor, contrast in term if factor == k) for term in self.terms]
            kinds = list(dict.fromkeys(owns))
            coded = coder.coded(values)
            parts = np.array([coded[list(own)].prod(axis=0) for own in kinds])
            places = list(map(kinds.index, owns))
            square *= (parts * weights @ parts.T)[np.ix_(places, places)]
        return (square + square.T) / 2


def term_sizes(terms: list[Term], coders: list[Coder]) -> Array:
    """Bound the entries of each column of the model matrix."""
    return ROOM * np.array([math.prod(coders[k].largest[contrast] for k, contrast in term) for term in terms])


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
