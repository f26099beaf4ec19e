"""Presolve's steps, one by one: what each leaves, and that both bounds come back through it."""

import numpy as np
import pytest

from sdpcli.base.arrays import to_dense
from sdpcli.certify.bounds import witness_bound
from sdpcli.certify.claims import Point
from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance
from sdpcli.model.validation.checks import checked
from sdpcli.transforms.presolve.free import FreeVariables
from sdpcli.transforms.presolve.realify import Realify
from sdpcli.transforms.presolve.restriction import DropRows, DropVariables
from sdpcli.transforms.presolve.run import presolve
from sdpcli.transforms.presolve.scaling import Scaling
from tests.solver.support import solved


def rows(*entries, bound=None):
    return DiagonalBlock(np.array(entries, float), bound=None if bound is None else np.array(bound, float))


def presolved(packing, covering):
    return presolve(checked(Instance((packing,), (covering,))), np.random.default_rng(0), lambda: None)


COST, PAIR = rows([1, 2]), FactoredBlock(np.eye(2))
PATH = np.array([[1.0, -1, 0], [0, 1, -1]])

# packing, covering, the step, the variables and covering rows that it leaves, and mu*
CASES = {
    "complex data": (COST, FactoredBlock(np.array([[1, 1j], [1, -1j]])), Realify, (2, 4), 1.5),
    "extreme scales": (rows([1e-60, 2e60]), FactoredBlock(np.diag([1e-30, 1e30])), Scaling, (2, 2), 3),
    "a variable that covers nothing": (
        rows([1, 2, 3]),
        FactoredBlock(np.eye(3, 2)),
        DropVariables,
        (2, 2),
        3,
    ),
    "a variable that a zero bound forbids": (
        rows([1, 2], [1, 0], bound=[1, 0]),
        rows([1, 1]),
        DropVariables,
        (1, 1),
        2,
    ),
    "a row that asks nothing": (COST, rows([1, 0], [0, 1], [1, 1], bound=[1, 1, 0]), DropRows, (2, 2), 3),
    "a common kernel": (COST, FactoredBlock(PATH, bound=PATH.T @ PATH), DropRows, (2, 2), 3),
    "a variable that costs nothing": (rows([0, 2]), PAIR, FreeVariables, (1, 1), 2),
}


@pytest.mark.parametrize("name", CASES)
def test_a_step_keeps_the_optimum_and_lifts_both_bounds(name):
    packing, covering, kind, left, optimum = CASES[name]
    reduction = presolved(packing, covering).chain
    assert type(reduction.transforms[0]) is kind
    assert (reduction.problem.variables, reduction.problem.covering[0].size) == left

    inner = solved(
        Instance(reduction.problem.packing, reduction.problem.covering), optimum / reduction.unit, 1e-4
    )
    assert witness_bound(reduction.given, reduction.undo_witness(inner.witness)) == pytest.approx(
        optimum, rel=1e-3
    )
    point = reduction.undo_point(Point(inner.x, inner.upper), 1e-6)
    assert point.upper == pytest.approx(optimum, rel=1e-3)
    assert (packing.matrix @ point.x <= point.upper * packing.bound_diagonal()).all()
    assert (
        np.linalg.eigvalsh(to_dense(covering.combine(point.x)) - to_dense(covering.bound_matrix()))[0]
        > -1e-12
    )
    assert reduction.push_x(point.x) == pytest.approx(inner.x, rel=1e-3)


def test_ordinary_data_is_left_alone():
    assert presolved(COST, PAIR).chain.transforms == ()


def test_nothing_remains_if_free_variables_cover_everything():
    assert presolved(rows([0, 0]), PAIR).chain.problem.covering == ()


def test_a_direction_that_nothing_covers_is_found():
    (direction,) = presolved(COST, FactoredBlock(PATH)).uncovered
    assert direction.any() and not (PATH @ direction).any()
