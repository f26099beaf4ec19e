"""Bounds on single variables, and moving the origin to them."""

import math

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.model.program import Entries, Program

SMALLEST = 1e-290
"""Below this magnitude a product may have underflowed, and is not taken for exact."""


class UnfitError(Exception):
    """A program does not fit the form that was tried."""


def variable_bounds(program: Program, bits: int = 53) -> tuple[Array, Array]:
    """Return lower and upper bounds that every feasible x keeps.

    A diagonal entry of a PSD matrix is nonnegative, so one in which a single variable appears bounds it.
    A bound that is no floating-point number is rounded outwards, to `bits` binary digits.
    """
    entries = program.lone_entries
    constant = program.constant.diagonal()[entries.row]
    scale = abs(entries.value)
    quotient = constant / scale
    product, error = _product(quotient, scale)
    mantissa, exponent = np.frexp(np.nextafter(quotient, -np.inf))
    below = np.ldexp(np.floor(np.ldexp(mantissa, bits)), exponent - bits)
    bound = np.where((product == constant) & (error == 0), quotient, below)
    ends = np.full((2, program.variables), -np.inf)
    usable = np.isfinite(quotient)
    np.maximum.at(ends, ((entries.value < 0)[usable].astype(int), entries.variable[usable]), bound[usable])
    return ends[0] + 0.0, 0.0 - ends[1]


def shifted_constant(program: Program, shift: Array) -> tuple[Matrix, Matrix]:
    """Return the upper triangles of F_0 - sum_i shift_i F_i and of a bound on its rounding error."""
    size = program.size
    if not shift.any():
        return program.constant, sp.csr_array((size, size))
    moved: Entries = program.entries[(shift != 0)[program.entries.variable]]
    constant = program.constant.tocoo()
    products, errors = _product(-shift[moved.variable], moved.value)
    terms = np.r_[constant.data, products]
    keys = np.r_[constant.row, moved.row].astype(np.int64) * size + np.r_[constant.col, moved.col]
    places, place = np.unique(keys, return_inverse=True)
    total, magnitude, count = (np.bincount(place, w, len(places)) for w in (terms, abs(terms), None))

    # Multiples of one unit add up exactly, in any order, while they stay below 2^53 units.
    units = np.ldexp(terms, 53 - np.frexp(magnitude)[1][place])
    ragged = (units != np.rint(units)) | ((units == 0) & (terms != 0))
    rounded = np.bincount(place, ragged, len(places)) > 0
    rounded &= (count > 2) | ((count == 2) & (total != 0))
    rounded[place[constant.nnz :][errors != 0]] = True
    radius = np.where(rounded, (count + 1) * (2.0**-52 * magnitude + 5e-324), 0.0)
    if not np.isfinite(magnitude).all():
        raise UnfitError
    shifted = [sp.csr_array((v, np.divmod(places, size)), shape=(size, size)) for v in (total, radius)]
    for matrix in shifted:
        matrix.eliminate_zeros()
    return shifted[0], shifted[1]


def shifted_offset(program: Program, shift: Array) -> float:
    """Return the objective at `shift`, rounded once."""
    products, errors = _product(program.costs[shift != 0], shift[shift != 0])
    if not np.isfinite(abs(products).sum() + abs(program.offset)):
        raise UnfitError
    return math.fsum([program.offset, *products.tolist(), *errors.tolist()])


def _product(left: Array, right: Array) -> tuple[Array, Array]:
    """Return left * right and its rounding error, by Dekker's method on the mantissas."""
    (a, a_exponent), (b, b_exponent) = np.frexp(left), np.frexp(right)
    a_high, b_high = (np.rint(m * 2.0**26) / 2.0**26 for m in (a, b))
    a_low, b_low = a - a_high, b - b_high
    error = ((a_high * b_high - a * b) + a_high * b_low + a_low * b_high) + a_low * b_low
    product = left * right
    underflowed = (abs(product) < SMALLEST) & (a * b != 0)
    return product, np.where(underflowed, 5e-324, np.ldexp(error, a_exponent + b_exponent))
