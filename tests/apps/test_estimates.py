"""Ellipsoids in full, scalings beside their rivals and singular knockoffs, against dense computation."""

import json
from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp

import sdpcli
from sdpcli import problems
from tests.apps.support import numbers, run


def answered(instance, eps=1e-4):
    answer = sdpcli.answer(sdpcli.optimize(instance, eps), instance)
    assert answer.status == "optimal" and answer.verdict.assurance == "proved"
    return answer


def test_the_ellipsoid_of_a_far_box(tmp_path):
    centre, sides = np.array([512365.125, 4649801.375, 1225.5]), np.array([40, 3, 0.25])
    corners = centre + sides * list(product((-1, 1), repeat=3))
    np.savetxt(path := tmp_path / "box.csv", corners, delimiter=",", header="x,y,z", comments="")
    found = json.loads(run("solve", "ellipsoid", path, "--eps", 1e-6, "--json").stdout)["estimates"]
    assert found["centre"] == pytest.approx(centre, abs=1e-6, rel=0)
    assert found["radii"] == pytest.approx(3**0.5 * sides) and np.abs(found["axes"]) == pytest.approx(
        np.eye(3), abs=1e-6
    )
    line = next(line for line in run("solve", "ellipsoid", path).stdout.splitlines() if line.startswith("y "))
    assert numbers(line)[0] == centre[1]


@pytest.mark.parametrize("seed", range(3))
def test_the_estimates_enclose_the_rows(seed):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((40, 3)) * [1, 1e-2, 1e-4] @ rng.standard_normal((3, 3)) + 1e7
    found = answered(problems.ellipsoid(rows)).estimates
    distances = np.linalg.norm((rows - found["centre"]) @ found["axes"].T / found["radii"], axis=1)
    assert 1 - 1e-8 < distances.max() <= 1


@pytest.mark.parametrize("sign", [1, -1])
def test_both_sides_of_a_saddle_point_matrix(sign):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((2, 4)) * [[100], [0.1]]
    matrix = sign * np.block([[np.diag([1e-3, 1, 30, 1e3]), rows.T], [rows, np.zeros((2, 2))]])
    answer = answered(problems.precondition(matrix, scale="both"), 1e-3)
    (left, right), both = np.split(answer.columns["scaling"], 2), answer.columns["symmetric"][:6]
    assert np.linalg.cond(left[:, None] * matrix * right) <= numbers(answer.facts["R A C"])[0]
    assert np.linalg.cond(both[:, None] * matrix * both) <= numbers(answer.facts["S A S"])[0]
    swapped = answered(problems.precondition(matrix[[1, 0, 2, 3, 4, 5]], scale="both"), 1e-3)
    assert answer.upper == pytest.approx(swapped.upper, rel=0.02) and "S A S" not in swapped.facts


def test_steps_of_conjugate_gradients():
    """Jacobi's scaling leaves this matrix three distinct eigenvalues, and so needs three steps."""
    block = np.array([[1, 0.7, 0.3], [0.7, 1, 0.7], [0.3, 0.7, 1]])
    scales = sp.diags_array(np.geomspace(1, 100, 60))
    answer = answered(problems.precondition(scales @ sp.block_diag([block] * 20) @ scales))
    scaling = answer.columns["scaling"][:3] * scales.diagonal()[:3]
    assert np.linalg.cond(scaling[:, None] * block * scaling) <= np.linalg.cond(block) * 1.001
    own, jacobi = numbers(answer.facts["CG steps"])
    assert jacobi == 3 <= own and ("use Jacobi's" in answer.facts["CG steps"]) == (own > 3)


@pytest.mark.parametrize(
    ("extra", "zeros", "is_exact"),
    [([0, 0, -1, 0, 0], [2, 5], True), ([0, 0, 0, 0, 0], [5], True), ([0.3, 0, 0, 0, 1.7], [0, 4, 5], False)],
)
def test_knockoffs_of_a_singular_covariance(extra, zeros, is_exact):
    cvxpy = pytest.importorskip("cvxpy")
    base, mixing = 0.6 ** abs(np.arange(5) - np.arange(5)[:, None]), np.vstack([np.eye(5), extra])
    covariance, free = mixing @ base @ mixing.T, np.setdiff1d(np.arange(6), zeros)
    with pytest.warns(sdpcli.InputWarning, match="s is 0 for " + ", ".join(f"'{k + 1}'" for k in zeros)):
        answer = answered(problems.knockoffs(covariance), 1e-6)
    shares, conditional = cvxpy.Variable(len(free)), np.linalg.inv(np.linalg.inv(base)[np.ix_(free, free)])
    rules = [2 * conditional >> cvxpy.diag(shares), shares >= 0, shares <= 1]
    best = cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(shares) / 6), rules).solve("CLARABEL")
    assert answer.value == pytest.approx(best, rel=1e-5) and not answer.columns["s"][zeros].any()
    assert np.linalg.eigvalsh(2 * covariance - np.diag(answer.columns["s"]))[0] > -1e-14
    assert ("proof" in answer.facts) != is_exact
