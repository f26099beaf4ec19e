"""A robust mean: weights of total 1, none above 1 / ((1 - outliers) n), with the least second moment.

Outliers that move the mean far must raise the variance in some direction, so the weights that keep the top
eigenvalue low leave them out. That needs the other rows to vary alike in every direction, so the table is
whitened by the covariance of those that `screening.py` finds nothing against.
"""

from statistics import NormalDist

import numpy as np

from sdpcli.apps.observations import Observations
from sdpcli.apps.reporting import shapes
from sdpcli.apps.robust_mean import screening
from sdpcli.apps.robust_mean.moments import Moments
from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.model.blocks import Block, DiagonalBlock, FactoredBlock
from sdpcli.model.instance import SINCE_VERSION_3, Application, Instance

KIND = "robust-mean"

FILTER_ROUNDS = 8

FEW_COLUMNS = 10
"""With more, a group can escape a test of all directions, yet show along the principal components."""

MANY_COLUMNS = 50
"""With more, outliers that no test finds can still raise the top variance, and whitening would hide that."""


def build(data: Observations, outliers: float, standardise: bool = True) -> Instance:
    rows = np.column_stack([column.values for column in data.columns])
    if max(rows.max(), -rows.min()) > 1e100:
        raise InputError(f"{data.name} has a number beyond 1e100; empty its cell, or rescale the column.")
    centre = np.array([np.median(column.values) for column in data.columns])
    rows -= centre
    if not rows.any():
        raise InputError(f"{data.name}: all rows are the same, so any of them is the mean; check the file.")
    spread = np.array([_spread(column, outliers) for column in rows.T])
    rows /= spread
    count, columns = rows.shape
    apart = rows_apart(rows, outliers)
    stored = {"columns": [c.name for c in data.columns], "outliers": outliers, "apart": np.flatnonzero(apart)}
    is_whitened = standardise and screening.has_covariance(count - int(apart.sum()), columns)
    if is_whitened and (columns <= MANY_COLUMNS or apart.any()):
        rest = rows[~apart]
        trusted = Moments.of(rest, screening.trimmed(rest, int(outliers * count) - int(apart.sum())))
        rows = (rows - trusted.mean) @ trusted.whitening
        stored["centre"] = centre + trusted.mean * spread
        stored["colouring"] = (trusted.directions * trusted.deviations).T * spread
        stored |= SINCE_VERSION_3
    else:
        if not standardise:
            rows *= spread
            spread = np.ones(columns)
        shift = _filtered_mean(rows, outliers)
        rows -= shift
        stored["centre"] = centre + shift * spread
        stored["spread"] = spread
    return Instance(*blocks(rows, outliers), labels=data.labels, application=Application(KIND, stored))


def rows_apart(rows: Array, outliers: float) -> Array:
    """Mark the rows that stand apart. Up to twice their share is sought, to tell if it is too small."""
    count, columns = rows.shape
    most = int(min(2 * outliers * count + 1, (count - 1) / 2))
    apart = np.zeros(count, bool)
    if screening.has_covariance(count, columns):
        apart = screening.standing_apart(rows, most)
        if apart.any() or columns <= FEW_COLUMNS:
            return apart
    view = screening.principal_view(rows)
    return screening.standing_apart(view, most) if screening.has_covariance(*view.shape) else apart


def blocks(rows: Matrix, outliers: float) -> tuple[tuple[Block, Block], tuple[Block]]:
    count = rows.shape[0]
    caps = DiagonalBlock(
        shapes.identity(count), bound=np.full(count, 1 / ((1 - outliers) * count)), limit=True
    )
    return (FactoredBlock(rows), caps), (shapes.total(count),)


def _spread(deviations: Array, outliers: float) -> float:
    """Estimate a standard deviation from a quantile that outliers cannot reach, unless that quantile is 0."""
    level = float(np.clip(1 - 2 * outliers, 0.5, 0.9))
    robust = float(np.quantile(abs(deviations), level)) / NormalDist().inv_cdf((1 + level) / 2)
    return robust or float(np.sqrt(np.mean(deviations**2))) or 1.0


def _filtered_mean(rows: Array, outliers: float) -> Array:
    """Return the point about which the second moment is taken.

    The columns' medians will not do: outliers can move them by their share times the root of the dimension.
    Here they are dropped, a few at a time, from the directions of the largest variance.
    """
    kept = np.ones(len(rows))
    dropped = 0
    for done in range(1, FILTER_ROUNDS + 1):
        if (goal := int(outliers * len(rows) * done / FILTER_ROUNDS + 1e-9)) == dropped:
            continue
        found = Moments.of(rows, kept)
        emphasis = found.directions * (found.variances / (found.variances[-1] or 1)) ** 2
        scores = np.where(kept > 0, found.distances(rows, emphasis), np.inf)
        kept[np.argpartition(-scores, goal - 1)[:goal]], dropped = 0, goal
    return kept @ rows / kept.sum()
