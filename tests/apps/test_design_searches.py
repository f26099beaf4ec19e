"""Plans against known optima and plain coordinate exchange; ranges; and grids that are too large to list."""

import math
from itertools import product

import numpy as np
import pytest
from numpy.polynomial import Legendre

import sdpcli
from benchmarks.plans import TWO, coordinate_exchange, value
from sdpcli import problems
from sdpcli.apps.design import plans, searching, support
from sdpcli.apps.design.screening import screening_design
from tests.apps.support import Solution
from tests.apps.test_design_studies import answered

pytestmark = pytest.mark.filterwarnings("ignore::sdpcli.InputWarning")


@pytest.fixture
def briefly(monkeypatch):
    monkeypatch.setattr(plans, "NANOSECONDS", 5e7)
    monkeypatch.setattr(searching, "NANOSECONDS", 1e8)
    monkeypatch.setattr(support, "NANOSECONDS", 1e8)


def two_level(count):
    return {f"x{k}": TWO for k in range(count)}


def runs_of(report, names):
    return np.repeat(
        np.column_stack([report.columns[name] for name in names]), report.columns["count"], axis=0
    )


@pytest.mark.parametrize("criterion", "AI")
def test_plackett_and_burman_on_every_seed(briefly, criterion):
    instance = problems.design(factors=two_level(11), runs=12, criterion=criterion)
    certificate = sdpcli.optimize(instance, 0.01)
    for seed in range(4):
        runs = runs_of(sdpcli.answer(certificate, instance, seed=seed), two_level(11))
        assert np.array_equal(runs.T @ runs, 12 * np.eye(11)) and not runs.sum(axis=0).any()


@pytest.mark.parametrize("order", [*range(4, 52, 4), 56, 76])
def test_screening_designs_are_orthogonal(order):
    signs = np.c_[np.ones(order), 2 * screening_design(order, order - 1) - 1]
    assert np.array_equal(signs.T @ signs, order * np.eye(order))


def test_exchanges_reach_the_largest_determinant_of_order_ten():
    """It is 73,728 (Ehlich, 1964), which no Hadamard matrix gives."""
    report = answered(factors=two_level(9), runs=10, criterion="D", eps=0.01)
    assert report.value == pytest.approx(73_728 ** (2 / 10) / 10)


def test_effort_lengthens_the_search(monkeypatch):
    monkeypatch.setattr(plans, "NANOSECONDS", 2e6)
    instance = problems.design(factors=dict.fromkeys("abcde", (-1, 0, 1)), degree=2, runs=23, criterion="D")
    certificate = sdpcli.optimize(instance, 0.01)
    brief, long, again = (sdpcli.answer(certificate, instance, effort=n).value for n in (1, 50, 50))
    assert brief < long == again


@pytest.mark.parametrize("seed", [3, 7, 10, 25, 36])
def test_a_tight_budget_finds_the_one_affordable_plan(briefly, seed):
    """The cheapest runs tell so little that the best weights pass them over."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (9, 3)).round(2)
    points[:3] *= 0.02
    costs = rng.choice([1, 1.3, 3, 9], 9) * rng.uniform(1, 1.2, 9)
    costs[:3] = rng.uniform(0.5, 1, 3)
    cheapest = np.argsort(costs)[:4]
    table = dict(zip("abcp", [*points.T, costs], strict=True))
    budget = costs[cheapest].sum() * 1.0001
    report = answered(table, cost="p", budget=budget, criterion="DAIE"[seed % 4], eps=0.01)
    assert report.value > 0 and set(runs_of(report, ["cost"])[:, 0]) == set(costs[cheapest])


def test_a_searched_grid_beats_coordinate_exchange_and_says_what_is_proved(briefly):
    report = answered(factors=two_level(30), runs=38, criterion="D", eps=0.01)
    rng = np.random.default_rng(0)
    assert report.value == pytest.approx(value(runs_of(report, two_level(30)), 1, "D"))
    assert report.value > max(coordinate_exchange(30, TWO, 1, 38, "D", rng) for _ in range(2))
    assert "not for all of the grid's 1,073,741,824 points" in report.facts["candidates"]
    assert "among the listed candidates" in report.facts["38 runs"] and report.upper >= 1


def test_a_range_has_the_roots_of_legendres_derivative(tmp_path):
    solution = Solution(
        tmp_path, "design", "--factor", "t=150:200", "--degree", 4, "--criterion", "D", eps=1e-6
    )
    points = np.r_[-1, Legendre.basis(4).deriv().roots(), 1]
    assert solution.brackets(value(points[:, None], 4, "D"), 1e-7)
    facts, rows = solution.show()
    settings, weights = (np.array([float(row[name]) for row in rows]) for name in ("t", "weight"))
    assert [weights[abs(settings - 175 - 25 * x) < 0.02].sum() for x in points] == pytest.approx(
        [0.2] * 5, 1e-3
    )
    assert "not for all of the continuous ranges" in facts["candidates"]


def test_six_runs_on_a_square_are_those_of_box_and_draper(briefly):
    report = answered(factors=["a=-1:1", "b=-1:1"], degree=2, runs=6, criterion="D", eps=0.01)
    d = (4 - math.sqrt(13)) / 3
    best = value([(-1, -1), (1, -1), (-1, 1), (-d, -d), (1, 3 * d), (3 * d, 1)], 2, "D")
    assert report.value == pytest.approx(best, rel=1e-6)


def test_i_averages_over_the_whole_range():
    """The weights 1/4, 1/2, 1/4 give a variance whose integral over the range is 32/15 of its length."""
    assert answered(factors=["x=2:7"], degree=2, criterion="I").upper == pytest.approx(15 / 32, rel=1e-5)


def test_runs_slide_along_a_constraint(briefly):
    """The cubic mixture's runs on an edge lie at (1 +- 5^-1/2) / 2 (Kiefer, 1961)."""
    report = answered(
        factors=["a=0:1", "b=0:1"], where="a + b == 1", degree=3, runs=4, criterion="D", eps=0.01
    )
    runs = runs_of(report, "ab")
    assert sorted(runs[:, 0]) == pytest.approx([0, 0.27639, 0.72361, 1], abs=1e-4)
    assert runs.sum(axis=1) == pytest.approx(1, abs=1e-12)


def test_a_search_keeps_to_blocks_caps_and_tests(briefly, monkeypatch):
    monkeypatch.setattr(searching, "SAMPLE", 128)
    factors = {"a": "0:1", "b": "0:1", "g": ["p", "q"]}
    test = "a + 2 * b <= 2 and (g == 'p' or a >= 0.25)"
    columns = answered(
        factors=factors, where=test, blocks=[5, 3], max_repeats=1, criterion="A", eps=0.01
    ).columns
    made = np.asarray(columns["count"]) > 0
    a, b, g, block = (np.asarray(columns[name])[made] for name in (*factors, "block"))
    assert block.tolist() == [1] * 5 + [2] * 3 and len(set(zip(a, b, g, strict=True))) == 8
    assert (a + 2 * b <= 2 + 1e-9).all() and (a[g == "q"] >= 0.25).all()


@pytest.mark.parametrize(("count", "steps"), [(6, 20), (12, 5)])
def test_the_cap_counts_what_where_keeps(count, steps):
    factors = [f"x{k}=0:1:{1 / steps}" for k in range(count)]
    instance = problems.design(factors=factors, where="+".join(f"x{k}" for k in range(count)) + "==1")
    assert instance.variables == math.comb(steps + count - 1, steps)


@pytest.mark.parametrize(
    ("text", "test"),
    [
        ("a * c - b >= 1", lambda a, b, c, g: a * c - b >= 1),
        ("not (a + c)^2 > b", lambda a, b, c, g: (a + c) ** 2 <= b),
        ("not sqrt(c) > a", lambda a, b, c, g: c < 0 or c**0.5 <= a),
        ("a / c > 1 | g == 'p'", lambda a, b, c, g: (a / c > 1 if c else a > 0) or g == "p"),
        ("-1 < abs(c - a) - b != 0", lambda a, b, c, g: -1 < abs(c - a) - b != 0),
        ("(a > 0) + (c^3 > 0) + (g != 'q') == 2", lambda a, b, c, g: (a > 0) + (c > 0) + (g != "q") == 2),
        ("cos(c) * 2^b < -a", lambda a, b, c, g: math.cos(c) * 2**b < -a),
    ],
)
def test_pruning_loses_no_point(text, test):
    factors = {"a": range(-3, 4), "b": [2, -1, 0, 5], "c": range(-4, 5), "g": "p,q"}
    data = problems.design(factors=factors, where=text, formula="a + b + c").application.data
    expected = [point[:3] for point in product(*[*factors.values()][:3], "pq") if test(*point)]
    assert list(zip(*(data[f"values_{k}"] for k in range(3)), strict=True)) == expected
