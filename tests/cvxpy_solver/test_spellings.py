"""Models that are positive, or are designs, only once they are rewritten."""

import json
import runpy

import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")

import sdpcli  # noqa: E402
from benchmarks import respelt_models  # noqa: E402
from sdpcli.cvxpy import SDPCLI  # noqa: E402
from tests.cvxpy_solver.models import graph  # noqa: E402
from tests.programs.test_trust import second  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

QUADRATIC = np.vander(np.linspace(-1, 1, 5), 3)


def design():
    w = cp.Variable(len(QUADRATIC), nonneg=True, name="w")
    return w, QUADRATIC.T @ cp.diag(w) @ QUADRATIC


@pytest.mark.parametrize("seed", range(16))
def test_random_spellings_agree_with_clarabel(seed, tmp_path):
    assert respelt_models.attempt(seed, tmp_path) in ("proved", "conditional")


def test_wrong_duals_are_noticed():
    (problem := respelt_models.model(0)).solve(solver=cp.CLARABEL)
    for constraint in problem.constraints:
        constraint.save_dual_value(0 * constraint.dual_value)
    assert respelt_models.dual_shortfall(problem) > respelt_models.DUAL_TOLERANCE


@pytest.mark.parametrize("apart", [False, True])
def test_a_determinant_is_proved_of_the_design_that_is_saved(apart, tmp_path):
    """For a quadratic on [-1, 1], a third of the runs go to each of -1, 0 and 1, and det M is 4 / 27."""
    w, M = design()
    problem = cp.Problem(cp.Maximize(cp.log_det(M)), [budget := cp.sum(w) == 1])
    path = tmp_path / "design.h5" if apart else None
    problem.solve(solver=SDPCLI(), save_certificate=tmp_path / "c.json", save_program=path)
    assert problem.value == pytest.approx(np.log(4 / 27), rel=1e-6) and budget.dual_value == pytest.approx(
        3, 1e-5
    )
    assert w.value == pytest.approx(np.array([1, 0, 1, 0, 1]) / 3, abs=1e-4)
    verdict, saved = problem.solver_stats.extra_stats["verdict"], sdpcli.verify(tmp_path / "c.json")
    assert "D-optimal design" in verdict.assumptions[0] and "det(M)^(1/3)" in verdict.assumptions[0]
    assert (saved.assurance, saved.objective) == ("proved", verdict.objective)
    assert saved.objective.lower <= (4 / 27) ** (1 / 3) <= saved.objective.upper


def test_an_a_optimal_design_goes_to_the_harmonic_mean():
    w, M = design()
    problem = cp.Problem(cp.Minimize(cp.tr_inv(M)), [cp.sum(w) == 1])
    assert problem.solve(solver=SDPCLI()) == pytest.approx(8, rel=1e-6)
    assert w.value == pytest.approx([0.25, 0, 0.5, 0, 0.25], abs=1e-3)


@pytest.mark.parametrize("size", [4, 32])
def test_fastest_averaging_on_a_path_needs_no_bounds(size, tmp_path):
    """Every edge has the weight 1 / 2, and the rate is cos(pi / n)."""
    incidence, eye = np.diff(np.eye(size)), np.eye(size)
    w, s = cp.Variable(size - 1), cp.Variable()
    rest = eye - 1 / size - incidence @ cp.diag(w) @ incidence.T
    problem = cp.Problem(cp.Minimize(s + 2), [rest << s * eye, rest >> -s * eye])
    problem.solve(solver=SDPCLI(), save_certificate=tmp_path / "c.json", save_program=tmp_path / "p.dat-s")
    assert s.value == pytest.approx(np.cos(np.pi / size), abs=1e-5)
    assert sdpcli.verify(tmp_path / "c.json").assurance == "proved"
    if size == 4:
        document = json.loads((tmp_path / "c.json").read_text())
        assert second.check(document, (tmp_path / "p.dat-s").read_text()) == "proved"


def chain():
    incidence = graph(6)[0]
    P = cp.Variable((6, 6), symmetric=True)
    rows = [cp.sum(P, axis=1) == 1, P >= 0, P[incidence.T @ incidence == 0] == 0]
    return cp.Problem(cp.Minimize(cp.lambda_sum_largest(P, 2)), rows)


def two_coefficients():
    w, M = design()
    return cp.Problem(cp.Minimize(cp.matrix_frac(np.eye(3)[:, :2], M)), [cp.sum(w) == 1])


def bisection():
    incidence, X = graph(6)[0], cp.Variable((6, 6), PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(incidence.T @ incidence @ X)), [cp.diag(X) == 1, cp.sum(X) == 0])


@pytest.mark.parametrize("build", [chain, two_coefficients, bisection])
def test_other_spellings(build, tmp_path):
    assert respelt_models.fault(build(), build(), tmp_path / "c.json") is None


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda w, M: (cp.sum(w), [cp.log_det(M) >= 1]), r"constraints\[0\] .* only as the whole objective"),
        (lambda w, M: (-cp.log_det(M), [cp.sum(w[1:]) <= 1]), r"no budget limits w\[0\]"),
        (lambda w, M: (-cp.log_det(np.eye(3) - M), [cp.sum(w) <= 1]), r"more of w\[0\] does not make"),
        (lambda w, M: (-cp.log_det(M), [cp.sum(w) == 1, w[1] + w[3] >= 0.5]), r"misses constraints\[1\]"),
        (lambda w, M: (-cp.log_det(M), [cp.norm(M[0]) <= 1]), r"second-order cone.*sdpcli solve ellipsoid"),
        (lambda w, M: (-cp.sum(cp.log(w)), [cp.trace(M) <= 1]), r"exponential.*write log_det\(diag"),
    ],
)
def test_what_is_no_design_is_refused_with_the_reason(build, reason):
    objective, rows = build(*design())
    with pytest.raises(cp.SolverError, match=reason):
        cp.Problem(cp.Minimize(objective), rows).solve(solver=SDPCLI())


def test_the_public_models(shared, tmp_path):
    cases = runpy.run_path(str(shared / "cases" / "models.py"))
    for build in cases["MODELS"]:
        ours, theirs = (build(cases["Data"](seed=4)) for _ in range(2))
        assert respelt_models.fault(ours, theirs, tmp_path / "c.json") is None, build.__name__


def test_ill_conditioned_preconditioning_closes():
    """The interior point's own residuals are too large here, until they are balanced."""
    covariance, d, t = np.cov(np.random.default_rng(40).normal(size=(40, 45))), cp.Variable(40), cp.Variable()
    problem = cp.Problem(cp.Maximize(t), [cp.diag(d) << covariance, t * covariance << cp.diag(d)])
    problem.solve(solver=SDPCLI())
    assert problem.status == "optimal"
    assert 1 / problem.value == pytest.approx(
        np.linalg.cond(covariance / np.sqrt(np.outer(d.value, d.value))), 1e-5
    )
