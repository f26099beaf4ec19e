"""Whole answers. Each is a second point of the instance, so no application is known here.

formats/instance.md says which points are whole, and what their values are.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array
from sdpcli.model.certificate import ProvedAnswer, ProvedValue, WholeAnswer
from sdpcli.model.objective import Objective, ObjectiveBounds
from sdpcli.model.positive import Chunked, Whole
from sdpcli.verify.exact import Exact, rounded, times
from sdpcli.verify.terms import Data, Table
from sdpcli.verify.upper import Checker
from sdpcli.verify.verdict import PROVED, Finding, refuted, together, undecided

VALUE_ROUNDING = 1e-12
"""The share by which a stated value may lie outside its enclosure."""

WIDTHS = (1e-9, 2e-7, 1e-4, 1e-2)
"""The shares on either side of a level at which covering is tested, until both sides are settled."""

FINEST_UP_TO = 300
"""The rows up to which the first of them is tried. A larger block is slow to fail at it."""

MOST_HALVINGS = 60


@dataclass(frozen=True)
class _Enclosure:
    """The instance's objective at a point is from `low` to `high`, if `finding` holds."""

    finding: Finding
    low: Fraction = Fraction(0)
    high: Fraction = Fraction(0)


def check_answer(
    data: Data, answer: WholeAnswer, bounds: ObjectiveBounds
) -> tuple[Finding, ProvedValue | None]:
    """Check that the answer is whole, keeps to its counts and has its value. `bounds` are confirmed."""
    whole, objective = data.outline.whole, data.outline.objective
    if whole is None:
        return refuted("The certificate has an `answer`, but this instance has no whole answers."), None
    if not math.isfinite(answer.value):
        return refuted(f"The answer's value is {answer.value!r}, but must be a finite number."), None
    found = _enclosed(data, whole, answer, halvings=0)
    if not found.finding.holds:
        return found.finding, None
    proved = _proved(found, answer.value, whole, objective, bounds)
    if abs(proved.value - answer.value) > VALUE_ROUNDING * abs(proved.value):
        side = "at most" if proved.value < answer.value else "at least"
        return refuted(f"The answer's value is {side} {proved.value!r}, not {answer.value!r}."), None
    return found.finding, proved


def prove_answer(
    instance: Chunked, bounds: ObjectiveBounds, point: Array, guess: float, whole: Whole
) -> ProvedAnswer | None:
    """Find a value of `point` that `check_answer` accepts. It is `guess`, if that is accurate."""
    if not math.isfinite(guess):
        return None
    with np.errstate(all="ignore"):
        data = Data(instance)
        found = _enclosed(data, whole, WholeAnswer(point, guess), MOST_HALVINGS)
        objective = data.outline.objective
        if found.finding.holds and _proved(found, guess, whole, objective, bounds).value != guess:
            guess = float((found.low + found.high) / 2)
            found = _enclosed(data, whole, WholeAnswer(point, guess), halvings=0)
    proved = _proved(found, guess, whole, objective, bounds)
    if not found.finding.holds or proved.value != guess:
        return None
    randomised = found.finding.assurance == "probabilistic"
    return ProvedAnswer(proved.value, proved.lower, proved.upper, proved.efficiency, point, randomised)


def _proved(
    found: _Enclosure, value: float, whole: Whole, objective: Objective, bounds: ObjectiveBounds
) -> ProvedValue:
    """Put the enclosure in the user's terms, with the number in it that is nearest to `value`."""
    lower = objective.widened(rounded(found.low, -math.inf), -1)
    upper = objective.widened(rounded(found.high, math.inf), 1)
    # Signs are a witness, so they lie below the optimum mu. Counts are an x, and lie above it.
    maximised = (whole.kind == "signs") == objective.rises_with_mu
    smaller, larger = (lower, bounds.upper) if maximised else (bounds.lower, upper)
    efficiency = None
    if smaller > 0 and 0 < larger < math.inf:
        efficiency = min(rounded(Fraction(smaller) / Fraction(larger), -math.inf), 1.0)
    return ProvedValue(min(max(value, lower), upper) + 0.0, lower + 0.0, upper + 0.0, efficiency)


def _enclosed(data: Data, whole: Whole, answer: WholeAnswer, halvings: int) -> _Enclosure:
    point, objective = answer.point, data.outline.objective
    if point.shape != (data.variables,):
        fault = f"The answer has {point.size} entries, but the instance has {data.variables} variables."
        return _Enclosure(refuted(fault))
    if whole.kind == "signs":
        stray = ~np.isin(point, (-1, 1))
        wanted = "1 or -1"
    else:
        stray = ~((point >= 0) & (point % 1 == 0))
        wanted = "a whole number from 0 up"
    if stray.any():
        return _Enclosure(refuted(f"Entry {stray.argmax()} of the answer is not {wanted}."))
    point = point.astype(float)
    if whole.kind == "signs":
        return _of_signs(data, point)
    if objective.sense == "min":
        return _of_cover(data, point)
    level = (answer.value - objective.offset) / objective.scale * whole.total
    return _of_plan(data, point, whole.total, level, halvings)


def _between(objective: Objective, finding: Finding, *shares: Fraction) -> _Enclosure:
    """`shares` are the ends of mu, or of 1 / mu if that is what the objective is linear in."""
    values = [Fraction(objective.offset) + Fraction(objective.scale) * share for share in shares]
    return _Enclosure(finding, min(values), max(values))


def _of_signs(data: Data, signs: Array) -> _Enclosure:
    """Where x is a diagonal of one cost c, the witness s s' shows mu >= c s'Bs."""
    outline = data.outline
    costs = set[float]()
    fits = _has_one_cost_row(data) and len(outline.covering) == 1 and outline.objective.sense == "min"
    cover = data.frames[-1]
    fits = fits and (cover.size, len(cover.ignore), cover.mean) == (data.variables, 0, "least")
    for first, chunk in data.instance.chunks() if fits and not cover.doubled else ():
        units = sp.eye_array(cover.size, chunk.variables, k=-first, format="csr")
        fits = fits and not (sp.csr_array(chunk.covering[0].diagonals()) != units).nnz
        costs.update(np.unique(chunk.packing[0].inner(np.ones(1))).tolist())
    if not fits or len(costs) != 1:
        return _Enclosure(refuted("The instance is not of the form whose whole answers are signs."))
    bound = sp.coo_array(cover.bound)
    form = _exact_sum(bound.data * signs[bound.row] * signs[bound.col])
    if form is None:
        return _Enclosure(undecided("The answer's value overflows."))
    cost = Fraction(costs.pop()) / Fraction(data.frames[0].bound.diagonal()[0])
    return _between(outline.objective, PROVED, cost * form)


def _of_cover(data: Data, counts: Array) -> _Enclosure:
    """x covers as it is, and mu is its cost."""
    if not _has_one_cost_row(data):
        return _Enclosure(refuted("The instance is not of the form whose whole answers are covers."))
    checker = Checker(data, counts)
    cost = Fraction(0)
    covers = together(checker.check(frame) for frame in data.frames if frame.covering)
    for span, (block,) in data.ranges(data.frames[:1]):
        assert isinstance(block, Table)
        if len(used := np.flatnonzero(counts[span])):
            cost += times(block.table[:, used], Exact.of(counts[span][used])).fractions()[0]
    mu = cost / Fraction(data.frames[0].bound.diagonal()[0])
    return _between(data.outline.objective, _of_answer(covers, "The answer is no cover"), mu)


def _of_plan(data: Data, counts: Array, total: float, level: float, halvings: int) -> _Enclosure:
    """P(x) <= `total` B, and 1 / mu is the level to which x / `total` covers. `level` is a guess for x."""
    checker = Checker(data, counts, total)
    if data.outline.has_limits:
        return _Enclosure(refuted("An instance with limits has no whole answers."))
    packs = together(checker.check(frame) for frame in data.frames if not frame.covering)
    packs = _of_answer(packs, "The answer does not keep to its counts")
    if not packs.holds:
        return _Enclosure(packs)
    if not 0 < level < math.inf:
        return _Enclosure(refuted("The answer's value is not one that a point which covers can have."))
    levels = _Levels(checker)
    widths = WIDTHS if max(block.size for block in data.outline.covering) <= FINEST_UP_TO else WIDTHS[1:]
    for width in widths:
        levels.test(level * (1 - width))
        levels.test(level * (1 + width))
        if levels.are_enclosed:
            break
    for _ in range(0 if levels.low <= level <= levels.high else halvings):
        if levels.high < levels.low * (1 + widths[0]) or not levels.test(levels.middle):
            break
    if not levels.are_enclosed and levels.low <= level <= levels.high:
        return _Enclosure(
            undecided("The answer's value is too close to call: its matrix is nearly singular.")
        )
    ends = (Fraction(min(end, 1e308)) / Fraction(total) for end in (levels.low, levels.high))
    return _between(data.outline.objective, together([packs, levels.finding]), *ends)


class _Levels:
    """x covers `low` times the bounds, by `finding`, and does not cover `high` times them."""

    def __init__(self, checker: Checker) -> None:
        self._checker = checker
        self.low, self.high = 0.0, math.inf
        self.finding = PROVED

    @property
    def are_enclosed(self) -> bool:
        return self.low > 0 and self.high < math.inf

    @property
    def middle(self) -> float:
        return 2 * self.low if self.high == math.inf else self.low / 2 + self.high / 2

    def test(self, level: float) -> bool:
        """Move an end to `level` if it lies between them. Return whether one has moved."""
        if not self.low < level < self.high:
            return False
        frames = (frame for frame in self._checker.data.frames if frame.covering)
        found = together(self._checker.check(frame, level) for frame in frames)
        if found.holds is False:
            self.high = level
        elif found.holds and found.assurance != "conditional":
            self.low, self.finding = level, found
        return level in (self.low, self.high)


def _of_answer(finding: Finding, fault: str) -> Finding:
    """Restate a finding about x as one about the answer, which may rest on no assumption."""
    if finding.holds and finding.assurance == "conditional":
        return undecided(f"The answer holds only under an assumption. {finding.assumptions[0]}")
    prefix = fault if finding.holds is False else "The answer is too close to call"
    reasons = (f"{prefix}: {reason.rpartition(': ')[2]}" for reason in finding.reasons)
    return replace(finding, reasons=tuple(reasons))


def _has_one_cost_row(data: Data) -> bool:
    packing = data.outline.packing
    plain = len(packing) == 1 and packing[0].size == 1 and packing[0].is_rows and not data.frames[0].doubled
    return plain and packing[0].bound_diagonal()[0] > 0


def _exact_sum(terms: Array) -> Fraction | None:
    """Return the sum without rounding, or None if it overflows."""
    if not abs(terms).sum() < 1e308:
        return None
    parts = terms.tolist()
    total = Fraction(0)
    while rest := math.fsum(parts):
        parts.append(-rest)
        total += Fraction(rest)
    return total
