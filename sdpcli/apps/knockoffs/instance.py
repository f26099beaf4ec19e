"""The SDP construction of knockoffs (Barber and Candès, 2015).

It maximises the mean of s subject to diag(s) <= 2 Sigma and 0 <= s <= 1, for the correlations Sigma. That is
pure packing, with s = x / mu.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from sdpcli.apps.knockoffs.dependence import dependence, is_exact
from sdpcli.apps.numerics import rounding
from sdpcli.apps.reporting import claims, shapes
from sdpcli.apps.reporting.answer import Answer, Curve, Fact, Listing, Solved
from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.base.text import counted, quoted
from sdpcli.formats.io.number_text import assume
from sdpcli.model.blocks import Block, DiagonalBlock, FactoredBlock
from sdpcli.model.instance import SINCE_VERSION_3, Application, Instance
from sdpcli.model.objective import Objective

KIND = "knockoffs"

ASYMMETRY = 1e-6
"""Mirrored correlations may differ by this much, as they do in single precision."""

SINGULAR = 1e-10
"""An eigenvalue of the correlations below this is taken for 0."""

INDEFINITE = 1e-6
"""So is one that is negative by no more than this, as in a singular matrix that was rounded."""

NAMED = 10


def build(covariance: Matrix, name: str, labels: Sequence[str] | None) -> Instance:
    count, columns = covariance.shape
    if count != columns or np.iscomplexobj(covariance):
        raise InputError(
            f"{name} is {count:,} by {columns:,}; give the real covariance matrix, not the data."
        )
    require_memory(32 * count**2, f"{name}: the correlations of {counted(count, 'variable')}")
    names = list(labels or map(str, range(1, count + 1)))
    variances = covariance.diagonal().astype(float)
    dense = to_dense(covariance)
    if (faulty := ~(variances > 0) & dense.any(axis=1)).any():
        raise InputError(
            f"{name}: the variance of {quoted(names[faulty.argmax()])} is not positive; drop it."
        )
    deviations = np.sqrt(np.where(variances > 0, variances, 1))
    correlations = dense / deviations / deviations[:, None]
    if not (errors := abs(correlations - correlations.T)).max() <= ASYMMETRY:
        first, second = (quoted(names[k]) for k in np.unravel_index(errors.argmax(), errors.shape))
        raise InputError(
            f"{name} is not symmetric at {first} and {second}; give the whole covariance matrix."
        )
    bound = correlations + correlations.T
    np.fill_diagonal(bound, 2.0 * (variances > 0))
    free = np.arange(count)
    data = dict[str, object](variances=variances)
    if not (least := _least(bound)) > -INDEFINITE:
        raise InputError(
            f"{name} is not positive definite: its correlations have the eigenvalue {least:.3g}; shrink the "
            "covariance towards its diagonal."
        )
    if least <= SINGULAR:
        found = dependence(bound / 2, max(2 * SINGULAR, -10 * least))
        free = found.free
        kept = np.r_[found.free, found.basis]
        if not len(free):
            raise InputError(
                f"{name} is not positive definite, and the others determine each of its variables, so every "
                "s is 0; shrink the covariance towards its diagonal."
            )
        bound = bound[np.ix_(kept, kept)]
        assume(f"{name} is singular, so {_zeros(names, free)}.")
        data |= {"variables": names, "free": free, "copies": int(is_exact(dense, found))} | SINCE_VERSION_3
    # Each entry is two roots, two divisions and a sum away from the covariances.
    exact = bool(
        (np.frexp(deviations)[0] == 0.5).all() and (np.frexp(variances[variances > 0])[0] == 0.5).all()
    )
    exact = exact and not errors.any()
    bound = sp.csr_array(bound) if sp.issparse(covariance) else bound
    change = rounding.relative_change(bound, 0.0 if exact else 5 * rounding.UNIT)
    remedy = "shrink the covariance towards its diagonal"
    error = rounding.require_slight(rounding.combined(change or 0.0), name, remedy)
    data |= {"equal": float(np.clip(2 * least, 0, 1))} | ({} if change is None else claims.WIDENED)
    return Instance(
        *_blocks(bound, len(free), count),
        Objective("max", relative_error=error),
        [names[k] for k in free],
        application=Application(KIND, data),
    )


def _blocks(bound: Matrix, free: int, count: int) -> tuple[tuple[Block, Block], tuple[Block]]:
    """The first `free` rows of `bound` have a share. The mean is over `count` variables."""
    diagonal = FactoredBlock(sp.eye_array(free, bound.shape[0], format="csr"), bound=bound)
    mean = DiagonalBlock(np.ones((1, free)), bound=np.array([float(count)]))
    return (diagonal, DiagonalBlock(shapes.identity(free))), (mean,)


def _zeros(names: Sequence[str], free: Array) -> str:
    others = np.setdiff1d(np.arange(len(names)), free)
    listed = ", ".join(quoted(names[k]) for k in others[:NAMED])
    more = f" and {len(others) - NAMED:,} more" * (len(others) > NAMED)
    return f"s is 0 for {listed}{more}, which the other variables determine"


def _least(bound: Matrix) -> float:
    """Estimate the least eigenvalue of the correlations."""
    return float(la.eigvalsh(to_dense(bound), subset_by_index=[0, 0])[0] / 2)


def explain(solved: Solved) -> Answer:
    (low, high) = solved.bounds
    bound = solved.instance.packing[0].bound_matrix()
    names = solved.labels
    free = np.arange(len(solved.x))
    if is_singular := "free" in solved.stored:
        names = solved.names("variables")
        free = solved.indices("free", len(names), len(solved.x))
        solved.require([names[k] for k in np.unique(free)] == list(solved.labels), "free")
    shapes.require_blocks(solved, *_blocks(bound, len(free), len(names)))
    shapes.require_objective(solved, "max")
    variances = solved.numbers("variances", len(names))
    solved.require(bool((bound.diagonal() == 2).all()) and variances[free].min() > 0, "variances")
    solved.require(low.value > 0, "upper bound")
    shares = np.zeros(len(names))
    shares[free] = np.minimum(solved.x * (low.value * len(names) / solved.x.sum()), 1.0)
    facts: list[Fact] = [
        (
            "variables",
            f"{len(shares):,}, of which {np.count_nonzero(shares < 0.01):,} have s below 1% of their "
            "variance",
        ),
        ("mean of s", "at least ", low, " of the variance; no knockoffs exceed ", high),
        ("equal shares", "would give about ", 0.0 if is_singular else min(1.0, 2 * _least(bound))),
        *claims.caveat(solved, "the correlations"),
    ]
    if is_singular:
        facts.insert(1, ("singular", _zeros(names, free)))
        if not solved.numbers("copies"):
            facts.append(("proof", "takes those for exact combinations, which they are up to rounding"))
    columns = {"s": shares * variances, "share": shares}
    chart = Curve("s, largest first", ("rank", "share of the variance"), np.sort(shares)[::-1])
    listing = Listing({"variable": names, **columns}, np.arange(len(shares)))
    return Answer(facts, listing, [chart], value=float(shares.mean()))
