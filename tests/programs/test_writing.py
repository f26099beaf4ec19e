"""What we write has the instance's optimum: read back by us, and solved by CSDP and by HiGHS."""

import re
import shutil
import subprocess
from dataclasses import replace

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

from sdpcli.base.errors import InputError
from sdpcli.formats.instances.mps import write_mps
from sdpcli.formats.instances.sdpa import expand
from sdpcli.model.blocks import DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock
from sdpcli.model.instance import Instance
from sdpcli.model.objective import Objective
from sdpcli.model.validation.checks import checked
from tests.programs.reference import assert_same, parsed, value, written

COUNT = 6


def examples():
    rng = np.random.default_rng(0)
    normal = rng.standard_normal

    def table(size, **common):
        return DiagonalBlock(rng.uniform(0.2, 1, (size, COUNT)), **common)

    roots, waves = normal((COUNT, 3, 3)), normal((COUNT, 3)) + 1j * normal((COUNT, 3))
    stack, bound = roots @ roots.mT, np.eye(3) + 0.3
    at = np.nonzero(np.triu(stack))
    first, second = np.triu_indices(4, 1)
    edges = sp.csr_array(np.eye(4)[first] - np.eye(4)[second])
    ones, owned = np.ones((1, 4)), FactoredBlock(normal((9, 3)), rng.permutation(9) % COUNT, COUNT)
    cap = DiagonalBlock(np.eye(COUNT)[1:], bound=np.full(COUNT - 1, 0.05), limit=True)
    sides = {
        "linear": ([table(3, bound=np.array([1.0, 2, 3]))], [table(4)]),
        "linear covering": ([table(1, bound=np.array([2.0]))], [table(4)]),
        "linear packing": ([table(4)], [table(1)]),
        "linear limits": ([table(2), cap], [table(3)]),
        "dense": ([DenseBlock(stack, bound=bound)], [owned, table(2)]),
        "sparse": ([owned], [SparseBlock(*at, stack[at], (COUNT, 3), bound=sp.csr_array(bound))]),
        "diagonal under a full bound": ([table(3, bound=bound)], [table(3, bound=bound)]),
        "limits": ([table(1), cap], [DenseBlock(stack)]),
        "connectivity": ([table(1)], [FactoredBlock(edges, ignore=ones)]),
        "laplacian bound": ([FactoredBlock(edges, bound=edges.T @ edges, ignore=ones)], [table(2)]),
        "ignored": ([DenseBlock(stack, ignore=normal((1, 3)))], [replace(owned, ignore=normal((2, 3)))]),
        "complex": (
            [FactoredBlock(waves)],
            [DenseBlock(stack + 0j, bound=bound + 0.2j * (bound * [1, 0, -1] - (bound * [1, 0, -1]).T))],
        ),
        "complex ignored": ([table(1)], [FactoredBlock(waves, ignore=waves[:1] + 1j)]),
    }
    return {name: checked(Instance(tuple(p), tuple(c))) for name, (p, c) in sides.items()}


EXAMPLES = examples()
OBJECTIVES = [Objective(), Objective("max", 2.0), Objective("min", -3.0, 50.0), Objective("max", -0.5, 7.0)]
each_objective = pytest.mark.parametrize("objective", OBJECTIVES, ids=["mu", "2/mu", "50-3mu", "7-.5/mu"])


def minimised(instance):
    return value(instance) * (1 if instance.objective.bounds(1, 1).sense == "min" else -1)


@each_objective
@pytest.mark.parametrize("name", EXAMPLES)
def test_sdpa_is_read_back_with_the_same_optimum(name, objective):
    instance = replace(EXAMPLES[name], objective=objective)
    assert value(parsed(written(instance), name)) == pytest.approx(minimised(instance), rel=1e-5)


@pytest.mark.skipif(shutil.which("csdp") is None, reason="CSDP is not installed")
@each_objective
@pytest.mark.parametrize("name", EXAMPLES)
def test_csdp_finds_the_same_optimum(name, objective, tmp_path):
    instance = replace(EXAMPLES[name], objective=objective, labels=["é\n1 1 1 1 9", *"bcde", "f" * 5000])
    (tmp_path / "f.dat-s").write_text(written(instance), "utf-8")
    output = subprocess.run(["csdp", "f.dat-s"], cwd=tmp_path, capture_output=True, text=True, timeout=60)
    found = float(re.search(r"Dual objective value: (\S+)", output.stdout)[1])
    assert found == pytest.approx(minimised(instance), rel=1e-5)


@pytest.mark.parametrize("name", ["linear", "dense", "sparse", "connectivity"])
def test_no_digit_is_lost(name):
    once = parsed(written(EXAMPLES[name]), name)
    assert_same(parsed(written(once), name), once)


@pytest.mark.parametrize("name", ["dense", "ignored", "complex"])
def test_writing_in_pieces_gives_the_same_entries(name, monkeypatch):
    whole = written(EXAMPLES[name])
    monkeypatch.setattr(expand, "CHUNK_ENTRIES", 3)
    assert_same(parsed(written(EXAMPLES[name]), name), parsed(whole, name))


def test_laplacians_stay_sparse():
    (block,) = parsed(written(EXAMPLES["connectivity"]), "f").covering
    assert (block.size, len(block.value)) == (3, 3 * 3 + 3)


def test_labels_stay_text():
    labels = ["a b", "x\n0 1 1 1 9", "\x1b[31m", "*INTEGER", "naïve", ""]
    instance = replace(EXAMPLES["linear covering"], labels=labels)
    back = parsed(written(instance), "f")
    assert back.labels == ["a b", r"x\n0 1 1 1 9", r"\x1b[31m", "*INTEGER", "naïve", ""]
    assert_same(back, parsed(written(EXAMPLES["linear covering"]), "f"))
    instance = replace(instance, labels=["a b", "a_b", "*c", "name", "RHS", ""])
    assert parsed(written(instance, write_mps), "f").labels == ["a_b", "a_b_2", "_c", "name_4", "RHS", "_"]


@each_objective
@pytest.mark.parametrize("name", [name for name in EXAMPLES if name.startswith("linear")])
def test_mps_has_the_same_optimum(name, objective, tmp_path):
    instance = replace(EXAMPLES[name], objective=objective)
    content, expected = written(instance, write_mps), pytest.approx(value(instance), rel=1e-6)
    assert value(parsed(content, name)) == expected
    (tmp_path / "f.mps").write_text(content)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "f.mps"))
    highs.run()
    assert highs.getObjectiveValue() == expected


@pytest.mark.parametrize("scale", [1e-40, 1e40])
def test_mps_rows_are_scaled_into_the_range_that_solvers_read(scale):
    instance = EXAMPLES["linear covering"]
    block = DiagonalBlock(instance.covering[0].matrix * scale, bound=np.full(4, scale))
    content = written(replace(instance, covering=(block,)), write_mps)
    assert value(parsed(content, "f")) == pytest.approx(value(instance), rel=1e-6)


def test_mps_refuses_a_matrix_inequality():
    with pytest.raises(InputError, match="packing block 0 is a matrix inequality"):
        written(EXAMPLES["dense"], write_mps)
