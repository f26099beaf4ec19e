"""What `make` and `show` do whatever the kind."""

import csv
import io
import json
from itertools import pairwise

import h5py
import pytest

from sdpcli.apps.declaring import reading
from sdpcli.cli import messages
from sdpcli.cli.listings import inert
from sdpcli.formats.graphs import read as graphs
from sdpcli.formats.tables import sheets
from tests.apps.support import INPUTS, Solution, refusal, run, saved

AWKWARD = ["=1+1", "@SUM(A1)", "-2+3", "+x", "a;=b", "\x1b[31mred", "$x^2$", "東京", 'say "hi", twice']


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder, text = tmp_path_factory.mktemp("awkward"), io.StringIO()
    csv.writer(text).writerows([("from", "to"), *pairwise(AWKWARD)])
    return Solution(folder, "connectivity", saved(folder, text.getvalue()))


def test_help_lists_the_readers_formats():
    assert set(reading.TABLE_FORMATS) == {*sheets.SEPARATORS, "npy", "npz", "xlsx", "parquet"}


def test_labels_stay_text(awkward, tmp_path):
    cells = {row[end] for row in awkward.show()[1] for end in ("source", "target")}
    assert cells == {"'=1+1", "'@SUM(A1)", "'-2+3", "'+x", "a;'=b", r"\x1b[31mred", *AWKWARD[6:]}
    shown = run("show", awkward.path, "--plot", tmp_path / "plot.svg").stdout
    assert "\x1b" not in shown and "東京" in shown
    assert "$x^2$" in (tmp_path / "plot.svg").read_text()


def test_numbers_and_hidden_formulas_in_csv():
    assert [inert(text) for text in ("-3", "+1.5e3", " =x", "\t=x")] == ["-3", "+1.5e3", "' =x", r"\t=x"]


def test_number_of_rows(awkward):
    assert "... and 5 more" in run("show", awkward.path, "--top", 3).stdout
    assert "source" not in run("show", awkward.path, "--top", 0).stdout
    assert len(awkward.show("--top", 2)[1]) == 2


def test_plain_gives_x_exactly(awkward):
    rows = awkward.show("--plain")[1]
    assert [float(row["x"]) for row in rows] == sorted(awkward.certificate["x"], reverse=True)
    assert all(" -- " in row["variable"] for row in rows)


def test_csv_of_edges_reads_back(tmp_path):
    solution = Solution(tmp_path, "connectivity", INPUTS / "network.csv")
    graph = graphs.read_graph(saved(tmp_path, run("show", solution.path, "--csv").stdout))
    assert len(graph.vertices) == 12 and graph.weights.sum() == pytest.approx(20)


def test_instance_that_make_did_not_write(tmp_path):
    sdpa = saved(tmp_path, "2\n1\n-3\n1 2\n0 1 1 1 3\n1 1 1 1 1\n2 1 1 1 1\n1 1 2 2 1\n2 1 3 3 1\n")
    facts, rows = Solution(tmp_path, instance=sdpa).show("--plot", tmp_path / "x.png")
    assert facts["objective"].startswith("minimum in")
    assert rows[0]["variable"] == "1" and float(rows[0]["x"]) == pytest.approx(3, rel=0.02)


def test_missing_and_mismatched_instances(tmp_path, awkward):
    solution = Solution(tmp_path, "setcover", INPUTS / "fano.txt")
    assert "--runs rounds an instance from" in refusal("show", solution.path, "--runs", 5)
    assert "7 variables and the instance has 8" in refusal(
        "show", solution.path, "--instance", awkward.instance
    )
    solution.instance.unlink()
    result = run("show", solution.path)
    assert "only x is shown" in result.stderr and "variable" in result.stdout


def test_damaged_application_data(tmp_path):
    solution = Solution(tmp_path, "connectivity", INPUTS / "network.csv")
    with h5py.File(solution.instance, "r+") as file:
        file["application/edges"][0, 0] = 99
    assert "`edges` is not as" in refusal("show", solution.path, "--instance", solution.instance)


def test_certificate_without_x(tmp_path):
    result = run("make", "setcover", "-", input="2 1\n5\n1 1\n0\n")
    assert "no column covers 1 row" in result.stderr
    certificate = saved(tmp_path, run("optimize", "-", input=result.stdout_bytes, code=1).stdout)
    assert "infeasible" in run("show", certificate).stdout
    assert "holds no x" in refusal("show", certificate, "--csv")


def test_cut_without_a_witness(tmp_path):
    solution = Solution(tmp_path, "maxcut", INPUTS / "petersen.txt")
    solution.path.write_text(
        json.dumps(solution.certificate | {"status": "stopped", "witness": None, "lower": 0})
    )
    facts, _ = solution.show()
    assert facts["cut"].startswith("weight 12 ") and "for want of a witness" in facts["rounding"]


def test_a_terminal_gets_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(messages, "is_terminal", lambda stream: True)
    assert "wrote petersen.maxcut.h5" in run("make", "maxcut", INPUTS / "petersen.txt").stderr
    assert h5py.is_hdf5(tmp_path / "petersen.maxcut.h5")
    assert "terminal" in refusal("make", "maxcut", INPUTS / "petersen.txt", "-o", "-")


def test_outputs_are_checked_first(tmp_path):
    graph = saved(tmp_path, "a b\nb c\n")
    assert "choose another path" in refusal("make", "maxcut", graph, "-o", graph)
    assert "cannot write" in refusal("make", "maxcut", tmp_path / "absent", "-o", tmp_path / "no" / "x.h5")
    assert "sdpcli convert" in refusal("make", "maxcut", graph, "-o", tmp_path / "x.dat-s")
    assert "choose one of maxcut" in refusal("make", "mincut", graph)
    assert list(tmp_path.iterdir()) == [graph]
