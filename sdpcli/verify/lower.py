"""The claims about the witness (Y, Z): the lower bound, and that no x is feasible.

If <P_i, Y> >= L <C_i, Z> for every i, with L >= 0, then every feasible (x, mu) has
L <B, Z> <= L <C(x), Z> <= <P(x), Y> <= mu <B, Y> + <B, Y over the limits>. In a block with a mean, the mass
of `means/` takes the place of <B, Z>.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.model.batches import joined_parts, shape_key
from sdpcli.model.certificate import Witness
from sdpcli.verify import means, rational
from sdpcli.verify.balls import Ball, ball
from sdpcli.verify.directions import orthonormal, project
from sdpcli.verify.exact import EXACT_TERMS, Number, fraction, nonzero_rows, rounded
from sdpcli.verify.scores import enclosed_forms, suits_kernels
from sdpcli.verify.terms import Data, Frame, Outer, Table, joined, product_rows
from sdpcli.verify.verdict import PROVED, Finding, assuming, refuted, together, undecided

UNCOVERED = 1e-13
"""Z counts as orthogonal to C_i if <C_i, Z> is at most this share of what their diagonals contribute."""

DEMANDED = 1e-7
"""But <B, Z> must be at least this share, or Z might merely lie in a kernel common to the block."""


def check_witness(data: Data, witness: Witness | None, lower: float, infeasible: bool) -> Finding:
    """Check that mu* >= `lower`; and if `infeasible`, that no x is feasible."""
    if lower <= 0 and not infeasible and witness is None:
        return PROVED
    if witness is None:
        return refuted("The witness is missing, so nothing shows the lower bound.")
    fault = _malformed(data, witness)
    if fault is not None or (lower <= 0 and not infeasible):
        return PROVED if fault is None else refuted(fault)
    parts = [_real(f, part) for f, part in zip(data.frames, witness.packing + witness.covering, strict=True)]
    if not any(part.any() for part in parts[len(witness.packing) :]):
        return refuted("The witness Z is zero, so it shows no lower bound.")

    batched = data.batched([shape_key(part) for part in parts])
    least, most, uncovered = _settled(data, batched, parts, lower, infeasible)
    if len(batched) < len(parts) and lower <= most and least < (math.inf if infeasible else lower):
        least, most, uncovered = _settled(data, data.frames, parts, lower, infeasible)
    rounded_basis = [frame for frame in data.frames if frame.rounded]
    exactly = (least < lower <= most or rounded_basis) and not data.outline.has_means
    if exactly and rational.affordable(data, parts):
        least = most = _shown_exactly(data, parts)
        rounded_basis = []
    if most < lower:
        return refuted(
            f"The witness shows a lower bound of at most {rounded(most, math.inf)!r}, not {lower!r}."
        )
    if least < lower:
        shown = f"rounding leaves it between {rounded(least, -math.inf)!r} and {rounded(most, math.inf)!r}"
        return undecided(f"The witness is too close to call for the lower bound {lower!r}: {shown}.")
    findings = [frame.rounded_basis() for frame in rounded_basis]
    for frame in data.frames:
        if frame.assumed:
            note = f"The ignored directions of {frame.name} are dependent up to rounding, taken as exactly."
            findings.append(assuming(note))
    if infeasible and least < math.inf:
        if not uncovered:
            return refuted("The status is infeasible, but the witness shows only a finite lower bound.")
        note = f"Infeasible up to rounding: every <C_i, Z> is within {UNCOVERED:g} of its terms' size."
        findings.append(assuming(f"{note} What is proved is mu* >= {lower!r}."))
    return together(findings)


@dataclass
class _Ratios:
    """The range of L for which a_i >= L b_i has held so far, with each end moved by `slack` inwards."""

    slack: int
    least: Any = 0.0
    greatest: Any = math.inf
    covers: bool = False

    def update(self, a: Array, b: Array) -> None:
        if not (np.isfinite(a).all() and np.isfinite(b).all()):
            self.covers = True
            self.greatest = -math.inf if self.slack > 0 else self.greatest
            return
        info = np.finfo(a.dtype)
        ratio = a / np.where(b == 0, 1, b)
        if self.slack > 0:
            ratio = np.where(b > 0, np.minimum(ratio, info.max), ratio)
        error = self.slack * (np.minimum(abs(ratio), info.max) * 2 * info.eps + info.tiny * (a != 0))
        self.greatest = min(self.greatest, (ratio - error).min(where=b > 0, initial=np.inf))
        self.least = max(self.least, (ratio + error).max(where=b < 0, initial=0))
        self.covers |= bool((b > 0).any())
        if (a[b == 0] < 0).any():
            self.greatest = -math.inf

    def bound(self, demand: Any, budget: Any, limits: Any) -> Number:
        """Return the bound on mu, given <B, Z>, and <B, Y> over the blocks with and without mu."""
        if not all(abs(each) < math.inf for each in (demand, budget, limits)):
            return 0 if self.slack > 0 else math.inf
        if not self.covers and demand > 0:
            return math.inf
        if self.greatest < self.least or self.least == math.inf:
            return 0 if self.slack > 0 or self.least < math.inf else math.inf
        if self.greatest == math.inf and demand > 0:
            return math.inf
        gain = fraction(self.greatest if demand > 0 else self.least) * fraction(demand) - fraction(limits)
        return 0 if gain <= 0 else gain / fraction(budget) if budget > 0 else math.inf


def _settled(
    data: Data, frames: list[Frame], parts: list[Array], lower: float, infeasible: bool
) -> tuple[Number, Number, bool]:
    """Return what is `_shown` in the first precision that settles `lower`, or else in the last."""
    parts = [joined_parts([parts[k] for k in f.members]) if f.members else parts[f.index] for f in frames]
    for dtype in data.precisions():
        least, most, uncovered = _shown(data, frames, parts, dtype, infeasible)
        if least >= lower or most < lower:
            break
    return least, most, uncovered


def _shown(
    data: Data, frames: list[Frame], parts: list[Array], dtype: Any, infeasible: bool
) -> tuple[Number, Number, bool]:
    """Enclose the bound that the witness shows. If `infeasible`, also say whether Z is all but uncovered."""
    balls = [_projected(frame, part, dtype) for frame, part in zip(frames, parts, strict=True)]
    diagonals = {k: _diagonal(balls[k]) for k, f in enumerate(frames) if f.covering and infeasible}
    certain = _Ratios(+1)
    possible = _Ratios(-1)
    uncovered = infeasible
    for _, blocks in data.ranges(frames):
        sides: dict[bool, list[tuple[Array, Array]]] = {False: [], True: []}
        for frame, block, part, enclosed in zip(frames, blocks, parts, balls, strict=True):
            sides[frame.covering].append(inner_products(frame, block, part, enclosed))
        (a_low, a_high), (b_low, b_high) = _summed(sides[False]), _summed(sides[True])
        certain.update(a_low, b_high)
        possible.update(a_high, b_low)
        if uncovered:
            size = sum(blocks[index].inner(diagonal).mid for index, diagonal in diagonals.items())
            uncovered = bool(np.isfinite(size).all() and ((b_low + b_high) / 2 <= UNCOVERED * size).all())

    zero = Ball(dtype(0))
    masses = {"demand": zero, "budget": zero, "limits": zero}
    ranges = []
    for frame, enclosed in zip(frames, balls, strict=True):
        role = "demand" if frame.covering else "limits" if frame.limit else "budget"
        if frame.mean == "least":
            masses[role] += mass(frame.enclosed_bound(dtype), enclosed)
        elif enclosed.mid.any():
            ranges.append(means.mass(frame, enclosed, dtype))
    demand, budget, limits = masses.values()
    low: Any = demand.lower
    high: Any = demand.upper
    if ranges and np.isfinite(low) and np.isfinite(high):
        # A mean asks for a definite C(x), which no Z but 0 can miss, whatever its mass.
        if not certain.covers and low >= 0:
            return math.inf, math.inf, uncovered
        low = rounded(fraction(low) + sum(least for least, _ in ranges), -math.inf)
        high = rounded(fraction(high) + sum(most for _, most in ranges), math.inf)
    size = sum(abs(frames[index].bound.diagonal()) @ diagonal.mid for index, diagonal in diagonals.items())
    return (
        certain.bound(low, budget.upper, limits.upper),
        possible.bound(high, budget.lower, limits.lower),
        uncovered and bool(low > DEMANDED * size),
    )


def _shown_exactly(data: Data, parts: list[Array]) -> Number:
    """Return the bound that the witness shows, in fractions."""
    frames = data.frames
    ratios = _Ratios(+1, least=0)
    grams = [rational.gram(frame, part) for frame, part in zip(frames, parts, strict=True)]
    for _, blocks in data.ranges(frames):
        each = [rational.inner(block, gram) for block, gram in zip(blocks, grams, strict=True)]
        packs, covers = (sum(each[f.index] for f in frames if f.covering == side) for side in (False, True))
        for a, b in np.c_[packs, covers]:
            ratios.covers |= b > 0
            ratios.greatest = min(ratios.greatest, Fraction(a) / b if b > 0 else math.inf)
            ratios.least = max(ratios.least, Fraction(a) / b if b < 0 else math.inf if a < 0 == b else 0)
    masses = [Fraction(0)] * 3  # the demand, the budget and the limits
    for frame, gram in zip(frames, grams, strict=True):
        masses[0 if frame.covering else 2 if frame.limit else 1] += rational.mass(frame, gram)
    return ratios.bound(*masses)


def inner_products(frame: Frame, block: Outer | Table, part: Array, enclosed: Ball) -> tuple[Array, Array]:
    """Return lower and upper bounds on <A_i, W> for each i."""
    each = block.inner(enclosed)
    low, high = each.lower, each.upper
    zero = (low <= 0) & (high > 0)
    if part.ndim == 2 and zero.any():
        # A variable that costs nothing must cover nothing, exactly, and so must all where none is feasible.
        rows, owner = block.rows(zero)
        if (rows.size + len(part)) * (part.shape[1] + len(frame.ignore)) <= EXACT_TERMS:
            for vector in _spanning(frame, part):
                if zero.any():
                    zero[owner[nonzero_rows(rows, vector)]] = False
            low[zero] = high[zero] = 0
    return np.maximum(low, 0) if isinstance(block, Outer) else low, high


def _spanning(frame: Frame, part: Array) -> Array:
    """Return rows whose span holds the columns of `part`, once they are projected."""
    clear = not any(nonzero_rows(frame.ignore, column).any() for column in part.T)
    return part.T if clear else np.r_[part.T, frame.ignore]


def _summed(bounds: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Add lower bounds, and upper bounds, apart: then a sum of nonnegative terms stays nonnegative."""
    low, high = ([Ball(end) for end in ends] for ends in zip(*bounds, strict=True))
    return sum(low[1:], low[0]).lower, sum(high[1:], high[0]).upper


def mass(bound: Ball, part: Ball) -> Ball:
    """Enclose <B, W>."""
    if part.mid.ndim == 1:
        return bound.map(lambda matrix: matrix.diagonal()) @ part
    return row_masses(bound, part).sums()


def row_masses(bound: Ball, factor: Ball) -> Ball:
    """Enclose the diagonal of B W W'."""
    if bound.radius is None and suits_kernels(bound.mid, factor):
        return enclosed_forms(bound.mid, factor)
    return joined([factor[rows].dots(image) for rows, image in product_rows(bound, factor)])


def _diagonal(part: Ball) -> Ball:
    return part if part.mid.ndim == 1 else part.dots(part)


def _projected(frame: Frame, part: Array, dtype: Any) -> Ball:
    return project(orthonormal(ball(frame.ignore, dtype)), ball(part, dtype))


def _real(frame: Frame, part: Array) -> Array:
    if part.ndim == 1:
        return np.r_[part.real, np.zeros(len(part))] if frame.doubled else part.real
    if frame.doubled:
        return np.r_[part.real, part.imag]
    return np.c_[part.real, part.imag] if np.iscomplexobj(part) else part


def _malformed(data: Data, witness: Witness) -> str | None:
    outline = data.outline
    given = (len(witness.packing), len(witness.covering))
    needed = (len(outline.packing), len(outline.covering))
    if given != needed:
        counts = "{} packing and {} covering blocks"
        return f"The witness has {counts.format(*given)}, but the instance has {counts.format(*needed)}."
    for frame, block, part in zip(
        data.frames, outline.blocks, witness.packing + witness.covering, strict=True
    ):
        what = f"The witness for {frame.name}"
        if part.ndim not in (1, 2) or len(part) != block.size:
            return f"{what} has shape {part.shape}, but the block has {block.size} rows."
        if not np.isfinite(part).all():
            return f"{what} has an entry that is not a finite number."
        if part.ndim == 1 and (part.imag.any() or part.real.min() < 0):
            return f"{what} has a negative or complex weight, so it is not positive semidefinite."
        if block.has_mean and (part.ndim == 1 or part.shape[1] > 2 * block.size):
            return f"{what} must be a factor of at most {2 * block.size} columns, as the block has a mean."
        if part.ndim == 1 and len(frame.ignore):
            return f"{what} is diagonal, but a block with ignored directions needs a factor."
    return None
