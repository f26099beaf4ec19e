"""Sums that lose nothing.

Source: Rump, Ogita and Oishi, "Accurate floating-point summation", for splitting the terms at a power of two
above which they add up exactly. Whole numbers take one pass, and other data two or three.
"""

import math
from typing import NamedTuple

import numpy as np

from sdpcli.base.arrays import Array


class Sums(NamedTuple):
    """Sum i is exactly `values[i]` plus row i of `remainders`, which is less than a unit in its last place.

    So a value has the sign of its sum, and is 0 only if that is. Without rounding there are no columns.
    """

    values: Array  # (count,)
    remainders: Array  # (count, k)


def exact_sums(group: Array, terms: Array, count: int, remainders: Array | None = None) -> Sums:
    """Add up the `terms` (m,) and their `remainders` (m, k) in each of `count` groups."""
    if remainders is not None:
        group = np.tile(group, 1 + remainders.shape[1])
        terms = np.r_[terms, remainders.T.ravel()]
    most = int(np.bincount(group).max(initial=0))
    parts = list[Array]()
    while len(terms):
        pivot = math.ldexp(2.0, math.frexp(float(abs(terms).max()))[1] + most.bit_length())
        leading = (pivot + terms) - pivot
        parts.append(np.bincount(group, leading, count))
        left = np.flatnonzero(terms != leading)
        group = group[left]
        terms = terms[left] - leading[left]
    first, *others = _distilled(parts) or [np.zeros(count)]
    return Sums(first, np.array([part for part in others if part.any()]).reshape(-1, count or 1).T[:count])


def exact_total(*terms: Array) -> Array:
    """Return a few numbers with the same sum as all these arrays together. The first is that sum, rounded."""
    flat = np.concatenate([np.ravel(array) for array in terms])
    total = exact_sums(np.zeros(len(flat), np.intp), flat, 1)
    return np.r_[total.values, total.remainders[0]]


def two_sum(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the rounded sum, and exactly what it lacks (Knuth)."""
    total = first + second
    taken = total - first
    return total, (first - (total - taken)) + (second - taken)


def _distilled(parts: list[Array]) -> list[Array]:
    """Move each sum's weight to the front, until no part changes the one before it."""
    changed = True
    while changed:
        changed = False
        for k in reversed(range(len(parts) - 1)):
            total, lack = two_sum(parts[k], parts[k + 1])
            changed |= not np.array_equal(total, parts[k])
            parts[k], parts[k + 1] = total, lack
    return parts
