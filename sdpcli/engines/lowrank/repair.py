"""From the multipliers of a factor to a point that covers.

The multipliers make diag(slack) - coupling nearly PSD, but not quite. Adding t * weights to the slack repairs
it, where t is the top eigenvalue of the pencil (coupling - diag(slack), diag(weights)). The weights are the
coupling's absolute row sums, or strengths, which keeps that spectrum narrow whatever the range of the data.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.engines.lowrank import tuning
from sdpcli.engines.lowrank.eigenvalue_bound import RESOLUTION, EigenvalueBound
from sdpcli.engines.lowrank.standard_form import UnitForm, rescaled


@dataclass(frozen=True)
class Look:
    """The state of a repair.

    Attributes:
        estimate: the cost that the Ritz value gives. No repair of these multipliers is cheaper.
        slack: if not None, diag(slack) >= coupling is confirmed.
        fraction: the share of the expected steps that are done.
    """

    estimate: float
    slack: Array | None
    fraction: float


def repair(
    form: UnitForm,
    slack: Array,
    lower: float,
    target: float,
    insist: bool,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> Iterator[Look]:
    """Yield ever cheaper repairs, until one costs at most `target` or none is likely to.

    With `insist`, a target out of reach gives way to one that is quickly confirmed.
    """
    slack = np.maximum(form.by_row(form.multipliers(slack)) - form.diagonal, slack)
    base = form.value(slack)
    dominant = slack > tuning.DOMINANT * form.strength
    weights = form.by_group(np.maximum, np.where(dominant, 0.0, form.strength))
    price = max(float(weights.sum()), abs(target - base), 1e-300)
    allowed = (target - base) / price
    gap = (target - lower) / price
    # A dominant row's weight is its slack, scaled down so that the shift t = `allowed` restores it exactly.
    slack = np.where(dominant, slack / (1 + max(allowed, 0.0)), slack)
    weights = np.where(dominant, slack, form.by_row(weights))
    scale = 1 / np.sqrt(weights)
    tick()
    single = (
        len(slack) > tuning.CHOLESKY_ROWS
        and gap > tuning.SINGLE_GAP
        and not isinstance(form.coupling, np.ndarray)
    )
    dtype = np.float32 if single and (slack <= tuning.DOMINANT * weights).all() else np.float64
    largest = EigenvalueBound(rescaled(form.coupling, scale, scale, dtype), -slack / weights, rng)

    steps = tuning.FIRST_STEPS
    cholesky_steps = _cholesky_steps(form)
    tried_sparse = False
    while True:
        ritz = largest.advance(steps, tick)
        if not allowed - ritz > gap * (1 - tuning.PROMISING if steps <= tuning.EARLY_STEPS else tuning.SPARE):
            least = (lower - base) / price
            if not (insist and ritz > least):
                yield Look(base + price * ritz, None, 1.0)
                return
            gap = 3 * (ritz - least)
            allowed = least + gap
        left = max(largest.steps_left(ritz, allowed), 0.0)
        shift = largest.bound(ritz)
        if left > tuning.SPARSE_FACTOR_STEPS and not tried_sparse:
            # On a mesh, one sparse factorisation takes the place of thousands of steps.
            tried_sparse = True
            covering = slack + (allowed - tuning.SPARE * gap / 4) * weights
            if form.is_covered_by(covering):
                yield Look(base + price * ritz, covering, 1.0)
                return
        # After a fifth of the steps, the Ritz value is close enough for a factorisation to be worth trying.
        converged = left < 4 * steps or steps > 2 * len(slack) or largest.exhausted
        futile = left > tuning.MOST_STEPS - steps or allowed - ritz < 2 * RESOLUTION or largest.exhausted
        factorise = shift > allowed and converged and cholesky_steps < (math.inf if futile else left)
        if factorise and largest.is_below(trial := (ritz + 3 * allowed) / 4):
            shift = trial
        shift = max(shift, ritz + tuning.SPARE * gap)
        yield Look(base + price * ritz, slack + shift * weights, steps / (steps + left))
        if shift <= allowed or factorise or (futile and (converged or math.isinf(cholesky_steps))):
            return
        steps += max(2, min(math.ceil(left), steps // 2))


def _cholesky_steps(form: UnitForm) -> float:
    """Return the number of Lanczos steps that cost as much as a dense factorisation."""
    size = len(form.rows)
    if size > tuning.CHOLESKY_ROWS:
        return math.inf
    return (size**3 / 100 + 4 * size**2) / (form.product_cost + 4 * size + 10_000)
