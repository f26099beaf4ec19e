"""No field of a certificate chooses the checks, and reports print only what was confirmed."""

import dataclasses
import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest

import sdpcli
from benchmarks import tampering
from sdpcli.model.certificate import Certificate, Multipliers
from sdpcli.model.objective import Objective, ObjectiveBounds
from sdpcli.verify import claims
from sdpcli.verify.fields import TREATMENTS
from tests.cli.running import invoke
from tests.conftest import ROOT
from tests.programs.reference import lp

BOTH = {"x": 1, "y": 1}


def solved(folder, text, job=sdpcli.optimize, **options):
    (folder / "f.mps").write_text(text)
    return job(folder / "f.mps", **options)


def said(folder, certificate, *words):
    sdpcli.write(certificate, folder / "c.json")
    return invoke(*words, folder / "c.json")


def test_every_field_has_its_treatment_and_the_format_lists_it():
    assert set(TREATMENTS) == {field.name for field in dataclasses.fields(Certificate)}
    section = (ROOT / "formats" / "certificate.md").read_text().split("## What is checked")[1].split("##")[0]
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("| `")]
    listed = {name: cells for names, *cells in rows for name in re.findall(r"`(\w+)`", names)}
    assert listed == {name: [each.value for each in row] for name, row in TREATMENTS.items()}


@pytest.mark.parametrize("scale", [None, Objective("min", 5.0), Objective("min", 1.0, 3.2)])
def test_mu_is_the_files_own_whatever_scale_is_stated(scale, tmp_path):
    true = solved(tmp_path, lp(BOTH, {"r": ("G", 4, BOTH)}))
    assert sdpcli.verify(replace(true, mu_scale=scale)).lower == pytest.approx(4, rel=0.05)
    false = replace(true, mu_scale=scale, lower=0.5, upper=1.0)
    assert sdpcli.verify(false).valid is False
    assert sdpcli.verify(replace(false, problem="decide", status="feasible", mu=1.0)).valid is False


def test_a_report_says_what_mu_stands_for(tmp_path):
    certificate = solved(tmp_path, lp({"x": -1, "y": -1}, {"r": ("L", 4, BOTH)}))
    assert "the objective is -1 / mu" in said(tmp_path, certificate, "verify").stdout


@pytest.mark.parametrize("scale", [Objective("min", 1.0, -5.0), Objective("max", -1.0)])
@pytest.mark.parametrize("lower_row", [BOTH, {"x": -1, "y": -1}], ids=["blocks", "negated"])
def test_no_scale_makes_a_feasible_file_infeasible(scale, lower_row, tmp_path):
    kind, side = ("G", 1) if lower_row == BOTH else ("L", -1)
    true = solved(tmp_path, lp({"x": 0, "y": 0}, {"g": (kind, side, lower_row), "l": ("L", 4, BOTH)}))
    false = replace(true, problem="decide", status="infeasible", mu=1.0, lower=5.0, upper=None, x=None)
    false = replace(false, witness=None, mu_scale=scale, objective=ObjectiveBounds("min", 0.0, math.inf))
    assert sdpcli.verify(true).valid and sdpcli.verify(false).valid is False


def test_multipliers_do_not_excuse_an_objective(tmp_path):
    sdpcli.write(sdpcli.from_arrays([1, 1], [[1, 0], [0, 4]]), tmp_path / "i.h5")
    true = replace(sdpcli.optimize(tmp_path / "i.h5"), multipliers=Multipliers(np.empty(0), (), np.empty(0)))
    assert sdpcli.verify(true).unchecked == ("multipliers", "solver")
    false = replace(true, objective=ObjectiveBounds("min", 7.0, 7.0))
    assert said(tmp_path, false, "verify").exit_code == 1
    shown = said(tmp_path, false, "show").stdout
    assert "rejected" in shown and re.search(r"minimum in \[1\.2\d*, 1\.2\d*\]", shown)


def test_a_converted_file_keeps_its_mu(tmp_path):
    certificate = solved(tmp_path, lp(BOTH, {"r": ("G", 4, BOTH)}))
    sdpcli.write(sdpcli.read(tmp_path / "f.mps"), tmp_path / "f.h5")
    with pytest.warns(sdpcli.InputWarning, match="digest"):
        verdict = sdpcli.verify(replace(certificate, x=certificate.x * (1 + 1e-10)), tmp_path / "f.h5")
    assert verdict.valid and verdict.objective.lower <= 4 <= verdict.objective.upper


def test_every_report_names_what_is_unchecked(tmp_path):
    certificate = replace(solved(tmp_path, lp(BOTH, {"r": ("G", 4, BOTH)})), ray=np.array([7.5, 7.5]))
    assert "ray" in json.loads(said(tmp_path, certificate, "verify", "--json").stdout)["unchecked"]
    for command in ("verify", "show"):
        text = said(tmp_path, certificate, command).stdout
        assert re.search("unchecked .*`ray`", text) and "7.5" not in text
    assert "`ray`" in sdpcli.answer(certificate).facts["unchecked"]


def test_a_rejected_x_is_not_shown(tmp_path):
    true = solved(tmp_path, lp(BOTH, {"r": ("G", 4, BOTH)}))
    result = said(tmp_path, false := replace(true, x=true.x / 2), "show", "--csv")
    assert (result.exit_code, result.stdout) == (1, "") and "not feasible" in result.stderr
    with pytest.raises(sdpcli.CertificateError, match="not feasible"):
        sdpcli.answer(false)


@pytest.mark.parametrize(("sense", "end"), [("min", "upper"), ("max", "lower")])
def test_a_conditional_end_is_marked_wherever_it_is_printed(sense, end, tmp_path):
    # No double has 3 x = 1.
    text = lp({"x": 1}, {"r": ("E", 1, {"x": 3})})
    certificate = solved(tmp_path, text.replace("OBJSENSE MIN", f"OBJSENSE {sense.upper()}"))
    assert sdpcli.verify(certificate).conditional == ("upper", f"objective.{end}")
    marked = (
        r"\[[\d.]+, [\d.]+ \(conditional\)\]" if end == "upper" else r"\[[\d.]+ \(conditional\), [\d.]+\]"
    )
    assert re.search(marked, invoke("optimize", tmp_path / "f.mps").stderr)
    for command in ("verify", "show"):
        assert re.search(marked, said(tmp_path, certificate, command).stdout)


def endings(folder, subjects, cases):
    tampering.subject.cache_clear()
    seeds = (number * tampering.CASES_A_SUBJECT + case for number in subjects for case in range(cases))
    return {tampering.attempt(seed, folder) for seed in seeds}


@pytest.mark.parametrize("number", range(len(tampering.KINDS)), ids=tampering.KINDS)
def test_whatever_is_accepted_after_tampering_is_true(number, tmp_path):
    found = endings(tmp_path, [number], 12)
    assert "accepted, and true" in found and not any(ending.isupper() for ending in found)


def test_tampering_finds_an_answer_that_is_not_checked(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "check_answer", lambda *_: (claims.PROVED, None))
    assert "AN ANSWER IS PASSED OVER" in endings(tmp_path, [0], 3)


def test_tampering_finds_a_check_that_is_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "check_witness", lambda *_: claims.PROVED)
    monkeypatch.setattr(claims, "_wrong_objective", lambda *_: ())
    assert any(ending.isupper() for ending in endings(tmp_path, range(3), 20))
