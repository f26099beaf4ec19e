"""maxcut, connectivity and sparsify against closed forms and exhaustive search."""

import math
from itertools import combinations, product

import numpy as np
import pytest
import scipy.linalg

from sdpcli.apps.numerics import spectra
from tests.apps.support import Solution, dense_laplacian, edge_file, numbers, refusal


def cycle(count):
    return [(k, (k + 1) % count) for k in range(count)]


def path(count):
    return cycle(count)[:-1]


def edges_of(rows):
    return [(int(row["source"]), int(row["target"]), float(row["weight"])) for row in rows]


def connectivity(count, edges):
    return np.linalg.eigvalsh(dense_laplacian(count, edges))[1]


def test_odd_cycle_has_its_closed_form(tmp_path):
    solution = Solution(tmp_path, "maxcut", edge_file(tmp_path, cycle(5)))
    assert solution.brackets(2.5 * (1 + math.cos(math.pi / 5)))
    assert numbers(solution.show()[0]["cut"])[0] == 4


@pytest.mark.parametrize("shift", [0.5, 0.0, -0.4])
def test_signed_cut_is_the_best_of_all(tmp_path, shift):
    rng = np.random.default_rng(1)
    edges = [(u, v, round(rng.normal(shift), 3)) for u, v in combinations(range(9), 2)]
    solution = Solution(tmp_path, "maxcut", edge_file(tmp_path, edges))
    facts, rows = solution.show()

    def weight(sides):
        return sum(w for u, v, w in edges if sides[u] != sides[v])

    best = max(map(weight, product((0, 1), repeat=9)))
    assert weight([row["side"] for row in rows]) == pytest.approx(best)
    assert numbers(facts["cut"])[0] == pytest.approx(best)
    assert best <= solution.upper <= 1.01 * solution.lower


def test_signed_graph_whose_best_cut_is_empty(tmp_path):
    solution = Solution(tmp_path, "maxcut", edge_file(tmp_path, [(0, 1, 1), (1, 2, -5), (0, 2, -5)]))
    assert solution.brackets(0)
    assert {row["side"] for row in solution.show()[1]} == {"0"}


def test_path_weights_have_their_closed_form(tmp_path):
    solution = Solution(tmp_path, "connectivity", edge_file(tmp_path, path(7)), "--budget", 3)
    facts, rows = solution.show()
    assert solution.brackets(3 * 12 / (7**3 - 7))  # Fiedler's absolute algebraic connectivity of a path
    assert sum(weight for *_, weight in edges_of(rows)) == pytest.approx(3)
    assert connectivity(7, edges_of(rows)) >= numbers(facts["connectivity"])[0]
    assert numbers(facts["before"])[0] == pytest.approx(1 - math.cos(math.pi / 7), rel=1e-5)


def test_largest_component_and_default_budget(tmp_path):
    graph = edge_file(tmp_path, [(0, 1, 1), (1, 2, 2), (0, 2, 3), (8, 9, 7)])
    assert "disconnected (2 components; no path joins '0' and '8')" in refusal("make", "connectivity", graph)
    assert Solution(tmp_path, "connectivity", graph, "--largest-component").brackets(6)


@pytest.mark.parametrize("dense_size", [500, 0])
@pytest.mark.parametrize("edges", [path(24), [*cycle(12), *((u + 12, v + 12) for u, v in path(12))]])
def test_added_edges_are_the_best_choice(tmp_path, monkeypatch, edges, dense_size):
    monkeypatch.setattr(spectra, "DENSE_SIZE", dense_size)
    offers = [(u, v, 1 + u % 3) for u in range(0, 10, 2) for v in range(13, 24, 3)]
    files = edge_file(tmp_path, edges), "--candidates", edge_file(tmp_path, [*offers, (1, 0)], "offers.csv")
    solution = Solution(tmp_path, "connectivity", *files, "--add", 2)
    facts, rows = solution.show()
    best = max(connectivity(24, [*edges, *pair]) for pair in combinations(offers, 2))
    assert "left out 1 edge that the graph has" in solution.warnings
    assert len(rows) == 2 and connectivity(24, edges + edges_of(rows)) == pytest.approx(best)
    assert numbers(facts["connectivity"])[0] == pytest.approx(best, rel=1e-5)
    assert best <= solution.upper


def test_adding_every_non_edge_gives_the_complete_graph(tmp_path):
    solution = Solution(tmp_path, "connectivity", edge_file(tmp_path, path(5)), "--add", 6)
    assert solution.brackets(5) and len(solution.show()[1]) == 6


def test_star_stands_in_for_a_complete_graph(tmp_path):
    whole = [*combinations(range(6), 2), (6, 7)]
    star = edge_file(tmp_path, [*((0, k) for k in range(1, 6)), (7, 6)], "star.csv")
    solution = Solution(tmp_path, "sparsify", edge_file(tmp_path, whole), star)
    assert solution.brackets(6) and solution.verdict["assurance"] == "proved"
    assert "disconnected, with 2 components" in solution.warnings
    basis = scipy.linalg.orth(dense_laplacian(8, whole))
    pencil = (basis.T @ dense_laplacian(8, edges) @ basis for edges in (edges_of(solution.show()[1]), whole))
    values = scipy.linalg.eigvalsh(*pencil)
    assert values[0] >= 1 - 1e-8 and values[-1] <= solution.upper


@pytest.mark.parametrize(
    ("kind", "edges", "other", "options", "message"),
    [
        ("connectivity", [(0, 1, -1)], None, [], "'0' -- '1' has the negative weight -1"),
        ("connectivity", path(3), None, ["--add", 2], "more than the 1 candidate edge"),
        ("connectivity", path(1002), None, ["--add", 10**6], "more than the 500,500 candidate edges"),
        ("connectivity", path(3), None, ["--add", 1, "--budget", 1], "give one of them"),
        ("connectivity", path(3), None, ["--budget", "nan"], "not a finite number"),
        ("connectivity", [(0, 1), (2, 3), (4, 5)], None, ["--add", 1], "give --add 2 or more"),
        ("connectivity", path(3), [(0, 2)], ["--candidates"], "needs --add"),
        ("connectivity", path(3), [(0, 9)], ["--add", 1, "--candidates"], "has the vertex '9'"),
        (
            "connectivity",
            [*path(3), (3, 4)],
            [(0, 2)],
            ["--add", 1, "--candidates"],
            "even with every candidate",
        ),
        ("sparsify", cycle(4), [(0, 1), (2, 3)], [], "other.csv is disconnected"),
        ("sparsify", [(0, 1), (2, 3)], cycle(4), [], "graph.csv is disconnected"),
    ],
)
def test_refusals(tmp_path, kind, edges, other, options, message):
    second = [] if other is None else [edge_file(tmp_path, other, "other.csv")]
    assert message in refusal("make", kind, edge_file(tmp_path, edges), *options, *second)
