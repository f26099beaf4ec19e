"""Files that are positive only once they are rewritten, and the multiplier of a matrix of variables."""

import json
from dataclasses import replace

import numpy as np
import pytest

import sdpcli
from sdpcli.formats.instances.files import parse_instance
from sdpcli.model.certificate import Multipliers
from sdpcli.model.objective import ObjectiveBounds
from sdpcli.verify import verify
from sdpcli.verify.program.dual import shown
from tests.cli.running import invoke
from tests.programs.reference import parsed, rows, sdpa_text
from tests.programs.test_trust import second_opinion, tamperings

PLACES = [(0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2)]
TRIANGLE = np.array([-0.5, 0.5, -0.5, 0.5, 0.5, -0.5])
DIAGONAL = [(s, *(s * (place == (i, i)) for place in PLACES)) for s in (1, -1) for i in range(3)]


def variable_matrix(off=1.0):
    stack = np.zeros((7, 3, 3))
    for k, (i, j) in enumerate(PLACES, 1):
        stack[k, i, j] = stack[k, j, i] = 1.0 if i == j else off
    return stack


def cut(matrix, costs=TRIANGLE):
    return sdpa_text(costs.tolist(), [rows(*DIAGONAL), matrix])


CUTS = {
    "entries": cut(variable_matrix()),
    "scaled": cut(variable_matrix(0.5**0.5), np.where(TRIANGLE > 0, 0.5**1.5, TRIANGLE)),
}


@pytest.mark.parametrize("text", CUTS.values(), ids=CUTS)
def test_a_cut_in_matrix_form_is_proved_and_tampering_is_not(text, tmp_path):
    instance = parsed(text, "f")
    certificate = sdpcli.optimize(instance, 1e-6)
    assert certificate.objective.lower == pytest.approx(-2.25, rel=1e-6) and certificate.status == "optimal"
    assert sdpcli.verify(certificate, instance).assurance == "proved"
    assert second_opinion(certificate, text, tmp_path) == "proved"
    for false in tamperings(certificate):
        assert not sdpcli.verify(false, instance).valid
        assert second_opinion(false, text, tmp_path) is None


@pytest.mark.parametrize(("y", "holds"), [(0.75 + 1e-12, True), (0.75 - 1e-12, False), (0.5, False)])
def test_the_implied_multiplier_must_be_semidefinite(y, holds):
    program = parsed(CUTS["entries"], "f").program
    multipliers = Multipliers(np.repeat([0.0, y], 3), (np.zeros((3, 1)),), np.zeros(1))
    with np.errstate(all="ignore"):
        assert (shown(program, multipliers, -2.3).least > -2.3) == holds


@pytest.mark.parametrize("change", ["constant", "shared"])
def test_other_blocks_imply_no_multiplier(change, tmp_path):
    """The optimum of either file is below the triangle's, which the same multipliers would show."""
    certificate, matrix = sdpcli.optimize(parsed(CUTS["entries"], "f"), 0.01), variable_matrix()
    if change == "constant":
        matrix[0] = -np.eye(3)
    else:
        matrix[1, 0, 1] = matrix[1, 1, 0] = 0.5
    false = replace(
        certificate, objective=ObjectiveBounds("min", -2.3, np.inf), x=None, upper=None, status="stopped"
    )
    assert verify(false, parse_instance(CUTS["entries"].encode(), "f")).valid
    assert verify(false, parse_instance(cut(matrix).encode(), "f")).valid is False
    assert second_opinion(false, cut(matrix), tmp_path) is None


def test_an_indefinite_measurement_is_refused():
    zero = [(0, 0, sign, 0, 0, 0, 0) for sign in (1, -1)]
    with pytest.raises(sdpcli.InputError, match=r"in its dual, the matrix of row 7 of block 1 is indefinite"):
        parsed(sdpa_text(TRIANGLE.tolist(), [rows(*DIAGONAL, *zero), variable_matrix()]), "f")


def test_a_level_that_a_row_holds_back_is_substituted(tmp_path):
    """max x_1 + x_2 with lambda_max(x_1 A + x_2 B) <= s and 2 s + x_1 <= 4."""
    block = np.array([np.zeros((2, 2)), -np.ones((2, 2)), [[-1, 1], [1, -1]], np.eye(2)])
    text = sdpa_text([-1, -1, 0], [block, rows((0, 1, 0, 0), (0, 0, 1, 0), (-4, -1, 0, -2))])
    certificate = sdpcli.optimize(instance := parsed(text, "f"), 1e-6)
    assert certificate.x == pytest.approx([0.8, 0.8, 1.6], rel=1e-4)
    assert sdpcli.verify(certificate, instance).valid and second_opinion(certificate, text, tmp_path)


@pytest.mark.parametrize(("multiple", "optimum"), [(1.0, 1.0), (0.25, 0.75)])
def test_a_laplacian_plus_all_ones_is_reduced_and_keeps_its_cap(multiple, optimum):
    """The greatest least eigenvalue of a triangle's Laplacian of weight 1, plus a multiple of all ones."""
    edges = [np.outer(edge, edge) for edge in np.eye(3) - np.roll(np.eye(3), 1, 0)]
    block = np.array([np.full((3, 3), -multiple), *edges, -np.eye(3)])
    signs = [(0, *unit, 0) for unit in np.eye(3)]
    instance = parsed(sdpa_text([0, 0, 0, -1], [block, rows(*signs, (-1, -1, -1, -1, 0))]), "f")
    certificate = sdpcli.optimize(instance, 1e-5)
    assert instance.covering[0].ignore is not None and sdpcli.verify(certificate, instance).valid
    assert certificate.objective.upper == pytest.approx(-optimum, rel=1e-5)


def test_the_command_line_solves_and_resumes(tmp_path):
    (path := tmp_path / "cut.dat-s").write_text(CUTS["entries"])
    first, second = tmp_path / "first.json", tmp_path / "second.json"
    assert invoke("optimize", path, "-o", first).exit_code == 0
    assert invoke("optimize", path, "--start", first, "--eps", "1e-5", "-o", second).exit_code == 0
    assert invoke("verify", second).exit_code == invoke("show", second).exit_code == 0
    assert json.loads(second.read_text())["objective"]["upper"] == pytest.approx(-2.25, rel=1e-5)
