"""design, robust-mean, precondition and setcover against closed forms and dense computation."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest
import scipy.sparse as sp

from sdpcli.apps.numerics import spectra
from sdpcli.formats.instances.files import read_instance
from tests.apps.support import INPUTS, Solution, numbers, refusal, run, saved
from tests.verify.cases import hypercube

# 1 / (least eigenvalue) of the E-optimal design for a polynomial on [-1, 1] (Pukelsheim and Studden).
POLYNOMIALS = [1, 5, 25, 129, 681, 3653, 19825, 108545, 598417, 3317445]


def table(folder, rows, header):
    return saved(
        folder, "".join(",".join(map(str, row)) + "\n" for row in [header.split(","), *rows]), "table.csv"
    )


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def made(folder, *words):
    result = run("make", *words, "-o", folder / "made.h5")
    return read_instance(folder / "made.h5"), result.stderr


@pytest.mark.parametrize("degree", range(1, 11))
def test_polynomial_designs(tmp_path, degree):
    points = np.cos(np.linspace(0, np.pi, 10 * degree + 1))
    solution = Solution(tmp_path, "design", table(tmp_path, points[:, None], "x"), "--degree", degree)
    assert solution.brackets(1 / POLYNOMIALS[degree - 1], 1e-8)
    rows = solution.show()[1]
    terms = np.vander(column(rows, "x"), degree + 1)
    assert np.linalg.eigvalsh(terms.T * column(rows, "weight") @ terms)[0] >= solution.lower * (1 - 1e-7)
    assert (np.diff(column(rows, "weight")) <= 0).all()


def test_design_is_coded_unless_told_otherwise(tmp_path):
    doses = table(tmp_path, [[dose] for dose in range(0, 41, 5)], "dose")
    solution = Solution(tmp_path, "design", doses, "--model", "quadratic")
    assert solution.brackets(0.2) and "mapped onto [-1, 1]" in solution.warnings
    assert {row["dose"]: row["count"] for row in solution.show("--runs", 10)[1]} == {
        "20.0": "6",
        "0.0": "2",
        "40.0": "2",
    }
    assert "cannot estimate a model of 3 terms" in refusal("show", solution.path, "--runs", 2)
    raw = made(tmp_path, "design", doses, "--coding", "none", "--no-intercept")[0]
    assert raw.covering[0].vectors.ravel().tolist() == list(range(0, 41, 5))
    standard = made(tmp_path, "design", doses, "--coding", "standard")[0].covering[0].vectors
    assert standard.T @ standard / 9 == pytest.approx(np.eye(2))


@pytest.mark.parametrize("runs", [3, 4, 6])
def test_rounded_design_is_the_best_plan(tmp_path, runs):
    points = np.round(np.random.default_rng(runs).uniform(-1, 1, (9, 2)), 2)
    facts, rows = Solution(tmp_path, "design", table(tmp_path, points, "a,b")).show("--runs", runs)
    terms = np.c_[np.ones(9), points]
    plans = terms[list(combinations_with_replacement(range(9), runs))]
    best = np.linalg.eigvalsh(plans.transpose(0, 2, 1) @ plans)[:, 0].max() / runs
    assert column(rows, "count").sum() == runs
    assert numbers(facts[f"{runs} runs"])[1] == pytest.approx(best, rel=1e-5)


def test_many_candidates_round_to_the_corners(tmp_path):
    grid = table(tmp_path, product(np.linspace(-1, 1, 41), repeat=2), "a,b")
    rows = Solution(tmp_path, "design", grid).show("--runs", 8)[1]
    assert sorted(zip(*(column(rows, name) for name in ("a", "b", "count")), strict=True)) == [
        (a, b, 2) for a, b in product((-1, 1), repeat=2)
    ]


def test_full_factorial_of_categories_is_orthogonal(tmp_path):
    runs = table(tmp_path, product(["red", "green", "blue"], (5, 9), "pq", [7]), "colour,dose,tool,batch")
    instance, warnings = made(tmp_path, "design", runs, "--model", "quadratic")
    terms = instance.covering[0].vectors
    assert terms.T @ terms / 12 == pytest.approx(np.eye(10))
    assert "left out 'batch'" in warnings and "left out 'dose^2'" in warnings
    assert "dose^2" not in made(tmp_path, "design", runs, "--model", "interactions")[1]


def test_columns_labels_and_missing_cells(tmp_path):
    rows = [
        (7, 1, 0, "x", 5),
        (8, -1, "", "y", 6),
        (9, 0, 1, "z", "oops"),
        (10, "NA", 1, "w", 8),
        (11, 1, -1, "v", 9),
    ]
    runs = table(tmp_path, rows, "ID,a,b,note,c")
    assert "line 4, 'c': 'oops'" in refusal("make", "design", runs)
    instance, warnings = made(tmp_path, "design", runs, "--columns", "A,3")
    assert (
        instance.labels == ["7", "9", "11"] and "left out 2 rows with missing cells, from row 2" in warnings
    )
    assert made(tmp_path, "design", runs, "--columns", "2-3", "--label", "note")[0].labels == ["x", "z", "v"]
    assert "no column 'd'" in refusal("make", "design", runs, "--columns", "d")
    assert "too few for a model of 6 terms" in refusal(
        "make", "design", runs, "--columns", "a,b", "--degree", 2
    )
    assert "'note' holds text" in refusal("make", "robust-mean", runs, "--columns", "a,note")


def test_robust_mean_finds_planted_outliers(tmp_path):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((200, 8))
    data[:20] = 2 + 0.2 * data[:20]
    data = data * np.logspace(-2, 3, 8) + 50
    solution = Solution(tmp_path, "robust-mean", table(tmp_path, data, "a,b,c,d,e,f,g,h"), "--outliers", 0.1)
    facts, rows = solution.show()
    order = [int(row["row"].split()[1]) - 1 for row in rows]
    assert len(set(order[:20]) & set(range(20))) >= 18
    weights = column(rows, "weight")
    assert weights.sum() == pytest.approx(1) and weights.max() <= 1.01 / 180
    mean, clean = weights @ data[order], data[20:].mean(axis=0)
    assert [numbers(facts[name])[0] for name in "abcdefgh"] == pytest.approx(mean, rel=1e-5)
    errors = [
        np.linalg.norm((estimate - clean) / np.logspace(-2, 3, 8)) for estimate in (mean, data.mean(axis=0))
    ]
    assert errors[0] < errors[1] / 3


def test_robust_mean_of_one_column(tmp_path):
    values = table(tmp_path, [[v] for v in (1, 2, 3, 4, 5, 6, 7, 8, 9, 1000)], "height")
    facts, rows = Solution(tmp_path, "robust-mean", values, "--same-units").show(
        "--plot", tmp_path / "rows.png"
    )
    assert rows[0]["row"] == "row 10" and numbers(facts["height"])[0] == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("scale", ["both", "rows", "columns"])
def test_scaling_has_the_condition_numbers_shown(tmp_path, scale, kind):
    rng = np.random.default_rng(2)
    tall = rng.standard_normal((12, 5)) + (1j * rng.standard_normal((12, 5)) if kind is complex else 0)
    tall *= np.logspace(0, 1, 5) * np.logspace(0, 1, 12)[:, None]
    gram = tall.conj().T @ tall
    np.save(tmp_path / "matrix.npy", gram if scale == "both" else tall)
    solution = Solution(
        tmp_path, "precondition", tmp_path / "matrix.npy", *["--scale", scale] * (scale == "columns")
    )
    facts, rows = solution.show()

    def condition(scaling):
        return np.linalg.cond(tall * (scaling[:, None] if scale == "rows" else scaling)) ** 2

    jacobi = 1 / np.linalg.norm(tall, axis=int(scale == "rows"))
    assert column(rows, "jacobi") == pytest.approx(jacobi)
    assert numbers(facts["before"])[0] == pytest.approx(np.linalg.cond(gram), rel=1e-5)
    assert numbers(facts["Jacobi"])[0] == pytest.approx(condition(jacobi), rel=1e-5)
    assert solution.brackets(condition(column(rows, "scaling")))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1 2\n2 1\n", [], "not positive definite"),
        ("1 2\n2 -1\n", [], "diagonal entry 2 is -1"),
        ("1 2 3\n4 5 6\n", [], "transpose"),
        ("1 2\n2 4\n3 6\n", [], "columns are dependent"),
        ("1 0\n2 0\n3 0\n", [], "column 2 is zero"),
        ("1 2\n3 6\n", ["--scale", "both"], "columns are dependent"),
    ],
)
def test_matrices_without_a_finite_condition_number(tmp_path, text, options, message):
    assert message in refusal("make", "precondition", saved(tmp_path, text), *options)


@pytest.mark.parametrize("phase", [-1.0, np.exp(0.7j)])
def test_condition_number_of_a_large_sparse_matrix(phase):
    matrix = sp.diags_array([phase, 2.0, np.conj(phase)], offsets=[-1, 0, 1], shape=(600, 600), format="csr")
    assert spectra.condition_number(matrix) == pytest.approx(np.tan(np.pi / 1202) ** -2, rel=1e-4)
    assert spectra.condition_number(matrix - 0.1 * sp.eye_array(600)) == np.inf


def test_a_matrix_that_is_too_costly_to_factor_has_no_condition_number(monkeypatch):
    monkeypatch.setattr(spectra, "FACTOR_WORK", 1e6)
    edges = hypercube(11)
    assert spectra.condition_number(sp.csr_array(edges.T @ edges + sp.eye_array(2048))) is None


def test_fractional_cover_covers(tmp_path):
    solution = Solution(tmp_path, "setcover", INPUTS / "fano.txt")
    fractions = {int(row["set"]): float(row["fraction"]) for row in solution.show()[1]}
    for line in (INPUTS / "fano.txt").read_text().splitlines()[2:]:
        assert sum(fractions[int(word)] for word in line.split()[1:]) >= 1 - 1e-9
    assert solution.brackets(7 / 3)


def test_cover_at_no_cost(tmp_path):
    facts, rows = Solution(
        tmp_path, "setcover", saved(tmp_path, "1 2\n0 4\n2 1 2\n"), "--format", "rows"
    ).show()
    assert numbers(facts["cost"]) == [0, 0] and rows[0]["set"] == "1"
