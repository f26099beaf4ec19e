"""The robust mean, against planted outliers and scikit-learn's minimum covariance determinant."""

import json

import numpy as np
import pytest

from benchmarks.robust import contaminated, error, ours, theirs
from tests.apps.support import numbers, run


def suspects(answer):
    columns = answer.columns
    return {
        int(row.split()[1]) - 1
        for row, flag in zip(columns["row"], columns["suspected"], strict=True)
        if flag
    }


@pytest.mark.parametrize("pattern", ["shifted", "clustered", "scattered"])
@pytest.mark.parametrize(("count", "columns"), [(200, 2), (300, 10), (500, 50)])
def test_planted_outliers_in_correlated_columns(count, columns, pattern):
    rows, root = contaminated(np.random.default_rng(1), count, columns, 0.9, pattern, distance=12)
    answer, bad = ours(rows), count // 10
    assert suspects(answer) <= set(range(bad)) and len(suspects(answer)) >= 0.8 * bad
    assert error(answer.estimates["mean"] - rows[bad:].mean(axis=0), root) < 0.05


@pytest.mark.parametrize("pattern", ["shifted", "clustered", "scattered"])
def test_it_is_as_accurate_as_a_minimum_covariance_determinant(pattern):
    pytest.importorskip("sklearn")
    tables = [contaminated(np.random.default_rng(seed), 200, 5, 0.8, pattern) for seed in range(3)]
    errors = [(error(ours(rows).estimates["mean"], root), error(theirs(rows), root)) for rows, root in tables]
    own, other = np.median(errors, axis=0)
    assert own <= 1.25 * other


@pytest.mark.parametrize("pattern", ["shifted", "clean"])
def test_a_linear_change_of_the_columns_changes_nothing(pattern):
    rng = np.random.default_rng(2)
    rows, change = contaminated(rng, 200, 4, 0, pattern)[0], rng.standard_normal((4, 4)) * [1e-3, 1, 10, 1e3]
    changed = ours(rows @ change + 7).estimates["mean"]
    assert np.linalg.solve(change.T, changed - 7) == pytest.approx(ours(rows).estimates["mean"], abs=5e-3)


@pytest.mark.parametrize(("count", "columns"), [(30, 1), (200, 2), (150, 30), (40, 60)])
def test_clean_data_has_no_suspects(count, columns):
    answer = ours(contaminated(np.random.default_rng(3), count, columns, 0.5, "clean")[0])
    assert not suspects(answer) and answer.facts["suspected"].startswith("0 rows")


def test_more_columns_than_rows():
    rows = contaminated(np.random.default_rng(4), 80, 100, 0, "clustered", distance=10)[0]
    answer = ours(rows)
    assert suspects(answer) == set(range(8)) and "scaled" in answer.facts["proof"]
    errors = np.linalg.norm([answer.estimates["mean"], rows.mean(axis=0)] - rows[8:].mean(axis=0), axis=1)
    assert errors[0] < errors[1] / 3


def test_dependent_and_constant_columns_and_a_sentinel():
    rows = np.random.default_rng(5).standard_normal((100, 2))
    rows = np.column_stack([rows, rows.sum(axis=1), np.full(100, 3.0)])
    rows[0, 1] = -999_999
    answer = ours(rows, outliers=0.01)
    assert suspects(answer) == {0} and answer.estimates["mean"] == pytest.approx(
        rows[1:].mean(axis=0), abs=0.01
    )


def test_too_small_a_share_is_pointed_out():
    rows = contaminated(np.random.default_rng(6), 300, 3, 0.5, "shifted", distance=15, share=0.17)[0]
    assert "larger --outliers" in ours(rows).facts["note"] and "note" not in ours(rows, outliers=0.2).facts


def test_a_mean_far_from_zero_keeps_its_digits(tmp_path):
    rows = contaminated(np.random.default_rng(7), 100, 2, 0, "shifted", distance=20)[0] + [4649773, 0]
    np.savetxt(path := tmp_path / "places.csv", rows, delimiter=",", header="north,east", comments="")
    mean = json.loads(run("solve", "robust-mean", path, "--json").stdout)["estimates"]["mean"]
    assert mean == pytest.approx(rows[10:].mean(axis=0), abs=0.01, rel=0)
    line = next(
        line for line in run("solve", "robust-mean", path).stdout.splitlines() if line.startswith("north")
    )
    assert numbers(line) == pytest.approx([mean[0], rows[:, 0].mean()], abs=1e-5, rel=0)
