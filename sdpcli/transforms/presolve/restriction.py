"""The two steps that make a problem smaller: dropping variables, and dropping rows."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sdpcli.base.arrays import Array, Matrix
from sdpcli.certify.bounds import UNREACHED, empty_part, inner_and_size, least_ratio, side_inner
from sdpcli.certify.claims import Point
from sdpcli.model.blocks import Block
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.transforms.presolve.blocks import keep_rows, keep_variables
from sdpcli.transforms.presolve.step import Step, with_blocks, with_parts


class DropVariables(Step):
    """Variables that are zero in some optimum.

    Those that a singular bound forces to zero may look like bargains to the witness. `fences`, one part for
    each packing block, lie in the kernels of the bounds: adding them to Y prices such variables out for free.
    """

    def __init__(self, before: PositiveSDP, kept: Array, fences: tuple[Array, ...] | None = None) -> None:
        super().__init__(before, with_blocks(before, [b.mapped(keep_variables, kept) for b in before.blocks]))
        self._kept, self._fences = kept, fences
        self.degenerate = fences is not None

    def undo_point(self, point: Point, margin: float) -> Point:
        x = np.zeros(len(self._kept))
        x[self._kept] = point.x
        return replace(point, x=x)

    def undo_witness(self, witness: Witness) -> Witness:
        if self._fences is None:
            return witness
        packing, kept = self.before.packing, self._kept
        packs = side_inner(packing, witness.packing)
        covers, sizes = inner_and_size(self.before.covering, witness.covering)
        if (covers <= UNREACHED * sizes)[kept].all():  # the other variables cover nothing
            return Witness(self._fences, witness.covering)
        ratio = least_ratio(packs[kept], covers[kept])
        shortfall = (ratio * covers - packs)[~kept] / side_inner(packing, self._fences)[~kept]
        weight = 2 * max(float(shortfall.max()), 0.0)
        parts = tuple(
            part + weight * fence if part.ndim == 1 else np.hstack([part, weight**0.5 * fence])
            for part, fence in zip(witness.packing, self._fences, strict=True)
        )
        return Witness(parts, witness.covering)

    def push_x(self, x: Array) -> Array:
        return x[self._kept]


@dataclass(frozen=True)
class RowCut:
    """What remains of a block: its `rows`, and the directions among them to `ignore`.

    `kernel` (n, g) spans directions in which the block is zero. A witness may move along them, and does so
    to get clear of the block's own ignored directions.
    """

    rows: Array
    ignore: Array | None = None
    kernel: Matrix | None = None

    def apply(self, block: Block) -> Block | None:
        if len(self.rows) <= (0 if self.ignore is None else np.linalg.matrix_rank(self.ignore)):
            return None
        return block.mapped(partial(keep_rows, rows=self.rows, ignore=self.ignore))

    def lift(self, block: Block, part: Array) -> Array:
        if part.ndim == 1 and not block.is_rows:  # what remained of the block was separate rows
            part = np.diag(np.sqrt(part))[:, part > 0]
        whole = np.zeros((block.size, *part.shape[1:]), part.dtype)
        whole[self.rows] = part
        if self.kernel is None or block.ignore is None:
            return whole
        seen = block.ignore @ self.kernel
        left, values, right = significant_svd(seen, block.ignore, self.kernel)
        return whole - self.kernel @ ((right.T / values) @ (left.T @ (block.ignore @ whole)))


class DropRows(Step):
    """Rows and blocks that constrain nothing. `cuts` has None for a block that stays whole."""

    def __init__(self, before: PositiveSDP, cuts: list[RowCut | None]) -> None:
        pairs = zip(before.blocks, cuts, strict=True)
        self._cuts = cuts
        self._blocks = [block if cut is None else cut.apply(block) for block, cut in pairs]
        super().__init__(before, with_blocks(before, self._blocks))

    def undo_point(self, point: Point, margin: float) -> Point | None:
        # Slightly negative entries can break a row whose bound asks for nothing.
        for block, cut in zip(self.before.covering, self._cuts[len(self.before.packing) :], strict=True):
            if cut and block.is_rows and (block.combine(point.x).diagonal() < block.bound_diagonal()).any():
                return None
        return point

    def undo_witness(self, witness: Witness) -> Witness:
        remaining = iter(witness.packing + witness.covering)
        parts = []
        for block, cut, after in zip(self.before.blocks, self._cuts, self._blocks, strict=True):
            part = empty_part(block) if after is None else next(remaining)
            parts.append(part if cut is None or after is None else cut.lift(block, part))
        return with_parts(self.before, parts)


def significant_svd(product: Array, left: Array, right: Matrix) -> tuple[Array, Array, Array]:
    """Return the thin SVD of `product` = `left` @ `right`, without the values that are rounding."""
    u, values, vt = np.linalg.svd(product, full_matrices=False)
    kept = values > 1e-10 * (abs(left) @ abs(right)).max(initial=0.0)
    return u[:, kept], values[kept], vt[kept]
