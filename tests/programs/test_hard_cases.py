"""Files without room on one side, in odd units, or stopped early."""

import os
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import sdpcli
from benchmarks import random_programs
from sdpcli import api
from sdpcli.base.precision import accurate_residual
from sdpcli.engines.conic import Inside, stage
from sdpcli.linalg.sums import summing_to_zero
from sdpcli.search.bracket import Bracket
from sdpcli.search.progress import Hooks
from sdpcli.search.settings import Settings
from sdpcli.verify.program.checker import ProgramChecker
from tests.programs.reference import lp, parsed, rows, sdpa_text

MATRIX = np.array([[[0.0, 0], [0, 0]], [[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])


def bisection(size):
    """min sum(y) with z 11' + diag(y) + L / 4 >= 0 on a cycle. By symmetry, it is -size lambda_2 / 4."""
    eye = np.eye(size)
    laplacian = 2 * eye - np.roll(eye, 1, 0) - np.roll(eye, -1, 0)
    stack = np.r_[[-laplacian / 4, np.ones((size, size))], eye[:, :, None] * eye[:, None]]
    bounds = rows(*np.c_[np.full(size + 1, -100), np.eye(size + 1)])
    instance = parsed(sdpa_text([0] + [1] * size, [stack, bounds]), "f")
    return instance, -size * (1 - np.cos(2 * np.pi / size)) / 2


def test_a_bisection_bound_is_proved():
    instance, optimum = bisection(70)
    certificate = sdpcli.optimize(instance, 0.01)
    assert (certificate.status, sdpcli.verify(certificate, instance).assurance) == ("optimal", "proved")
    assert certificate.objective.lower <= optimum <= certificate.objective.upper
    assert not certificate.solver.conditional_bound


def test_a_stop_keeps_the_bound_of_the_engines():
    instance, optimum = bisection(70)
    certificate = sdpcli.optimize(instance, 1e-6, max_iterations=80)
    assert certificate.solver.detail == "multipliers"
    assert 2 * optimum < certificate.objective.lower <= optimum
    assert sdpcli.verify(certificate, instance).assurance == "proved"


def test_a_bound_that_assumes_something_is_marked():
    """No floats are orthogonal to a matrix that is singular only up to rounding, as v v' is here."""
    vector = np.array([0.1, 0.7, np.pi])
    stack = np.array([np.eye(3), np.outer(vector, vector), np.diag([1.0, 2, 3])])
    instance = parsed(sdpa_text([0, 1], [stack, rows((0, 1, 0), (0, 0, 1))]), "f")
    certificate = sdpcli.optimize(instance, 0.01)
    assert (certificate.status, certificate.excess or 1) == ("optimal", 1)
    assert certificate.solver.conditional_bound
    assert sdpcli.verify(certificate, instance).assurance == "conditional"


@pytest.mark.parametrize(
    ("costs", "table", "optimum"),
    [
        ([1, 2, 1], [(1, 1, 0, 1)], 0),  # the costs are a singular matrix
        (
            [-3, -8, -4],
            [(0, -4, -4, -1), (-2, -2, -4, -4)],
            -0.6,
        ),  # only a ray is feasible
    ],
)
def test_a_matrix_of_variables_without_room(costs, table, optimum):
    instance = parsed(sdpa_text(costs, [MATRIX, rows(*table)]), "f")
    certificate = sdpcli.optimize(instance, 1e-4)
    assert certificate.status == "optimal" and sdpcli.verify(certificate, instance).valid
    assert certificate.objective.lower <= optimum <= certificate.objective.upper


@pytest.mark.parametrize(
    ("kind", "seeds"), [("matrix", range(8)), ("face", [17, 21, 22]), ("scaled", [189, 225, 361, 367])]
)
def test_random_files_with_zeros_and_odd_units(kind, seeds, tmp_path):
    endings = [random_programs.attempt(random_programs.CASES[kind](seed), tmp_path) for seed in seeds]
    assert not [ending for ending in endings if ending.isupper() or ending == "stopped"]


@pytest.mark.parametrize("capped", [False, True])
def test_a_point_that_nearly_meets_the_rows_is_moved_inside(capped):
    """Without the cap, raising x is enough. With it, a point inside must be searched for."""
    cut = np.array([[[1.0, -1], [-1, 1]], [[1, 0], [0, 0]], [[0, 0], [0, 1]]])
    row = (-5, -1, -1) if capped else (0, 1, 1)
    program = parsed(sdpa_text([1, 1], [cut, rows(row)]), "f").program
    bracket = Bracket(program, Settings(problem="optimize", eps=0.01), ProgramChecker(program))
    assert bracket.offer_point(np.full(2, 2 - 1e-10)) and not bracket.point.exact
    Inside(bracket, lambda: None).attempt()
    assert bracket.point.exact and 4 <= bracket.high < 4 + 1e-6


def test_a_resumed_solve_keeps_both_ends():
    instance, _ = bisection(12)
    first = sdpcli.optimize(instance, 0.01)
    again = sdpcli.optimize(instance, 1e-9, start=first, max_iterations=0)
    assert again.status == "stopped" and sdpcli.verify(again, instance).valid
    assert first.objective.lower - 1e-9 <= again.objective.lower
    assert again.objective.upper <= first.objective.upper


def test_a_stop_keeps_what_the_interior_point_method_has_reached():
    instance, optimum = bisection(12)
    steps = sdpcli.optimize(instance, 1e-6).solver.iterations
    stopped = sdpcli.optimize(instance, 1e-6, max_iterations=steps - 2)
    assert stopped.status == "stopped" and sdpcli.verify(stopped, instance).valid
    assert stopped.objective.lower == pytest.approx(optimum, abs=0.1)
    assert stopped.objective.upper == pytest.approx(optimum, abs=0.1)


@pytest.mark.parametrize("engines_first", [False, True])
def test_no_snapshot_is_worse_than_one_before_it(engines_first, monkeypatch):
    if engines_first:
        monkeypatch.setattr(stage, "QUICK_ENTRIES", 0)
    (instance, _), takers, taken = bisection(12), [], []
    start = sdpcli.optimize(instance, 0.05)

    def watch(state):
        if state.iterations < 15 or state.iterations % 50 == 0 or state.stage == "interior point":
            taken.append(takers[0]())

    hooks = Hooks(snapshots=takers.append, progress=watch)
    last = api.solve(instance, Settings(problem="optimize", eps=1e-6), hooks, start)
    lows, highs = np.array([(each.objective.lower, each.objective.upper) for each in (start, *taken, last)]).T
    assert len(takers) == 1 and len(taken) > 3
    assert np.diff(lows).min() >= -1e-9 and np.diff(highs).max() <= 0


def test_columns_are_moved_to_sum_to_zero_exactly():
    sums = np.array([[1, 1, 1, 0, 0], [0.3, 0.3, 0.3, 0, 0], [0, 0, 0, 2, -6]])
    part = np.array([[0.1, 0.2, -0.3, 0.3, 0.1], [1e-9, 2e-9, -3e-9, 0, 0]]).T
    moved = summing_to_zero(sp.csr_array(sums), part)
    fractions = np.frompyfunc(Fraction, 1, 1)
    assert not (fractions(sums) @ fractions(moved)).any() and moved == pytest.approx(part, rel=1e-12)
    assert summing_to_zero(sp.csr_array([[1.0, 1, 0, 0, 0], [0, 1, 1, 0, 0]]), part) is None


@pytest.mark.parametrize("seed", range(5))
def test_a_residual_is_enclosed_far_below_the_rounding_of_its_terms(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((20, 30)) * 10.0 ** rng.integers(-8, 8, (20, 30))
    vector, fractions = rng.standard_normal(30), np.frompyfunc(Fraction, 1, 1)
    right = matrix @ vector
    value, error = accurate_residual(sp.csr_array(matrix), vector, right)
    exact = fractions(matrix) @ fractions(vector) - fractions(right)
    assert (abs(exact - fractions(value)) <= fractions(error)).all()
    assert (error < 1e-26 * (abs(matrix) @ abs(vector))).all()
    assert accurate_residual(sp.csr_array([[1e-200]]), np.array([1e-200]), np.zeros(1))[1] == np.inf


def test_lps_are_proved_where_long_double_is_double(tmp_path):
    for seed, (height, width) in enumerate([(6, 10), (10, 20), (30, 60), (200, 300)]):
        rng = np.random.default_rng(seed)
        names = [f"x{j}" for j in range(width)]
        table = {
            f"r{i}": ("G", rng.uniform(1, 10), dict(zip(names, rng.uniform(0.1, 10, width), strict=True)))
            for i in range(height)
        }
        costs = dict(zip(names, rng.uniform(1, 10, width), strict=True))
        (tmp_path / f"{seed}.mps").write_text(lp(costs, table))
    script = f"""
import pathlib, numpy, sdpcli, sdpcli.base.precision
assert sdpcli.base.precision.WIDEST is numpy.float64
for path in pathlib.Path({str(tmp_path)!r}).iterdir():
    certificate = sdpcli.optimize(path, 1e-10)
    print(certificate.status, sdpcli.verify(certificate).assurance)
"""
    environment = os.environ | {"SDPCLI_LONG_DOUBLE": "off"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["optimal proved"] * 4, done.stderr
