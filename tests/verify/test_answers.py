"""A whole answer must be whole, keep to its counts and have its value. Rounding errors widen every value."""

import json
import math
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.sparse as sp

import sdpcli
from sdpcli.formats.instances import files
from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from sdpcli.model.certificate import WholeAnswer
from sdpcli.model.instance import Instance
from sdpcli.model.objective import Objective
from sdpcli.model.positive import Whole
from sdpcli.verify.answers import prove_answer
from tests.formats.test_certificates import SCHEMA

TRIANGLE = (3 * np.eye(3) - 1) / 4
EDGES = np.array([[1.0, 1, 0], [0, 1, 1], [1, 0, 1]])
LINE = np.array([[1.0, -1], [1, 0], [1, 1]])


def instance_of(covering, whole, objective=None, costs=(1, 1, 1)):
    return Instance(
        (DiagonalBlock(np.array([costs], float)),), (covering,), objective or Objective(), whole=whole
    )


def plan(mean):
    return instance_of(FactoredBlock(LINE, mean=mean), Whole("counts", 4), Objective("max"))


CUT = instance_of(FactoredBlock(sp.eye_array(3, format="csr"), bound=TRIANGLE), Whole("signs"))
COVER = instance_of(DiagonalBlock(EDGES), Whole("counts"), costs=(1, 1, 1.5))
# Two runs at -1 and one at each of 0 and 1 have the information [[4, -1], [-1, 3]] / 4.
CASES = {
    "cut": (CUT, [1, -1, -1], 2, 2 / 2.25),
    "cover": (COVER, [1, 1, 0], 2, 1.75 / 2),
    "E": (plan("least"), [2, 1, 1], (7 - 5**0.5) / 8, (7 - 5**0.5) / 8),
    "A": (plan("harmonic"), [2, 1, 1], 11 / 14, 11 / 14),
    "D": (plan("geometric"), [2, 1, 1], 11**0.5 / 4, 11**0.5 / 4),
}


def judged(instance, point, value):
    certificate = sdpcli.optimize(instance, 1e-5)
    return sdpcli.verify(replace(certificate, answer=WholeAnswer(np.array(point, float), value)), instance)


@pytest.mark.parametrize("name", CASES)
def test_a_value_is_proved_from_both_sides(name):
    instance, point, value, efficiency = CASES[name]
    verdict = judged(instance, point, value)
    assert verdict.assurance == "proved"
    assert value * (1 - 2e-9) < verdict.answer.lower <= value <= verdict.answer.upper < value * (1 + 2e-9)
    assert efficiency * (1 - 2e-5) < verdict.answer.efficiency <= efficiency
    for factor, side in ((1 + 1e-8, "at most"), (1 - 1e-8, "at least"), (50, "at most"), (0.01, "at least")):
        verdict = judged(instance, point, value * factor)
        assert (verdict.valid, verdict.answer) == (False, None) and side in verdict.reasons[0]
    assert judged(instance, point, -value).valid is False


@pytest.mark.parametrize(
    ("instance", "point", "value", "reason"),
    [
        (CUT, [2, -1, -1], 4.5, "not 1 or -1"),
        (CUT, [1, -1], 2, "2 entries"),
        (CUT, [1, -1, -1], math.nan, "finite"),
        (COVER, [0.5, 0.5, 0.5], 1.75, "not a whole number"),
        (COVER, [2, 2, -1], 2.5, "not a whole number"),
        (COVER, [1, 0, 0], 1, "no cover"),
        (plan("least"), [3, 0, 3], 1.5, "does not keep to its counts"),
        (plan("least"), [4, 0, 0], 0.5, "at most"),
        (replace(CUT, whole=None), [1, -1, -1], 2, "no whole answers"),
        (replace(COVER, whole=Whole("signs")), [1, 1, 1], 3, "not of the form"),
    ],
)
def test_what_is_no_whole_answer(instance, point, value, reason):
    verdict = judged(instance, point, value)
    assert verdict.valid is False and reason in verdict.reasons[0]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("error", [0, 1e-7, 0.4, -0.9])
def test_a_poor_guess_is_corrected(name, error):
    instance, point, value, _ = CASES[name]
    bounds = sdpcli.optimize(instance).objective
    proved = prove_answer(instance, bounds, np.array(point), value * (1 + error), instance.whole)
    assert proved.value == pytest.approx(value, rel=2e-9) and judged(instance, point, proved.value).valid


def test_a_cut_is_added_without_rounding():
    weights = np.array([[0, 1e16, 1], [1e16, 0, -1e16], [1, -1e16, 0]])
    instance = replace(CUT, covering=(replace(CUT.covering[0], bound=weights),))
    proved = prove_answer(instance, Objective().bounds(0, None), np.ones(3), 0.0, instance.whole)
    assert (proved.lower, proved.value, proved.upper, proved.efficiency) == (2, 2, 2, None)


@pytest.mark.parametrize("name", CASES)
def test_an_answer_is_stored_and_checked_from_a_streamed_file(name, tmp_path, monkeypatch):
    instance, point, value, _ = CASES[name]
    monkeypatch.setattr(files, "STREAM_BYTES", 0)
    monkeypatch.setattr("sdpcli.formats.instances.hdf5.reader.RANGE_BYTES", 1)
    sdpcli.write(instance, tmp_path / "i.h5")
    certificate = replace(sdpcli.optimize(tmp_path / "i.h5"), answer=WholeAnswer(np.array(point), value))
    sdpcli.write(certificate, path := tmp_path / "c.json")
    SCHEMA.validate(document := json.loads(path.read_text()))
    assert document["version"] == 3 and sdpcli.verify(path).answer.value == value
    path.write_text(json.dumps(document | {"version": 1, "answer": {"value": 9, "point": point}}))
    assert sdpcli.verify(path).valid is False


@pytest.mark.parametrize(
    ("objective", "version", "widening"),
    [
        (Objective(relative_error=1e-15), 1, 0),
        (Objective(error=0.25), 3, 0.25),
        (Objective(relative_error=0.125), 3, 0.25),
    ],
)
def test_rounding_errors_widen_the_bracket_and_the_value(objective, version, widening, tmp_path):
    sdpcli.write(replace(CUT, objective=objective), tmp_path / "i.h5")
    with h5py.File(tmp_path / "i.h5") as file:
        assert file.attrs["version"] == version
    instance = sdpcli.read(tmp_path / "i.h5")
    verdict = judged(instance, [1, -1, -1], 2 + widening / 2)
    assert (
        verdict.valid and verdict.objective.upper >= 2.25 + widening and bool(verdict.notes) == (version == 3)
    )
    assert (verdict.answer.lower, verdict.answer.upper) == pytest.approx((2 - widening, 2 + widening))
    narrow = sdpcli.optimize(CUT)
    assert sdpcli.verify(narrow, instance).valid is (version == 1)
