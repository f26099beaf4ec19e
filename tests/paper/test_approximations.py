"""The approximations of section 5.3, against scalar functions and dense computation."""

import math

import numpy as np
import pytest
from scipy.stats import poisson

from sdpcli.engines.paper import approximations as approx


@pytest.mark.parametrize("bound", [0.0, 0.3, 20.0, 3000.0])
@pytest.mark.parametrize("eps", [1 / 20, 1e-4])
def test_lemma_5_11_the_polynomial_is_within_a_factor_above_exp(bound, eps):
    # On a diagonal matrix each entry shows p at one eigenvalue. exp(3000) itself would overflow.
    values = np.linspace(max(bound - 500, 0), bound, 40)
    image, log_scale = approx.polynomial_exp(lambda v: values * v, bound, eps / 70, np.ones(40))
    excess = np.log(image) + log_scale - values
    assert excess.min() >= -1e-10
    assert excess.max() <= math.log1p(eps / 70) + 1e-10


@pytest.mark.parametrize("bound", [1.0, 50.0, 1e4])
def test_the_degree_is_enough_and_linear_in_the_bound(bound):
    degree = approx.taylor_degree(bound, 1e-4)
    assert poisson.sf(degree, bound) <= 1e-4
    assert degree <= 2 * bound + 20


def test_lemma_5_14_the_rational_error_is_uniform_in_the_width():
    values = np.concatenate([np.linspace(0, 100, 2000), np.logspace(2, 15, 2000)])
    image = approx.rational_exp(lambda v: v / (1 + values / approx.POLE), np.ones(len(values)))
    assert abs(image - np.exp(-values)).max() <= approx.RATIONAL_ERROR


def test_lemma_5_17_the_sketch_keeps_traces():
    rng = np.random.default_rng(0)
    count = approx.probes_needed(0.2, failure=0.01)
    # A matrix of rank one is the worst case.
    errors = np.array([np.square(approx.gaussian_probes(1, count, rng)).sum() - 1 for _ in range(2000)])
    assert np.mean(abs(errors) > 0.2) <= 0.01
    assert np.mean(abs(errors) > 0.1) > 0.01  # so the count is not wasteful either
