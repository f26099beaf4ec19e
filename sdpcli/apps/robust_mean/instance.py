"""A robust mean: weights of total 1, none above 1 / ((1 - outliers) n), with the least second moment.

Outliers that move the mean far must raise the variance in some direction, so the weights that keep the top
eigenvalue low leave them out.
"""

from statistics import NormalDist

import numpy as np

from sdpcli.apps.observations import Observations
from sdpcli.apps.reporting import shapes
from sdpcli.apps.reporting.answer import Answer, Curve, Fact, Listing, Points, Solved
from sdpcli.base.arrays import Array, Matrix, row_chunks, squared_row_norms, to_dense
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted
from sdpcli.model.blocks import Block, DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Application, Instance

KIND = "robust-mean"

FILTER_ROUNDS = 8


def build(data: Observations, outliers: float, standardise: bool = True) -> Instance:
    rows = np.column_stack([column.values for column in data.columns])
    if max(rows.max(), -rows.min()) > 1e100:
        raise InputError(f"{data.name} has a number beyond 1e100; empty its cell, or rescale the column.")
    centre = np.array([np.median(column.values) for column in data.columns])
    rows -= centre
    if not rows.any():
        raise InputError(f"{data.name}: all rows are the same, so any of them is the mean; check the file.")
    spread = np.array([_spread(column, outliers) if standardise else 1.0 for column in rows.T])
    rows /= spread
    shift = _filtered_mean(rows, outliers)
    rows -= shift
    stored = {"columns": [c.name for c in data.columns], "outliers": outliers, "spread": spread}
    return Instance(
        *_blocks(rows, outliers),
        labels=data.labels,
        application=Application(KIND, stored | {"centre": centre + shift * spread}),
    )


def _blocks(rows: Matrix, outliers: float) -> tuple[tuple[Block, Block], tuple[Block]]:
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
    kept, dropped = np.ones(len(rows)), 0
    for done in range(1, FILTER_ROUNDS + 1):
        if (goal := int(outliers * len(rows) * done / FILTER_ROUNDS + 1e-9)) == dropped:
            continue
        mean, variances, directions = _moments(rows, kept / kept.sum())
        emphasis = directions * (variances / (variances[-1] or 1)) ** 2
        scores = np.where(kept > 0, _distances(rows, mean, emphasis), np.inf)
        kept[np.argpartition(-scores, goal - 1)[:goal]], dropped = 0, goal
    return kept @ rows / kept.sum()


def _moments(rows: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return the weighted mean, and the eigenvalues and eigenvectors of the weighted covariance."""
    mean, covariance = weights @ rows, np.zeros((rows.shape[1],) * 2)
    for chunk in row_chunks(*rows.shape):
        centred = (rows[chunk] - mean) * np.sqrt(weights[chunk, None])
        covariance += centred.T @ centred
    variances, directions = np.linalg.eigh(covariance)
    return mean, np.maximum(variances, 0), directions


def _distances(rows: Array, mean: Array, transform: Array) -> Array:
    squares = [squared_row_norms((rows[chunk] - mean) @ transform) for chunk in row_chunks(*rows.shape)]
    return np.sqrt(np.concatenate(squares))


def explain(solved: Solved) -> Answer:
    block, weights = shapes.factored(solved, solved.instance.packing[0]), solved.x / solved.x.sum()
    rows, count = to_dense(block.vectors), len(weights)
    names, outliers = solved.names("columns", block.size), float(solved.numbers("outliers"))
    centre, spread = solved.numbers("centre", block.size), solved.numbers("spread", block.size)
    solved.require(0 < outliers < 0.5 and spread.min() > 0 and np.isrealobj(rows), "outliers")
    shapes.require_blocks(solved, *_blocks(block.vectors, outliers))
    shapes.require_objective(solved, "min")
    scaled = "" if (spread == 1).all() else " and scaled"
    mean, variances, directions = _moments(rows, weights)
    # A direction in which the trusted rows hardly vary must not make every small deviation look enormous.
    distance = _distances(rows, mean, directions / np.sqrt(variances + (1e-3 * variances.mean() or 1)))
    kept = weights * (1 - outliers) * count
    suspect = kept < 0.5
    order = np.lexsort((-distance, ~suspect))
    plain, plain_variances, plain_directions = _moments(rows, np.full(count, 1 / count))
    low, high = solved.bounds
    facts: list[Fact] = [
        (
            "table",
            f"{counted(count, 'row')}, {counted(len(names), 'column')}, up to {100 * outliers:g}% outliers",
        ),
        ("top variance", "at most ", high, " with these weights; about a fixed centre, none go below ", low),
        ("proof", f"is about the rows as centred{scaled}, and the cap on a weight, in double precision"),
        ("before", "about ", float(plain_variances[-1]), " with equal weights"),
        ("suspected", f"{counted(int(suspect.sum()), 'row')} with less than half of a full weight"),
    ]
    plane = np.pad(rows @ plain_directions[:, :-3:-1], ((0, 0), (0, max(0, 2 - block.size))))
    axes = ("first principal component", "second principal component")
    if block.size == 1:
        plane, axes = (
            np.column_stack([np.arange(1, count + 1), centre + spread * rows[:, 0]]),
            ("row", names[0]),
        )
    means = {"column": names, "robust mean": centre + spread * mean, "plain mean": centre + spread * plain}
    return Answer(
        facts,
        Listing({"row": solved.labels, "weight": weights, "distance": distance}, order),
        [
            Points("The rows", axes, {"trusted": plane[~suspect], "suspected": plane[suspect]}),
            Curve("Weights, least first", ("rank", "share of a full weight"), np.sort(kept)),
        ],
        Listing(dict(means), np.arange(len(names))),
    )
