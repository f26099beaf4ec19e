"""Variables that cost nothing. What they can cover needs no other variable."""

import math
from dataclasses import replace

import numpy as np

from sdpcli.backends.pencils import Backends
from sdpcli.base.arrays import Array, to_dense
from sdpcli.certify.claims import MOST_EXCESS, Point, confirm_point
from sdpcli.linalg.nullspace import kernel
from sdpcli.model.blocks import Block
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.transforms.presolve.restriction import DropRows, DropVariables, RowCut
from sdpcli.transforms.presolve.step import Step


class FreeVariables(Step):
    """Leaves only the directions that the free variables miss, and drops those variables."""

    degenerate = True

    def __init__(self, before: PositiveSDP, free: Array, weights: Array, rng: np.random.Generator) -> None:
        self._free = np.where(free, weights, 0.0)
        self._rng = rng
        self._kernels = [None if b.is_rows else kernel(b.combine(self._free)) for b in before.covering]
        cuts = [self._cut(k, block) for k, block in enumerate(before.covering)]
        self._rows = DropRows(before, [*[None] * len(before.packing), *cuts])
        self._variables = DropVariables(self._rows.after, ~free)
        super().__init__(before, self._variables.after)

    def _cut(self, k: int, block: Block) -> RowCut:
        null = self._kernels[k]
        if null is None:
            return RowCut(np.flatnonzero(block.combine(self._free).diagonal() <= 0))
        rows = np.unique(null.basis.indices)
        dependent = np.setdiff1d(rows, null.ground)
        ignore = np.zeros((len(dependent), block.size))
        ignore[:, null.ground] = -to_dense(null.basis[dependent])
        ignore[np.arange(len(dependent)), dependent] = 1.0
        ignore = (ignore if block.ignore is None else np.vstack([ignore, block.ignore]))[:, rows]
        ignore = ignore[ignore.any(axis=1)]
        return RowCut(rows, ignore if len(ignore) else None)

    def undo_point(self, point: Point, margin: float) -> Point | None:
        """Raise the free variables until the others need next to no help."""
        padded = self._variables.undo_point(point, margin)
        backends = Backends(self.before, self._rng)
        best = None
        allowed = 1.0 if point.load <= 1 else MOST_EXCESS
        for size in max(padded.x.max(initial=0.0) / self._free.max(), 1.0) * 4.0 ** np.arange(40):
            found = confirm_point(
                backends, Point(padded.x + size * self._free, math.nan), margin / 4, lambda: None
            )
            if found is None or found.load > allowed:
                continue
            best = found if best is None or found.upper < best.upper else best
            if best.upper <= point.upper * (1 + 4 * margin):
                break
        return best and replace(best, eigenvalues=None)

    def undo_witness(self, witness: Witness) -> Witness:
        """Z must miss the free variables exactly. Rebuilt from a kernel such as a Laplacian's, it does."""
        witness = self._rows.undo_witness(witness)
        parts = tuple(
            part if null is None else null.basis @ part[null.ground].astype(np.float32).astype(float)
            for part, null in zip(witness.covering, self._kernels, strict=True)
        )
        return Witness(witness.packing, parts)

    def push_x(self, x: Array) -> Array:
        return self._variables.push_x(x)
