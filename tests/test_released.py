"""What versions 0.1.0 and 0.3.0 wrote still opens, and their true claims are still accepted."""

import pytest

import sdpcli
from tests.cli.running import invoke
from tests.conftest import ROOT

FROZEN = ROOT / "tests" / "released"
WITH_EXCESS = ("equality.mps", "limits.h5", "robust-mean.h5")
OPTIMA = {
    "arrays.npz": 1.25,
    "capped.mps": 7,
    "cover.mps": 2,
    "cut.dat-s": 4,
    "dense.dat": -2,
    "embedded": 4,
    "equality.mps": 2,
    "fixed.mps": 9.5,
    "limits.h5": 2,
    "matlab.mat": 1.25,
    "maxcut.h5": 12.5,
    "mixed.mps": 4,
    "nonnegative": 2,
    "packing.mps": 4.5,
    "reciprocal.mps": 8,
    "setcover.h5": 7 / 3,
    "shifted.mps": 1.3,
    "signed.dat-s": 0,
    "stopped": 1.3,
    "unsigned.mps": -23,
    "zipped.mps.gz": 2,
}


def name(path):
    return f"{path.parent.name}-{path.stem}"


@pytest.mark.parametrize("path", sorted(FROZEN.glob("*/*.json")), ids=name)
def test_a_certificate_is_still_accepted(path):
    claimed, verdict = sdpcli.read_certificate(path), sdpcli.verify(path)
    assert verdict.valid and verdict.lower == claimed.lower
    if path.parent.name == "v1" and path.stem in WITH_EXCESS:
        assert (verdict.assurance, verdict.upper) == ("conditional", None)
        assert "assumes limits looser" in verdict.assumptions[0]
    else:
        assurance = "conditional" if path.stem == "limits.h5" else "proved"  # an equality leaves x no room
        assert (verdict.assurance, verdict.upper) == (assurance, claimed.upper)
    if path.stem in OPTIMA:
        assert verdict.objective.lower <= OPTIMA[path.stem] <= verdict.objective.upper
    assert invoke("show", path).exit_code == 0


@pytest.mark.parametrize("path", sorted(FROZEN.glob("*/*.*.json")), ids=name)
def test_an_instance_is_solved_on_from_its_old_certificate(path):
    old = sdpcli.read_certificate(path)
    new = sdpcli.optimize(path.with_suffix(""), 0.01, start=old)
    assert new.status == ("infeasible" if "infeasible" in path.name else "optimal")
    assert sdpcli.verify(new).valid
    assert new.lower <= (old.upper or new.lower) * (old.excess or 1) and old.lower <= (new.upper or old.lower)
