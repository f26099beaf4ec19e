"""From a ledger's bounds to a certificate, which still lacks its reason and its solver's report."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sdpcli.certify.claims import Point
from sdpcli.model.certificate import LOOSENESS, Certificate
from sdpcli.search.search import Search
from sdpcli.transforms.transform import Solution

if TYPE_CHECKING:
    from sdpcli.search.bracket import Bracket

BETTER_BOUND = 1.001
"""Multipliers whose bound beats the witness's by this factor take its place in the certificate."""


def of_blocks(search: Search) -> Certificate:
    problem, settings, claims = search.given, search.settings, search.claims
    point = claims.point if claims.lower < math.inf else None
    # A point that exceeds a limit, however slightly, can cost less than the optimum.
    upper = None if point is None else max(point.upper, claims.lower)
    return Certificate(
        problem=settings.problem,
        status=search.status,
        eps=settings.eps,
        mu=settings.mu if settings.problem == "decide" else None,
        lower=claims.lower,
        upper=upper,
        objective=problem.objective.bounds(claims.lower, upper),
        x=None if point is None else point.x,
        witness=claims.witness,
        excess=max(point.load, 1.0) if point is not None and problem.has_limits else None,
    )


def solution_of(found: Certificate, mu_is_of_blocks: bool) -> Solution:
    """Return what a certificate of blocks offers to the program that was reduced to them."""
    refuted = found.lower == math.inf or (found.problem, found.status) == ("optimize", "infeasible")
    point = None if found.x is None else Point(found.x, found.upper or 0.0, found.excess or 0.0)
    return Solution(point, found.witness, refutes=found.lower > 1 if mu_is_of_blocks else refuted)


def with_x_of_program(found: Certificate, bracket: Bracket) -> Certificate:
    if found.x is None or bracket.reduction is None:
        return found
    return replace(found, x=bracket.reduction.variables.to_file(found.x, found.upper or 0.0))


def of_program(bracket: Bracket, blocks: Certificate | None) -> Certificate:
    """`blocks` is the certificate of the program's reduction, if engines have worked on that."""
    program, settings, reduction = bracket.program, bracket.settings, bracket.reduction
    point, status = bracket.point, bracket.status
    lower, upper = _mu_of_blocks(bracket, blocks) if bracket.mu_is_of_blocks else bracket.mu_bounds()
    witness = None if blocks is None else blocks.witness
    is_better = bracket.low > -math.inf and (blocks is None or lower > blocks.lower * BETTER_BOUND)
    if reduction is not None and is_better and not bracket.mu_is_of_blocks:
        witness = reduction.witness_of(bracket.bound.dual, refutes=bracket.low == math.inf)
    excess = None
    if point is not None and not point.exact:
        excess = 1 + min(LOOSENESS, settings.eps / 2)
    elif point is not None and reduction is not None and reduction.after.has_limits:
        excess = 1.0
    return Certificate(
        problem=settings.problem,
        status=status,
        eps=settings.eps,
        mu=settings.mu if settings.problem == "decide" else None,
        lower=lower,
        upper=upper,
        objective=program.in_own_sense(bracket.claimed_low, bracket.high),
        x=None if point is None else point.x,
        witness=witness,
        excess=excess,
        multipliers=bracket.bound.multipliers(program),
        ray=bracket.ray if status == "unbounded" else None,
        mu_scale=None if bracket.mu_is_of_blocks else bracket.scale,
    )


def _mu_of_blocks(bracket: Bracket, blocks: Certificate | None) -> tuple[float, float | None]:
    """Any x that meets the program's rows shows mu <= 1. Only the blocks' own x can show less."""
    lower = 0.0 if blocks is None else blocks.lower
    point = bracket.point
    if point is None:
        return lower, None
    own = None if blocks is None else with_x_of_program(blocks, bracket).x
    if blocks is not None and own is not None and np.array_equal(point.x, own):
        return lower, min(blocks.upper or 0.0, 1.0)
    return lower, 1.0
