"""The paths for many small blocks, tall dense data and six digits, against plain dense computations."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from sdpcli.backends import tuning
from sdpcli.backends.choice import choose
from sdpcli.backends.dense import DensePencil, share_sums
from sdpcli.base.arrays import to_dense
from sdpcli.engines.interior import InteriorPoint
from sdpcli.engines.lowrank import LowRank
from sdpcli.engines.multipliers import MultiplierMethod
from sdpcli.linalg.tall import Tall
from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance
from sdpcli.model.validation.checks import checked
from sdpcli.transforms.presolve import joining
from tests.solver.support import (
    CLOSED_FORMS,
    polynomial_design,
    proved,
    proved_despite_low_tops,
    run,
    solved,
    watch_precision,
)
from tests.solver.test_lowrank import cut_bound, cycle
from tests.solver.test_lowrank import instance as cut
from tests.verify.cases import as_kind, spectrum


def sensors(kind, blocks=40, variables=30):
    rng, covering = np.random.default_rng(5), []
    for k in range(blocks):
        size = 3 + k % 2
        vectors = rng.normal(size=(variables, 1, size)) * (rng.random((variables, 1, 1)) < 0.5)
        covering.append(as_kind(kind, vectors, bound=rng.uniform(1, 2, size) if k % 3 else None))
    return Instance((DiagonalBlock(rng.uniform(1, 2, (1, variables))),), tuple(covering))


@pytest.mark.parametrize("kind", ["dense", "sparse", "factored"])
def test_joined_blocks_hold_the_same_numbers(kind):
    given = checked(sensors(kind))
    (joined,), x = joining.Join(given).after.covering, np.linspace(1, 2, given.variables)
    for member in (lambda block: block.combine(x), lambda block: block.bound_matrix()):
        expected = la.block_diag(*(to_dense(member(block)) for block in given.covering))
        assert to_dense(member(joined)) == pytest.approx(expected)


@pytest.mark.parametrize("covering", [False, True])
def test_tiles_find_the_top(covering):
    (block,) = joining.Join(checked(sensors("factored"))).after.covering
    pencil, x = choose(block).pencil(block, covering, np.random.default_rng(0)), np.linspace(1, 2, 30)
    pencil.load(x)
    top = 1 / spectrum(block, x)[0] if covering else spectrum(block, x)[-1]
    assert (pencil.name, pencil.largest_eigenvalue()) == ("tiled", pytest.approx(top))
    assert pencil.is_clearly_definite(top * 1.0001) and not pencil.is_clearly_definite(top * (1 - 1e-9))


@pytest.mark.parametrize("engine", [InteriorPoint, MultiplierMethod])
@pytest.mark.parametrize("kind", ["sparse", "factored"])
def test_joined_blocks_are_proved_and_resumed_as_they_were_given(kind, engine):
    instance = sensors(kind)
    together = solved(instance, eps=1e-3, engine=engine)
    assert [len(part) for part in together.witness.covering] == [block.size for block in instance.covering]
    assert solved(instance, eps=1e-3, start=together).solver.iterations <= together.solver.iterations


def test_tall_products_in_single_precision():
    rng = np.random.default_rng(0)
    vectors, weights, part = rng.normal(size=(5000, 20)), rng.random(5000), rng.normal(size=(20, 6))
    tall = Tall(vectors)
    assert tall.gram(weights) == pytest.approx(vectors.T * weights @ vectors, abs=0.02)
    assert tall.squared_norms(part) == pytest.approx(((vectors @ part) ** 2).sum(axis=1), rel=1e-4)


def test_single_precision_does_not_enter_a_claim(monkeypatch):
    monkeypatch.setattr(tuning, "SINGLE_FROM", 0)
    monkeypatch.setattr(tuning, "SINGLE_ROWS", 0)
    monkeypatch.setattr(tuning, "EIGENVALUES_UP_TO", 0)
    seen = watch_precision(monkeypatch, DensePencil, lambda p: bool(p._single) or p._root.dtype == np.float32)
    solved(design := polynomial_design(4, 300), 129, 1e-4, MultiplierMethod)
    solved(*CLOSED_FORMS["diagonal scaling"], 1e-4, MultiplierMethod)
    assert seen == {(False, True), (False, False), (True, False)}
    proved_despite_low_tops(monkeypatch, design, 1e-4)


def test_blocks_of_the_same_vectors_form_their_sum_once():
    vectors = np.random.default_rng(0).normal(size=(1300, 128))
    blocks = FactoredBlock(vectors), FactoredBlock(vectors.copy())
    pencils = [
        choose(block).pencil(block, k == 1, np.random.default_rng(0)) for k, block in enumerate(blocks)
    ]
    assert share_sums(pencils)
    x = np.linspace(1, 13, 1300)
    for pencil in pencils:
        pencil.load(x)
    assert pencils[1]._matrix is pencils[0]._matrix == pytest.approx(vectors.T * x @ vectors)
    assert solved(Instance(blocks[:1], blocks[1:]), eps=0.1, engine=MultiplierMethod).lower > 1


def test_six_digits():
    solved(polynomial_design(4, 20), 129, 1e-6, MultiplierMethod)
    solved(cut(cut_bound(cycle(101))), 101 * (1 + np.cos(np.pi / 101)) / 2, 1e-6, LowRank)


@pytest.mark.parametrize(
    "instance",
    [
        sensors("factored"),
        polynomial_design(4, 1000),
        Instance(
            (FactoredBlock(np.random.default_rng(0).normal(size=(3000, 30))),),
            (DiagonalBlock(np.ones((1, 3000))),),
        ),
        Instance(
            (
                FactoredBlock(np.random.default_rng(0).normal(size=(3000, 30))),
                DiagonalBlock(sp.eye_array(3000, format="csr") * 2700, limit=True),
            ),
            (DiagonalBlock(np.ones((1, 3000))),),
        ),
    ],
    ids=["blocks", "design", "packing", "capped"],
)
def test_a_solve_that_stops_after_a_few_evaluations_has_both_bounds(instance):
    found = proved(instance, run(instance, MultiplierMethod, 1e-6, max_iterations=3), "stopped")
    assert 0 < found.lower <= found.upper and found.x is not None
