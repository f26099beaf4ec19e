"""Whether x meets a program's own inequalities: exactly, or to a small share of each row's terms.

Whoever wrote the certificate chose x. So in the terms, no variable counts as larger than the size that the
file's own numbers give it, and a large x buys no tolerance.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array
from sdpcli.model.batches import FEWEST, MOST_ROWS
from sdpcli.model.blocks import Block
from sdpcli.model.certificate import LOOSENESS
from sdpcli.model.positive import PositiveSDP
from sdpcli.model.program import MatrixInequality, Program
from sdpcli.verify.balls import Ball
from sdpcli.verify.exact import Exact, rounded, times
from sdpcli.verify.program.sizes import sizes_of
from sdpcli.verify.terms import Data
from sdpcli.verify.upper import Checker
from sdpcli.verify.verdict import PROVED, Finding, assuming, refuted, together, undecided

SHARES = (1e-14, 1e-12, LOOSENESS)
"""The shares of its diagonal terms by which a matrix inequality is loosened, until it holds."""

NEAR_ZERO = 1e-9
"""No bracket around 0 is within eps.

This share of the objective's terms is narrow enough for `optimal`.
"""


@dataclass(frozen=True)
class Violation:
    """The inequality of the program's `row` fails by `amount`, which is `share` of its own terms."""

    row: int
    amount: float
    share: float

    def describe(self, program: Program) -> str:
        return f"{program.constraint(self.row)} by {self.amount:.3g}, which is {self.share:.2g} of its terms"


def objective_at(program: Program, x: Array) -> Fraction:
    """Return costs'x, without the offset."""
    used = np.flatnonzero((program.costs != 0) & (x != 0))
    return Fraction(times(program.costs[None, used], Exact.of(x[used])).fractions()[0])


def check_feasible(program: Program, x: Array, *, ray: bool = False) -> Finding:
    """Check the inequalities at x. A `ray` must meet them without their constant terms."""
    return check_with_miss(program, x, ray=ray)[0]


def check_with_miss(program: Program, x: Array, *, ray: bool = False) -> tuple[Finding, float]:
    """Return the finding, and the largest share of its terms by which x misses a row."""
    what = "the ray" if ray else "x"
    findings = [PROVED]
    worst = worst_row(program, x, ray=ray)
    if worst is not None and not worst.share <= LOOSENESS:
        return refuted(f"The point is not feasible: {what} misses {worst.describe(program)}."), math.inf
    for inequality in _left_open(program, x, ray):
        finding, violation = _check_matrix(program, inequality, x, ray)
        if not finding.holds:
            return finding, math.inf
        findings.append(finding)
        if violation is not None and (worst is None or violation.share > worst.share):
            worst = violation
    if worst is None:
        return together(findings), 0.0
    taken = f"Rows that hold to {LOOSENESS:g} of their terms are taken as met"
    findings.append(assuming(f"{taken}. At worst, {what} misses {worst.describe(program)}."))
    return together(findings), worst.share


def objective_terms(program: Program, x: Array) -> float:
    """Return the scale on which an objective near 0 is measured."""
    counted = np.minimum(np.maximum(abs(x), 1), sizes_of(program).typical)
    return float(abs(program.costs) @ counted) + abs(program.offset)


def is_near_zero(program: Program, x: Array, low: float, high: float) -> bool:
    return low <= 0 <= high and high - low <= NEAR_ZERO * objective_terms(program, x)


def is_too_cheap(program: Program, x: Array, low: float, eps: float) -> bool:
    """Whether x beats a lower bound by so much that its misses of the rows cannot be put down to rounding."""
    value = float(program.costs @ x) + program.offset
    if value - low > len(x) * 2.0**-50 * (float(abs(program.costs) @ abs(x)) + abs(program.offset)):
        return False
    value = rounded(objective_at(program, x) + Fraction(program.offset), math.inf)
    return low - value > eps * abs(value) + NEAR_ZERO * objective_terms(program, x)


def check_ray(program: Program, ray: Array) -> Finding:
    if objective_at(program, ray) >= 0:
        return refuted("The objective does not improve along the ray.")
    return check_feasible(program, ray, ray=True)


def _largest_counted(program: Program, x: Array, ray: bool) -> Array:
    """Return the size up to which each variable counts in the terms.

    A ray has no length of its own, so it is measured where it has gained the objective's terms.
    """
    typical = sizes_of(program).typical
    if not ray:
        return typical
    gain = max(0.0, rounded(-objective_at(program, x), -math.inf))
    return typical * (gain and gain / float(abs(program.costs) @ typical))


def _shortfalls(program: Program, x: Array, ray: bool) -> Array:
    """Return by how much x misses each linear inequality."""
    matrix, right = program.linear
    right = 0 * right if ray else right
    slack = Ball(matrix) @ Ball(x) - Ball(right)
    missed = np.zeros(len(right))
    close = np.flatnonzero(~(slack.lower >= 0))
    if len(close):
        exact = times(matrix[close], Exact.of(x)) + Exact.of(-right[close])
        broken = exact.integers < 0
        sizes = Exact(-exact.integers[broken], exact.exponent).fractions()
        missed[close[broken]] = [max(float(min(size, 1e308)), 5e-324) for size in sizes]
    return missed


def worst_row(program: Program, x: Array, *, ray: bool = False) -> Violation | None:
    missed = _shortfalls(program, x, ray)
    if not len(broken := np.flatnonzero(missed)):
        return None
    matrix, right = program.linear
    largest = _largest_counted(program, x, ray)
    slopes = abs(matrix[broken])
    plain, stretched = (slopes @ np.minimum(abs(x), k * largest) for k in (1, sizes_of(program).stretch))
    terms = np.where(program.opposites[broken] < 0, plain, stretched) + (0 if ray else abs(right[broken]))
    with np.errstate(divide="ignore", over="ignore"):
        shares = np.where(np.isfinite(terms), missed[broken] / terms, np.inf)
    row = int(broken[shares.argmax()])
    return Violation(row, float(missed[row]), float(shares.max()))


def _left_open(program: Program, x: Array, ray: bool) -> list[MatrixInequality]:
    """Return the matrix inequalities that are not proved in batches."""

    def over_all_variables(inequality: MatrixInequality) -> Block:
        block = inequality.block
        shape = (program.variables, inequality.block.size)
        bound = np.zeros(block.size) if ray else block.bound
        return replace(block, variable=inequality.variables[block.variable], shape=shape, bound=bound)

    small = [inequality for inequality in program.matrices if inequality.block.size <= MOST_ROWS]
    if len(small) < FEWEST:
        return program.matrices
    checker = Checker(Data(PositiveSDP((), tuple(map(over_all_variables, small)))), x)
    proved = {small[index] for index in checker.proved_together()}
    return [inequality for inequality in program.matrices if inequality not in proved]


def _check_matrix(
    program: Program, inequality: MatrixInequality, point: Array, ray: bool
) -> tuple[Finding, Violation | None]:
    block = inequality.block
    name = f"block {inequality.number}"
    what = "the ray" if ray else "x"
    x = point[inequality.variables]
    bound = sp.csr_array((block.size, block.size)) if ray else block.bound_matrix()
    finding = _semidefinite(replace(block, bound=bound), x, name)
    if finding.holds and finding.assurance != "conditional":
        return finding, None
    counted = np.minimum(abs(x), _largest_counted(program, point, ray)[inequality.variables])
    terms = abs(block.diagonals()) @ counted + abs(bound.diagonal())
    for share in SHARES if np.isfinite(terms).all() else ():
        finding = _semidefinite(replace(block, bound=bound - sp.diags_array(share * terms)), x, name)
        if finding.holds and finding.assurance != "conditional":
            return finding, Violation(int(inequality.rows[0]), share * float(terms.max()), share)
    name = program.names.block(inequality.number)  # to cite a modelling tool's constraint is slow
    if finding.holds is False:
        return refuted(f"The point is not feasible: at {what}, {name} is not positive semidefinite."), None
    return undecided(f"At {what}, {name} is too close to call: there is too little margin."), None


def _semidefinite(block: Block, x: Array, name: str) -> Finding:
    data = Data(PositiveSDP((), (block,)))
    return Checker(data, x).check(replace(data.frames[0], name=name))
