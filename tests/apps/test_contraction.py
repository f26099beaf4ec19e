"""Max-cut with negative weights that would swamp the answer, against exhaustive search."""

from itertools import combinations, product

import numpy as np
import pytest

from sdpcli.apps.cuts.contraction import contract
from sdpcli.formats.graphs.read import Graph
from tests.apps.support import Solution, edge_file, numbers


def best_cut(graph):
    sides = np.array(list(product((0, 1), repeat=len(graph.vertices))))
    return ((sides[:, graph.ends[:, 0]] != sides[:, graph.ends[:, 1]]) @ graph.weights).max()


def random_graph(rng, count, share):
    ends = np.array(list(combinations(range(count), 2)))
    ends = ends[rng.random(len(ends)) < share]
    return Graph("graph", list(map(str, range(count))), ends, rng.choice([-1.0, 1, 1, 2], len(ends)))


@pytest.mark.parametrize("penalty", [1e2, 4e2, 1e4, 1e7, 1e15])
def test_a_penalty_costs_no_accuracy(tmp_path, penalty):
    edges = [("a", "b", -penalty), ("b", "c", -penalty), ("c", "d", 1)]
    solution = Solution(tmp_path, "maxcut", edge_file(tmp_path, edges))
    facts, rows = solution.show()
    assert solution.certificate["status"] == "optimal"
    assert solution.brackets(1) and solution.upper <= 1.01 * solution.lower
    assert [(row["vertex"], row["side"]) for row in rows] == list(zip("abcd", "0001", strict=True))
    assert numbers(facts["cut"])[0] == 1
    assert ("merged" in facts) == ("merges 4 vertices into 2" in solution.warnings) == (penalty > 300)


@pytest.mark.parametrize("weights", [(-1, -2, -1, -3), (1, -4, -4, -4), (1, -1e12, -1e9, -1e5)])
def test_an_optimum_of_zero_is_exact(tmp_path, weights):
    edges = [(k, (k + 1) % 4, weight) for k, weight in enumerate(weights)]
    solution = Solution(tmp_path, "maxcut", edge_file(tmp_path, edges))
    assert (solution.certificate["status"], solution.lower, solution.upper) == ("optimal", 0, 0)
    assert [row["side"] for row in solution.show("--plot", tmp_path / "cut.png")[1]] == ["0"] * 4


def test_the_bracket_is_relative_although_no_vertex_has_a_positive_degree(tmp_path):
    edges = [(0, 1, -3), (2, 3, -3), (1, 2, 1), (0, 3, 1)]
    solution = Solution(tmp_path, "maxcut", edge_file(tmp_path, edges))
    assert solution.brackets(2) and solution.upper <= 1.01 * solution.lower


def test_merging_keeps_the_best_cut():
    merged = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        graph = random_graph(rng, 9, rng.uniform(0.3, 0.9))
        heavy = rng.random(len(graph.weights)) < 0.25
        graph.weights[heavy] = -np.round(10 ** rng.uniform(0, rng.choice([2, 5, 15]), heavy.sum()))
        small, group = contract(graph)
        assert best_cut(small) == best_cut(graph) and group.max() + 1 == len(small.vertices)
        merged += len(small.vertices) < 9
    assert merged > 50


def test_a_large_graph_merges_a_penalty_that_is_lighter_than_all_its_positive_weights():
    graph = random_graph(np.random.default_rng(0), 2000, 0.01)
    assert contract(graph)[0] is graph
    graph.weights[0] = -1e4
    assert np.maximum(graph.weights, 0).sum() > 1e4
    assert len(contract(graph)[0].vertices) == 1999
