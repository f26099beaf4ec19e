"""Set cover. The instance is its relaxation: the least cost c'x that covers each element with weight 1."""

import math
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.reporting import claims, shapes
from sdpcli.apps.reporting.answer import Answer, Fact, Listing, Solved, carriers, ranking
from sdpcli.apps.setcover.search import whole_cover
from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.base.text import counted
from sdpcli.formats.discrete.orlib import SetCover
from sdpcli.formats.io.number_text import assume
from sdpcli.model.blocks import DiagonalBlock
from sdpcli.model.instance import Application, Instance
from sdpcli.model.positive import Whole

KIND = "setcover"

SETS = Whole("counts")


def build(cover: SetCover) -> Instance:
    if len(bare := np.flatnonzero(np.diff(cover.members.indptr) == 0)):
        assume(
            f"{cover.name}: no column covers {counted(len(bare), 'row')}, the first being row {bare[0] + 1}, "
            "so the instance is infeasible."
        )
    return Instance(
        (DiagonalBlock(cover.costs[None]),),
        (DiagonalBlock(cover.members),),
        labels=[f"set {k + 1}" for k in range(len(cover.costs))],
        application=Application(KIND),
        whole=SETS,
    )


def explain(solved: Solved) -> Answer:
    costs = to_dense(solved.instance.packing[0].diagonals())[0]
    members = sp.csr_array(solved.instance.covering[0].diagonals())
    shapes.require_blocks(solved, (DiagonalBlock(costs[None]),), (DiagonalBlock(members),))
    shapes.require_objective(solved, "min")
    x, (low, high) = np.minimum(solved.x, 1), solved.bounds  # a whole set already covers all that it can
    solved.require(bool((members.data == 1).all() and np.diff(members.indptr).all()), "covering")
    facts: list[Fact] = [
        ("problem", f"{counted(members.shape[0], 'element')}, {counted(len(x), 'set')}"),
        ("cost", "at most ", high, " for this fractional cover; no cover costs less than ", low),
        ("cover", carriers(x, "sets")),
    ]
    least = low.value
    are_whole = bool((costs % 1 == 0).all())
    if are_whole and math.isfinite(least):
        least = math.ceil(least)
        facts.append(("whole sets", f"cost at least {least:,}, as the costs are whole numbers"))
    if proved := solved.stored_answer:
        chosen = proved.point > 0
        proved = proved if proved.point.max() <= 1 else None  # it paid for some sets more than once
    else:
        prices = _prices(solved, members, costs)
        chosen = whole_cover(members, costs, x, prices, least, solved.effort, solved.rng)
    cost = math.fsum(costs[chosen])
    if proved := proved or solved.prove(chosen.astype(float), cost, SETS):
        judged = _judged(math.floor(proved.upper) if are_whole else proved.upper, least)
    else:
        judged = f" ({claims.NOT_PROVED})"
    facts.append(("chosen", counted(chosen.sum(), "whole set"), ", at a cost of ", cost, judged))
    columns = {"set": np.arange(1, len(x) + 1), "fraction": x, "cost": costs, "chosen": chosen.astype(int)}
    return Answer(
        facts,
        Listing(columns, np.lexsort((-x, ~chosen))),
        ranking("Most used sets", "fraction", solved.labels, x),
        value=cost,
        proved=proved,
    )


def _prices(solved: Solved, members: Matrix, costs: Array) -> Array:
    """Return the elements' dual values; without a witness, the least cost of each as a share of a set."""
    witness, bound = solved.certificate.witness, solved.certificate.lower
    duals = witness.covering[0] if witness and witness.covering else np.zeros(0)
    if duals.shape == members.shape[:1] and duals.min() >= 0 and 0 < duals.sum() * bound < math.inf:
        return duals / duals.sum() * bound
    shares = costs / np.maximum(members.sum(axis=0), 1)
    return np.minimum.reduceat(shares[members.indices], members.indptr[:-1])


def _judged(cost: float, least: float) -> str:
    """Compare the most that the cover costs with the least that any does."""
    if cost <= least:
        return ", which is optimal"
    if not cost < 1e6 * least:
        return ""
    tenths = math.ceil(1000 * (Fraction(cost) / Fraction(least) - 1))
    return f"; at most {tenths / 10:.12g}% above the best"
