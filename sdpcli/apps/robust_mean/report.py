"""The robust mean that a certificate's weights give, and the rows that are suspected."""

import numpy as np

from sdpcli.apps.reporting import shapes
from sdpcli.apps.reporting.answer import Answer, Curve, Fact, Listing, Points, Solved, digits_for
from sdpcli.apps.robust_mean.instance import blocks, rows_apart
from sdpcli.apps.robust_mean.moments import Moments
from sdpcli.base.arrays import Array, to_dense
from sdpcli.base.text import counted

OVERLAP = 1.2
"""A group that overlaps the other rows may be taken to be this much larger than it is."""


def explain(solved: Solved) -> Answer:
    block = shapes.factored(solved, solved.instance.packing[0])
    weights = solved.x / solved.x.sum()
    rows = to_dense(block.vectors)
    count = len(weights)
    names = solved.names("columns", block.size)
    outliers = float(solved.numbers("outliers"))
    solved.require(0 < outliers < 0.5 and np.isrealobj(rows), "outliers")
    shapes.require_blocks(solved, *blocks(block.vectors, outliers))
    shapes.require_objective(solved, "min")
    centre = solved.numbers("centre", block.size)
    (colouring, treatment) = _colouring(solved, block.size)
    robust = Moments.of(rows, weights)
    plain = Moments.of(rows, np.ones(count))
    # A direction in which the trusted rows hardly vary must not make every small deviation look enormous.
    floor = 1e-3 * robust.variances.mean() or 1
    distance = robust.distances(rows, robust.directions / np.sqrt(robust.variances + floor))
    kept = weights * (1 - outliers) * count
    apart = _apart(solved, rows, outliers)
    suspect = apart & (kept < 0.5)
    low, high = solved.bounds
    facts: list[Fact] = [
        (
            "table",
            f"{counted(count, 'row')}, {counted(len(names), 'column')}, up to {100 * outliers:g}% outliers",
        ),
        ("top variance", "at most ", high, " with these weights; about a fixed centre, none go below ", low),
        ("proof", f"is about the rows as {treatment}, and the cap on a weight, in double precision"),
        ("before", "about ", float(plain.variances[-1]), " with equal weights"),
        *_suspicions(int(suspect.sum()), int(apart.sum()), outliers * count),
    ]
    means = {"robust mean": centre + robust.mean @ colouring, "plain mean": centre + plain.mean @ colouring}
    spreads = np.sqrt(robust.variances @ (robust.directions.T @ colouring) ** 2)
    digits = dict.fromkeys(means, digits_for(means["robust mean"], spreads))
    plane = np.pad(rows @ plain.directions[:, :-3:-1], ((0, 0), (0, max(0, 2 - block.size))))
    axes = ("first principal component", "second principal component")
    if block.size == 1:
        plane = np.column_stack([np.arange(1, count + 1), centre + rows @ colouring])
        axes = ("row", names[0])
    columns = {"weight": weights, "distance": distance, "suspected": suspect.astype(int)}
    return Answer(
        facts,
        Listing({"row": solved.labels, **columns}, np.lexsort((-distance, ~suspect))),
        [
            Points("The rows", axes, {"trusted": plane[~suspect], "suspected": plane[suspect]}),
            Curve("Weights, least first", ("rank", "share of a full weight"), np.sort(kept)),
        ],
        Listing({"column": names, **means}, np.arange(len(names)), digits),
        estimates={"mean": means["robust mean"]},
    )


def _colouring(solved: Solved, size: int) -> tuple[Array, str]:
    """Return the matrix that takes the block's rows back to the table's units, and what was done to them."""
    if "colouring" in solved.stored:
        return solved.numbers("colouring", size, size), "centred and whitened"
    spread = solved.numbers("spread", size)
    solved.require(spread.min() > 0, "spread")
    return np.diag(spread), "centred" if (spread == 1).all() else "centred and scaled"


def _apart(solved: Solved, rows: Array, outliers: float) -> Array:
    if "apart" not in solved.stored:  # older instances
        return rows_apart(rows, outliers)
    return np.isin(np.arange(len(rows)), solved.indices("apart", len(rows), None))


def _suspicions(suspected: int, apart: int, allowed: float) -> list[Fact]:
    if not apart:
        return [("suspected", "0 rows: none stands apart from the others by more than chance allows")]
    facts: list[Fact] = [
        ("suspected", f"{counted(suspected, 'row')} standing apart, with less than half of a full weight")
    ]
    if apart > OVERLAP * allowed + 1:
        advice = f"at least {apart:,} rows stand apart, so the mean keeps some; try a larger --outliers"
        facts.append(("note", advice))
    return facts
