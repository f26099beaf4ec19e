"""Move a matrix into the kernel of plain sums exactly, as the all-ones matrix of a bisection bound needs."""

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix

BITS = 50
"""Whole numbers up to 2**BITS add up without rounding, with room to spare."""


def summing_to_zero(rows: Matrix, part: Array) -> Array | None:
    """Return a matrix near `part` that `rows` @ it is exactly zero for, if `part` nearly is one.

    Rows that are multiples of each other count once. The others must have no column in common, and the
    entries of each must be whole multiples of its least. If not, the result is None.
    """
    rows, found = sp.csr_array(rows), part.astype(float)
    rows.sort_indices()
    sums: dict[int, tuple[Array, Array]] = {}
    taken = np.zeros(len(part), bool)
    for k in np.flatnonzero(np.diff(rows.indptr)):
        own = slice(rows.indptr[k], rows.indptr[k + 1])
        columns, entries = rows.indices[own], rows.data[own]
        least = entries[abs(entries).argmin()]
        weights = entries / least
        if columns[0] in sums and all(map(np.array_equal, sums[columns[0]], (columns, weights))):
            continue
        if taken[columns].any() or np.fmod(entries, least).any():
            return None
        sums[columns[0]] = (columns, weights)
        taken[columns] = True
    for columns, weights in sums.values():
        units = np.ldexp(1.0, np.frexp(abs(weights) @ abs(found[columns]))[1] - BITS)
        counts = np.rint(found[columns] / units)
        counts[abs(weights).argmin()] -= weights @ counts
        found[columns] = counts * units
    return found
