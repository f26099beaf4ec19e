"""Singular blocks: what their kernels force, what they rule out, and the rows that they make redundant."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import null_space, qr

from sdpcli.base.arrays import Array, Matrix, squared_row_norms, to_dense
from sdpcli.certify.bounds import empty_part
from sdpcli.linalg.nullspace import Kernel, exact_multiple, kernel
from sdpcli.model.blocks import Block
from sdpcli.transforms.presolve.restriction import RowCut, significant_svd

VANISHES = 1e-10
"""A product is zero if it is below this share of the size of its terms."""

MOST_DIRECTIONS = 500
"""How many directions of a kernel are examined together, as a dense matrix."""


def bound_kernel(block: Block) -> Kernel | None:
    """Return the kernel of a packing block's bound, if it has one."""
    if block.bound is None or (block.bound.ndim == 1 and block.bound.all()):
        return None
    return kernel(block.bound_matrix()) or None


def fence(block: Block, null: Kernel | None, rng: np.random.Generator) -> Array:
    """Return a witness part in the kernel of the bound, which every matrix that reaches into it will feel."""
    if null is None:
        return empty_part(block)
    if block.is_rows:
        return (block.bound_diagonal() == 0).astype(float)
    mix = np.eye(len(null)) if len(null) <= 8 else rng.integers(-99, 100, (len(null), 4)).astype(float)
    mix = _constrained(block, null.basis, mix)
    return np.column_stack([exact_multiple(null.basis @ (w * (abs(w).max() > VANISHES))) for w in mix.T])


def feels(block: Block, part: Array) -> Array:
    """Return whether each <A_i, part> is more than rounding."""
    if part.ndim == 1 or not part.any():
        return block.inner(part) > 0
    return block.inner(part) > VANISHES / 100 * block.inner(squared_row_norms(part))


def uncovered(block: Block, null: Kernel) -> Array | None:
    """Return a witness part in the kernel of all the C_i on which the bound is positive, if there is one."""
    bound = block.bound_matrix()
    heights = np.asarray((null.basis * (bound @ null.basis)).sum(axis=0)).ravel()
    basis = null.basis[:, np.argsort(-heights)[:MOST_DIRECTIONS]]
    mix = _constrained(block, basis, np.eye(basis.shape[1]))
    form = mix.T @ to_dense(basis.T @ (bound @ basis)) @ mix
    # A projected basis vector is the likelier to be exact, but an indefinite bound may need a combination.
    for weights in (mix[:, np.argmax(form.diagonal())], mix @ np.linalg.eigh(form)[1][:, -1]):
        direction = exact_multiple(basis @ weights)
        size = abs(direction) @ (abs(bound) @ abs(direction))
        if abs(weights).max() > VANISHES and direction @ (bound @ direction) > VANISHES * size:
            return direction[:, None]
    return None


def common_cut(block: Block, null: Kernel, other: Matrix) -> RowCut | None:
    """Ground the part of `null` on which the matrix `other` vanishes too: drop one row for each direction."""
    image = abs(other @ null.basis)
    sizes = abs(other) @ abs(null.basis)
    worst, size = (to_dense(m.max(axis=0)).ravel() for m in (image, sizes))
    vanishes = worst <= VANISHES * size
    common = null.columns(np.flatnonzero(vanishes))
    rest = null.columns(np.flatnonzero(~vanishes))
    basis, ground = common.basis, common.ground
    if 1 < len(rest) <= MOST_DIRECTIONS and len(rest) * block.size <= 1e7:
        scaled = to_dense(other @ rest.basis) / size[~vanishes]
        mix = null_space(np.linalg.qr(scaled, mode="r"), VANISHES) / size[~vanishes, None]
        if mix.size:
            basis = sp.hstack([basis, sp.csc_array(rest.basis @ (mix / abs(mix).max(axis=0)))], format="csc")
            ground = np.r_[ground, rest.ground[qr(mix.T, mode="r", pivoting=True)[1][: mix.shape[1]]]]
    if not len(ground):
        return None
    rows = np.setdiff1d(np.arange(block.size), ground)
    ignore = None
    if block.ignore is not None:
        # An ignored direction that sees the kernel can always be met by moving along it.
        left = significant_svd(block.ignore @ basis, block.ignore, basis)[0]
        others = null_space(left.T).T if left.size else np.eye(len(left))
        remaining = others @ block.ignore
        remaining = remaining[abs(remaining).max(axis=1) > VANISHES * abs(block.ignore).max()]
        ignore = remaining[:, rows] if len(remaining) else None
    return RowCut(rows, ignore, basis)


def _constrained(block: Block, basis: Matrix, mix: Array) -> Array:
    """Project the columns of `mix` so that `basis` @ `mix` is clear of the ignored directions."""
    if block.ignore is None:
        return mix
    right = significant_svd(block.ignore @ basis, block.ignore, basis)[2]
    return mix * 0.0 if len(right) == len(mix) else mix - right.T @ (right @ mix)
