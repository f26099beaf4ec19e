"""The upper bound: a point from an iterate, repaired on the working set and measured on the whole program."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.certify.claims import Point
from sdpcli.engines.primal_dual.program import TINY, Pair, StackedLP
from sdpcli.engines.primal_dual.repair import ROUNDING, cover, fill, fill_up_to, pack, shrink
from sdpcli.engines.primal_dual.screening import Part
from sdpcli.engines.primal_dual.translation import Translation
from sdpcli.engines.primal_dual.tuning import MOMENTUM, NEGOTIATIONS, RESISTANCE
from sdpcli.search.search import Search


def repaired_point(program: StackedLP, at: Pair, target_gap: float, tick: Callable[[], None]) -> Point:
    """Return the best point that repair finds near `at`. It may exceed limits by the share `target_gap`."""
    points = (measure(program, x) for x in _candidates(program, at, target_gap, tick))
    return min(points, key=lambda point: (max(point.load, 1 + target_gap), point.upper))


def whole_point(part: Part, point: Point, at: Pair) -> Point:
    """Repair a point of `part` in the rows that were left out."""
    whole = part.whole
    x = part.extend_x(point.x)
    if part.program.shape[0] == whole.shape[0] and point.upper < math.inf:
        return Point(x, point.upper, point.load)
    if whole.form == "packing":
        return measure(whole, shrink(whole.matrix, x, np.full(whole.shape[0], point.upper)))
    return measure(whole, _completed(whole, x, whole.prices(part.extend_multipliers(at.multipliers))))


def measure(program: StackedLP, x: Array) -> Point:
    """Scale x to cover, and return it with its bounds."""
    activity = program.matrix.times(x)
    least = program.cost @ x if program.form == "packing" else activity[program.covering].min()
    peak = program.cost @ x if program.form == "covering" else activity[program.packing].max()
    if not (0 < least < math.inf and peak >= 0):
        return Point(x, math.inf, math.inf)
    load = activity[program.limits].max(initial=0)
    if program.ceiling is not None:
        load = max(load, (x / program.ceiling).max())
    return Point(x / least, float(peak / least), float(load / least))


def offer(translation: Translation, point: Point, search: Search) -> None:
    """Claim a measured point if it keeps to the limits with a margin. If it nearly does, have it repaired."""
    if point.upper < search.upper and point.load <= 1 + search.target_gap:
        safe = _with_margin(translation, point, search.margin)
        search.offer_point(safe if safe.load <= 1 else point, confirmed=safe.load <= 1)


def _with_margin(translation: Translation, point: Point, margin: float) -> Point:
    """Return the point with claims that hold in exact arithmetic. Its ceilings hold too, if they can."""
    program = translation.program
    x = point.x * (1 + margin)
    spare = (1 + margin) ** 2
    if program.ceiling is not None and point.load * spare > 1:
        clipped = program.clipped(x)
        activity = program.matrix.times(clipped)
        covers = activity[program.covering]
        # A row that only variables at their ceilings cover gains no margin.
        bare = np.flatnonzero(covers < 1 + margin / 1000)
        if covers.min() > 1 - ROUNDING and translation.covers_exactly(bare, clipped):
            peak = program.cost @ clipped if program.form == "covering" else activity[program.packing].max()
            load = activity[program.limits].max(initial=0)
            return Point(clipped, float(peak * (1 + margin)), max(float(load * (1 + margin)), 1.0))
    return Point(x, point.upper * spare, point.load * spare)


def _candidates(program: StackedLP, at: Pair, target_gap: float, tick: Callable[[], None]) -> Iterator[Array]:
    """Yield repairs of the iterate's x, the cheapest first."""
    if program.form == "packing":
        yield pack(program.matrix, at.x, np.ones(program.shape[0]))
        return
    prices = program.prices(at.multipliers)
    covered = cover(program.matrix, at.x, _needs(program), prices)
    yield _completed(program, covered, prices)
    if program.covering.stop == program.shape[0]:
        return
    # Covering has loaded the other rows, so the two sides have to share what repair cannot remove.
    x = _negotiated(program, program.clipped(covered), at.mu * (1 + target_gap / 2), tick)
    if program.ceiling is not None and (least := program.matrix.times(x)[program.covering].min()) > 0:
        x = _completed(program, x / least, prices)
    yield x


def _negotiated(program: StackedLP, x: Array, mu: float, tick: Callable[[], None]) -> Array:
    """Move each variable by the mean logarithmic violation of the tight rows that it has a share in.

    The iteration meets rows in the order of their prices, so it leaves for last those that are all but free
    to meet. Here all rows count alike, and any number of orders of magnitude is one step.
    """
    matrix = program.magnitudes
    bounds = program.bounds(mu)
    move = np.zeros(len(x))
    for _ in range(NEGOTIATIONS):
        tick()
        activity = np.maximum(program.matrix.times(x), 1e-200)
        wanted = np.log(bounds / activity)
        violation = program.signs * wanted
        if violation.max() <= ROUNDING:
            break
        weights = np.exp(RESISTANCE * np.minimum(violation, 0)) / activity
        pull = matrix.flipped.times(weights * wanted * (violation > 0))
        move = MOMENTUM * move + pull / (matrix.flipped.times(weights) + TINY)
        x = program.clipped(x * np.exp(np.clip(move, -30, 30)))
    return x


def _completed(program: StackedLP, x: Array, prices: Array) -> Array:
    """Return x raised to cover every row, and within its ceilings."""
    if program.ceiling is None and not program.has_negatives:
        return fill(program.matrix, x, _needs(program), prices)
    ceiling = np.inf if program.ceiling is None else program.ceiling
    return fill_up_to(program.matrix, x, _needs(program), prices, ceiling)


def _needs(program: StackedLP) -> Array:
    return np.where(program.signs > 0, 1.0, -np.inf)
