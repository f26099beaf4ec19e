"""No tolerance grows with x, and no verdict depends on the units of a row or a variable."""

import runpy
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from sdpcli.formats.instances.sdpa.read import parse_sdpa
from sdpcli.verify.program.point import check_feasible, check_ray, is_near_zero, is_too_cheap
from sdpcli.verify.program.sizes import sizes_of
from tests.programs.reference import rows, sdpa_text

SECOND = runpy.run_path(str(Path(__file__).parents[2] / "formats" / "check_sdpa.py"))

# min y with z 11' + y I >= [[1, -1], [-1, 1]] is 2, however large z is.
FREE_RIDE = [0, 1], [np.array([[[1.0, -1], [-1, 1]], np.ones((2, 2)), np.eye(2)]), rows((0, 1, 0))]


def assurances(costs, stacks, x, name="x"):
    """Return what the verifier and the second checker make of a point or a ray."""
    text = sdpa_text(costs, stacks)
    check = check_feasible if name == "x" else check_ray
    finding = check(parse_sdpa(text, "f"), np.array(x, float))
    try:
        second = "proved" if SECOND["check_point"](*SECOND["read_sdpa"](text), x, name)[1] else "conditional"
    except SECOND["NotShown"]:
        second = None
    return finding.assurance if finding.holds else None, second


@pytest.mark.parametrize(
    ("x", "expected"),
    [([1, 2.5], "proved"), ([1, 2 - 1e-10], "conditional"), ([1e4, 2 - 1e-6], None), ([1e9, 1.9], None)],
)
def test_a_variable_without_a_cost_buys_no_tolerance_in_a_block(x, expected):
    assert assurances(*FREE_RIDE, x) == (expected, expected)


@pytest.mark.parametrize("unit", [2.0**-40, 1, 2.0**40])
@pytest.mark.parametrize("row_unit", [2.0**-30, 1, 2.0**30])
@pytest.mark.parametrize(
    ("x", "expected"),
    [([1, 1 / 3], "conditional"), ([3, 1], "proved"), ([3, 1 + 1e-7], None), ([3e9, 1e9 + 0.1], None)],
)
def test_an_equality_without_a_constant_is_judged_alike_in_all_units(unit, row_unit, x, expected):
    equal = np.array([0, 1, -3 * unit]) * row_unit
    stacks = [rows((1, 1, 0), equal, -equal, (-1e7, 0, -unit / 1e3))]
    assert assurances([1, 0], stacks, [x[0], x[1] / unit]) == (expected, expected)


def test_a_loose_bound_gives_no_size_beside_a_row():
    program = parse_sdpa(sdpa_text([1, 1], [rows((6, 2, 3), (-1e9, 1, 0), (-1e9, -1, 0))]), "f")
    assert sizes_of(program).typical.tolist() == [3, 2]


@pytest.mark.parametrize("seed", range(20))
def test_both_checkers_find_the_same_sizes(seed):
    rng = np.random.default_rng(seed)
    table = 2.0 ** rng.integers(-30, 30, (8, 7)) * rng.choice([0, 0, 0, 0, 1, -1], (8, 7))
    stack = np.triu(2.0 ** rng.integers(-9, 9, (7, 3, 3)) * (rng.random((7, 3, 3)) < 0.3))
    text = sdpa_text(np.ones(6), [stack + stack.mT, rows(*table)])
    sizes = sizes_of(parse_sdpa(text, "f"))
    second, stretch = SECOND["sizes_of"](SECOND["read_sdpa"](text)[1])
    assert list(map(Fraction, sizes.typical)) == second
    assert sizes.stretch == pytest.approx(float(stretch))


def test_a_ray_gains_no_tolerance_from_a_direction_without_a_cost():
    """min -y with y + u - v <= 1 and u = v is bounded. The second ray is one of y - 3 u = 0, rounded."""
    bounded = [rows((-1, -1, -1, 1), (0, 0, 1, -1), (0, 0, -1, 1))]
    assert assurances([-1, 0, 0], bounded, [1, 1e12, 1e12], "ray") == (None, None)
    unbounded = [rows((1, 1, -3), (-1, -1, 3))]
    for length in (2.0**-60, 2.0**60):
        assert assurances([-1, 0], unbounded, [length, length / 3], "ray") == ("conditional", "conditional")


def test_costs_that_cancel_do_not_widen_what_counts_as_zero():
    program = parse_sdpa(sdpa_text([1, -1], [rows((1, 1, 1), (0, 1, 0), (0, 0, 1))]), "f")
    large = np.full(2, 1e12)
    assert is_near_zero(program, large, -1e-10, 1e-10)
    assert not is_near_zero(program, large, -1e-3, 1e-3)
    assert is_too_cheap(program, large, 1e-3, 0.01)
    assert not is_too_cheap(program, large, 1e-10, 0.01)
