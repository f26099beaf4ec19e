"""Reflected Halpern iteration on the primal-dual hybrid gradient (PDHG) operator, between two restarts.

With T one PDHG step, iteration k takes v to (k (2 T(v) - v) + anchor) / (k + 1). The steps are diagonal,
and may come with a `Deflation`.
"""

import numpy as np

from sdpcli.engines.primal_dual.program import Pair, StackedLP
from sdpcli.engines.primal_dual.steps import Steps


class Halpern:
    """The iteration anchored at one iterate.

    The state is one vector: x, then the multipliers with the signs of their rows, then mu, and last the
    deflation's variable and its multiplier.
    """

    def __init__(self, program: StackedLP, steps: Steps, start: Pair) -> None:
        self._program, self._steps = program, steps
        signed, deflation = start.multipliers * program.signs, steps.deflation
        extra = (0.0, 0.0) if deflation is None else (deflation.right @ start.x, deflation.left @ signed)
        self._anchor = np.concatenate([start.x, signed, [start.mu, *extra]])
        self._state, self._reflected = self._anchor.copy(), self._anchor.copy()
        self._previous = self._anchor.copy()
        self._constants = np.concatenate(
            [
                program.cost if program.form == "packing" else -program.cost,
                -program.bounds(0.0 if program.form == "mixed" else 1.0),
                np.zeros(3),
            ]
        )
        self._strides = 2 * steps.primal, -2 * steps.dual
        self._weights = np.concatenate([1 / steps.primal, 1 / steps.dual])
        self.count = 0

    def advance(self, count: int) -> float:
        """Take `count` steps, and return the length of the last PDHG step in the metric of the steps."""
        program, anchor, state, new = self._program, self._anchor, self._state, self._reflected
        width, covering = program.shape[1], program.covering.stop
        mirrored = self._previous
        primal, dual = slice(0, width), slice(width, -3)
        x, new_x, mirrored_x = state[primal], new[primal], mirrored[primal]
        z, new_z, mirrored_z = state[dual], new[dual], mirrored[dual]
        new_covering, mirrored_covering = new_z[:covering], mirrored_z[:covering]
        new_others, mirrored_others = new_z[covering:], mirrored_z[covering:]
        packing, new_packing = z[program.packing], new_z[program.packing]
        add_columns, add_rows = program.matrix.columns.add_product, program.matrix.rows.add_product
        (primal_stride, dual_stride), deflation = self._strides, self._steps.deflation
        mixed, mu_stride = program.form == "mixed", 2 * self._steps.mu
        top = None if program.ceiling is None else 2 * program.ceiling

        # Reflecting v through the projection of g onto v >= 0 gives max(2 g - v, -v), so each half takes a
        # double step and clips it at the mirrored state.
        for step in range(self.count + 1, self.count + count + 1):
            np.negative(state, out=mirrored)
            np.copyto(new, self._constants)
            add_columns(z, new_x)
            if deflation is not None:
                mismatch = state[-1] - deflation.left @ z
                new_x += mismatch * deflation.right
                new[-2] = state[-2] - 2 * deflation.primal * mismatch
            new_x *= primal_stride
            new_x += x
            np.maximum(new_x, mirrored_x, out=new_x)
            if top is not None:
                np.minimum(new_x, top - x, out=new_x)
            if mixed:
                new[-3] = mu = state[-3] - mu_stride * (1 + packing.sum())
                new_packing -= mu

            add_rows(new_x, new_z)
            if deflation is not None:
                mismatch = new[-2] - deflation.right @ new_x
                new_z += mismatch * deflation.left
                new[-1] = state[-1] + 2 * deflation.dual * mismatch
            new_z *= dual_stride
            new_z += z
            if covering:
                np.maximum(new_covering, mirrored_covering, out=new_covering)
            if len(new_others):
                np.minimum(new_others, mirrored_others, out=new_others)

            np.subtract(new, anchor, out=state)
            state *= step / (step + 1)
            state += anchor
        self.count += count
        move = (new + mirrored)[:-3]
        return float(np.sqrt((move * move) @ self._weights)) / 2

    def iterate(self) -> Pair:
        """Return the result of the last PDHG step, which unlike the state respects all signs and ceilings."""
        program, width = self._program, self._program.shape[1]
        point = (self._reflected - self._previous) / 2
        x = program.clipped(point[:width])
        return Pair(x, np.abs(point[width:-3]), float(point[-3]) if program.form == "mixed" else 1.0)
