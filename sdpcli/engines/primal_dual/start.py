"""Where the iteration starts, and where it restarts.

PDHG adds, so it is slow to cross orders of magnitude. A few multiplicative steps on smoothed row norms find
the magnitude of every variable and multiplier first.
"""

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.engines.primal_dual.program import TINY, Pair, StackedLP
from sdpcli.engines.primal_dual.tuning import IDLE_SHARE


def first_point(program: StackedLP) -> Array:
    """Return an x in which every variable has the same total weight in the rows."""
    weights = program.magnitudes.flipped.times(np.ones(program.shape[0]))
    return 1 / np.where(weights > 0, weights, weights.max())


def smoothed_step(program: StackedLP, x: Array, power: float) -> tuple[Pair, Array]:
    """Return x, scaled, with multipliers from the `power`-norms of its rows, and a better x for those norms.

    The limits' multipliers are left at zero.
    """
    activity = program.magnitudes.times(x)
    multipliers = np.zeros(program.shape[0])
    if program.form != "packing":
        covers = activity[program.covering]
        covers = np.where(covers > 0, covers, np.inf)
        weights = (covers.min() / covers) ** power
        multipliers[program.covering] = weights / (weights.sum() * covers)
    if program.form != "covering":
        loads = activity[program.packing]
        weights = (loads / (loads.max() + TINY)) ** (power - 1) + 1e-12
        multipliers[program.packing] = weights / weights.sum()
    costs = np.abs(program.costs(multipliers))
    gains = np.abs(program.gains(multipliers))
    cost = x @ costs + TINY
    gain = x @ gains
    idle = IDLE_SHARE / len(x)
    factors = ((x * gains / gain + idle) / (x * costs / cost + idle)) ** (1 / (power + 1))
    if program.form == "packing":
        multipliers *= gain / cost
        scale = multipliers.sum() / gain
    else:
        scale = multipliers[program.covering].sum() / gain
        multipliers[program.covering] *= cost / gain
    x = scale * x
    mu = scale * cost if program.form == "mixed" else 1.0
    return Pair(program.clipped(x), multipliers, float(mu)), program.clipped(x * factors)


def recentred(program: StackedLP, new: Pair, old: Pair) -> Pair:
    """Return `new` at the scales that an optimum has. A side that has vanished is taken from `old`."""
    x = new.x if new.x.any() else old.x
    multipliers = new.multipliers.copy()
    covering = multipliers[program.covering]
    packing = multipliers[program.packing]
    for side in (program.covering, program.packing):
        if not multipliers[side].any():
            multipliers[side] = old.multipliers[side] / 2
    if program.form == "mixed":
        packing /= packing.sum()
    activity = program.matrix.times(x)
    needed = covering.sum()
    covered = covering @ activity[program.covering]
    packed = float(packing @ activity[program.packing])
    mixed = program.form == "mixed"
    cost, mu = (packed, max(new.mu, packed, 1e-3 * old.mu)) if mixed else (program.cost @ x, 1.0)

    if program.form == "packing":
        if packed > 0 and cost > 0:
            x = x * (packing.sum() / packed)
            multipliers = multipliers * (cost / packed)
    elif not program.has_limits and min(needed, covered, cost) > 0:
        x = x * (needed / covered)
        covering *= cost / covered
        mu = cost * needed / covered if mixed else 1.0
    return Pair(x, multipliers, float(mu))
