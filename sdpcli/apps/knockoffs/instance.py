"""The SDP construction of knockoffs (Barber and Candès, 2015).

It maximises the mean of s subject to diag(s) <= 2 Sigma and 0 <= s <= 1, for the correlations Sigma. That is
pure packing, with s = x / mu.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from sdpcli.apps.numerics import rounding
from sdpcli.apps.reporting import claims, shapes
from sdpcli.apps.reporting.answer import Answer, Curve, Fact, Listing, Solved
from sdpcli.base.arrays import Matrix, to_dense
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.base.text import counted, quoted
from sdpcli.model.blocks import Block, DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Application, Instance
from sdpcli.model.objective import Objective

KIND = "knockoffs"

ASYMMETRY = 1e-6
"""Mirrored correlations may differ by this much, as they do in single precision."""

SINGULAR = 1e-10
"""Below this least eigenvalue, the knockoffs of some variables would be copies of them."""


def build(covariance: Matrix, name: str, labels: Sequence[str] | None) -> Instance:
    count, columns = covariance.shape
    if count != columns or np.iscomplexobj(covariance):
        raise InputError(
            f"{name} is {count:,} by {columns:,}; give the real covariance matrix, not the data."
        )
    require_memory(32 * count**2, f"{name}: the correlations of {counted(count, 'variable')}")
    names, variances = list(labels or map(str, range(1, count + 1))), covariance.diagonal().astype(float)
    if not variances.min() > 0:
        raise InputError(
            f"{name}: the variance of {quoted(names[variances.argmin()])} is not positive; drop it."
        )
    correlations = to_dense(covariance) / np.sqrt(variances) / np.sqrt(variances)[:, None]
    if not (errors := abs(correlations - correlations.T)).max() <= ASYMMETRY:
        first, second = (quoted(names[k]) for k in np.unravel_index(errors.argmax(), errors.shape))
        raise InputError(
            f"{name} is not symmetric at {first} and {second}; give the whole covariance matrix."
        )
    bound = correlations + correlations.T
    np.fill_diagonal(bound, 2.0)
    if not (least := _least(bound)) > SINGULAR:
        raise InputError(
            f"{name} is not positive definite: its correlations have the eigenvalue {least:.3g}; drop the "
            "variables that others determine, or shrink the covariance towards its diagonal."
        )
    # Each entry is two roots, two divisions and a sum away from the covariances.
    exact = bool((np.frexp(np.sqrt(variances))[0] == 0.5).all() and (np.frexp(variances)[0] == 0.5).all())
    exact = exact and not errors.any()
    bound = sp.csr_array(bound) if sp.issparse(covariance) else bound
    change = rounding.relative_change(bound, 0.0 if exact else 5 * rounding.UNIT)
    remedy = "shrink the covariance towards its diagonal"
    error = rounding.require_slight(rounding.combined(change or 0.0), name, remedy)
    data = {"variances": variances, "equal": min(1.0, 2 * least)} | ({} if change is None else claims.WIDENED)
    return Instance(
        *_blocks(bound), Objective("max", relative_error=error), names, application=Application(KIND, data)
    )


def _blocks(bound: Matrix) -> tuple[tuple[Block, Block], tuple[Block]]:
    each = shapes.identity(count := bound.shape[0])
    packing = FactoredBlock(each, bound=bound), DiagonalBlock(each)
    return packing, (DiagonalBlock(np.ones((1, count)), bound=np.array([float(count)])),)


def _least(bound: Matrix) -> float:
    """Estimate the least eigenvalue of the correlations."""
    return float(la.eigvalsh(to_dense(bound), subset_by_index=[0, 0])[0] / 2)


def explain(solved: Solved) -> Answer:
    (low, high), bound = solved.bounds, solved.instance.packing[0].bound_matrix()
    shapes.require_blocks(solved, *_blocks(bound))
    shapes.require_objective(solved, "max")
    variances = solved.numbers("variances", len(solved.x))
    solved.require(bool((bound.diagonal() == 2).all()) and variances.min() > 0, "variances")
    solved.require(low.value > 0, "upper bound")
    shares = np.minimum(solved.x * (low.value / solved.x.mean()), 1.0)
    facts: list[Fact] = [
        (
            "variables",
            f"{len(shares):,}, of which {np.count_nonzero(shares < 0.01):,} have s below 1% of their "
            "variance",
        ),
        ("mean of s", "at least ", low, " of the variance; no knockoffs exceed ", high),
        ("equal shares", "would give about ", min(1.0, 2 * _least(bound))),
        *claims.caveat(solved, "the correlations"),
    ]
    columns = {"s": shares * variances, "share": shares}
    chart = Curve("s, largest first", ("rank", "share of the variance"), np.sort(shares)[::-1])
    listing = Listing({"variable": solved.labels, **columns}, np.arange(len(shares)))
    return Answer(facts, listing, [chart], value=float(shares.mean()))
