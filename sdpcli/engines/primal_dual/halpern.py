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
        self._program = program
        self._steps = steps
        signed = start.multipliers * program.signs
        deflation = steps.deflation
        extra = (0.0, 0.0) if deflation is None else (deflation.right @ start.x, deflation.left @ signed)
        self._anchor = np.concatenate([start.x, signed, [start.mu, *extra]])
        self._state = self._anchor.copy()
        self._reflected = self._anchor.copy()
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
        program = self._program
        anchor = self._anchor
        state = self._state
        new = self._reflected
        width = program.shape[1]
        covering = program.covering.stop
        mirrored = self._previous
        primal = slice(0, width)
        dual = slice(width, -3)
        x = state[primal]
        new_x = new[primal]
        mirrored_x = mirrored[primal]
        z = state[dual]
        new_z = new[dual]
        mirrored_z = mirrored[dual]
        new_covering = new_z[:covering]
        mirrored_covering = mirrored_z[:covering]
        new_others = new_z[covering:]
        mirrored_others = mirrored_z[covering:]
        packing = z[program.packing]
        new_packing = new_z[program.packing]
        add_columns = program.matrix.columns.add_product
        add_rows = program.matrix.rows.add_product
        (primal_stride, dual_stride) = self._strides
        deflation = self._steps.deflation
        mixed = program.form == "mixed"
        mu_stride = 2 * self._steps.mu
        twice_ceiling = None if program.ceiling is None else 2 * program.ceiling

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
            if twice_ceiling is not None:
                np.minimum(new_x, twice_ceiling - x, out=new_x)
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
        program = self._program
        width = self._program.shape[1]
        point = (self._reflected - self._previous) / 2
        x = program.clipped(point[:width])
        return Pair(x, np.abs(point[width:-3]), float(point[-3]) if program.form == "mixed" else 1.0)
