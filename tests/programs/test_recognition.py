"""Each form is found, and the instance has the optimum and the solutions of the file's own program."""

from fractions import Fraction

import numpy as np
import pytest

from sdpcli.base.arrays import to_dense
from sdpcli.base.errors import InputError
from tests.programs.reference import matrices, minimise, optimum, parsed, rows, sdpa_text

COUNT, SIZE = 4, 3
FORMS = "covering", "limits", "packing", "shifted packing", "mixed", "mixed limits", "reciprocal", "cut"


def gram(rng, count=COUNT, rank=2):
    vectors = rng.standard_normal((count, rank, SIZE))
    return vectors.transpose(0, 2, 1) @ vectors


def program(form, rng):
    """Return the costs and stacks of a random program of this form."""
    costs, packing, covering = rng.uniform(1, 2, COUNT), gram(rng), gram(rng)
    bound, each = gram(rng, 1) + np.eye(SIZE), np.eye(COUNT)
    signs = rows(*np.c_[np.zeros(COUNT), each])
    if form == "covering":
        return costs, [np.r_[bound, covering], rows(*np.c_[rng.uniform(-0.2, 0.2, COUNT), 3 * each])]
    if form == "limits":
        free = minimise(costs, [np.r_[bound, covering], signs])[0]
        cap = rows((-0.7 * free.max(), *-each[free.argmax()]))
        return costs, [np.r_[bound, covering + 0.1 * np.eye(SIZE)], signs, cap]
    if form == "packing":
        return -costs * [1, 1, 0, -1], [-np.r_[bound, packing], signs, rows((-1, -1, -2, 0, -3))]
    if form == "shifted packing":
        return -costs, [-np.r_[bound, packing], rows(*np.c_[rng.uniform(-0.1, 0.02, COUNT), 3 * each])]
    if form == "cut":
        weights = rng.standard_normal((1, SIZE, SIZE))
        return costs[:SIZE], [np.r_[weights + weights.mT, 3 * rows(*np.eye(SIZE))]]
    zero, signs = 0 * bound, np.r_[signs, 0 * signs[:1]]
    if form == "reciprocal":
        return [0] * COUNT + [-2], [-np.r_[bound, packing, zero], np.r_[zero, covering, -bound], signs]
    stacks = [np.r_[zero, -packing, bound], np.r_[bound, covering + np.eye(SIZE), zero], signs]
    return [0] * COUNT + [2], stacks + [rows((-0.05, -1, -1, 0, 0, 0))] * (form == "mixed limits")


@pytest.mark.parametrize("negated", [False, True])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", FORMS)
def test_the_instance_solves_the_file(form, seed, negated):
    rng = np.random.default_rng(seed)
    costs, stacks = program(form, rng)
    signs = rng.choice([-1.0, 1.0], len(costs)) if negated else np.ones(len(costs))
    costs, stacks = costs * signs, [stack * np.r_[1, signs][:, None, None] for stack in stacks]
    instance = parsed(sdpa_text(costs, stacks), "f")
    assert instance.objective.governs_eps
    assert instance.has_limits == ("limits" in form)

    x, mu = optimum(instance)
    point, expected = instance.file_variables.to_file(x, mu), minimise(costs, stacks)[1]
    assert instance.objective.bounds(mu, mu).sense == "min"
    assert instance.objective.value(mu) == pytest.approx(expected, rel=1e-5, abs=1e-6)
    assert costs @ point == pytest.approx(expected, rel=1e-5, abs=1e-6)
    for stack in stacks:
        assert np.linalg.eigvalsh(np.tensordot(np.r_[-1, point], stack, 1))[0] > -1e-5


def test_without_costs_mu_measures_feasibility():
    instance = parsed(sdpa_text([0, 0], [rows((2, 1, 1), (-8, -1, -2))]), "f", nonnegative=True)
    assert not instance.has_limits
    assert optimum(instance)[1] == pytest.approx(0.25)


def test_a_covering_system_alone_is_feasible_for_nothing():
    instance = parsed(sdpa_text([0, 0], [rows((2, 1, 1))]), "f", nonnegative=True)
    assert optimum(instance)[1] == pytest.approx(0, abs=1e-7)


def test_nonnegative_is_suggested_only_where_it_helps():
    content = sdpa_text([1, 2], [rows((1, 1, 1))])
    with pytest.raises(InputError, match=r"variable 1 is free.*add --nonnegative"):
        parsed(content, "f")
    assert optimum(parsed(content, "f", nonnegative=True))[1] == pytest.approx(1)
    with pytest.raises(InputError, match=r"mixed signs.*solver\.$"):
        parsed(sdpa_text([1, 2], [rows((1, 1, -1))]), "f")


SWAP = np.array([np.eye(2), np.eye(2), [[0, 1], [1, 0]]])
OPPOSED = np.array([np.eye(2), 3 * np.ones((2, 2)), -np.diag([1, 0])])


@pytest.mark.parametrize(
    ("costs", "stack", "message"),
    [
        ([1, 1], SWAP, "F_2 is indefinite in block 1"),
        ([1, 1], OPPOSED, "block 1 has mixed signs: matrix F_1 and matrix F_2"),
        ([1, 1], rows((1, 1, 1), (0, 1, -1)), "row 2 of block 1 has mixed signs: variable 1 and variable 2"),
    ],
)
def test_other_programs_are_refused_with_the_reason(costs, stack, message):
    with pytest.raises(InputError, match=message):
        parsed(sdpa_text(costs, [stack]), "f", nonnegative=True)


@pytest.mark.parametrize("seed", range(6))
def test_a_shifted_bound_is_close_to_the_exact_one(seed):
    rng = np.random.default_rng(seed)
    digits = seed % 3
    stack, least = np.r_[gram(rng, 1), gram(rng) + np.eye(SIZE)], -rng.uniform(1, 9, COUNT)
    if digits:
        stack, least = stack.round(digits - 1) + 2 * np.eye(SIZE), least.round(digits - 1)
    costs = rng.uniform(1, 2, COUNT)
    instance = parsed(sdpa_text(costs, [stack, rows(*np.c_[least, np.eye(COUNT)])]), "f")
    exactly = np.vectorize(Fraction)
    block = instance.covering[0]
    assert instance.file_variables.shift.tolist() == least.tolist()
    np.testing.assert_array_equal(matrices(block), stack[1:])
    exact = exactly(stack[0]) - np.tensordot(exactly(least), exactly(stack[1:]), 1)
    assert abs(exact - exactly(to_dense(block.bound_matrix()))).max() <= 1e-12 * (digits != 1)
    assert instance.objective.offset == float(exactly(costs) @ exactly(least))


def test_an_implied_bound_is_rounded_outwards():
    stack = np.array([[[-1, 1], [1, -1]], [[3, 0], [0, 0]], [[0, 0], [0, 4]]], float)
    shift = parsed(sdpa_text([1, 1], [stack]), "f").file_variables.shift
    assert Fraction(-1, 3) - Fraction(1, 10**6) < shift[0] < Fraction(-1, 3)
    assert shift[1] == -0.25


@pytest.mark.parametrize("rank", [1, 2])
def test_low_rank_matrices_are_factored(rank):
    vectors = np.random.default_rng(0).standard_normal((30, rank, 10))
    stack = np.r_[np.eye(10)[None], vectors.mT @ vectors]
    (block,) = parsed(sdpa_text(np.ones(30), [stack]), "f", nonnegative=True).covering
    assert block.factors.vectors.shape == (30 * rank, 10)
    np.testing.assert_allclose(matrices(block.factors), stack[1:], atol=1e-10)
