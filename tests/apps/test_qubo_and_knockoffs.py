"""QUBOs and Ising models against brute force, and knockoffs against their closed form."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import sdpcli
from sdpcli import problems
from sdpcli.apps.cuts import search as cuts
from tests.apps.support import Solution, refusal, saved


def answered(instance, eps=1e-3):
    certificate = sdpcli.optimize(instance, eps)
    assert certificate.status == "optimal" and sdpcli.verify(certificate, instance).assurance == "proved"
    return certificate, sdpcli.answer(certificate, instance)


def energies(matrix, points, ising):
    off = matrix - np.diag(matrix.diagonal())
    return np.einsum("ki,ij,kj->k", points, off if ising else matrix, points) + ising * (
        points @ matrix.diagonal()
    )


@pytest.mark.parametrize(("ising", "maximize"), [*product((False, True), repeat=2)])
@pytest.mark.parametrize("seed", range(8))
def test_against_brute_force(seed, ising, maximize, monkeypatch):
    monkeypatch.setattr(cuts, "EXHAUSTIVE", 0 if seed == 7 else 17)
    rng, count = np.random.default_rng(seed), [1, 2, 4, 6, 6, 8, 10, 10][seed]
    matrix = np.triu(rng.integers(-9, 10, (count, count)) * (rng.random((count, count)) < 0.8)) / 4
    matrix = {3: abs(matrix), 4: -abs(matrix), 5: matrix + 500 * np.eye(count, k=3)}.get(seed, matrix)
    values = energies(matrix, np.array([*product((-1, 1) if ising else (0, 1), repeat=count)]), ising)
    best = values.max() if maximize else values.min()
    certificate, answer = answered(problems.qubo(matrix, ising=ising, maximize=maximize))
    assert certificate.objective.sense == ("max" if maximize else "min")
    assert answer.upper >= best if maximize else answer.lower <= best
    assert answer.value == best == energies(matrix, answer.columns["value"][None], ising)[0]


FILES = {
    "qbsolv": "c a title\np qubo 0 4 3 2\n0 0 -2.5\n1 1 -3\n2 2 1\nc couplers\n0 1 4\n1 2 -3\n",
    "shouted": "P QUBO any 4 3 2\r\n\r\n0\t0\t-2.5\r\n1 1 -3\r\n2 2 1\r\n0 1 4\r\n1 2 -3\r\n",
    "counted": "4 5\n1 1 -2.5\n2 2 -3\n3 3 1\n1 2 4\n2 3 -3\n",
    "named": "i;j;q\na;a;-2,5\nb;b;-3\nc;c;1\na;b;1\nb;a;3\nb;c;-3\nd;d;0\n",
    "reordered": ",q,j,i\n0,-2.5,0,0\n1,-3,1,1\n2,1,2,2\n3,4,1,0\n4,-3,2,1\n5,0,3,3\n",
    "numbered": "0,0,-2.5\n1,1,-3\n2,2,1\n0,1,4\n1,2,-3\n3,3,0\n",
    "matrix": "-2.5 2 0 0\n2 -3 -3 0\n0 0 1 0\n0 0 0 0\n",
    "frame": ",a,b,c,d\na,-2.5,4,0,0\nb,0,-3,-3,0\nc,0,0,1,0\nd,0,0,0,0\n",
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_one_model(tmp_path, name):
    solution = Solution(tmp_path, "qubo", saved(tmp_path, FILES[name]), eps=1e-4)
    facts, rows = solution.show()
    assert [row["value"] for row in rows] == list("0110") and list(rows[0]) == ["variable", "value"]
    assert facts["assignment"].startswith("value -5,") and solution.brackets(-5, -1e-3)
    assert solution.verdict["objective"]["sense"] == "min"


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        (FILES["qbsolv"][:-7], [], "declares 5 terms"),
        (FILES["qbsolv"].replace("1 2 -3", "1 7 -3"), [], "number the variables from 0 to 3"),
        (FILES["qbsolv"], ["--ising"], "leave out --ising"),
        (FILES["named"], ["--symmetric"], "both ways round"),
        ("0 1 2\n1 2 3\n0 2 -1\n", [], "three triples or a matrix"),
        ("0 1 2\n1 2 3\n0 2 -1\n1.5 2 2\n", [], "names no variable"),
        ("p qubo 0 9999999999 0 0\n", [], "memory"),
    ],
)
def test_bad_files(tmp_path, text, words, message):
    assert message in refusal("make", "qubo", saved(tmp_path, text), *words, "-o", tmp_path / "o.h5")


def test_a_dictionary_keeps_its_keys():
    answer = answered(problems.qubo({(7, 7): -1, ((1, 2), 7): 3, ((1, 2), (1, 2)): -2}))[1]
    assert dict(zip(*answer.columns.values(), strict=True)) == {7: 0, (1, 2): 1}


@pytest.mark.parametrize("correlation", [0.0, 0.3, 0.8, -0.15])
def test_knockoffs_of_equal_correlations(correlation):
    scales, names = np.geomspace(0.01, 100, 6), list("abcdef")
    correlations = correlation + (1 - correlation) * np.eye(6)
    share = min(1, 2 * min(1 - correlation, 1 + 5 * correlation))
    covariance = pd.DataFrame(correlations * np.outer(scales, scales), names, names)
    answer = answered(problems.knockoffs(covariance), 1e-5)[1]
    assert answer.lower <= share <= answer.upper and answer.columns["variable"] == names
    assert answer.columns["s"] == pytest.approx(share * scales**2, rel=0.02)
    assert np.linalg.eigvalsh(2 * correlations - np.diag(answer.columns["share"]))[0] >= 0


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((3, 3)), "not positive definite"),
        (np.ones((5, 2)), "not the data"),
        (np.tri(4), "not symmetric"),
    ],
)
def test_matrices_that_are_no_covariance(matrix, message):
    with pytest.raises(sdpcli.InputError, match=message):
        problems.knockoffs(matrix)


def test_a_binary_table_keeps_the_names_of_its_variables(tmp_path):
    frame = pd.DataFrame([[-1.0, 2.0], [0.0, -3.0]], columns=["left", "right"])
    frame.to_parquet(tmp_path / "q.parquet")
    assert list(answered(problems.qubo(tmp_path / "q.parquet"))[1].to_pandas()["variable"]) == [
        "left",
        "right",
    ]


def test_a_workbook_takes_the_option_for_comments(tmp_path):
    rows = [["#a", "#b"], [-1.0, 2.0], [0.0, -3.0]]
    pd.DataFrame(rows).to_excel(tmp_path / "q.xlsx", header=False, index=False)
    names = [
        list(answered(problems.qubo(tmp_path / "q.xlsx", comments=comments))[1].to_pandas()["variable"])
        for comments in (False, True)
    ]
    assert names[0] == ["#a", "#b"] != names[1]
