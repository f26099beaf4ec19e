"""What `verify` accepts is true of the file, whatever the reduction does and whoever checks it."""

import ast
import importlib.util
import json
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import sdpcli
from benchmarks import random_programs
from sdpcli.model.objective import ObjectiveBounds
from sdpcli.search.settings import Settings
from sdpcli.solver import driver
from sdpcli.transforms.conic import recognise
from tests.cli.running import invoke
from tests.conftest import ROOT
from tests.programs.reference import lp, parsed, rows, sdpa_text
from tests.programs.test_solving import CUT, FILES, XY

CHECKER = ROOT / "formats" / "check_sdpa.py"
specification = importlib.util.spec_from_file_location("check_sdpa", CHECKER)
second = importlib.util.module_from_spec(specification)
specification.loader.exec_module(second)

# In both, the first variable is the cheap one, the last bound is negative, and the first linear row binds.
OPTIMA = {
    lp({"x": 1, "y": 2.5}, {"a": ("G", 4, XY), "b": ("G", 1, {"x": 1, "y": 2})}, ["LO y -1"]): 2.5,
    sdpa_text([1, 3], [CUT, rows((6, 1, 1), (0, 1, 0), (-1, 0, 1))]): 12 - 2 * 3**0.5,
}


def without_a_row(program):
    row, entries = np.flatnonzero(program.block == 0)[0], program.entries
    kept = sp.diags_array(1.0 * (np.arange(program.size) != row))
    return replace(
        program, entries=entries[entries.row != row], constant=sp.csr_array(kept @ program.constant)
    )


def without_a_variable(program):
    return replace(program, costs=program.costs * [1000, 1])


def with_a_wrong_shift(program):
    return replace(program, constant=program.constant * 1.5)


@pytest.mark.parametrize("text", OPTIMA, ids=["mps", "sdpa"])
@pytest.mark.parametrize("fault", [without_a_row, without_a_variable, with_a_wrong_shift, "offset"])
def test_a_broken_reduction_proves_nothing_false(text, fault, monkeypatch):
    assemble, optimum = recognise.assemble, OPTIMA[text]

    def broken(program, reading):
        if fault == "offset":
            reduced = assemble(program, reading)
            shifted = replace(reduced.problem.objective, offset=1.0)
            return replace(reduced, problem=replace(reduced.problem, objective=shifted))
        return assemble(fault(program), reading)

    monkeypatch.setattr(recognise, "assemble", broken)
    instance = parsed(text, "f")
    # What the engines find for the reduction is false of the file, and is written as a first release would.
    found = driver.solve(instance, Settings(eps=0.001))
    false = replace(found, x=instance.file_variables.to_file(found.x, found.upper))
    assert (
        false.status == "optimal"
        and not false.objective.lower - 0.01 <= optimum <= false.objective.upper + 0.01
    )
    assert sdpcli.verify(false, instance).valid is False

    certificate = sdpcli.optimize(instance, 0.001)
    assert certificate.objective.lower - 1e-4 <= optimum <= certificate.objective.upper + 1e-4


def tamperings(certificate):
    """Yield certificates that make a false claim, or whose evidence no longer shows it."""
    low, high, multipliers = certificate.objective.lower, certificate.objective.upper, certificate.multipliers
    step, unscaled = 0.05 * abs(low) + 0.01, replace(certificate, lower=0.0, upper=None)
    yield replace(unscaled, objective=ObjectiveBounds("min", low + step, high + step))
    yield replace(unscaled, objective=ObjectiveBounds("min", low - step, high - step))
    yield replace(unscaled, objective=ObjectiveBounds("min", low - step, high))
    yield replace(unscaled, objective=ObjectiveBounds("min", np.inf, np.inf), status="infeasible", x=None)
    yield replace(
        unscaled, objective=ObjectiveBounds("min", -np.inf, -np.inf), status="unbounded", ray=-certificate.x
    )
    yield replace(unscaled, status="infeasible")
    yield replace(unscaled, x=certificate.x - 0.01)
    yield replace(unscaled, x=None)
    yield replace(unscaled, multipliers=replace(multipliers, rows=-multipliers.rows))
    yield replace(unscaled, multipliers=replace(multipliers, rows=multipliers.rows[1:]))
    for factor in (0.5, 1.5):
        yield replace(unscaled, multipliers=replace(multipliers, rows=factor * multipliers.rows))


def second_opinion(certificate, text, folder):
    sdpcli.write(certificate, folder / "c.json")
    try:
        return second.check(json.loads((folder / "c.json").read_text()), text)
    except second.NotShown:
        return None


@pytest.mark.parametrize("text", OPTIMA, ids=["mps", "sdpa"])
def test_tampered_certificates_are_rejected(text, tmp_path):
    instance = parsed(text, "f")
    certificate = sdpcli.optimize(instance, 0.001)
    assert sdpcli.verify(certificate, instance).assurance == "proved"
    for tampered in tamperings(certificate):
        assert sdpcli.verify(tampered, instance).valid is False
        assert text.startswith("NAME") or second_opinion(tampered, text, tmp_path) is None
    for changes in ({"lower": certificate.lower * 1.01}, {"upper": certificate.upper / 1.01}):
        assert "on mu does not follow" in sdpcli.verify(replace(certificate, **changes), instance).reasons[0]


def test_a_row_may_be_missed_by_rounding_alone():
    instance = parsed(FILES["an equality without one"][0], "f")
    certificate = sdpcli.optimize(instance)
    verdicts = [
        sdpcli.verify(replace(certificate, x=certificate.x * (1 - share)), instance) for share in (1e-9, 1e-8)
    ]
    assert [(v.valid, v.assurance) for v in verdicts] == [(True, "conditional"), (False, None)]
    assert "misses row 'r' by 1e-09" in verdicts[0].assumptions[0]


@pytest.mark.parametrize("first", [100, 120])
def test_verify_agrees_with_the_second_checker(first, tmp_path):
    rng, seen = np.random.default_rng(first), set()
    for seed in range(first, first + 20):
        text = random_programs.sdpa_case(seed).text
        instance = parsed(text, "f")
        true = sdpcli.optimize(instance, 0.01)
        low, high = true.objective.lower, true.objective.upper
        raised = replace(
            true.objective, lower=low + (high - low) * rng.random() if high - low < np.inf else low
        )
        moved = None if true.x is None else true.x * (1 + 1e-4 * rng.standard_normal(len(true.x)))
        for each in (true, replace(true, objective=raised), replace(true, x=moved)):
            verdict = sdpcli.verify(each, instance)
            if true.mu_scale is not None and not any("singular" in text for text in verdict.assumptions):
                assert verdict.assurance == second_opinion(each, text, tmp_path), seed
                seen.add(verdict.assurance)
    assert {"proved", None} <= seen


def test_the_second_checker_stands_alone(tmp_path, capsys):
    tree = ast.parse(CHECKER.read_text())
    modules = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    modules |= {name.name for node in ast.walk(tree) if isinstance(node, ast.Import) for name in node.names}
    assert modules <= sys.stdlib_module_names
    sample = ROOT / "sample_instances" / "covering.dat-s"
    sdpcli.write(sdpcli.optimize(sample), tmp_path / "c.json")
    assert second.main([str(tmp_path / "c.json"), str(sample)]) == 0
    assert "accepted (proved): optimal" in capsys.readouterr().out
    assert second.main([str(tmp_path / "c.json"), str(sample.with_name("packing.dat-s"))]) == 1
    assert second.main([str(tmp_path / "c.json"), str(CHECKER)]) == 2


def written(folder, **fields):
    (folder / "c.json").write_text(
        json.dumps({"format": "sdpcli-certificate", "version": 1, "eps": 0.05} | fields)
    )
    return folder / "c.json"


def test_a_verdict_names_its_assumptions(tmp_path):
    text = lp({"x": 1, "y": 2}, {"r": ("G", 1, XY)}, ["LO y -5", "UI x 9"])
    (tmp_path / "f.mps").write_text(text)
    invoke("optimize", tmp_path / "f.mps", "--nonnegative", "-o", tmp_path / "c.json")
    for words in (["verify"], ["verify", "--json"], ["show"]):
        said = invoke(*words, tmp_path / "c.json").stdout
        assert "--nonnegative" in said and "LP relaxation" in said and "f.mps" in said


def test_a_verdict_gives_the_threshold_that_is_refuted(tmp_path):
    (tmp_path / "f.mps").write_text(lp({"x": 0}, {"g": ("G", 1, {"x": 1}), "l": ("L", 1.03, {"x": 1})}))
    witness = {"Y": [{"diagonal": [1]}], "Z": [{"diagonal": [1]}]}
    path = written(tmp_path, problem="decide", status="infeasible", mu=1, lower=0.97, witness=witness)
    assert "infeasible below mu = 0.97" in invoke("verify", path, "--instance", tmp_path / "f.mps").stdout
    report = json.loads(invoke("verify", path, "--instance", tmp_path / "f.mps", "--json").stdout)
    assert (report["valid"], report["threshold"]) == (True, 0.97) and "0.97" in report["assumptions"][0]


def test_a_report_holds_only_what_was_checked(tmp_path):
    (tmp_path / "f.mps").write_text(lp({"x": 1}, {"g": ("G", 1, {"x": 1})}))
    certificate = sdpcli.optimize(sdpcli.read(tmp_path / "f.mps", embed=True))
    elsewhere = replace(certificate.instance, path="other.mps")
    sdpcli.write(replace(certificate, mu=0.125, reason="flawless", instance=elsewhere), tmp_path / "c.json")
    for command in ("verify", "show"):
        said = invoke(command, tmp_path / "c.json").stdout
        assert (
            "embedded in the certificate, not the file" in said
            and "0.125" not in said
            and "flawless" not in said
        )


def test_an_old_objective_is_checked_against_x_itself(tmp_path):
    # In the reduction, the offset -2^50 / 10 swallows the optimum's digits.
    (tmp_path / "f.mps").write_text(lp({"x": 0.1, "y": 1}, {"r": ("G", 1, XY)}, [f"LO x {1 - 2**50}"]))
    witness, mu = {"Y": [{"diagonal": [1]}], "Z": [{"diagonal": [1]}]}, 0.1 * 2**50
    for value, valid in ((0.09375, False), (0.1, True)):
        objective = {"sense": "min", "lower": value, "upper": value}
        fields = {"lower": mu, "upper": mu, "objective": objective, "x": [1, 0], "witness": witness}
        path = written(tmp_path, problem="optimize", status="optimal", **fields)
        assert sdpcli.verify(path, tmp_path / "f.mps").valid is valid


@pytest.mark.parametrize("seed", [189, 976])
def test_ill_posed_files_get_no_false_bracket(seed, tmp_path):
    """One is infeasible by a multiplier that fades; in the other, rounding alone lowers the optimum."""
    ending = random_programs.attempt(random_programs.sdpa_case(seed), tmp_path)
    assert not ending.isupper() and (seed == 976 or ending.startswith("infeasible"))
