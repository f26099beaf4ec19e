"""`solve`, the four commands and Python give one answer, and Python takes data in memory."""

import csv
import io
import json
from dataclasses import replace

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import sdpcli
from sdpcli import problems
from sdpcli.cli.make import make
from sdpcli.solver import driver
from tests.apps.support import INPUTS, refusal, run, saved

CASES = [
    ("maxcut", "mesh.txt", {}),
    ("connectivity", "network.csv", {}),
    ("connectivity", "network.csv", {"add": 3}),
    ("sparsify", "mesh.txt", {"edges": 150}),
    ("design", "runs.csv", {"criterion": "I", "runs": 8, "max_repeats": 1}),
    ("ellipsoid", "readings.csv", {}),
    ("precondition", "stiffness.mtx", {}),
    ("robust-mean", "readings.csv", {"outliers": 0.15}),
    ("setcover", "fano.txt", {}),
    ("qubo", "portfolio.qubo", {}),
    ("knockoffs", "covariance.csv", {}),
]


def test_every_kind_is_in_python_and_tested_here():
    assert {kind.replace("-", "_") for kind in make.commands} == set(problems.__all__)
    assert {case[0] for case in CASES} == set(make.commands)


@pytest.mark.filterwarnings("ignore::sdpcli.InputWarning")
@pytest.mark.parametrize(("kind", "file", "options"), CASES)
def test_three_ways_give_one_answer(tmp_path, kind, file, options):
    words = [kind, INPUTS / file, *(f"--{name.replace('_', '-')}={value}" for name, value in options.items())]
    made = run("make", *words).stdout_bytes
    piped = run("show", "-", "--csv", "--seed", 3, input=run("optimize", "-", "--seed", 3, input=made).stdout)
    solved = run("solve", *words, "--csv", "--seed", 3, "-o", kept := tmp_path / "kept.json")
    assert solved.stdout == piped.stdout and "accepted (proved)" in solved.stderr
    assert sdpcli.verify(kept).assurance == "proved"

    instance = getattr(problems, kind.replace("-", "_"))(INPUTS / file, **options)
    answer = sdpcli.answer(sdpcli.optimize(instance, seed=3), instance, seed=3)
    rows = [
        list(answer.columns),
        *zip(*(map(str, column) for column in answer.columns.values()), strict=True),
    ]
    assert list(map(list, rows)) == list(csv.reader(io.StringIO(piped.stdout)))
    assert all(text in piped.stderr for text in answer.facts.values())
    assert answer.facts == sdpcli.answer(kept, seed=3).facts and answer.figure().axes


def test_json_and_exit_codes(tmp_path):
    report = json.loads(run("solve", "maxcut", INPUTS / "petersen.txt", "--json").stdout)
    assert (report["status"], report["verdict"]["assurance"], report["value"]) == ("optimal", "proved", 12)
    assert report["objective"]["lower"] <= 12.5 <= report["objective"]["upper"] and len(report["rows"]) == 10
    stopped = run(
        "solve", "connectivity", INPUTS / "network.csv", "--eps", 1e-6, "--max-iterations", 2, code=3
    )
    assert "stopped" in stopped.stdout and "accepted" in stopped.stdout
    bare = saved(tmp_path, "2 1\n1\n1 1\n0\n")
    assert "infeasible" in run("solve", "setcover", bare, "--format", "rows", "--csv", code=1).stdout
    assert "give one of them" in refusal("solve", "maxcut", bare, "--json", "--csv")
    assert "give -o a path" in refusal("solve", "maxcut", bare, "-o", "-")
    refusal("solve", "setcover", bare, "-o", bare)


def test_a_wrong_solver_is_caught(monkeypatch):
    honest = driver.solve
    monkeypatch.setattr(driver, "solve", lambda *given: replace(found := honest(*given), x=found.x / 2))
    shown = run("solve", "maxcut", INPUTS / "petersen.txt", code=1).stdout
    assert "rejected" in shown and "x does not cover" in shown and "no cut weighs" not in shown


def answered(instance, eps=0.01):
    return sdpcli.answer(sdpcli.optimize(instance, eps), instance)


def test_graphs_keep_their_nodes():
    graph = nx.grid_2d_graph(3, 4)
    sides = dict(answered(problems.maxcut(graph)).to_pandas().values)
    assert set(sides) == set(graph) and all(sides[u] != sides[v] for u, v in graph.edges)
    ring = nx.cycle_graph(5)
    edges = answered(problems.connectivity(ring)).to_pandas().iloc[:, :2].values
    assert {frozenset(edge) for edge in edges} == set(map(frozenset, ring.edges))
    for other in (nx.to_scipy_sparse_array(ring), nx.to_pandas_edgelist(ring), list(ring.edges)):
        assert answered(problems.maxcut(other)).value == 4


def test_frames_keep_their_index_and_text_stays_text():
    frame = pd.DataFrame({"<b>$x$": [-1.0, 0, 0.5, 1]}, index=[10, 20, 30, "<script>\x1b"])
    answer = answered(problems.design(frame, criterion="d", runs=4))
    assert dict(answer.to_pandas()[["run", "count"]].values) == {10: 2, "<script>\x1b": 2}
    assert len(answer.to_pandas("run sheet")) == 4 and answer.value == pytest.approx(1)
    page = answer._repr_html_()
    assert "&lt;script&gt;" in page and not any(sign in page for sign in ("<script", "<b>", "$", "\x1b"))
    with pytest.raises(sdpcli.InputError, match="no table 'duals'"):
        answer.to_pandas("duals")
    grid = problems.design(factors={"a": [-1, 0, 1], "b": "pq"}, where="a < 1", criterion="D")
    assert grid.variables == 4


def test_covers_from_a_matrix():
    answer = answered(problems.setcover(sp.csr_array([[1, 0, 1], [0, 1, 1]]), [2, 2, 3]))
    assert answer.lower <= answer.value == 3 <= answer.upper


@pytest.mark.parametrize(
    "call",
    [
        lambda: problems.design(np.eye(4), criterion="G"),
        lambda: problems.design(np.eye(4), runs=2.5),
        lambda: problems.connectivity([(0, 1)], budget=-1),
        lambda: problems.robust_mean(np.eye(4), outliers=0.7),
        lambda: problems.setcover([[1, 2]]),
        lambda: problems.sparsify([(0, 1)]),
        lambda: problems.qubo({"a": 1}),
        lambda: sdpcli.from_arrays({"matrices": [1], "bounds": 2}, [1]),
        lambda: sdpcli.from_arrays([1], {"factors": [1]}),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(sdpcli.InputError):
        call()


def test_blocks_from_dictionaries():
    """On a cycle of 6, equal weights w give the connectivity w, and a limit leaves them room."""
    edges = nx.incidence_matrix(nx.cycle_graph(6), oriented=True).T
    limit = {"matrices": sp.eye_array(6), "bound": 3, "limit": True}
    instance = sdpcli.from_arrays([np.ones(6), limit], {"factors": edges, "ignore": np.ones(6), "bound": 2})
    found = sdpcli.optimize(instance, 1e-3)
    assert found.lower <= 12 <= found.upper and sdpcli.verify(found, instance).valid
    stacked = sdpcli.from_arrays([1, 1], {"factors": np.array([np.eye(2), 2 * np.eye(2)])})
    assert sdpcli.optimize(stacked, 1e-3).upper == pytest.approx(0.25, rel=2e-3)


@pytest.mark.parametrize(
    "instance, version",
    [
        (lambda: problems.qubo(({("a", "b"): -1.0}, 0.0)), 2),
        (lambda: problems.qubo(({("a", "b"): -1.0}, 4.0)), 3),
        (lambda: problems.design(factors={"a": [-1, 1], "b": [-1, 1]}, criterion="D", blocks=[2, 2]), 3),
        (lambda: problems.robust_mean(np.random.default_rng(0).normal(size=(60, 2))), 3),
    ],
)
def test_data_that_an_older_release_would_misread_raises_the_version(instance, version, tmp_path):
    sdpcli.write(instance(), tmp_path / "first.h5")
    sdpcli.write(sdpcli.read(tmp_path / "first.h5"), tmp_path / "second.h5")
    for name in ("first.h5", "second.h5"):
        with h5py.File(tmp_path / name) as file:
            assert file.attrs["version"] == version
