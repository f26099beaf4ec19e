"""Files that earlier releases wrote stay readable, and damaged files end in a message."""

import json
import re

import numpy as np
import pytest

import sdpcli
from benchmarks import fuzz
from sdpcli.formats.certificates.files import find_instance, parse_certificate, read_certificate
from sdpcli.formats.instances.files import parse_instance, read_instance
from sdpcli.formats.instances.shorthand import from_arrays
from sdpcli.model.objective import Objective
from sdpcli.verify import verify
from tests.formats.stored import matrices_of
from tests.formats.test_certificates import FROZEN, SCHEMA


@pytest.mark.parametrize("path", [FROZEN, FROZEN.with_name("certificate-v1-embedded.json")])
def test_version_1(path):
    certificate = read_certificate(path)
    assert certificate.instance.sha256 == "46a93008befcb0d7b2a01efd64fb3caca0bf25aae11b6c8a7376f3b2c59ae13a"
    SCHEMA.validate(json.loads(path.read_text()))
    instance = find_instance(certificate, path, whole=True)
    assert [block.kind for block in instance.blocks] == [
        "diagonal",
        "diagonal",
        "sparse",
        "factored",
        "dense",
    ]
    assert (instance.labels[2], instance.objective) == ("troisième", Objective("min", 2, 1))
    assert instance.application.data == {"title": "frozen", "optimum": 3, "units": ["m", "s"]}
    verdict = verify(certificate, instance)
    assert (verdict.valid, verdict.assurance) == (True, "proved")
    assert verdict.lower <= 3 <= verdict.upper


@pytest.mark.parametrize("name", fuzz.TARGETS)
def test_a_short_fuzz_run(tmp_path, name):
    target, path = fuzz.TARGETS[name], tmp_path / "case"
    originals, endings = target.samples(), set()
    for case in range(40):
        path.write_bytes(fuzz.mutant(name, originals, 0, case))
        endings.add(fuzz.attempt(target.read, path))
    assert ("refused", None) in endings
    assert endings <= {("refused", None), ("read", None)}


def test_the_fuzzer_notices_faults(tmp_path):
    assert fuzz.attempt(lambda path: path.read_text(), tmp_path / "missing")[0] == "tracebacks"


def examples(page, language):
    return re.findall(f"```{language}\n(.*?)```", FROZEN.with_name(page).read_text(), re.DOTALL)


def test_the_instance_examples_are_one_instance(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("".join(examples("instance.md", "python")), {})
    full, short = (matrices_of(read_instance(name).covering[0]) for name in ("design.h5", "design.npz"))
    assert full.tolist() == short.tolist()


def test_version_2():
    path = FROZEN.with_name("certificate-v2.json")
    SCHEMA.validate(json.loads(path.read_text()))
    verdict = sdpcli.verify(path)
    assert verdict.assurance == "proved" and verdict.objective.lower <= 4.52254 <= verdict.objective.upper


def test_version_3():
    """It is a D-optimal plan of six runs, for a quintic on 0, 0.1, ..., 1."""
    path = FROZEN.with_name("certificate-v3.json")
    SCHEMA.validate(json.loads(path.read_text()))
    certificate, verdict = read_certificate(path), sdpcli.verify(path)
    assert not find_instance(certificate, path).objective.is_nearly_exact
    terms = np.vander(np.flatnonzero(certificate.answer.point) / 10)
    value = np.linalg.det(terms.T @ terms / 6) ** (1 / 6)
    assert verdict.assurance == "proved" and verdict.answer.lower <= value <= verdict.answer.upper
    assert sdpcli.answer(path).value == pytest.approx(value)


def test_the_certificate_examples_are_valid():
    text, of_a_file = examples("certificate.md", "json")
    SCHEMA.validate(json.loads(text))
    SCHEMA.validate(json.loads(of_a_file))
    program = parse_instance(examples("sdpa.md", "text")[0].encode(), "example")
    assert verify(parse_certificate(of_a_file.encode(), "example"), program).assurance == "proved"
    assert verify(parse_certificate(text.encode(), "example"), from_arrays([1, 1], [[1, 0], [0, 4]])).valid


def test_a_cost_times_an_entry_may_overflow(tmp_path):
    (path := tmp_path / "huge.dat-s").write_text("1\n1\n-1\n1e200\n0 1 1 1 1\n1 1 1 1 1e200\n")
    assert fuzz.attempt(sdpcli.read, path)[1] is None


def test_a_variable_may_be_named_by_thousands_of_digits(tmp_path):
    (path := tmp_path / "long.csv").write_text(f"i,j,q\n1,2,3\n2,{'9' * 5000},-1\n2,2,1\n1,1,1\n")
    assert len(sdpcli.problems.qubo(path).application.data["variables"]) == 3
