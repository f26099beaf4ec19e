"""Arithmetic without rounding, for what holds with equality. Every float is an integer times a power of 2."""

import math
import sys
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix

EXACT_TERMS = 2e7
"""The most products that one exact check may take."""

Number = Fraction | float
"""A fraction, or infinity."""


@dataclass(frozen=True)
class Exact:
    """The numbers `integers` * 2**`exponent`, where the integers are Python's."""

    integers: Array
    exponent: int

    @staticmethod
    def of(numbers: Any) -> "Exact":
        mantissas, exponents = np.frexp(np.atleast_1d(np.asarray(numbers, float)))
        least = int(exponents.min(initial=0))
        integers = np.ldexp(mantissas, 53).astype(np.int64).astype(object)
        return Exact(integers << (exponents - least).astype(object), least - 53)

    def __add__(self, other: "Exact") -> "Exact":
        least = min(self.exponent, other.exponent)
        return Exact(
            (self.integers << self.exponent - least) + (other.integers << other.exponent - least), least
        )

    def __mul__(self, other: "Exact") -> "Exact":
        return Exact(self.integers * other.integers, self.exponent + other.exponent)

    def fractions(self) -> Array:
        return self.integers * Fraction(2) ** self.exponent


def times(matrix: Matrix, vector: Exact) -> Exact:
    """Return matrix @ vector."""
    matrix = sp.csr_array(matrix)
    products = Exact.of(matrix.data) * Exact(vector.integers[matrix.indices], vector.exponent)
    sums = np.zeros(matrix.shape[0], object)
    filled = np.flatnonzero(np.diff(matrix.indptr))
    sums[filled] = np.add.reduceat(products.integers, matrix.indptr[filled])
    return Exact(sums, products.exponent)


def nonzero_rows(matrix: Matrix, vector: Array) -> Array:
    """Mark the entries of matrix @ vector that are not exactly zero; all that may be, if it is too large."""
    support = np.flatnonzero(vector)
    matrix = sp.csr_array(matrix[:, support])
    vector = vector[support]
    # Whole numbers add up without rounding, and the vector may be such in a unit that is a power of 2.
    largest = (abs(matrix) @ abs(vector)).max(initial=0)
    if 2.0**-500 < largest < 2.0**500 and not (matrix.data % 1).any():
        unit = math.ldexp(1.0, math.frexp(largest)[1] - 52)
        if not np.fmod(vector, unit).any():
            return matrix @ vector != 0
    elif not matrix.nnz:
        return np.zeros(matrix.shape[0], bool)
    if matrix.nnz > EXACT_TERMS:
        return np.diff(matrix.indptr) > 0
    return times(matrix, Exact.of(vector)).integers != 0


def fraction(number: Any) -> Fraction:
    """Return a finite float of any precision, exactly."""
    return Fraction(*number.as_integer_ratio())


def exactly(number: float) -> Number:
    return Fraction(number) if math.isfinite(number) else number


def rounded(number: Number, towards: float) -> float:
    """Return the float next to `number` on the side of the infinity `towards`."""
    if abs(number) == math.inf:
        return float(number)
    nearest = float(max(-sys.float_info.max, min(number, sys.float_info.max)))
    return (
        nearest
        if nearest == number or (nearest > number) == (towards > 0)
        else math.nextafter(nearest, towards)
    )
