"""Files with optima that can be worked out by hand, solved and checked in their own terms."""

import json
import math
import threading
from fractions import Fraction

import numpy as np
import pytest

import sdpcli
from benchmarks import random_programs
from sdpcli.engines.conic import path as conic
from sdpcli.engines.conic import stage
from tests.cli.running import invoke
from tests.formats.test_certificates import SCHEMA
from tests.programs.reference import lp, minimise, parsed, rows, sdpa_text

XY = {"x": 1, "y": 1}
INF = math.inf
CUT = np.array([[[1.0, -1], [-1, 1]], [[1, 0], [0, 0]], [[0, 0], [0, 1]]])
SIGNS = rows((0, 1, 0), (0, 0, 1))


def design(points, *more):
    """max t with sum w_i v_i v_i' >= t I and sum w = 1, for a quadratic on these points."""
    vectors, count = np.vander(points, 3), len(points)
    stack = np.r_[np.zeros((1, 3, 3)), vectors[:, :, None] * vectors[:, None], -np.eye(3)[None]]
    total = np.r_[1, np.ones(count), 0]
    return [0] * count + [-1], [stack, rows(total, -total, *more)]


# Each is a file, its optimum, and the assurance if only one will do. An infinite optimum of the minimised
# sign means infeasible, and of the other sign unbounded.
FILES = {
    "optimum at the bounds": (
        lp({"x": 2, "y": 5}, {"r": ("L", 4, XY)}, ["LO x 3", "LO y 1"], "MAX"),
        11,
        "proved",
    ),
    "far negative bounds": (
        lp({"x": 3, "y": 5}, {"a": ("G", 7, XY), "b": ("L", 2, {"x": 1})}, ["LO x -1e9", "LO y -1e9"]),
        31,
        "proved",
    ),
    "a bound that dwarfs the optimum": (
        lp({"x": 0.3, "y": 2}, {"r": ("G", 1, XY)}, ["LO x -1e15"]),
        0.3,
        "proved",
    ),
    "an equality with a whole solution": (
        lp({"x": 1, "y": 3}, {"r": ("E", 4, {"x": 2, "y": 1})}),
        2,
        "proved",
    ),
    "an equality without one": (lp({"x": 1}, {"r": ("E", 1, {"x": 3})}), Fraction(1, 3), "conditional"),
    "a vertex that is no float": (
        lp(XY, {"a": ("G", 1, {"x": 3, "y": 1}), "b": ("G", 1, {"x": 1, "y": 7}), "c": ("L", 9, XY)}),
        Fraction(2, 5),
        "proved",
    ),
    "gains beside a demand": (
        lp({"x": 4, "y": -1}, {"a": ("G", 2, {"y": 1}), "b": ("L", 5, XY)}, (), "MAX"),
        10,
        "proved",
    ),
    "an optimum of zero": (lp({"x": 1, "y": -1}, {"r": ("G", 6, XY)}, ["UP y 3"]), 0, "proved"),
    "a free column": (
        lp({"x": 0.1, "y": 1}, {"r": ("G", 1, {"x": 3, "y": 1})}, ["FR x"]),
        Fraction(0.1) / 3,
        "proved",
    ),
    "no objective": (lp({"x": 0, "y": 0}, {"g": ("G", 1, XY), "l": ("L", 1.01, XY)}), 0, "proved"),
    "no objective and no room": (lp({"x": 0, "y": 0}, {"g": ("E", 1, XY)}), 0, None),
    "no objective and no point": (
        lp({"x": 0, "y": 0}, {"g": ("G", 1.001, XY), "l": ("L", 1, XY)}),
        INF,
        "proved",
    ),
    "infeasible by a hair": (
        lp(XY, {"g": ("G", 1.000001, XY), "l": ("L", 1, XY)}, ["LO x -1000"]),
        INF,
        "proved",
    ),
    "bounds that cross": (lp(XY, {"g": ("G", 1, XY)}, ["LO x 3", "UP x 2"]), INF, "proved"),
    "a row exceeded at the bounds": (lp(XY, {"l": ("L", 1, XY)}, ["LO x 3"], "MAX"), -INF, "proved"),
    "unbounded": (lp(XY, {"g": ("G", 1, XY)}, (), "MAX"), INF, "proved"),
    "a design that sums to one": (sdpa_text(*design(np.linspace(-1, 1, 5))), -0.2, None),
    "a cut with a gain": (sdpa_text([1, -1], [CUT, rows((-3, 0, -1))]), -1.5, "proved"),
    "a level beside a constant": (
        sdpa_text([0, 1], [np.array([CUT[0], -np.eye(2), np.eye(2)]), rows((1, 1, 0))]),
        3,
        "proved",
    ),
    "a matrix optimum of zero": (
        sdpa_text([1, 1], [CUT - [2 * np.eye(2), 0 * CUT[0], 0 * CUT[0]]]),
        0,
        "proved",
    ),
    "a cut that is capped": (sdpa_text([1, 1], [CUT, rows((-3.9, -1, -1))]), INF, "proved"),
    "a cut that gains for ever": (sdpa_text([1, -1], [CUT]), -INF, "proved"),
    "a variable that costs nothing": (sdpa_text([1, 0], [CUT]), 1, "proved"),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("engines_first", [False, True])
def test_the_bracket_holds_the_optimum_of_the_file(name, engines_first, tmp_path, monkeypatch):
    if engines_first:
        monkeypatch.setattr(stage, "QUICK_ENTRIES", 0)
    text, optimum, assurance = FILES[name]
    (path := tmp_path / "file").write_text(text)
    sdpcli.write(sdpcli.optimize(sdpcli.read(path, nonnegative="design" in name), 0.01), tmp_path / "c.json")
    SCHEMA.validate(json.loads((tmp_path / "c.json").read_text()))
    certificate, verdict = sdpcli.read_certificate(tmp_path / "c.json"), sdpcli.verify(tmp_path / "c.json")
    worst = -INF if "MAX" in text else INF
    assert certificate.status == {worst: "infeasible", -worst: "unbounded"}.get(optimum, "optimal")
    assert certificate.objective.lower <= optimum <= certificate.objective.upper
    assert verdict.valid and verdict.objective == certificate.objective
    assert assurance in (None, verdict.assurance) or (engines_first and "equality" in name)


@pytest.mark.parametrize(
    ("kind", "first"), [(kind, first) for kind in ("mps", "sdpa") for first in (0, 1, 2)]
)
def test_random_files_against_linprog_and_clarabel(kind, first, tmp_path):
    count, draw = (60 if kind == "mps" else 20), random_programs.CASES[kind]
    endings = [
        random_programs.attempt(draw(seed), tmp_path) for seed in range(first * count, (first + 1) * count)
    ]
    assert not [ending for ending in endings if ending.isupper() or ending == "stopped"]
    assert {"optimal, proved", "infeasible, proved"} <= set(endings)


@pytest.mark.parametrize("demand", [0, 0.5])
def test_a_large_design_with_an_equality_and_a_demand(demand, monkeypatch):
    monkeypatch.setattr(conic, "ALL_UP_TO", 60)
    monkeypatch.setattr(stage, "QUICK_ENTRIES", 0)
    points = np.linspace(-1, 1, 201)
    costs, stacks = design(points, np.r_[demand, points > 0.2, 0])
    instance = parsed(sdpa_text(costs, stacks), "f", nonnegative=True)
    certificate = sdpcli.optimize(instance, 0.001)
    linear = [row[:, None, None] for row in (*np.einsum("ijj->ji", stacks[1]), *np.eye(203)[1:])]
    assert (
        certificate.objective.lower <= minimise(costs, [stacks[0], *linear])[1] <= certificate.objective.upper
    )
    assert certificate.status == "optimal" and sdpcli.verify(certificate, instance).valid


def test_the_duals_are_those_of_the_lp(tmp_path):
    # max 3 x + 5 y at x = 2, y = 6, where the last two rows bind with the prices 3/2 and 1.
    table = {"a": ("L", 4, {"x": 1}), "b": ("L", 12, {"y": 2}), "c": ("L", 18, {"x": 3, "y": 2})}
    (tmp_path / "f.mps").write_text(lp({"x": 3, "y": 5}, table, (), "MAX"))
    assert invoke("optimize", tmp_path / "f.mps", "--eps", 1e-6, "-o", tmp_path / "c.json").exit_code == 0
    header, *lines = invoke("show", tmp_path / "c.json", "--duals", "--csv").stdout.split()
    duals = {name: float(dual) for name, dual in (line.split(",") for line in lines)}
    assert header == "row,dual" and duals == pytest.approx({"a": 0, "b": 1.5, "c": 1}, abs=1e-4)
    assert "row dual b 1.5" in " ".join(invoke("show", tmp_path / "c.json").stdout.split())


def test_unbounded_exits_1_and_verifies(tmp_path):
    (tmp_path / "f.mps").write_text(FILES["unbounded"][0])
    result = invoke("optimize", tmp_path / "f.mps", "-o", tmp_path / "c.json", "--json")
    assert (result.exit_code, json.loads(result.stdout)["status"]) == (1, "unbounded")
    assert invoke("verify", tmp_path / "c.json").exit_code == 0
    assert "ray" in invoke("show", tmp_path / "c.json").stdout


def test_a_program_without_a_reduction_is_not_converted(tmp_path):
    with pytest.raises(sdpcli.InputError, match="no equivalent in packing and covering form"):
        sdpcli.write(parsed(FILES["a cut with a gain"][0], "f"), tmp_path / "f.h5")


def test_a_solve_stops_and_resumes():
    instance, cancel = parsed(FILES["a cut with a gain"][0], "f"), threading.Event()
    cancel.set()
    for options in ({"cancel": cancel}, {"max_iterations": 2}, {"time_limit": 0}):
        rough = sdpcli.optimize(instance, 1e-6, **options)
        assert rough.status == "stopped" and sdpcli.verify(rough, instance).valid
        assert sdpcli.optimize(instance, 1e-6, start=rough).status == "optimal"


@pytest.mark.parametrize(("mu", "status"), [(2.5, "feasible"), (1.5, "infeasible")])
def test_decide_is_checked_against_the_file(mu, status):
    instance = parsed(FILES["an equality with a whole solution"][0], "f")
    certificate = sdpcli.decide(instance, 0.01, mu=mu)
    verdict = sdpcli.verify(certificate, instance)
    assert (certificate.status, verdict.valid, verdict.threshold) == (status, True, mu)


def test_a_matrix_with_a_cost_is_checked_before_it_is_dropped():
    stack = np.array([-np.eye(2), [[-1, -0.5], [-0.5, -1]], [[0, 1], [1, 0]]])
    with pytest.raises(sdpcli.InputError, match="F_2 is indefinite"):
        parsed(sdpa_text([-1, 0.1], [stack, SIGNS]), "f")


def test_mirrored_entries_are_judged_by_their_own_diagonal():
    text = "1\n1\n3\n1\n{{1e12, 0, 0}, {0, 2, 1}, {0, %s, 2}}\n{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}\n"
    assert parsed(text % "1.000000001", "f").variables == 1
    with pytest.raises(sdpcli.InputError, match=r"not symmetric: entry \(2, 3\)"):
        parsed(text % "1.5", "f")


@pytest.mark.filterwarnings("ignore::sdpcli.InputWarning")
def test_air03_meets_its_equalities(shared):
    certificate = sdpcli.optimize(shared / "data" / "orlib" / "air03.mps.gz", 0.01)
    assert certificate.status == "optimal" and sdpcli.verify(certificate).valid
    assert certificate.objective.lower <= 338864.25 <= certificate.objective.upper


def test_a_point_that_gains_much_by_missing_a_row_is_not_claimed(tmp_path):
    """The optimum is 2/3 at x = 1/3. The floats on either side of that x allow y = 1/2, or y = 1."""
    limits = {"g": ("G", 1, {"x": 3}), "r": ("L", (2**52 + 2) // 3, {"x": 2**52, "y": 1})}
    (path := tmp_path / "file").write_text(lp({"x": 0, "y": 1}, limits, (), "MAX"))
    certificate = sdpcli.optimize(path, 0.01)
    assert certificate.objective.lower <= Fraction(2, 3) <= certificate.objective.upper
    assert sdpcli.verify(certificate).valid
