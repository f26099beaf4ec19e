"""Data that is close to singular: every claim is proved, and a gap that stays open is explained."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg as la

import sdpcli
from benchmarks.ill_conditioned import KINDS
from benchmarks.random_instances import random_instance
from sdpcli import problems
from sdpcli.model.blocks import FactoredBlock
from tests.solver.support import proved, run
from tests.verify.cases import covering

SEEDS = {"design": [2, 32, 56, 79, 107], "ellipsoid": [20, 29, 104], "scaling": [5, 15], "knockoffs": [14]}


def drawn(kind, seed):
    return KINDS[kind](np.random.default_rng(seed))


@pytest.mark.parametrize(("kind", "seed"), [(kind, seed) for kind in SEEDS for seed in SEEDS[kind]])
def test_our_own_certificate_is_proved(kind, seed):
    found = run(instance := drawn(kind, seed), eps=1e-6)
    proved(instance, found, found.status)
    assert 0 < found.lower <= found.upper < 2 * found.lower
    assert found.status == "optimal" or "ill-conditioned" in found.reason
    assert not instance.has_means or found.upper < found.lower * (1 + 1e-4)


def test_the_same_where_long_double_is_double():
    test = f"{__file__}::test_our_own_certificate_is_proved"
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", test, "-k", "design or ellipsoid"],
        env=os.environ | {"SDPCLI_LONG_DOUBLE": "off"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("power", [10, 15, 20])
def test_the_bracket_holds_the_condition_number_of_two_nearly_equal_columns(power):
    """The columns (1, d) and (1, -d) have one length, so no scaling improves their ratio of 1 / d^2."""
    instance = problems.precondition(np.array([[1, 1], [2.0**-power, -(2.0**-power)]]), scale="columns")
    found = run(instance, eps=1e-4)
    proved(instance, found, found.status)
    assert 0.9 * 4.0**power < found.lower <= 4.0**power <= found.upper


def test_a_direction_that_is_faintly_covered_is_not_called_infeasible():
    instance = covering(FactoredBlock(np.array([[1, 1 + 1e-7], [1, 1 - 1e-7]])))
    found = proved(instance, run(instance), "stopped")
    assert "ill-conditioned" in found.reason and 1e11 < found.lower < 2e14


def test_a_product_that_cancels_to_nothing_is_not_trusted():
    instance = random_instance(913, largest=60, most=300)
    found = run(instance, eps=1e-4, max_iterations=200)
    assert found.lower > 0 and sdpcli.verify(found, instance).assurance == "proved"


def test_well_conditioned_data_is_not_blamed():
    found = run(covering(FactoredBlock(np.vander(np.linspace(-1, 1, 9), 3))), eps=1e-12)
    assert found.status == "stopped" and "ill-conditioned" not in found.reason


def test_an_ill_conditioned_bound_costs_a_mean_few_digits():
    """The Pascal matrix is L L' for a whole L. With L's columns as the vectors, each needs a weight of 1."""
    vectors = la.pascal(14, kind="upper").astype(float)
    block = FactoredBlock(vectors, bound=la.pascal(14).astype(float), mean="harmonic")
    found = run(instance := covering(block), eps=1e-6)
    proved(instance, found, found.status)
    assert 14 * (1 - 1e-3) < found.lower <= 14 <= found.upper
