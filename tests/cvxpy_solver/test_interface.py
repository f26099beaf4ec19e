"""Refusals, statuses and options."""

import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")

import sdpcli  # noqa: E402
from benchmarks import random_models  # noqa: E402
from sdpcli.cvxpy import SDPCLI, solver  # noqa: E402
from tests.cvxpy_solver.models import MODELS, correlations  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

X, Y, x = (
    cp.Variable((3, 3), symmetric=True, name="X"),
    cp.Variable((3, 3), name="Y"),
    cp.Variable(3, name="x"),
)
A, EYE = np.array([[-1.0, 2, 0], [0, -1, 2], [0, 0, -1]]), np.eye(3)


@pytest.mark.parametrize(
    ("objective", "constraints", "reason"),
    [
        (
            -cp.sum(X),
            [X >> 0, cp.trace(X) == 1, X[0, 1] == 0],
            r"constraints\[2\] \(X\[0, 1\] == 0.0\) is indef",
        ),
        (cp.trace(X), [A.T @ X + X @ A << -EYE, X >> EYE], r"of X.* is indefinite in constraints\[0\]"),
        (cp.sum(x), [x >= 0, cp.norm(x - 1) <= 1], r"constraints\[1\] \(.*\) needs a second-order cone"),
        (cp.sum_squares(x), [x >= 1], r"the objective \(.*\) needs a second-order cone"),
        (-cp.log_det(X), [X << EYE], r"the objective \(.*\) needs an exponential.* also in constraints\[0\]"),
        (cp.sum(x), [x >= 0, x[0] - x[1] >= 1], r"constraints\[1\] .* mixed signs: x\[0\] and x\[1\]"),
        (cp.sum(x), [cp.sum(x) >= 1], r"x\[0\] is free"),
        (cp.sum(Y), [Y >> 0, cp.diag(Y) == 1], r"declare Y with symmetric=True"),
    ],
    ids=["theta", "Lyapunov", "norm", "squares", "log_det", "signs", "free", "square"],
)
def test_other_models_are_refused_with_the_reason(objective, constraints, reason):
    with pytest.raises(cp.SolverError, match=rf"{reason}.*solver=cp\.(CLARABEL|HIGHS)"):
        cp.Problem(cp.Minimize(objective), constraints).solve(solver=SDPCLI())


@pytest.mark.parametrize(
    ("objective", "constraints", "status"),
    [
        (cp.sum(x), [x >= 0, cp.diag(x) >> np.ones((3, 3)), cp.sum(x) <= 8], "infeasible"),
        (cp.sum(X), [X >> 0, cp.trace(X) <= -1], "infeasible"),
        (-cp.sum(x), [x >= 0, cp.diag(x) >> np.ones((3, 3))], "unbounded"),
        (cp.trace((EYE - 1) @ X), [X >> 0, cp.trace(X) >= 1], "unbounded"),
        (0, [X >> 0, cp.diag(X) == 1], "optimal"),
        (cp.sum(X), [X >> 0, cp.trace(X) == 1], "optimal"),
        (cp.sum(x), [x >= 1, x <= [np.inf, 2, 3]], "optimal"),
    ],
)
def test_statuses_are_verified(objective, constraints, status, tmp_path):
    problem = cp.Problem(cp.Minimize(objective + 1.5), constraints)
    problem.solve(solver=SDPCLI(), save_certificate=tmp_path / "c.json", save_program=tmp_path / "p.dat-s")
    assert problem.status == status and problem.solver_stats.extra_stats["verdict"].valid
    assert sdpcli.verify(tmp_path / "c.json").instance.path.endswith("p.dat-s")
    assert sdpcli.verify(tmp_path / "c.json").valid


def test_a_batch_of_matrix_inequalities():
    bounds, duals = np.array([correlations(3, seed) for seed in (1, 2)]), []
    for each in (SDPCLI(), cp.CLARABEL):
        fits = bounds - cp.stack([cp.diag(x)] * 2) >> 0
        cp.Problem(cp.Maximize(cp.sum(x)), [fits, x >= 0]).solve(solver=each, canon_backend="SCIPY")
        duals.append(fits.dual_value)
    assert duals[0] == pytest.approx(duals[1], abs=2e-3)


def test_parameters_and_warm_starts():
    cost = cp.Parameter((3, 3), symmetric=True)
    problem = cp.Problem(cp.Maximize(cp.trace(cost @ X)), [X >> 0, cp.trace(X) == 1])
    for seed in (0, 1, 2):
        cost.value = correlations(3, seed)
        problem.solve(solver=SDPCLI(), warm_start=seed < 2)
        assert problem.value == pytest.approx(np.linalg.eigvalsh(cost.value)[-1], rel=1e-6)


def test_limits_and_options(caplog):
    problem = MODELS["knockoffs-rows"]()
    problem.solve(solver=SDPCLI(), max_iterations=2)
    assert problem.status == "user_limit" and problem.solver_stats.extra_stats["verdict"].valid
    (cut := MODELS["maxcut-attribute"]()).solve(solver=SDPCLI(), time_limit=0)
    assert cut.status == "user_limit" and cut.constraints[0].violation().max() == 0
    with pytest.raises(sdpcli.InputError, match="no option 'max_iters'"):
        problem.solve(solver=SDPCLI(), max_iters=5)
    cp.settings.LOGGER.addHandler(caplog.handler)
    problem.solve(solver=SDPCLI(), verbose=True)
    cp.settings.LOGGER.removeHandler(caplog.handler)
    assert "optimal, proved" in caplog.text and problem.solver_stats.solver_name == "SDPCLI"


def test_an_answer_to_another_program_is_not_returned(monkeypatch):
    other = MODELS["maxcut-attribute"]()
    other.solve(solver=SDPCLI())
    monkeypatch.setattr(solver.api, "solve", lambda *_: other.solver_stats.extra_stats["certificate"])
    with pytest.raises(cp.SolverError, match="not verified"):
        MODELS["maxcut-entries"]().solve(solver=SDPCLI())


@pytest.mark.parametrize("seed", range(25))
def test_random_models_are_solved_rightly_or_refused(seed, tmp_path):
    ending = random_models.attempt(seed, tmp_path)
    assert ending.islower() and ending != "no answer"
