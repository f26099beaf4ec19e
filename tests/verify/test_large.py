"""Sparse blocks: the factorisation, the randomised test, the choice between them, and memory."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from sdpcli.model.blocks import FactoredBlock
from sdpcli.verify import claims, verify
from sdpcli.verify.balls import Ball
from sdpcli.verify.lanczos import _least_overlap, _run, by_lanczos
from tests.verify import cases
from tests.verify.cases import claim


@pytest.fixture(params=["proved", "probabilistic"])
def assurance(request, monkeypatch):
    """Make blocks of a few hundred rows take the paths of large ones, one path at a time."""
    cases.only_large_methods(monkeypatch, request.param)
    # The verifier draws from the system, and a rare draw leaves a claim that is barely false undecided.
    draw = np.random.default_rng
    monkeypatch.setattr(np.random, "default_rng", lambda seed=0: draw(seed))
    return request.param


def covers(block, x):
    instance = cases.covering(block)
    return verify(claim(instance, upper=2 * x.sum(), x=x), instance)


def check_threshold(block, x, assurance):
    assert covers(block, x * (1 + 1e-5)).assurance == assurance
    assert covers(block, x * (1 - 1e-7)).valid is False


def grid(side):
    nodes = np.arange(side**2).reshape(side, side)
    pairs = [np.c_[lines[:-1].ravel(), lines[1:].ravel()] for lines in (nodes, nodes.T)]
    return cases.incidence(side**2, np.concatenate(pairs))


def expander(n):
    edges = np.random.default_rng(0).integers(0, n, (3 * n, 2))
    return cases.incidence(n, edges[edges[:, 0] != edges[:, 1]])


@pytest.mark.parametrize(
    ("edges", "connectivity"),
    [(cases.hypercube(8), 2), (cases.cycle(300), 2 - 2 * np.cos(2 * np.pi / 300))],
    ids=["hypercube", "cycle"],
)
def test_connectivity(edges, connectivity, assurance):
    block = FactoredBlock(edges, ignore=np.ones((1, edges.shape[1])))
    check_threshold(block, np.full(edges.shape[0], 1 / connectivity), assurance)
    assert covers(replace(block, ignore=None), np.full(edges.shape[0], 1e6)).valid is False


def test_max_cut(assurance):
    edges = cases.hypercube(8)
    block = FactoredBlock(sp.eye_array(256, format="csr"), bound=sp.csr_array(edges.T @ edges / 4))
    check_threshold(block, np.full(256, 4.0), assurance)


@pytest.mark.parametrize("listed", [False, True])
def test_a_laplacian_against_a_laplacian(listed, assurance):
    edges = sp.block_diag([grid(15), grid(4), sp.csr_array((0, 2))], format="csr")
    ignore = np.ones((1, edges.shape[1])) if listed else None
    block = FactoredBlock(edges, bound=sp.csr_array(edges.T @ edges), ignore=ignore)
    check_threshold(block, np.ones(edges.shape[0]), assurance)


def test_a_laplacian_with_rounded_degrees(assurance):
    edges = grid(46)
    weights = np.random.default_rng(0).uniform(1, 2, edges.shape[0])
    block = FactoredBlock(edges, bound=sp.csr_array(edges.T @ sp.diags_array(weights) @ edges))
    assert covers(replace(block, ignore=np.ones((1, 46**2))), weights * 1.0001).assurance == assurance
    assert covers(block, weights * 1.0001).assurance == "conditional"
    assert covers(block, weights * 0.9999).valid is False


def test_the_randomised_test_finds_one_bad_direction_among_many():
    diagonal = np.linspace(0.01, 1, 5000)
    none = Ball(np.empty((0, 5000)), np.empty((0, 5000)))
    for least, proved in ((1e-6, True), (0.0, False), (-1e-12, False)):
        matrix = sp.diags_array(np.r_[least, diagonal[1:]], format="csr")
        assert by_lanczos(Ball(matrix, matrix * 0), none, none, 1e8).proved is proved


@pytest.mark.parametrize(("columns", "least"), [(2, 100), (8, 5)])
def test_a_run_passes_a_false_claim_no_more_often_than_stated(columns, least):
    rng, diagonal = np.random.default_rng(0), np.r_[-1e-9, np.linspace(0.5, 1, 9)][:, None]
    starts, target = rng.standard_normal((2000, 10, columns)), _least_overlap(columns, 0.1)
    outcomes = [_run(diagonal.__mul__, 0.0, start, target, 100) for start in starts]
    assert least < sum(outcome is not None and outcome.proved for outcome in outcomes) < 200


def test_a_radius_that_reaches_zero_is_not_proved():
    identity, none = sp.eye_array(50, format="csr"), Ball(np.empty((0, 50)), np.empty((0, 50)))
    assert not by_lanczos(Ball(identity, identity), none, none, 1e6).proved


@pytest.mark.parametrize(("edges", "expected"), [(grid(140), "proved"), (expander(20_000), "probabilistic")])
def test_large_blocks_choose_their_method_and_stay_sparse(edges, expected):
    n = edges.shape[1]
    laplacian = sp.csr_array(edges.T @ edges)
    block = FactoredBlock(sp.eye_array(n, format="csr"), bound=laplacian)
    tracemalloc.start()
    verdict = covers(block, 2.01 * laplacian.diagonal())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert verdict.assurance == expected
    assert peak < n * n / 4


def test_streaming_holds_one_range_at_a_time():
    rows = np.random.default_rng(0).standard_normal((100_000, 20))
    instance = cases.covering(FactoredBlock(rows))
    x = np.full(len(rows), 1.1e-5)
    certificate = claim(instance, lower=0.2, upper=1.2, x=x, witness=([[1]], [np.eye(20)]))
    tracemalloc.start()
    verdict = verify(certificate, cases.Streamed(instance, 2000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert verdict.assurance == "proved"
    assert peak < rows.nbytes / 4


def test_a_second_thread_changes_no_verdict(monkeypatch):
    monkeypatch.setattr(claims, "LARGE_WITNESS", 0)
    cases.only_large_methods(monkeypatch, "probabilistic")
    edges = cases.hypercube(7)
    instance = cases.covering(FactoredBlock(edges, ignore=np.ones((1, 128))))
    witness, optimum = ([[1]], [np.arange(128)[:, None] >> np.arange(7) & 1]), edges.shape[0] / 2
    for lower, share, valid in ((0.99, 1.01, True), (1.01, 1.01, False), (0.99, 0.99, False)):
        x = np.full(edges.shape[0], share / 2)
        certificate = cases.claim(instance, lower=lower * optimum, upper=2 * optimum, x=x, witness=witness)
        assert claims.verify_blocks(certificate, instance).valid is valid
