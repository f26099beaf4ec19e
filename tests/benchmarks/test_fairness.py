"""What the tables count, and how often each solver runs. Every time that is looked at is made up."""

import shutil
from types import SimpleNamespace

import pytest

from benchmarks import accuracy, against, report, runs, scaling
from benchmarks.measure import Run
from benchmarks.peers import Attempt, Caps
from benchmarks.results import OURS, Results
from benchmarks.tables import ROOT

SAMPLES = ROOT / "sample_instances"


def solved(seconds, process=None):
    return {"outcome": "solved", "seconds": seconds, "process": process, "gap": 0.0, "runs": 1}


def cells(text, name):
    row = next(line for line in text.splitlines() if line.startswith(f"| {name} "))
    return [cell.strip() for cell in row.split("|")[2:-1]]


def test_a_time_out_enters_no_ratio_and_a_loss_is_shown(tmp_path):
    results, out = Results(tmp_path / "results.jsonl"), {"outcome": "cap", "seconds": 8.0}
    pairs = {"both": (solved(1, 4), solved(2, 3)), "ours": (solved(1, 2), out), "theirs": (out, solved(1, 2))}
    for name, pair in pairs.items():
        for solver, record in zip((OURS, "csdp"), pair, strict=True):
            results.add({"instance": name, "solver": solver, "eps": 0.01, "hardware": "any", **record})
    text = report.tables(results)
    assert cells(text, "both")[1::2] == ["2.00", "0.750"]
    assert cells(text, "ours")[1::2] == cells(text, "theirs")[1::2] == ["-", "-"]
    assert "solve time we are faster on 1 and slower on 0 of the 1 " in text
    assert "process time we are faster on 0 and slower on 1 of the 1 " in text
    assert "time-out<br>8 s" in text and "one run" in text


@pytest.mark.parametrize("name", ["compare", "large"])
def test_the_saved_records_render_with_their_own_caps(name):
    results = Results(ROOT / f"benchmarks/results/{name}.jsonl")
    text = report.tables(results)
    caps = {record["seconds"] for record in results.records.values() if record["outcome"] == "cap"}
    assert all(f"time-out<br>{cap:.3g} s" in text for cap in caps)
    assert all(cells(text, instance) for instance in results.seen("instance"))


@pytest.mark.parametrize("repeats", [0, 2])
def test_a_slow_peer_is_repeated_as_often_as_we_are(repeats, monkeypatch):
    theirs, ours = iter([30, 10, 20]), iter([30, 10, 20])
    monkeypatch.setattr(runs, "_compile", lambda _: None)
    monkeypatch.setattr(runs, "_solve", lambda *_: solved(next(ours), 40))
    peer = SimpleNamespace(
        variants=[""],
        obstacle=lambda *_: None,
        least_bytes=lambda _: 0,
        attempt=lambda *_: Attempt(Run(0, 40, 0, ""), next(theirs), 1.0),
    )
    problem, bracket = SimpleNamespace(program=SimpleNamespace(mu=float)), {"lower": 1, "upper": 1}
    for record in (
        runs.run_ours("any", 0.01, repeats=repeats),
        runs.run_peer(peer, problem, 0.01, bracket, Caps(60, 60, 1, 1), repeats),
    ):
        assert (record["runs"], record["seconds"]) == (1 + repeats, 10 if repeats else 30)


def test_our_own_time_out_is_one():
    record = runs.run_ours(SAMPLES / "lp.h5", 0.01, cap=1e-9)
    assert (record["outcome"], record["seconds"]) == ("cap", 1e-9)


def test_a_stopped_run_counts_at_the_limit_and_an_unverified_one_not_at_all():
    pairs = {
        "a": ({"outcome": "stopped", "seconds": 3, "process": 4}, solved(5, 10)),
        "b": (solved(2, 4), solved(1, 4)),
        "c": (solved(2, 4), solved(1, 1) | {"outcome": "not verified"}),
    }
    text = against.table(pairs, 40)
    assert cells(text, "a")[:3] == ["40 (stopped)", "5.00", "8.00"]
    assert cells(text, "c")[1:3] == ["not verified", "-"]
    assert cells(text, "geometric mean of 2")[2::3] == ["4.00", "2.00"]


def test_the_other_checkout_is_the_one_that_runs(tmp_path):
    (package := tmp_path / "other/sdpcli").mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "__main__.py").write_text("print('the other one')")
    page = tmp_path / "page.md"
    with pytest.raises(SystemExit, match="failed the other one"):
        against.main([str(package.parent), str(SAMPLES), "--only", "lp", "lp.h5", "--page", str(page)])
    theirs, ours, ratio = cells(page.read_text(), "lp")[:3]
    assert (theirs, ratio) == ("failed", "-") and ours[0].isdigit()


def test_accuracy_fills_its_sections(tmp_path):
    (folder := tmp_path / "instances").mkdir()
    shutil.copy(SAMPLES / "lp.h5", folder)
    words = [str(folder), "--time-limit", "600", "--page", str(page := tmp_path / "page.md")]
    accuracy.main(words)
    accuracy.main([*words, "--coarser"])
    first, second = page.read_text().split("<!-- coarser:start -->")
    assert cells(first, "closed") == ["1 of 1"] * 2 and cells(second, "lp")[-1] == "yes"


@pytest.mark.parametrize(("gap", "verdict"), [(1e-5, "yes"), (1e-3, "no"), (None, "no")])
def test_six_digits_against_coarser_ones(gap, verdict):
    asked = {}

    def solve(name, eps, seconds):
        asked[eps] = seconds
        return {"outcome": "cap", "gap": gap if eps == 1e-6 else eps}

    assert cells(accuracy.against_coarser(["a"], solve, 9), "a")[-1] == verdict
    assert asked == {1e-6: 9, 1e-2: 3, 1e-3: 3, 1e-4: 3}


def test_one_row_of_scaling_leaves_the_page_alone(tmp_path, capsys):
    scaling.main(["blocks", "--scale", "0.005", "--eps", "0.1", "--page", str(tmp_path / "page.md")])
    text = capsys.readouterr().out
    assert len(cells(text, "blocks<br>1 to 10 blocks")) == 5 and "design" not in text
    assert not (tmp_path / "page.md").exists()
