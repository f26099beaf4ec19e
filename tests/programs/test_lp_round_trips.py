"""Random LPs, written by PuLP and HiGHS, are read as the LPs that they are."""

from dataclasses import dataclass

import highspy
import numpy as np
import pulp
import pytest
from scipy.optimize import linprog

import sdpcli
from sdpcli.formats.instances.files import read_instance
from sdpcli.formats.instances.mps import records

pytestmark = pytest.mark.filterwarnings("ignore::sdpcli.base.errors.InputWarning", "ignore:::pulp")


@dataclass
class Drawn:
    matrix: np.ndarray
    rows: np.ndarray
    bounds: np.ndarray
    costs: np.ndarray
    integer: np.ndarray
    maximise: bool


def drawn(seed):
    """Return a positive LP with every kind of row and bound, which a random point satisfies."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(2, 9), rng.integers(2, 16)
    matrix = rng.choice([0, 0, 1, 0.25, 3, 1.5e-3, 1200], (m, n))
    matrix[np.arange(m), rng.integers(n, size=m)] = 2
    matrix *= rng.choice([-1, 1], (m, 1))
    point = rng.integers(0, 2, n)
    inf = np.inf
    rows = (matrix @ point)[:, None] + rng.choice([(-inf, 1), (-1, inf), (0, 0), (-2, 0.5)], m)
    bounds = rng.choice([(0, inf), (0, inf), (0, 1), (0, 1), (-3, 4), (-2, inf), (-inf, 5), (-inf, inf)], n)
    fixed = rng.random(n) < 0.1
    bounds[fixed] = point[fixed, None]
    costs = rng.choice([1, -1, 2.5, -0.125, 7], n)
    return Drawn(matrix, rows.round(6), bounds, costs, rng.random(n) < 0.3, bool(rng.integers(2)))


def by_pulp(lp, path, **options):
    """Return the objective's constant as the file has it."""
    model = pulp.LpProblem("a_model", pulp.LpMaximize if lp.maximise else pulp.LpMinimize)
    x = [
        pulp.LpVariable(f"e_({j},'a-b')", *(b if np.isfinite(b) else None for b in bounds), category)
        for j, (bounds, category) in enumerate(
            zip(lp.bounds.tolist(), np.where(lp.integer, "Integer", "Continuous"), strict=True)
        )
    ]
    model += pulp.lpDot(lp.costs.tolist(), x)
    for row, (lower, upper) in zip(lp.matrix.tolist(), lp.rows.tolist(), strict=True):
        total = pulp.lpDot(row, x)
        sides = {lower: total >= lower} if lower > -np.inf else {}
        if upper < np.inf:
            sides[upper] = total == upper if lower == upper else total <= upper
        for side in sides.values():
            model += side
    (model.writeLP if path.suffix == ".lp" else model.writeMPS)(str(path), **options)
    return 0.0


def by_highs(lp, path):
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    for j, (lower, upper) in enumerate(lp.bounds):
        model.addCol(lp.costs[j], lower, upper, 0, [], [])
        if lp.integer[j]:
            model.changeColIntegrality(j, highspy.HighsVarType.kInteger)
    for row, (lower, upper) in zip(lp.matrix, lp.rows, strict=True):
        model.addRow(lower, upper, np.count_nonzero(row), np.flatnonzero(row), row[row != 0])
    model.changeObjectiveOffset(-4.5)
    model.changeObjectiveSense(highspy.ObjSense.kMaximize if lp.maximise else highspy.ObjSense.kMinimize)
    model.writeModel(str(path))
    return -4.5


WRITERS = {
    "pulp.lp": (by_pulp, {}),
    "pulp-relaxed.lp": (by_pulp, {"mip": False}),
    "pulp.mps": (by_pulp, {}),
    "pulp-renamed.mps": (by_pulp, {"rename": True, "with_objsense": True}),
    "highs.lp": (by_highs, {}),
    "highs.mps": (by_highs, {}),
}


def optimum(lp):
    turn, finite = -1 if lp.maximise else 1, np.isfinite(lp.rows.T).ravel()
    matrix, right = np.r_[-lp.matrix, lp.matrix], np.r_[-lp.rows[:, 0], lp.rows[:, 1]]
    answer = linprog(turn * lp.costs, matrix[finite], right[finite], bounds=lp.bounds)
    return turn * answer.fun if answer.status == 0 else None


@pytest.mark.parametrize("name", WRITERS)
def test_the_file_has_the_optimum_of_the_model(name, tmp_path, monkeypatch):
    monkeypatch.setattr(records, "PIECE", 100)
    (write, options), path, solved = WRITERS[name], tmp_path / name, 0
    for seed in range(40):
        lp = drawn(seed)
        offset, expected = write(lp, path, **options), optimum(lp)
        program = read_instance(path)
        assert (program.variables, program.maximise) == (len(lp.costs), lp.maximise)
        assert program.integers == lp.integer.sum() * options.get("mip", True)
        matrix, right = program.linear
        answer = linprog(program.costs, -matrix, -right, bounds=(None, None))
        assert (answer.status == 0) == (expected is not None), seed
        if expected is None:
            continue
        assert program.turn * (answer.fun + program.offset) == pytest.approx(expected + offset), seed
        if (solved := solved + 1) <= 2:
            verdict = sdpcli.verify(sdpcli.optimize(path, 1e-3))
            assert verdict.valid
            assert verdict.objective.lower - 1e-5 <= expected + offset <= verdict.objective.upper + 1e-5
    assert solved > 10
