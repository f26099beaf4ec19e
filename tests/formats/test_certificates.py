"""The certificate file: exact round trips, its form, and the way to its instance."""

import base64
import gzip
import json
import math
import os
import shutil
import subprocess
from dataclasses import fields, replace
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdpcli.base.errors import CertificateError, InputError, InputWarning
from sdpcli.formats.certificates.files import (
    dump_certificate,
    find_instance,
    parse_certificate,
    read_certificate,
    write_certificate,
)
from sdpcli.formats.instances.files import read_instance
from sdpcli.formats.io import limits
from sdpcli.model.certificate import Certificate, SolverReport, Witness
from sdpcli.model.objective import Objective
from sdpcli.model.source import Source
from tests.conftest import ROOT
from tests.formats.stored import write_design

FROZEN = ROOT / "formats" / "certificate-v1.json"
SCHEMA = jsonschema.Draft202012Validator(json.loads((ROOT / "formats/certificate.schema.json").read_text()))


def random_certificate(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    def part():
        shape = pick((3,), (4200,), (3, 2), (2, 0), (70, 60))
        values = rng.random(shape) * 10.0 ** rng.integers(-30, 30)
        if len(shape) == 1:
            return values
        return pick(
            values, values.astype("f4"), values * (1 - 2j), (values * (1 + 3j)).astype("c8").T.copy().T
        )

    lower, upper = pick(0.0, rng.random(), math.inf), pick(None, 1 + rng.random())
    embedded = pick(None, rng.bytes(100), b"1 0 0 1\n" * 50)
    return Certificate(
        problem=pick("optimize", "decide"),
        status=pick("optimal", "feasible", "infeasible", "stopped"),
        eps=rng.random(),
        mu=pick(None, 2.5),
        lower=lower,
        upper=upper,
        objective=pick(Objective(), Objective("max", -2.0, 1.0), Objective("min", -1.0)).bounds(lower, upper),
        x=pick(None, rng.standard_normal(5) * [1e-310, 1e300, 1, 0, 1]),
        witness=Witness((part(),), (part(), part())) if seed % 5 else None,
        solver=pick(None, SolverReport("auto", np.int64(3), 0.5, 2**70 + 1, "0.1.0", pick(None, "dense"))),
        instance=Source(pick(None, "données/名.h5"), "ab" * 32, embedded, pick(True, False)),
        excess=pick(None, 1.01),
        reason=pick(None, "the time limit"),
    )


def assert_same(read, written):
    for name in (field.name for field in fields(Certificate) if field.name not in ("x", "witness")):
        assert getattr(read, name) == getattr(written, name)
    assert_array_equal(read.x, written.x)
    assert (read.witness is None) == (written.witness is None)
    for side in ("packing", "covering") if written.witness else ():
        for part, before in zip(getattr(read.witness, side), getattr(written.witness, side), strict=True):
            assert_array_equal(part, before)
            assert part.shape == before.shape
            assert part.dtype == before.dtype or part.size < 10


@pytest.mark.parametrize("seed", range(40))
def test_round_trip_is_exact_strict_and_fits_the_schema(seed):
    written = random_certificate(seed)
    data = dump_certificate(written)
    assert data.isascii()
    SCHEMA.validate(json.loads(data, parse_constant=pytest.fail))
    assert_same(parse_certificate(data, "c.json"), written)


def test_x_is_a_plain_list_and_a_large_factor_base64():
    x, factor = np.random.default_rng(0).random(140_000), np.arange(6000, dtype="f4").reshape(2, 3000).T
    document = json.loads(
        dump_certificate(replace(random_certificate(1), x=x, witness=Witness((factor,), ())))
    )
    assert document["x"] == x.tolist()
    packed = document["witness"]["Y"][0]["factor"]
    assert (packed["dtype"], packed["shape"]) == ("<f4", [3000, 2])
    assert np.frombuffer(base64.b64decode(packed["base64"]), "<f4")[:4].tolist() == [0, 3000, 1, 3001]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-8-sig", "utf-32"])
def test_after_a_powershell_redirect(encoding):
    written = random_certificate(3)
    text = dump_certificate(written).decode().replace("\n", "\r\n")
    assert_same(parse_certificate(text.encode(encoding), "c.json"), written)


@pytest.mark.skipif(not shutil.which("jq"), reason="no jq")
@pytest.mark.parametrize("seed", range(4))
def test_after_jq(seed):
    written = replace(random_certificate(seed), solver=None)
    data = subprocess.check_output(["jq", "-S", "."], input=dump_certificate(written))
    assert_same(parse_certificate(gzip.compress(data), "c.json"), written)


def witness(part):
    return {"witness": {"Y": [part], "Z": []}}


def packed(values, **changes):
    data = base64.b64encode(np.array(values, "<f4").tobytes()).decode()
    return witness({"factor": {"dtype": "<f4", "shape": [2, 1], "base64": data} | changes})


def embedded(**content):
    return {"instance": {"sha256": "0" * 64, "embedded": content}}


@pytest.mark.parametrize(
    ("changes", "complaint", "schema_sees_it"),
    [
        ({"format": "other"}, "not a certificate", True),
        ({"version": 4}, "`version` is 4", True),
        ({"version": True}, "`version` is true", True),
        ({"status": "great\x1b"}, r"`status` is 'great\\x1b'", True),
        ({"problem": ["optimize"]}, "`problem` is a list", True),
        ({"eps": "0.01"}, "`eps` is '0.01'", True),
        ({"lower": None}, "`lower` is missing", True),
        ({"lower": "nan"}, "`lower`", True),
        ({"upper": 10**400}, "`upper` is too large", False),
        ({"x": [1, math.nan, 1]}, "holds NaN", False),
        ({"x": [1, None, 1]}, r"`x\[1\]` is missing or null", True),
        ({"x": [1, 1, True]}, r"`x\[2\]` is true", True),
        ({"x": [[1], [1]]}, r"`x\[0\]` is a list", True),
        ({"objective": {"sense": "up"}}, "`objective.sense`", True),
        ({"solver": {"seconds": "3"}}, "`solver.seconds`", True),
        ({"witness": {"Y": []}}, "`witness.Z` is missing", True),
        (witness("@{factor=System.Object[]}"), "-Depth", True),
        (witness({"diagonal": [1], "factor": [[1]]}), "either `diagonal` or `factor`", True),
        (witness({"factor": [[1], [1, 2]]}), "same length", False),
        (witness({"factor": [1, 2]}), r"factor\[0\]` is 1", True),
        (witness({"factor": {"real": [[1]]}}), "factor.imag` is missing", True),
        (witness({"factor": {"real": [[1]], "imag": [[1, 2]]}}), "parts of shapes", False),
        (packed([1, np.inf]), "NaN or infinity", False),
        (packed([1, 2], dtype="O"), "dtype", True),
        (packed([1, 2], shape=[2, -1]), "shape", True),
        (packed([1, 2], shape=[10**9, 10**9]), "holds 8 bytes", False),
        (packed([1, 2], base64="AAAA*AAAAAAA="), "not valid base64", False),
        ({"instance": {"path": "a", "sha256": "abc"}}, "64 hexadecimal", True),
        (embedded(compression="zip", base64=""), "compression", True),
        (embedded(compression="gzip", base64="H4sI"), "not valid gzip", False),
    ],
)
def test_malformed(changes, complaint, schema_sees_it):
    document = json.loads(FROZEN.read_text()) | changes
    with pytest.raises(CertificateError, match=f"^c.json: .*{complaint}"):
        parse_certificate(json.dumps(document).encode(), "c.json")
    assert SCHEMA.is_valid(document) != schema_sees_it


@pytest.mark.parametrize(
    ("old", "new", "error", "complaint"),
    [
        ('"mu": null', '"lower": 9', CertificateError, "'lower' is given twice"),
        ("3.0004", "1e999", CertificateError, "too large"),
        ("3.0004", "1" * 5000, CertificateError, "digits"),
        ("3.0004", "3,0004", InputError, "line 9, column 13: not valid JSON"),
        ("\n }\n}", "", InputError, "cut short"),
        ("null", "[" * 32 + "]" * 32, InputError, "nested more than 32"),
        ("null", "[" * 100_000, InputError, "nested more than 32"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_bad_text(old, new, error, complaint):
    with pytest.raises(InputError, match=complaint) as caught:
        parse_certificate(FROZEN.read_text().replace(old, new, 1).encode(), "c.json")
    assert type(caught.value) is error


def test_size_limits(monkeypatch):
    data = dump_certificate(replace(random_certificate(0), instance=Source(None, "0" * 64, bytes(10**6))))
    assert len(data) < 10**4
    monkeypatch.setattr(limits, "expansion_limit", lambda *_: 10**5)
    with pytest.raises(InputError, match="embedded instance expands"):
        parse_certificate(data, "c.json")
    monkeypatch.setattr("sdpcli.base.memory.memory_bytes", lambda: 20 << 20)
    with pytest.raises(InputError, match=r"needs .* of memory"):
        parse_certificate(b"[" + b"[]," * 10**5 + b"0]", "c.json")


@pytest.fixture
def solved(tmp_path, monkeypatch):
    """A certificate for data/design.h5, from the current folder."""
    monkeypatch.chdir(tmp_path)
    for folder in ("data", "out/deep", "elsewhere"):
        os.makedirs(folder)
    write_design("data/design.h5")
    return replace(random_certificate(0), instance=read_instance("data/design.h5").source)


def found(path, override=None):
    return find_instance(read_certificate(path), path, override)


@pytest.mark.parametrize(("path", "written"), [("c.json", "data"), ("link/c.json", "../../data")])
def test_path_starts_from_the_certificates_folder(solved, tmp_path, path, written):
    os.symlink("out/deep", "link")
    write_certificate(solved, path)
    assert read_certificate(path).instance.path == f"{written}/design.h5"
    os.chdir("elsewhere")
    assert found(tmp_path / path).source.sha256 == solved.instance.sha256


def test_a_redirected_certificate_is_found_from_the_current_folder(solved, capfdbinary):
    write_certificate(solved, "-")
    Path("out/c.json").write_bytes(capfdbinary.readouterr().out)
    os.mkdir("out/data")
    write_design("out/data/design.h5", bound=[2, 2])  # a namesake, looked at first
    assert found("out/c.json").covering[0].bound is None


@pytest.mark.parametrize("written", ["/gone/design.h5", "C:\\gone\\design.h5", "..\\data\\design.h5"])
def test_an_instance_that_moved_with_its_certificate(solved, written):
    moved = replace(solved, instance=replace(solved.instance, path=written))
    Path("data/c.json").write_bytes(dump_certificate(moved))
    assert found("data/c.json").variables == 3


def test_another_instance_is_rejected_unless_it_is_asked_for(solved):
    write_certificate(solved, "c.json")
    write_design("data/design.h5", bound=[2, 2])
    with pytest.raises(CertificateError, match="digest differs"):
        found("c.json")
    with pytest.warns(InputWarning, match="digest differs"):
        assert found("c.json", "data/design.h5").covering[0].bound.tolist() == [2, 2]


@pytest.mark.parametrize("written", ["missing.h5", "data", "pipe", "-", "a\0b", "\ud800", None])
def test_only_a_regular_file_is_an_instance(solved, written):
    os.mkfifo("pipe")
    with pytest.raises(InputError, match="--instance FILE") as caught:
        find_instance(replace(solved, instance=replace(solved.instance, path=written)), "c.json")
    assert not isinstance(caught.value, CertificateError)


def test_an_embedded_instance_needs_no_file(solved):
    origin = read_instance("data/design.h5", embed=True).source
    write_certificate(replace(solved, instance=origin), "c.json")
    assert os.path.getsize("c.json") < len(origin.embedded) / 2
    os.remove("data/design.h5")
    assert found("c.json").variables == 3
    with pytest.raises(CertificateError, match="digest"):
        find_instance(replace(solved, instance=replace(origin, embedded=origin.embedded + b" ")), "c.json")


def test_nonnegative_travels_with_the_certificate(solved):
    Path("free.dat-s").write_text("2\n1\n-1\n1 2\n0 1 1 1 1\n1 1 1 1 1\n2 1 1 1 1\n")
    origin = read_instance("free.dat-s", nonnegative=True).source
    write_certificate(replace(solved, instance=origin), "c.json")
    assert found("c.json").variables == 2
    assert found("c.json").signs_added
    unsigned = replace(solved, instance=replace(origin, nonnegative=False))
    assert not find_instance(unsigned, "c.json").signs_added
