"""Start from an earlier certificate. Its claims are not trusted: its evidence is confirmed again."""

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.certify.claims import Point, eigenvalues_at
from sdpcli.certify.conic.duals import Dual
from sdpcli.certify.start import relative_traces, starting_point
from sdpcli.model.blocks import Block
from sdpcli.model.certificate import Certificate, Multipliers, Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.model.program import Program
from sdpcli.search.search import Search
from sdpcli.transforms.transform import Solution

ANOTHER = (
    "the certificate to start from is for another instance ({}); give one of this instance, or leave it out"
)


def earlier_solution(problem: PositiveSDP | Program, start: Certificate) -> Solution:
    """Return the certificate's evidence. Multipliers that do not fit the problem are left out."""
    if start.x is not None and start.x.shape != (problem.variables,):
        raise InputError(ANOTHER.format(f"it has {start.x.size} variables, not {problem.variables}"))
    point = None if start.x is None else Point(start.x, start.upper or 0.0)
    dual = None
    if isinstance(problem, Program) and start.multipliers is not None and _fit(problem, start.multipliers):
        dual = Dual.of(problem, start.multipliers)
    return Solution(point, start.witness, dual, is_repaired=True)


def _fit(program: Program, given: Multipliers) -> bool:
    return (
        given.rows.shape == (program.sides.count,)
        and given.weights.shape == (len(program.matrices),)
        and bool((given.weights >= 0).all())
        and [factor.shape[:-1] for factor in given.factors] == [m.rows.shape for m in program.matrices]
        and not any(map(np.iscomplexobj, (given.rows, *given.factors)))
    )


def resume(search: Search, start: Solution) -> None:
    """Offer an earlier solution to a search that has been presolved."""
    instance, problem = search.given, search.problem
    if start.witness is not None:
        sides = (instance.packing, start.witness.packing), (instance.covering, start.witness.covering)
        if any(len(blocks) != len(parts) for blocks, parts in sides):
            raise InputError(ANOTHER.format("its witness has a different number of blocks"))
        search.claim_witness(Witness(*(tuple(map(_usable, blocks, parts)) for blocks, parts in sides)))
    if start.point is None:
        return
    x = start.point.x
    x = search.chain.push_x(np.where(np.isfinite(x) & (x > 0), x, 0.0))
    if not x.any():
        return
    search.offer_point(Point.of(problem, x, eigenvalues_at(search.backends.pencils(lambda: None), x)))
    # Multiplicative steps cannot revive a zero, so a little of the usual start is mixed in.
    search.start = x + 1e-2 * float(x @ relative_traces(problem.packing)) * starting_point(problem)


def _usable(block: Block, part: Array) -> Array:
    if len(part) != block.size or part.ndim != (1 if block.is_rows else 2):
        raise InputError(ANOTHER.format(f"its witness does not fit a block of size {block.size}"))
    part = np.where(np.isfinite(part), part, 0)
    if part.ndim == 1:
        return np.maximum(part.real, 0.0)
    if block.ignore is not None:
        part = part - np.linalg.pinv(block.ignore.conj()) @ (block.ignore.conj() @ part)
    return part if block.is_complex else part.real
