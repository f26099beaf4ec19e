"""`--method paper` from end to end: the right verdicts, with certificates that the verifier proves."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.planted import planted, planted_matrices
from sdpcli.base.errors import InputError
from sdpcli.engines.paper import choice, method
from sdpcli.engines.paper.algorithm import Ending, Run
from sdpcli.model.blocks import DenseBlock, DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance
from sdpcli.search.progress import Hooks
from sdpcli.search.search import Search
from sdpcli.search.settings import Settings
from sdpcli.solver.driver import solve
from sdpcli.verify import verify
from tests.paper.support import dense, random_matrices

ENOUGH = 500_000
"""Iterations. A fault then fails a test instead of hanging it."""


def solved(instance, hooks=None, **options):
    certificate = solve(instance, Settings(**{"method": "paper", "max_iterations": ENOUGH} | options), hooks)
    verdict = verify(certificate, instance)
    assert verdict.valid, verdict.reasons
    return certificate


def assert_brackets(instance, optimum, eps=0.2, **options):
    certificate = solved(instance, eps=eps, **options)
    assert certificate.status == "optimal"
    assert certificate.lower <= optimum <= certificate.upper <= (1 + eps) * certificate.lower
    return certificate


def cycle_edges(size):
    return np.eye(size) - np.roll(np.eye(size), 1, axis=1)


@pytest.mark.parametrize("size", [2, 3, 4])
@pytest.mark.parametrize("width", [1, 1e6])
@pytest.mark.parametrize(("optimum", "status"), [(0.5, "feasible"), (2.0, "infeasible")])
def test_decide_on_matrices_that_do_not_commute(size, width, optimum, status):
    certificate = solved(planted(size, optimum, width), problem="decide", eps=0.05)
    assert certificate.status == status
    assert "mixed SDP" in certificate.solver.detail
    assert certificate.lower <= optimum


@pytest.mark.parametrize(("mu", "status"), [(2e4, "feasible"), (5e3, "infeasible")])
def test_decide_takes_a_threshold(mu, status):
    assert solved(planted(3, 1e4, 100), problem="decide", mu=mu).status == status


@pytest.mark.parametrize("oracle", ["polynomial", "rational"])
@pytest.mark.parametrize(("optimum", "width", "status"), [(0.5, 1, "feasible"), (1.2, 30, "infeasible")])
def test_decide_with_each_oracle(oracle, optimum, width, status):
    certificate = solved(planted(4, optimum, width), problem="decide", eps=0.15, oracle=oracle)
    assert certificate.status == status
    assert f"{oracle} for covering" in certificate.solver.detail
    assert certificate.solver.iterations > 0


@pytest.mark.parametrize(
    ("mu", "status", "ending"), [(2.0, "feasible", "an iterate"), (0.8, "infeasible", "the averaged witness")]
)
def test_decide_with_gaussian_probes(mu, status, ending, monkeypatch):
    # Orthogonal vectors pack independently, so the optimum is 1. One sketch is too noisy a witness.
    monkeypatch.setattr(choice, "MOST_PROBES", 4)
    size = 24
    vectors = np.linalg.qr(np.random.default_rng(0).standard_normal((size, size)))[0]
    packing = FactoredBlock(sp.csr_array(np.vstack([vectors, vectors + np.roll(vectors, 1, axis=0)])))
    gains = DiagonalBlock(np.repeat([[1 / size, 0.1 / size]], size, axis=1))
    certificate = solved(
        Instance((packing,), (gains,)), problem="decide", eps=0.15, mu=mu, oracle="polynomial"
    )
    assert certificate.status == status
    assert certificate.solver.detail.endswith(ending)
    assert certificate.solver.iterations > 0


def test_runs_that_bring_no_certificate_are_repeated_and_then_given_up(monkeypatch):
    tried = []

    def end_at_once(run, steps):
        tried.append(run.constants.eps)
        return Ending.THRESHOLD

    monkeypatch.setattr(Run, "advance", end_at_once)
    certificate = solved(planted(4, 0.9), problem="decide", eps=0.06)
    assert tried == pytest.approx([0.02, 0.01, 0.005, 0.0025])
    assert (certificate.status, certificate.reason) == ("stopped", method.GIVEN_UP)
    assert solved(planted(4, 0.9)).reason == method.GIVEN_UP


@pytest.mark.parametrize(("size", "optimum", "eps"), [(2, 0.5, 0.05), (3, 2.0, 0.1), (4, 0.5, 0.2)])
def test_optimize_brackets_a_known_optimum(size, optimum, eps):
    assert "Lemma A.1" in assert_brackets(planted(size, optimum), optimum, eps).solver.detail


def test_bisection_alone_closes_the_gap(monkeypatch):
    monkeypatch.setattr(method, "FIRST_OVERSHOOT", 0.0)
    assert_brackets(planted(2), 1.0, eps=0.3)


@pytest.mark.parametrize("target_gap", [1e-4, 0.05, 0.9])
@pytest.mark.parametrize("width", [1.01, 1.2, 2.0, 50.0])
def test_lemma_a_1_either_ending_of_algorithm_1_answers_the_question(target_gap, width):
    lower, upper = 3.0, 3.0 * (1 + target_gap) ** width
    question = method.bisection(lower, upper, target_gap)
    enough_lower, enough_upper = question.enough
    assert min(math.log1p(target_gap) / 9, 1 / 20) <= question.eps <= 1 / 20
    assert lower < enough_lower < (1 - question.eps / 2) * question.mu
    assert (1 + 3 * question.eps) * question.mu <= enough_upper < upper


def test_lemma_a_2_the_first_bounds():
    packing, covering = random_matrices(5, 3, 4, seed=0), random_matrices(5, 4, 9, seed=1)
    instance = dense(packing, covering)
    search = Search(instance, Settings(method="paper"))
    method.offer_first_bounds(instance, method.standard_form(instance, 1e-3), search)
    traces = np.trace(packing, axis1=1, axis2=2), np.trace(covering, axis1=1, axis2=2)
    assert search.lower == pytest.approx((traces[0] / traces[1]).min() * 4 / 3)
    assert search.lower >= traces[0].min() / traces[1].max() * 4 / 3
    uppers = np.linalg.eigvalsh(packing)[:, -1] / np.linalg.eigvalsh(covering)[:, 0]
    assert search.upper == pytest.approx(uppers.min())


def test_a_positive_lp():
    # x = (1, 1) covers at a cost of 3, and the weights (1, 1) show that nothing is cheaper.
    instance = dense(np.array([[1.0, 2.0, 4.0]]), np.array([[1.0, 0.0, 1.0], [0.0, 1.0, 1.0]]))
    assert "positive LP" in assert_brackets(instance, 3.0).solver.detail


def test_pure_packing():
    # Unit vectors at an angle t pack best in equal parts, with largest eigenvalue (1 + cos t) / 2.
    vectors = np.array([[1.0, 0.0], [0.6, 0.8], [3.0, 1.0]])
    instance = Instance((FactoredBlock(vectors),), (DiagonalBlock(np.ones((1, 3))),))
    assert "pure packing" in assert_brackets(instance, 0.8).solver.detail


def test_pure_covering_of_a_singular_bound():
    # The max-cut relaxation of a path of two edges, whose value is 2.
    edges = cycle_edges(3)[:2]
    instance = Instance(
        (DiagonalBlock(np.ones((1, 3))),), (DiagonalBlock(np.eye(3), bound=edges.T @ edges / 4),)
    )
    assert "pure covering" in assert_brackets(instance, 2.0).solver.detail


def test_ignored_directions():
    # The star on four vertices has algebraic connectivity 1, and is best with equal weights.
    edges = np.hstack([np.ones((3, 1)), -np.eye(3)])
    covering = FactoredBlock(edges * [[1.0], [2.0], [3.0]], ignore=np.ones((1, 4)))
    assert_brackets(Instance((DiagonalBlock(np.array([[1.0, 4.0, 9.0]])),), (covering,)), 3.0)


def test_several_blocks_with_general_bounds():
    packing, covering = planted_matrices(2, optimum=2.0)
    root = np.array([[2.0, 1.0], [0.0, 0.1]])
    # Each added block follows from one that is there, so the optimum stays.
    instance = Instance(
        (
            DenseBlock(root.T @ packing @ root, bound=root.T @ root),
            DiagonalBlock(packing[None, :, 0, 0], bound=np.array([1.5])),
        ),
        (
            DiagonalBlock(covering[None, :, 0, 0], bound=np.array([0.5])),
            DenseBlock(root @ covering @ root.T, bound=root @ root.T),
            DenseBlock(3 * covering),
        ),
    )
    assert_brackets(instance, 2.0, eps=0.3)


def test_a_variable_that_costs_nothing():
    # The first variable covers the first coordinate for free, and the second costs 2 for the other.
    covering = np.array([[[1.0, 0.0], [0.0, 0.0]], [[1.0, 1.0], [1.0, 1.0]], [[1.0, 0.0], [0.0, 0.1]]])
    assert_brackets(dense(np.array([[0.0, 2.0, 1.0]]), covering), 2.0)


def test_limits_and_indefinite_covering_bounds_are_refused():
    instance = planted(2)
    limited = replace(instance, packing=(*instance.packing, replace(instance.packing[0], limit=True)))
    with pytest.raises(InputError, match="limit"):
        solved(limited)
    indefinite = replace(instance.covering[0], bound=np.array([[1.0, 2.0], [2.0, 1.0]]))
    with pytest.raises(InputError, match="indefinite"):
        solved(replace(instance, covering=(indefinite,)))


@pytest.mark.parametrize("limit", [0, 1, 777])
def test_an_iteration_limit_stops_it_exactly(limit):
    certificate = solved(planted(4, width=30), max_iterations=limit)
    assert (certificate.status, certificate.solver.iterations) == ("stopped", limit)


def test_the_estimate_of_progress_is_near_the_truth():
    reports = []
    total = solved(planted(4, 0.5), Hooks(progress=reports.append), problem="decide").solver.iterations
    errors = [abs(report.fraction - report.iterations / total) for report in reports if report.fraction]
    assert len(errors) > 50
    assert max(errors) < 0.15
