"""Repaired witnesses, fitted points and the sketches behind them, against plain dense computations."""

from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from sdpcli.backends import tuning
from sdpcli.backends.choice import choose
from sdpcli.backends.sketched import FactorisedPencil
from sdpcli.base.arrays import to_dense
from sdpcli.certify.bounds import Masses, least_ratio, prices, witness_bound
from sdpcli.engines.interior import InteriorPoint
from sdpcli.engines.multipliers import MultiplierMethod
from sdpcli.engines.multipliers.caps import Caps
from sdpcli.engines.multipliers.penalties import MatrixPenalty
from sdpcli.engines.multipliers.repair import repaired
from sdpcli.engines.multipliers.sides import SidePair, side_of
from sdpcli.linalg.conjugate_gradients import Relaxed
from sdpcli.linalg.tall import Tall
from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from sdpcli.model.certificate import Witness
from sdpcli.model.instance import Instance
from sdpcli.model.validation.checks import checked
from sdpcli.transforms.presolve.joining import Join
from tests.backends.test_backends import BACKENDS, example
from tests.kernels.support import diagonal_places
from tests.solver.support import connectivity, proved_despite_low_tops, solved, watch_precision
from tests.solver.test_large_shapes import sensors
from tests.verify.cases import cycle, hypercube, spectrum


def pencils_of(instance, x, only=None):
    pencils = [
        choose(block, only=only).pencil(block, k >= len(instance.packing), np.random.default_rng(k))
        for k, block in enumerate(instance.blocks)
    ]
    for pencil in pencils:
        pencil.load(x)
    return pencils


def capped(limit, count=60):
    rng = np.random.default_rng(1)
    caps = DiagonalBlock(
        sp.eye_array(count, format="csr"), bound=rng.uniform(1, 2, count) / count, limit=limit
    )
    total = DiagonalBlock(rng.uniform(0.9, 1.1, (1, count)))
    return checked(Instance((FactoredBlock(rng.normal(size=(count, 4))), caps), (total,)))


@pytest.mark.parametrize("backend", BACKENDS)
def test_dual_repair_wins_back_most_of_what_noise_costs_a_witness(backend):
    """A cube's corners are its best witness, and its optimum is the edges over the connectivity, 192 / 2."""
    instance, x = checked(connectivity(hypercube(6))), np.ones(192)
    corners = (np.arange(64)[:, None] >> np.arange(6) & 1) - 0.5
    noise = 0.01 * np.random.default_rng(0).normal(size=corners.shape)
    witness = Witness((np.ones(1),), (corners + noise - noise.mean(axis=0),))
    pencils = pencils_of(instance, x, backend)
    assert pencils[1].factor(0.6)
    steps = list(islice(repaired(pencils, x, witness, Masses.of(instance, witness)), 12))
    best, priced = max(steps, key=lambda step: witness_bound(instance, step[0]))
    assert 0 <= 96 - witness_bound(instance, best) < (96 - witness_bound(instance, witness)) / 4
    assert priced[1] == pytest.approx(((hypercube(6) @ best.covering[0]) ** 2).sum(axis=1))
    assert best.covering[0].sum(axis=0) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("limit", [False, True])
def test_caps_get_the_multipliers_that_a_linear_program_finds(limit):
    instance = capped(limit)
    (rows, caps), (total,) = instance.packing, instance.covering
    part = np.random.default_rng(2).normal(size=(4, 2))
    witness = Witness((part, np.ones(60)), (np.ones(1),))
    paid, priced, masses = Caps(instance).paid(
        witness, prices(instance.blocks, witness), Masses.of(instance, witness)
    )
    # With the matrix block cut down to this one combination of it, the problem is an LP in x and mu.
    costs = np.r_[((rows.vectors @ part) ** 2).sum(axis=1), -(part**2).sum()]
    below = np.vstack([costs, np.c_[np.eye(60), -caps.bound * (not limit)], np.r_[-total.matrix[0], 0]])
    best = linprog(np.eye(61)[-1], below, np.r_[0, caps.bound * limit, -1]).fun
    assert witness_bound(instance, paid) == pytest.approx(best)
    assert masses.bound(least_ratio(*priced)) == pytest.approx(best)


@pytest.mark.parametrize("limit", [False, True])
def test_a_capped_solve_agrees_with_the_interior_point_engine(limit):
    ours, theirs = (
        solved(capped(limit, 200), None, 1e-4, each) for each in (MultiplierMethod, InteriorPoint)
    )
    assert max(ours.lower, theirs.lower) <= min(ours.upper, theirs.upper)


def scattered_tiles():
    rng = np.random.default_rng(3)
    seen = rng.random((40, 200, 1)) < 0.06
    blocks = (FactoredBlock(sp.csr_array(rng.normal(size=(200, 2)) * mask)) for mask in seen)
    return Join(checked(Instance((DiagonalBlock(np.ones((1, 200))),), tuple(blocks)))).after


@pytest.mark.parametrize("build", [lambda: capped(False), scattered_tiles], ids=["caps", "tiles"])
def test_a_fitted_point_keeps_to_its_eigenvalues_and_is_better(build):
    def eigenvalues(x):
        values = [spectrum(block, x) for block in instance.blocks]
        return np.array([1 / v[0] if k >= split else v[-1] for k, v in enumerate(values)])

    instance = build()
    split, x = len(instance.packing), np.random.default_rng(4).lognormal(size=instance.variables)
    pencils = pencils_of(instance, x)
    sides = SidePair(side_of(pencils[:split]), side_of(pencils[split:]))
    sides.each(lambda side: side.load(x, warm=False))
    fitted, bounds = sides.fitted(x)
    assert (eigenvalues(fitted) <= np.array(bounds) * (1 + 1e-9)).all()
    assert (
        max(bounds[:split]) * max(bounds[split:])
        < 0.7 * eigenvalues(x)[:split].max() * eigenvalues(x)[split:].max()
    )


def test_every_back_end_multiplies_by_a_sum_and_keeps_its_point():
    (tiled,), rng = Join(checked(sensors("factored"))).after.covering, np.random.default_rng(0)
    for block, backend in [(tiled, None), *((example("ignore", 30), name) for name in BACKENDS)]:
        pencil = choose(block, only=backend).pencil(block, True, rng)
        (x, weights), part = rng.uniform(1, 2, (2, block.variables)), rng.normal(size=(block.size, 3))
        pencil.load(x)
        assert pencil.factor(level := 2 / spectrum(block, x)[0])
        assert pencil.sum_times(weights, part) == pytest.approx(block.combine(weights) @ part)
        assert pencil.larger_diagonal() == pytest.approx(level * block.combine(x).diagonal())


@pytest.mark.parametrize("backend", BACKENDS[1:])
@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_a_sparse_back_end_prices_with_sparse_or_dense_factors(backend, precision):
    block, rng = example("ignore", 30), np.random.default_rng(0)
    pencil, part = choose(block, only=backend).pencil(block, True, rng), rng.normal(size=(30, 3))
    for pencil.maps in (block, FactoredBlock(block.vectors.toarray())):
        assert pencil.inner(part.astype(precision)) == pytest.approx(block.inner(part), rel=1e-4)


def test_a_sketch_of_few_directions_is_narrowed_and_keeps_them():
    block, rng = example("matrix bound", 200), np.random.default_rng(0)
    penalty = MatrixPenalty(choose(block, only="sketched").pencil(block, False, rng))
    for directions, expected in ((40, 64), (5, 32)):
        penalty.rank, penalty.part = (
            64,
            rng.normal(size=(200, directions)) @ rng.normal(size=(directions, 64)),
        )
        penalty.sharpen()
        before = penalty.multiplier @ penalty.multiplier.T
        penalty.narrow(1e-6)
        assert penalty.rank == penalty.multiplier.shape[1] == expected
        assert penalty.multiplier @ penalty.multiplier.T == pytest.approx(before, abs=1e-6)


def test_the_iterative_top_sees_a_weak_vertex_beside_soft_directions():
    block, rng = example("ignore", 600), np.random.default_rng(0)
    pencil, x = choose(block, only="sketched, iterative").pencil(block, True, rng), np.ones(block.variables)
    x[block.vectors[:, [17]].nonzero()[0]] = 0.03
    pencil.load(x)
    top = 1 / spectrum(block, x)[0]
    assert [pencil.largest_eigenvalue(guess * top) for guess in (0.3, 3, 30)] == pytest.approx(
        [top] * 3, rel=0.01
    )


def test_over_relaxation_takes_fewer_steps_on_a_ring():
    matrix = sp.csr_array((cycle(400).T @ cycle(400) + 0.01 * sp.eye_array(400)) / 2.01, dtype=np.float32)
    matrix, right = matrix.sorted_indices(), np.random.default_rng(0).standard_normal((400, 2), np.float32)
    steps = []
    for relaxation in (0.3, 1.6):  # the first is close to Jacobi's preconditioner
        operator = Relaxed(matrix.astype(float), diagonal_places(matrix), np.ones(400), None, relaxation)
        found = operator.solve(right, None, 1e-4, lambda: None)
        assert found == pytest.approx(np.linalg.solve(to_dense(matrix), right), abs=0.05)
        steps.append(operator.steps)
    assert steps[1] < steps[0] / 2


def test_rows_without_weight_are_left_out_of_a_tall_sum():
    rng = np.random.default_rng(0)
    vectors, weights = rng.normal(size=(5000, 20)), rng.random(5000) * (rng.random(5000) < 0.1)
    assert Tall(vectors).gram(weights) == pytest.approx(vectors.T * weights @ vectors, abs=0.005)
    assert not Tall(vectors).gram(0 * weights).any()


@pytest.mark.parametrize("eps", [1e-2, 1e-5])
def test_a_sketch_in_single_precision_does_not_enter_a_claim(eps, monkeypatch):
    monkeypatch.setattr(tuning, "SPARSE_SINGLE_FROM", 0)
    sizes = np.linspace(1, 4, 300)
    edges = sp.csr_array(cycle(300) * sizes[:, None])
    instance = Instance((DiagonalBlock(sizes[None] ** 2),), connectivity(edges).covering)
    seen = watch_precision(monkeypatch, FactorisedPencil, lambda pencil: pencil._precision == np.float32)
    solved(instance, 300 / (2 - 2 * np.cos(2 * np.pi / 300)), eps, MultiplierMethod)
    assert seen == {(False, True), (False, False), (True, False)}
    proved_despite_low_tops(monkeypatch, instance, eps)
