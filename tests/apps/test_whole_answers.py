"""Whole covers, added edges, chosen subgraphs and two-sided scalings, against exhaustive and dense
computation.
"""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import sdpcli
from sdpcli.apps.connectivity import edge_choice
from sdpcli.apps.connectivity import instance as connectivity
from sdpcli.apps.numerics import laplacians, spectra
from sdpcli.apps.precondition import instance as precondition
from sdpcli.apps.precondition import two_sided
from sdpcli.apps.setcover import instance as setcover
from sdpcli.apps.setcover import search as covers
from sdpcli.apps.sparsify import instance as sparsify
from sdpcli.apps.sparsify import subgraphs
from sdpcli.base.errors import InputError
from sdpcli.formats.discrete.orlib import SetCover
from sdpcli.formats.graphs.read import Graph
from sdpcli.report.shown import shown
from tests.apps.support import Solution, dense_laplacian, numbers, refusal, saved


def explain(certificate, instance):
    return shown(certificate, instance).answer


def answered(instance, eps=0.05):
    """Return the verified certificate, the facts by name, and the listing."""
    certificate = sdpcli.optimize(instance, eps=eps)
    assert sdpcli.verify(certificate, instance).assurance == "proved"
    answer = explain(certificate, instance)
    return certificate, {name: pieces for name, *pieces in answer.facts}, answer.listing


def graph_of(count, pairs, weights=None):
    ends = np.array(sorted(pairs))
    return Graph(
        "graph", list(map(str, range(count))), ends, np.ones(len(ends)) if weights is None else weights
    )


def laplacian_of(graph):
    return dense_laplacian(len(graph.vertices), zip(*graph.ends.T, graph.weights, strict=True))


@pytest.mark.parametrize("seed", range(12))
def test_small_covers_are_the_cheapest(seed):
    rng = np.random.default_rng(seed)
    members = rng.random((20, 12)) < 0.25
    members[np.arange(20), rng.integers(11, size=20)] = True
    members[:, 11] = False
    costs = [np.ones(12), rng.integers(4, size=12) * 1.0, 10 ** rng.uniform(-3, 3, 12)][seed % 3]
    choices = np.array(list(product((0, 1), repeat=12)))
    least = (choices[(choices @ members.T).all(axis=1)] @ costs).min()
    instance = setcover.build(SetCover("sets", costs, sp.csr_array(members * 1.0)))
    certificate, facts, listing = answered(instance)
    unpriced = explain(replace(certificate, witness=None), instance).listing
    for chosen in (listing.columns["chosen"], unpriced.columns["chosen"]):
        assert (members @ chosen).all() and costs @ chosen == pytest.approx(least)
        assert all(((members @ chosen)[members[:, k]] == 1).any() for k in np.flatnonzero(chosen))
    assert facts["chosen"][2] == pytest.approx(least)


def test_a_cover_is_whole_even_with_no_time_to_search(monkeypatch):
    monkeypatch.setattr(covers, "NANOSECONDS", 0)
    ring = sp.csr_array(np.eye(9) + np.roll(np.eye(9), 1, axis=0))
    _, facts, listing = answered(setcover.build(SetCover("ring", np.full(9, 1.5), ring)))
    assert (ring @ listing.columns["chosen"]).all() and "above the best" in facts["chosen"][-1]


def test_a_systematic_sample_gives_each_stretch_its_share():
    shares = np.random.default_rng(0).random(500)
    shares *= 60 / shares.sum()
    for offset in (0, 0.4, 0.999):
        drawn = np.isin(np.arange(500), laplacians.systematic(shares, 60, offset)[:60])
        assert abs(np.cumsum(drawn - shares)).max() <= 1 + 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_few_added_edges_are_near_the_best_choice(seed):
    rng = np.random.default_rng(seed)
    chain = graph_of(14, [(k, k + 1) for k in range(13) if seed % 2 or k not in (4, 9)])
    pairs = rng.permutation([(u, v) for u, v in combinations(range(14), 2) if v > u + 1])[:13]
    offers = graph_of(14, map(tuple, pairs), rng.uniform(0.5, 3, 13))
    best = max(
        np.linalg.eigvalsh(laplacian_of(chain) + laplacian_of(laplacians.only(offers, list(four))))[1]
        for four in combinations(range(13), 4)
    )
    _, facts, listing = answered(connectivity.build_addition(chain, 4, offers))
    assert len(listing.order) == 4 and 0.97 * best <= facts["connectivity"][1] <= best * (1 + 1e-9)


def spiral(count, turn):
    """A pose graph whose loop closures join each pose to the one a turn later."""
    graph = graph_of(count, [(k, k + step) for step in (1, turn) for k in range(count - step)])
    return replace(graph, odometry=np.diff(graph.ends)[:, 0] == 1)


def test_many_loop_closures_come_near_the_bound(monkeypatch):
    monkeypatch.setattr(edge_choice, "NANOSECONDS", 3e8)
    graph = spiral(600, 20)
    instance = connectivity.build_addition(graph, 200)
    certificate, facts, listing = answered(instance)
    kept = graph.odometry.copy()
    kept[np.flatnonzero(~kept)[listing.order]] = True
    value = np.linalg.eigvalsh(laplacian_of(laplacians.only(graph, kept)))[1]
    assert kept.sum() == 599 + 200 and facts["connectivity"][1] == pytest.approx(value, rel=1e-6)
    assert 0.75 * certificate.objective.upper <= value <= certificate.objective.upper
    assert explain(certificate, instance).listing.order.tolist() == listing.order.tolist()
    monkeypatch.setattr(edge_choice, "low_modes", lambda *_: None)
    assert len(explain(certificate, instance).listing.order) == 200


def test_a_pose_file_keeps_its_odometry(tmp_path):
    def pose_file(pairs):
        return saved(tmp_path, "".join(f"EDGE_SE2 {u} {v} 1 0 0 1 0 0 1 0 1\n" for u, v in pairs), "walk.g2o")

    walk = pose_file([*((k, k + 1) for k in range(5)), (0, 2), (0, 5), (3, 5), (8, 9)])
    options = "connectivity", walk, "--largest-component", "--add"
    facts, (row,) = Solution(tmp_path, *options, 1).show()
    assert (row["source"], row["target"]) == ("0", "5") and numbers(facts["connectivity"])[0] == 1
    assert "more than the 3 loop closures" in refusal("make", *options, 4)
    assert "no odometry" in refusal("make", "connectivity", pose_file([(0, 2), (1, 3), (0, 3)]), "--add", 1)


@pytest.mark.parametrize("edges", [28, 29, 60, 209])
@pytest.mark.parametrize("time", [3e9, 1e6, 0])
@pytest.mark.filterwarnings("ignore:.*disconnected")
def test_a_chosen_subgraph_holds_its_bound(monkeypatch, edges, time):
    monkeypatch.setattr(subgraphs, "NANOSECONDS", time)
    pairs = [*combinations(range(15), 2), *combinations(range(15, 30), 2)]
    graph = graph_of(31, pairs, 10 ** np.random.default_rng(0).uniform(-2, 2, 210))
    certificate, facts, listing = answered(instance := sparsify.build_choosing(graph, edges))
    ends = instance.application.data["subgraph"]
    basis = scipy.linalg.orth(whole := laplacian_of(graph))
    part = laplacian_of(replace(graph, ends=ends, weights=listing.columns["weight"]))
    values = scipy.linalg.eigvalsh(basis.T @ part @ basis, basis.T @ whole @ basis)
    assert len(ends) == edges and 1 - 1e-8 <= values[0] <= values[-1] <= certificate.upper
    assert "heuristic" in facts["note"][0]


def test_the_choice_of_a_subgraph_repeats_and_beats_twice_ramanujan():
    complete = graph_of(40, combinations(range(40), 2))
    instance, again = (sparsify.build_choosing(complete, 4 * 39) for _ in range(2))
    assert list(instance.labels) == list(again.labels)
    assert (
        answered(instance)[0].upper < 9
    )  # what Batson, Spielman and Srivastava guarantee for 4 (n - 1) edges


def test_too_few_and_too_many_edges():
    complete = graph_of(5, combinations(range(5), 2))
    with pytest.raises(InputError, match="give --edges 4 or more"):
        sparsify.build_choosing(complete, 3)
    with pytest.warns(UserWarning, match="all are kept"):
        assert sparsify.build_choosing(complete, 11).variables == 10


def scaled_condition(matrix, listing):
    rows, columns = np.split(listing.columns["scaling"], [len(matrix)])
    return np.linalg.cond(rows[:, None] * matrix * columns)


@pytest.mark.parametrize("entries", [[[1, 2], [3, 4]], [[1e-4, 5], [2e-3, 1e3]]])
def test_two_sides_of_a_positive_matrix_of_order_two(entries):
    matrix = np.array(entries, float)
    root = np.sqrt(matrix[0, 1] * matrix[1, 0] / (matrix[0, 0] * matrix[1, 1]))
    _, facts, listing = answered(precondition.build(matrix, "A", "both"), 1e-4)
    assert scaled_condition(matrix, listing) == pytest.approx((1 + root) / abs(1 - root), rel=1e-3)
    assert scaled_condition(matrix, listing) <= facts["R A C"][1].value
    assert "not proved" in facts["columns"][0]


@pytest.mark.parametrize("dense_size", [500, 0])
@pytest.mark.parametrize(("rows", "phase"), [(24, 0), (24, 1j), (40, 0)])
def test_two_sides_find_a_hidden_orthogonal_matrix(monkeypatch, rows, phase, dense_size):
    monkeypatch.setattr(spectra, "DENSE_SIZE", dense_size)
    monkeypatch.setattr(two_sided, "NANOSECONDS", 3e8)
    rng = np.random.default_rng(0)
    hidden = np.linalg.qr(rng.normal(size=(rows, 24)) + phase * rng.normal(size=(rows, 24)))[0]
    matrix = 10 ** rng.uniform(-6, 6, (rows, 1)) * hidden * 10 ** rng.uniform(-6, 6, 24)
    certificate, _, listing = answered(precondition.build(matrix, "A", "both"), 0.01)
    assert scaled_condition(matrix, listing) ** 2 <= certificate.upper <= 1.2
