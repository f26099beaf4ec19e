"""Given plans, blocks, and logistic and Poisson models, against dense computations and brute force."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import sdpcli
from sdpcli import problems
from tests.apps.support import Solution, numbers, refusal, saved
from tests.apps.test_data_kinds import column
from tests.apps.test_designs import value

pytestmark = pytest.mark.filterwarnings("ignore::sdpcli.InputWarning")

SQUARE = {"a": [-1, 0, 1], "b": [-1, 0, 1]}
NINE = np.array([*product((-1.0, 0, 1), repeat=2)])


def answered(*data, eps=1e-6, **options):
    instance = problems.design(*data, **options)
    report = sdpcli.answer(sdpcli.optimize(instance, eps), instance)
    assert report.verdict.assurance == "proved"
    return report


def quadratic(points):
    a, b = np.asarray(points, float).T
    return np.c_[a**0, a, b, a * a, a * b, b * b]


@pytest.mark.parametrize("criterion", "DAIE")
def test_a_central_composite_plan_is_judged_in_the_candidates_coding(criterion):
    coded = np.array([*product((-1, 1), repeat=2), (-1.5, 0), (1.5, 0), (0, -1.5), (0, 1.5), (0, 0), (1, 0)])
    counts = np.array([1] * 8 + [5, 0])
    plan = pd.DataFrame({"Count": counts, "b": coded[:, 1], "a": 175 + 25 * coded[:, 0], "Y": np.nan})
    factors = SQUARE | {"a": [150, 175, 200]}
    report = answered(factors=factors, degree=2, criterion=criterion, evaluate=plan)
    rows = quadratic(coded)
    exact = value(criterion, rows.T * counts @ rows / 13, quadratic(NINE))
    assert report.value == pytest.approx(exact, rel=1e-9)
    assert report.verdict.answer.lower <= exact <= report.verdict.answer.upper
    assert report.verdict.answer.efficiency == pytest.approx(exact / report.upper, rel=1e-6)
    assert "all 9, and the plan's 4 other runs" in report.facts["candidates"]


def test_a_plan_is_never_improved_and_its_efficiency_is_proved(tmp_path):
    """One factor at a time has det M = 1/4, where the factorial has 1."""
    plan = saved(tmp_path, "x;y;z\n-1;-1;-1\n1;-1;-1\n-1;1;-1\n-1;-1;1\n", "plan.csv")
    grid = [word for name in "xyz" for word in ("--factor", f"{name}=-1,1")]
    solution = Solution(tmp_path, "design", *grid, "--criterion", "D", "--evaluate", plan, eps=1e-6)
    assert numbers(solution.show("--seed", 3)[0]["4 runs"]) == [4, 0.707107, 70.7]
    assert "bound is for --runs 4" in refusal("show", solution.path, "--runs", 8)


def test_a_plan_that_determines_too_little_has_no_value():
    report = answered(factors=SQUARE, degree=2, criterion="D", evaluate={"a": [-1, 1], "b": [0, 0]})
    assert report.value == 0 and "not proved" in report.facts["2 runs"]


@pytest.mark.parametrize("words", [["--runs", 8], ["--blocks", "5,3"], ["--cost", "2+a", "--budget", 15.5]])
@pytest.mark.parametrize("output", [[], ["--run-sheet"]])
def test_our_own_plans_read_back_with_their_value(tmp_path, words, output):
    making = "design", "--factor", "a=-1,0,1", "--factor", "count=p,q", "--criterion", "A", *words
    facts, rows = Solution(tmp_path, *making).show(*output)
    pd.DataFrame(rows).to_csv(plan := tmp_path / "plan.csv", index=False)
    again = Solution(tmp_path, *making, "--evaluate", plan)
    assert again.show()[0]["its values"] == facts["its values"] and "left out" not in again.warnings


@pytest.mark.parametrize("criterion", "DAIE")
@pytest.mark.parametrize("done", [0, 3])
def test_blocks_against_clarabel_and_every_plan(criterion, done):
    points, sizes = np.array([-1, -0.6, 0.1, 0.3, 0.8, 1]), [3, 2]
    made = np.array([-1, 1, 1][:done])
    counts = np.array([*sizes, done][: 2 + bool(done)])
    # Any contrasts with mean 0 and mean square 1 over the runs give the same eigenvalues.
    roots = np.sqrt(counts / counts.sum())[:, None]
    contrasts = np.linalg.svd(roots)[0][:, 1:] / roots

    def terms(x, block):
        return np.c_[x**0, x, x * x, np.tile(contrasts[block], (len(x), 1))]

    rows, base = np.r_[terms(points, 0), terms(points, 1)], terms(made, -1).T @ terms(made, -1)
    weighted = np.concatenate([terms(points, k) for k, count in enumerate(counts) for _ in range(count)])
    options = {"done": {"x": made}} if done else {}
    report = answered({"x": points}, degree=2, criterion=criterion, blocks=sizes, max_repeats=1, **options)

    def of(plan):
        return value(criterion, (base + rows.T * plan @ rows) / counts.sum(), weighted)

    firsts = combinations(range(6), 3)
    plans = [(*a, *(6 + k for k in b)) for a in firsts for b in combinations(set(range(6)) - set(a), 2)]
    assert report.value == pytest.approx(max(of(np.bincount(plan, minlength=12)) for plan in plans))
    x = cp.Variable(12, nonneg=True)
    matrix = base + rows.T @ cp.diag(x) @ rows
    goals = {"D": -cp.log_det(matrix), "A": cp.tr_inv(matrix), "E": -cp.lambda_min(matrix)}
    goal = goals.get(criterion, cp.matrix_frac(np.linalg.cholesky(weighted.T @ weighted), matrix))
    cp.Problem(cp.Minimize(goal), [sum(x[:6]) <= 3, sum(x[6:]) <= 2, x[:6] + x[6:] <= 1]).solve(cp.CLARABEL)
    assert report.upper == pytest.approx(of(x.value), rel=1e-4)


def test_seven_blocks_of_three_are_the_fano_plane(tmp_path):
    making = "--factor", "diet=A,B,C,D,E,F,G", "--criterion", "D", "--runs", 21, "--blocks", 7
    rows = Solution(tmp_path, "design", *making).show("--run-sheet")[1]
    assert column(rows, "block").tolist() == np.repeat(range(1, 8), 3).tolist()
    blocks = [[row["diet"] for row in rows[k : k + 3]] for k in range(0, 21, 3)]
    pairs = sorted(pair for block in blocks for pair in combinations(sorted(block), 2))
    assert pairs == list(combinations("ABCDEFG", 2))
    assert any(block != sorted(block) for block in blocks)


def test_a_factorial_is_split_orthogonally_without_repeats():
    factors = dict.fromkeys("abcd", (-1, 1))
    report = answered(factors=factors, model="interactions", criterion="D", runs=16, blocks=2, max_repeats=1)
    assert report.value == pytest.approx(1)


def test_the_logistic_design_lies_at_logits_of_1_5434():
    options = {"family": "binomial", "guess": [-7, 0.04], "criterion": "D", "coding": "none"}
    report = answered(factors={"temp": "50:300"}, runs=6, **options)
    logits = -7 + 0.04 * np.repeat(report.columns["temp"], report.columns["count"])
    assert sorted(logits) == pytest.approx([-1.5434] * 3 + [1.5434] * 3, abs=1e-3)
    assert report.value == pytest.approx(expit(1.5434) * expit(-1.5434) * 1.5434 / 0.04, rel=1e-7)


def test_the_poisson_design_lies_two_over_the_slope_from_the_top():
    """Russell, Woods, Lewis and Eccleston (2009)."""
    report = answered(factors=["x=0:10:0.5"], family="poisson", guess="1,0.5", criterion="D", runs=2)
    assert set(np.repeat(report.columns["x"], report.columns["count"])) == {6, 10}
    assert report.value == pytest.approx(np.exp((4 + 6) / 2) * (4 / 5) / 2)


def test_a_guess_sets_each_level_against_the_first():
    plan = pd.DataFrame(product((10, 20, 40), "pqr"), columns=["dose", "drug"])
    options = {
        "formula": "~ dose + drug",
        "family": "binomial",
        "guess": [-2, 0.1, 1, -0.5],
        "coding": "none",
    }
    report = answered(plan, evaluate=plan, criterion="D", **options)
    rows = np.c_[np.ones(9), plan.dose, plan.drug == "q", plan.drug == "r"]
    means = expit(rows @ options["guess"])
    # Contrasts of mean square 1 multiply the determinant by 3^3.
    exact = (27 * np.linalg.det(rows.T * (means * (1 - means)) @ rows / 9)) ** 0.25
    assert report.value == pytest.approx(exact) and "-0.5 for drug[r]" in report.facts["family"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "binomial"}, "needs --guess"),
        ({"guess": [0, 1, 1]}, "give both options or neither"),
        ({"family": "poisson", "guess": "0,1"}, "give one each for 1, a, g.q."),
        ({"family": "poisson", "guess": "0,x,1"}, "give numbers with commas"),
        ({"family": "poisson", "guess": "0,500,1"}, "a mean count of exp"),
        ({"family": "binomial", "guess": "0,500,1", "formula": "a + I(a^2)"}, "check --guess"),
        ({"blocks": 3}, "needs the size of the plan"),
        ({"blocks": 3, "runs": 16}, "--blocks 6,5,5"),
        ({"blocks": "4,4", "runs": 9}, "adds up to 8"),
        ({"blocks": [4, 0]}, "positive whole numbers"),
        ({"blocks": 2, "cost": "1"}, "give one of them"),
        ({"evaluate": {"a": [0, 1]}}, "no column 'g'"),
        ({"evaluate": {"a": [0, 1], "g": ["p", "z"]}}, "a level that no candidate has"),
        ({"evaluate": {"a": [0, None], "g": ["p", "q"]}}, "an empty cell"),
        ({"evaluate": {"a": [0], "g": ["p"], "count": [0.5]}}, "whole numbers"),
        ({"evaluate": {"a": [0], "g": ["p"], "count": [3]}, "max_repeats": 2}, "more often"),
        ({"evaluate": {"a": [0], "g": ["p"]}, "runs": 4}, "has 1 run, not 4"),
        ({"evaluate": {"a": [0], "g": ["p"]}, "blocks": 2}, "no column `block`"),
        ({"evaluate": {"a": [0], "g": ["p"]}, "cost": "5 + a", "budget": 4}, "costs 5"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sdpcli.InputError, match=message):
        problems.design(factors={"a": [-1, 0, 1], "g": ["p", "q"]}, **options)
