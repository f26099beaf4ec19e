"""A set cover problem from data in memory."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.base.errors import InputError
from sdpcli.formats.discrete.orlib import SetCover
from sdpcli.formats.tables.matrices import read_matrix


def cover_of(matrix: Any, costs: Any) -> SetCover:
    """`matrix` has a row for each element and a column for each set. Without `costs`, each set costs 1."""
    members = sp.csr_array(read_matrix(matrix), copy=True)
    members.sum_duplicates()
    members.eliminate_zeros()
    if (members.data != 1).any():
        raise InputError("the matrix has entries other than 0 and 1; give 1 where a set holds an element.")
    try:
        prices = np.ones(members.shape[1]) if costs is None else np.array(costs, float)
    except (TypeError, ValueError):
        prices = np.empty(0)
    if prices.shape != members.shape[1:] or not ((prices >= 0) & (prices < np.inf)).all():
        raise InputError(f"there are {members.shape[1]:,} sets; give each one cost that is not negative.")
    return SetCover("the cover", prices, members.astype(float))
