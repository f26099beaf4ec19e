"""The criteria, side constraints and plans of `make design`, and `make ellipsoid`."""

import math
from itertools import combinations_with_replacement, product

import cvxpy as cp
import numpy as np
import pytest
from numpy.polynomial import Legendre

from sdpcli.apps.design import instance as design
from sdpcli.apps.design import moves
from tests.apps.support import Solution, numbers, refusal, run, saved
from tests.apps.test_data_kinds import column, table

POINTS = np.round(np.random.default_rng(4).uniform(-1, 1, (8, 2)), 2)
TERMS, COSTS = np.c_[np.ones(8), POINTS], np.array([1, 2, 3, 1.5, 2, 1, 4, 2.5])
DONE = np.array([[1, 0.5, 0.5], [1, 0.5, 0.5], [1, -0.25, 0.75]])


def value(criterion, information, candidates=TERMS):
    values = np.linalg.eigvalsh(information)
    if values[0] < 1e-12:
        return 0.0
    variance = np.mean(np.sum(candidates @ np.linalg.inv(information) * candidates, axis=1))
    means = {"D": np.prod(values) ** (1 / len(values)), "A": 1 / np.mean(1 / values)}
    return (means | {"I": 1 / variance, "E": values[0]})[criterion]


@pytest.mark.parametrize("degree", [1, 2, 3, 5, 8])
def test_d_optimal_polynomials(tmp_path, degree):
    """Equal weights on the ends and on the roots of the Legendre polynomial's derivative (Guest, 1958)."""
    support = np.r_[-1, Legendre.basis(degree).deriv().roots(), 1]
    points, terms = np.r_[support, np.linspace(-0.99, 0.99, 200)], np.vander(support, degree + 1)
    making = table(tmp_path, points[:, None], "x"), "--degree", degree, "--criterion", "D"
    solution = Solution(tmp_path, "design", *making, eps=1e-6)
    assert solution.verdict["assurance"] == "proved"
    assert solution.brackets(value("D", terms.T @ terms / (degree + 1), terms))


@pytest.mark.parametrize(("criterion", "optimum"), [("a", 3 / 8), ("I", 1 / 2.15)])
def test_quadratic_regression(tmp_path, criterion, optimum):
    """A puts 1/4, 1/2, 1/4 on -1, 0, 1. So does I on these candidates, up to their moments."""
    points = np.linspace(-1, 1, 21)
    if criterion == "I":
        second, fourth = np.mean(points**2), np.mean(points**4)
        optimum = 1 / (math.sqrt(1 - 2 * second + fourth) + math.sqrt(second + fourth)) ** 2
    making = "--factor", "x=-1:1:0.1", "--model", "quadratic", "--criterion", criterion
    assert Solution(tmp_path, "design", *making, eps=1e-6).brackets(optimum)


SIDES = {
    "none": {},
    "done": {"done": True},
    "repeats": {"cap": 1},
    "cost": {"cost": True},
    "all": {"done": True, "cap": 2, "cost": True},
}


def constrained(folder, criterion, done=False, cap=None, cost=False):
    rows, header = (np.c_[POINTS, COSTS], "a,b,price") if cost else (POINTS, "a,b")
    words = ["--cost", "Price", "--budget", 7.5] if cost else ["--runs", 5]
    words += ["--max-repeats", cap] if cap else []
    if done:
        words += ["--done", saved(folder, "yield;B;a\n3;0,5;0,5\n4;0,5;0,5\n9;0,75;-0,25\n", "done.csv")]
    solution = Solution(
        folder, "design", table(folder, rows, header), "--criterion", criterion, *words, eps=1e-6
    )
    costs, budget = (COSTS, 7.5) if cost else (np.ones(8), 5)
    return solution, costs, budget, DONE.T @ DONE * done, budget + 3 * (done and not cost)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("criterion", "DAIE")
def test_side_constraints_against_clarabel_and_every_plan(tmp_path, criterion, side):
    solution, costs, budget, base, total = constrained(tmp_path, criterion, **SIDES[side])
    counts, cap = cp.Variable(8, nonneg=True), SIDES[side].get("cap", 99)
    matrix = (base + TERMS.T @ cp.diag(counts) @ TERMS) / total
    goals = {"D": -cp.log_det(matrix), "A": cp.tr_inv(matrix), "E": -cp.lambda_min(matrix)}
    goal = goals.get(criterion, cp.matrix_frac(np.linalg.cholesky(TERMS.T @ TERMS), matrix))
    cp.Problem(cp.Minimize(goal), [costs @ counts <= budget, counts <= cap]).solve(cp.CLARABEL)
    assert solution.verdict["assurance"] == "proved" and solution.brackets(
        value(criterion, matrix.value), 1e-6
    )

    plans = (
        np.bincount(runs, minlength=9)[:8] for runs in combinations_with_replacement(range(9), int(budget))
    )
    allowed = [plan for plan in plans if plan @ costs <= budget and plan.max() <= cap]
    best = max(value(criterion, (base + TERMS.T * plan @ TERMS) / total) for plan in allowed)
    facts, rows = solution.show()
    plan = np.zeros(8)
    plan[[int(row["run"].split()[1]) - 1 for row in rows]] = column(rows, "count")
    assert plan @ costs <= budget and plan.max() <= cap
    values = [value(letter, (base + TERMS.T * plan @ TERMS) / total) for letter in "DAIE"]
    assert values["DAIE".index(criterion)] == pytest.approx(best)
    assert numbers(facts["its values"]) == pytest.approx(values, rel=1e-5)
    said = numbers(facts[f"{plan.sum():.0f} runs"])[-1]
    assert 100 * best / solution.upper - 0.1 <= said <= 100 * best / solution.upper


def test_the_run_sheet_is_the_plan_in_random_order(tmp_path):
    making = "--factor", "temp=20,40,60", "--factor", "catalyst=A,B", "--criterion", "D", "--runs", 12
    solution = Solution(tmp_path, "design", *making)
    first, second = (solution.show("--run-sheet", "--seed", seed)[1] for seed in (0, 1))
    assert column(first, "order").tolist() == list(range(1, 13)) and first != second
    runs = sorted((row["temp"], row["catalyst"]) for row in first)
    assert runs == sorted([*product(("20.0", "60.0"), "AB")] * 3)
    assert "order  run" in run("show", solution.path).stdout


def test_a_long_plan_and_a_bound_for_another_size(tmp_path):
    solution = Solution(
        tmp_path, "design", "--factor", "x=-1,0,1", "--degree", 2, "--criterion", "D", eps=1e-6
    )
    assert sorted(column(solution.show("--runs", 3_000_001)[1], "count")) == pytest.approx([1e6] * 3, abs=3)
    capped = constrained(tmp_path, "D", cap=1)[0]
    assert "bound is for --runs 5" in refusal("show", capped.path, "--runs", 6)


def test_exchanges_on_a_grid_reach_an_orthogonal_array(tmp_path, monkeypatch):
    monkeypatch.setattr(moves, "POOL", 10)
    factors = [word for k in range(6) for word in ("--factor", f"f{k}=p,q,r")]
    rows = Solution(tmp_path, "design", *factors, "--criterion", "D", "--runs", 18).show("--run-sheet")[1]
    for first, second in product(range(3), range(3, 6)):
        pairs = [row[f"f{first}"] + row[f"f{second}"] for row in rows]
        assert all(pairs.count(pair) == 2 for pair in pairs)


def test_a_large_table_is_stored_once(tmp_path, monkeypatch):
    monkeypatch.setattr(design, "MANY", 3)
    solution = Solution(
        tmp_path, "design", table(tmp_path, [[0.3], [0.7], [1.1], [2.9]], "dose"), "--runs", 2
    )
    assert {(row["run"], row["dose"]) for row in solution.show()[1]} == {("row 1", "0.3"), ("row 4", "2.9")}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--max-repeats", 1], "needs the size of the plan"),
        (["--max-repeats", 1, "--runs", 9], "too few for 9 runs"),
        (["--cost", "a"], "give a positive cost"),
        (["--budget", 3], "give it with --cost"),
        (["--factor", "a=1,2"], "a TABLE or from --factor"),
        (["--formula", "~a", "--degree", 2], "each choose the terms"),
    ],
)
def test_refusals(tmp_path, words, message):
    assert message in refusal(
        "make", "design", table(tmp_path, POINTS, "a,b"), *words, "-o", tmp_path / "o.h5"
    )


def test_the_ellipsoid_of_a_box(tmp_path):
    """It passes through the corners, with semi-axes of root 3 times the half-widths."""
    inside = np.random.default_rng(0).uniform(-1, 1, (50, 3))
    rows = np.r_[[*product((-1, 1), repeat=3)], inside] * [1, 20, 0.5] + [1e6, 0, -3]
    facts, listed = Solution(tmp_path, "ellipsoid", table(tmp_path, rows, "x,y,z"), eps=1e-6).show()
    most, least = numbers(facts["volume"])
    assert least <= 4 / 3 * math.pi * 3**1.5 * 10 <= most < least * 1.0001
    assert {row["row"] for row in listed if row["touches"] == "1"} == {f"row {k + 1}" for k in range(8)}
    assert column(listed, "distance").max() == pytest.approx(1)
    flat = table(tmp_path, np.c_[inside, inside.sum(axis=1)], "a,b,c,d")
    assert "lie in a plane" in refusal("make", "ellipsoid", flat, "-o", tmp_path / "o.h5")
