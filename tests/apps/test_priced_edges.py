"""Edges to add out of all pairs, against brute force and the greedy rule of Ghosh and Boyd."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest

import sdpcli
from sdpcli import problems
from sdpcli.apps.connectivity import all_pairs, pricing
from sdpcli.apps.connectivity import instance as connectivity
from tests.apps.support import dense_laplacian, numbers


def answered(graph, add):
    instance = problems.connectivity(graph, add=add)
    answer = sdpcli.answer(sdpcli.optimize(instance), instance)
    added = list(zip(answer.columns["source"], answer.columns["target"], strict=True))
    assert len(set(added)) == add and not any(graph.has_edge(*edge) for edge in added)
    return answer, added


def spectrum(graph, added):
    return np.linalg.eigh(dense_laplacian(len(graph), [*graph.edges(data="weight", default=1), *added]))


def test_a_large_graph_beats_the_greedy_rule():
    graph, greedy = nx.random_labeled_tree(1010, seed=0), []
    for _ in range(3):
        fiedler = spectrum(graph, greedy)[1][:, 1]
        greedy.append((fiedler.argmin(), fiedler.argmax()))
    answer, added = answered(graph, 3)
    assert answer.value == pytest.approx(spectrum(graph, added)[0][1], rel=1e-6)
    assert spectrum(graph, greedy)[0][1] < answer.value <= numbers(answer.facts["all pairs"])[-1]
    assert "among those candidates" in answer.facts["relaxation"]


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_for_pairs_that_are_not_listed(seed, monkeypatch):
    monkeypatch.setattr(connectivity, "SMALL_GRAPH", 2)
    monkeypatch.setattr(connectivity, "FEW_PAIRS", 0)
    monkeypatch.setattr(pricing, "SHORTLIST", 2)
    monkeypatch.setattr(all_pairs, "FARTHEST", 4 if seed % 2 else 100)
    rng, graph = np.random.default_rng(seed), nx.random_labeled_tree(11, seed=seed)
    nx.set_edge_attributes(graph, {edge: 3 ** rng.uniform(-1, seed) for edge in graph.edges}, "weight")
    graph.remove_edges_from(list(graph.edges)[: seed % 3])
    best = max(spectrum(graph, added)[0][1] for added in combinations(nx.non_edges(graph), 2))
    answer, _ = answered(graph, 2)
    assert 0 < answer.value <= best * (1 + 1e-9) and best <= numbers(answer.facts["all pairs"])[-1] < 6 * best


def test_a_graph_that_is_too_costly_to_factor_gets_edges_at_its_weak_vertices(monkeypatch):
    monkeypatch.setattr(connectivity, "SMALL_GRAPH", 2)
    monkeypatch.setattr(connectivity, "FEW_PAIRS", 0)
    monkeypatch.setattr(pricing, "low_modes", lambda *_: None)
    graph = nx.complete_graph(12)
    graph.add_edges_from([(0, 12), (1, 13)])
    answer, added = answered(graph, 2)
    best = max(spectrum(graph, other)[0][1] for other in combinations(nx.non_edges(graph), 2))
    assert spectrum(graph, added)[0][1] == pytest.approx(answer.value) and answer.value > 0.9 * best


def test_the_power_grid(shared):
    instance = problems.connectivity(shared / "data/graphs/power.graph", add=10)
    assert sdpcli.answer(sdpcli.optimize(instance), instance).value > 2 * 0.00176
