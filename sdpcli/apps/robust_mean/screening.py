"""Find the rows that stand apart from the others, singly or as a group, by more than chance allows.

Sources: Wilks, "Multivariate statistical outliers", for the tests; Rousseeuw and Van Driessen's concentration
steps, for single rows that mask each other; Peña and Prieto, for seeking groups along directions in which the
rows are far from normal. A tight group lowers a covariance's determinant, so concentration alone keeps it.
Both tests allow for the choice among all rows or groups, and neither depends on a linear change of columns.
"""

import math

import numpy as np
from scipy.special import chdtri, fdtri, gammaln

from sdpcli.apps.robust_mean.moments import Moments
from sdpcli.base.arrays import Array, squared_row_norms

LEVEL = 5e-4
"""The chance, for each of the two tests, that it finds something in normal data."""

GROSS = 1e4
"""Rows that lie so many spreads out in a column go first: they would take a covariance's digits."""

MOST_GROUPS, CONCENTRATIONS, READMISSIONS = 6, 4, 10

STARTS, SKEWING_STEPS, SPLITTING_STEPS = 128, 8, 4
"""The directions along which a group is sought, and the steps of the two kinds that improve each."""

SAMPLE, SAMPLE_PER_COLUMN = 4000, 40
"""Cores and directions are sought in so many rows, and so many more for each column."""

COMPONENTS = 5

CORE, TAIL = 0.6, 0.025
"""The share of the rows in a table's core, and the share of normal rows that count as far from it."""


def has_covariance(count: int, columns: int) -> bool:
    """Tell whether so many rows are enough to estimate one."""
    return count >= 2 * columns + 5


def standing_apart(rows: Array, most: int) -> Array:
    """Mark up to `most` rows. The columns have a median of 0, and a spread of about 1."""
    apart = _largest(np.maximum(rows.max(axis=1), -rows.min(axis=1)), most, above=GROSS)
    for _ in range(MOST_GROUPS):
        before = apart.sum()
        for find in (_group, _far_rows):
            if apart.sum() < most:
                apart[~apart] = find(rows[~apart], most - int(apart.sum()))
        if apart.sum() == before:
            break
    return apart


def principal_view(rows: Array) -> Array:
    """Reduce many columns to the first principal components, and the size of what those leave out."""
    found = Moments.of(rows, np.ones(len(rows)))
    count = min(COMPONENTS, len(rows) // 10, rows.shape[1] - 1)
    rest, first = np.split(found.directions, [rows.shape[1] - count], axis=1)
    # The cube root of a sum of squares is nearly normal.
    view = np.column_stack([rows @ first, found.distances(rows, rest) ** (2 / 3)])
    view -= np.median(view, axis=0)
    spreads = np.median(abs(view), axis=0)
    return view / np.where(spreads > 1e-6, spreads, 1)


def trimmed(rows: Array, most: int) -> Array:
    """Mark what remains without up to `most` rows that lie far from the table's core, even if by chance."""
    if most <= 0:
        return np.ones(len(rows), bool)
    core = _concentrated(rows, 1 - CORE)
    squares = core.distances(rows) ** 2
    rank = max(int(core.varies.sum()), 1)
    return ~_largest(squares, most, above=np.median(squares) * chdtri(rank, TAIL) / chdtri(rank, 0.5))


def _concentrated(rows: Array, share: float) -> Moments:
    """Return the moments that remain when a share of the rows, the furthest, is dropped again and again."""
    sample = _sample(rows)
    found = Moments.of(sample, np.ones(len(sample)))
    for _ in range(CONCENTRATIONS):
        found = Moments.of(sample, ~_largest(found.distances(sample), int(share * len(sample))))
    return found


def _sample(rows: Array) -> Array:
    size = min(len(rows), SAMPLE + SAMPLE_PER_COLUMN * rows.shape[1])
    return rows[np.random.default_rng(0).choice(len(rows), size, replace=False)]


def _largest(values: Array, count: int, above: float = -math.inf) -> Array:
    marked = np.zeros(len(values), bool)
    marked[np.argpartition(-values, count)[:count]] = True
    return marked & (values > above)


def _far_rows(rows: Array, most: int) -> Array:
    """Drop the furthest rows, and take back all that the others could have predicted."""
    far = _largest(_concentrated(rows, most / len(rows)).distances(rows), most)
    for _ in range(READMISSIONS):
        others = Moments.of(rows, ~far)
        count = int((~far).sum())
        rank = max(int(others.varies.sum()), 1)
        hotelling = (count + 1) * rank / (count - rank) * fdtri(rank, count - rank, 1 - LEVEL / len(rows))
        still = far.copy()
        still[far] = others.distances(rows[far]) ** 2 > hotelling
        if not still.any() or (still == far).all():
            return still
        far = still
    return far


def _group(rows: Array, most: int) -> Array:
    """Mark the rows at one end of some direction, if their mean is too far from that of the others."""
    found = Moments.of(rows, np.ones(len(rows)))
    count = len(rows)
    if not (rank := int(found.varies.sum())):
        return np.zeros(count, bool)
    white = (rows - found.mean) @ found.whitening[:, found.varies]
    sample = _sample(white)
    direction = _parting_direction(sample, max(1, most * len(sample) // count))
    members, surprises = _splits((white @ direction)[:, None], most, rank)
    return members[:, 0] & (surprises[0] > math.log(most / LEVEL))


def _parting_direction(white: Array, most: int) -> Array:
    """Climb the skewness from many starts, and then turn each direction towards the group that it parts."""
    lengths = squared_row_norms(white)
    central = white[np.argsort(lengths)[: 1 + most // 2]].sum(axis=0)
    directions = np.vstack([lengths @ white, central, white[:STARTS]]).T
    for _ in range(SKEWING_STEPS):
        directions = white.T @ np.maximum(white @ _unit(directions), 0) ** 2
    for _ in range(SPLITTING_STEPS):
        members, surprises = _splits(white @ _unit(directions), most, white.shape[1])
        directions = white.T @ members
    return _unit(directions)[:, surprises.argmax()]


def _unit(columns: Array) -> Array:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)


def _splits(projections: Array, most: int, rank: int) -> tuple[Array, Array]:
    """For each column, mark the group at its top that is the most surprising, and give that surprise.

    The share of the variance that lies between a given group and the rest has a beta distribution. Surprise
    is minus the logarithm of Chernoff's bound on its tail, times the number of groups of that size.
    """
    count = len(projections)
    sizes = np.arange(1, most + 1)[:, None]
    top = -np.sort(np.partition(-projections, most, axis=0)[:most], axis=0)
    usual = rank / (count - 1)
    between = np.clip(top.cumsum(axis=0) ** 2 / (sizes * (count - sizes)), usual, 1 - 1e-15)
    tail = rank * np.log(between / usual) + (count - 1 - rank) * np.log((1 - between) / (1 - usual))
    surprises = -tail / 2 - (gammaln(count + 1) - gammaln(sizes + 1) - gammaln(count - sizes + 1))
    last = top[surprises.argmax(axis=0), np.arange(top.shape[1])]
    members = projections >= last
    return members & (members.sum(axis=0) <= most), surprises.max(axis=0)
