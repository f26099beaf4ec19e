"""Follow real runs of Algorithm 1, and check the paper's claims at every step by dense computation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from benchmarks.planted import planted_matrices
from sdpcli.engines.paper.algorithm import Ending
from tests.paper.support import as_matrices, dense, gradient, random_matrices, start

EPS = 1 / 20
ROUNDING = 1e-12
"""Relative to the norm of a sum. It replaces the theorems' (n d rho)^-15 where that is smaller."""


class Trace:
    """The iterates of one run, with the sums Phi and Psi of Definition 4.4 and their eigenvalues."""

    def __init__(self, packing, covering, steps, step_factor=1.0, oracle="auto"):
        run = start(dense(packing, covering), EPS, oracle)
        self.threshold = run.constants.threshold
        run.constants = replace(run.constants, step_size=step_factor * run.constants.step_size)
        points = [run.x.copy()]
        while (ending := run.advance(1)) is None and len(points) <= steps:
            points.append(run.x.copy())
        self.ending, self.x = ending, np.array(points)
        self.packing, self.covering = as_matrices(packing), as_matrices(covering)
        self.psi = np.tensordot(self.x, self.covering, 1)
        self.phi_values = np.linalg.eigvalsh(np.tensordot(self.x, self.packing, 1))
        self.psi_values = np.linalg.eigvalsh(self.psi)
        self.size, self.variables = max(self.packing.shape[1], self.covering.shape[1]), len(run.x)
        eigenvalues = np.linalg.eigvalsh(self.covering)[:, -1] / np.linalg.eigvalsh(self.packing)[:, -1]
        self.width = max(eigenvalues.max(), 1.0)

    def potential(self, packing_weight):
        return packing_weight * logsumexp(self.phi_values, axis=1) + logsumexp(-self.psi_values, axis=1)

    def check_potential(self, packing_weight):
        """Theorem 4.3, or with weight 1 Theorem 3.1; then Lemma 5.4."""
        potential = self.potential(packing_weight)
        allowed = (self.size * self.variables * self.width) ** -15 + ROUNDING * (1 + self.psi_values[1:, -1])
        assert (np.diff(potential) <= allowed).all(), "the potential rose"
        assert potential.max() <= 4 * math.log(self.size)

    def check_entries(self):
        """Lemma 4.2, for Psi and for the steps B and H. H <= B / 2, so B's diagonal bounds it."""
        bound = self.threshold * self.size * self.variables * self.width
        assert abs(self.psi).max() <= bound
        assert abs(np.diff(self.psi, axis=0)).max() <= bound


def linear_program(optimum):
    rows = np.random.default_rng(1).random((3, 6)) ** 3
    return optimum * rows, rows


def test_line_1_has_the_papers_constants():
    packing, covering = planted_matrices(3, optimum=0.5, width=50)
    constants = start(dense(packing, covering), EPS).constants
    width = (np.linalg.eigvalsh(covering)[:, -1] / np.linalg.eigvalsh(packing)[:, -1]).max()
    assert constants.threshold == pytest.approx(4 * math.log(3 * 9 * width) / EPS)
    assert constants.step_size == pytest.approx(1 / (8 * constants.threshold))


def test_a_width_below_one_leaves_the_threshold_positive():
    constants = start(dense(*planted_matrices(2, optimum=1e6)), EPS).constants
    assert constants.threshold == pytest.approx(4 * math.log(2 * 6) / EPS)


def test_the_iterates_are_those_of_a_literal_algorithm_1():
    packing, covering = planted_matrices(3, optimum=0.9, width=10)
    trace = Trace(packing, covering, steps=300)
    x = 1 / (len(packing) * np.linalg.eigvalsh(packing)[:, -1])
    left_out = 0
    for iterate in trace.x:
        np.testing.assert_allclose(iterate, x, rtol=1e-11)
        packs, covers = gradient(packing, x, 1), gradient(covering, x, -1)
        updated = packs <= (1 - EPS / 2) * covers
        left_out += not updated.all()
        x = x * (1 + np.where(updated, (1 - packs / covers) / 2, 0) / (8 * trace.threshold))
    assert left_out and len(trace.x) == 301


@pytest.mark.parametrize(("size", "optimum", "width"), [(2, 0.5, 1), (3, 0.2, 100)])
def test_theorem_4_3_and_lemmas_4_2_5_4_and_5_5_hold_to_line_16(size, optimum, width):
    trace = Trace(*planted_matrices(size, optimum, width), steps=math.inf)
    trace.check_potential(1 - EPS)
    trace.check_entries()
    assert trace.ending is Ending.THRESHOLD
    reached = np.maximum(trace.phi_values[:, -1], trace.psi_values[:, 0])
    assert reached[-2] <= trace.threshold < reached[-1]
    assert trace.phi_values[-1, -1] <= (1 + 3 * EPS) * trace.psi_values[-1, 0]


def test_theorem_3_1_holds_to_line_16_on_a_linear_program():
    trace = Trace(*linear_program(0.4), steps=math.inf)
    trace.check_potential(1.0)
    trace.check_entries()
    assert trace.ending is Ending.THRESHOLD
    assert trace.phi_values[-1, -1] <= (1 + 3 * EPS) * trace.psi_values[-1, 0]


def test_lemma_5_3_an_empty_update_is_a_witness():
    packing, covering = planted_matrices(2, optimum=1.15)
    trace = Trace(packing, covering, steps=math.inf)
    trace.check_potential(1 - EPS)
    assert trace.ending is Ending.EMPTY_UPDATE
    assert len(trace.x) > 100
    assert (gradient(packing, trace.x[-1], 1) > (1 - EPS) * gradient(covering, trace.x[-1], -1)).all()


@pytest.mark.parametrize("oracle", ["polynomial", "rational"])
def test_the_potential_falls_under_the_approximate_oracles_too(oracle):
    Trace(*planted_matrices(3, 0.9, 10), steps=400, oracle=oracle).check_potential(1 - EPS)


@pytest.mark.parametrize(
    ("sides", "weight"), [(planted_matrices(3, 0.9, 10), 1 - EPS), (linear_program(0.9), 1.0)]
)
def test_the_invariant_fails_with_a_step_far_above_the_papers(sides, weight):
    Trace(*sides, steps=500).check_potential(weight)
    with pytest.raises(AssertionError, match="the potential rose"):
        Trace(*sides, steps=500, step_factor=10_000).check_potential(weight)


def test_appendix_c_2_the_threshold_ignores_the_width_of_commuting_matrices():
    rng = np.random.default_rng(2)
    rotation = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    spectra = rng.random((5, 3)) * [1, 1, 1e6]
    packing, covering = 0.5 * random_matrices(5, 3, 2, seed=3), (rotation * spectra[:, None]) @ rotation.T
    trace = Trace(packing, covering, steps=3000)
    assert trace.width > 1e5
    assert trace.threshold == pytest.approx(4 * math.log(3 * 5) / EPS)
    trace.check_potential(1 - EPS)
    assert len(trace.x) == 3001
