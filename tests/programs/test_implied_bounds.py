"""Free variables, whose multipliers are proved through the bounds that the rows imply."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import sdpcli
from sdpcli.formats.instances.files import parse_instance
from sdpcli.model.objective import ObjectiveBounds
from sdpcli.verify.program.bounds import implied_bounds
from tests.programs.reference import parsed, rows, sdpa_text
from tests.programs.test_trust import second_opinion


def averaging(size=5):
    """The least s with -s I <= I - 11' / n - L(w) <= s I on a path, which is cos(pi / n)."""
    edges = np.array([np.outer(edge, edge) for edge in np.diff(np.eye(size)).T])
    rest, eye = (np.eye(size) - 1 / size)[None], np.eye(size)[None]
    return sdpa_text([0] * (size - 1) + [1], [np.r_[rest, edges, eye], np.r_[-rest, -edges, eye]])


def test_a_cutoff_is_version_3_and_proves_nothing_false(tmp_path):
    instance, optimum = parsed(text := averaging(), "f"), np.cos(np.pi / 5)
    found = sdpcli.optimize(instance, 1e-6)
    assert found.status == "optimal" and found.objective.lower <= optimum <= found.objective.upper
    found = replace(found, multipliers=replace(found.multipliers, cutoff=4.0))
    found = replace(found, objective=replace(found.objective, lower=optimum - 1e-4), eps=0.01, lower=0.0)
    sdpcli.write(found, tmp_path / "c.json")
    assert json.loads((tmp_path / "c.json").read_text())["version"] == 3
    assert sdpcli.verify(tmp_path / "c.json", instance).assurance == "proved"
    assert second_opinion(found, text, tmp_path) == "proved"
    # No point is below a low cutoff, so its bounds cross. That shows no more than the cutoff.
    for cutoff, low in [(4.0, optimum + 1e-4), (-1.0, optimum + 1e-4), (-1.0, np.inf), (0.5, 0.6)]:
        claims = replace(
            found,
            status="infeasible" if low == np.inf else "stopped",
            objective=ObjectiveBounds("min", low, np.inf),
            multipliers=replace(found.multipliers, cutoff=cutoff),
            x=None,
            upper=None,
        )
        assert sdpcli.verify(claims, instance).valid is False
        assert second_opinion(claims, text, tmp_path) is None


@pytest.mark.parametrize("seed", range(8))
def test_bounds_hold_at_every_vertex(seed):
    rng, count = np.random.default_rng(seed), 5
    matrix = rng.normal(size=(8, count)) * (rng.random((8, count)) < 0.4)
    twins = np.array([[0, 0, 0, 1, -1], [0, 0, 0, -1, 1]])
    matrix, costs = np.r_[matrix, np.eye(count)[:4], twins], rng.uniform(1, 2, count)
    right = np.r_[-rng.random(12), 0, 0]
    program = parse_instance(sdpa_text(costs, [rows(*np.c_[right, matrix])]).encode(), "f")
    lower, upper = implied_bounds(program, 3.0)
    assert np.isfinite([lower, upper]).all()
    for k, unit in enumerate(np.eye(count)):
        least, most = (
            sign * linprog(sign * unit, np.r_[-matrix, [costs]], np.r_[-right, 3], bounds=(None, None)).fun
            for sign in (1, -1)
        )
        assert lower[k] <= least + 1e-12 and most - 1e-12 <= upper[k]


@pytest.mark.parametrize("seed", range(4))
def test_bounds_hold_at_points_inside_matrix_inequalities(seed):
    rng = np.random.default_rng(seed)
    stack = np.array([np.outer(edge, edge) for edge in np.diff(np.eye(4)).T]) * rng.uniform(0.5, 2, (3, 1, 1))
    constant, eye = np.cov(rng.normal(size=(4, 9)))[None], np.eye(4)[None]
    text = sdpa_text([0, 0, 0, 1], [np.r_[constant, stack, eye], np.r_[-constant, -stack, eye]])
    for w in rng.normal(size=(20, 3)) * 9:
        s = np.linalg.norm(np.tensordot(w, stack, 1) - constant[0], 2)
        lower, upper = implied_bounds(parse_instance(text.encode(), "f"), s * (1 + 1e-12))
        assert np.isfinite([lower, upper]).all() and (lower <= [*w, s]).all() and ([*w, s] <= upper).all()


def test_signs_are_not_suggested_for_a_file_that_has_an_optimum():
    """The dual of a graph's bisection. With x >= 0, its optimum would be 0."""
    laplacian = np.diff(np.eye(4)) @ np.diff(np.eye(4)).T
    stack = np.r_[[-laplacian, np.ones((4, 4))], [np.diag(unit) for unit in np.eye(4)]]
    with pytest.raises(sdpcli.InputError, match="variable 2 is free") as refusal:
        parsed(sdpa_text([0, 1, 1, 1, 1], [stack]), "f")
    assert "--nonnegative" not in str(refusal.value)
