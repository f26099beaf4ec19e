"""The method for positive LPs, held to closed forms and to scipy's linprog. Every certificate is verified."""

import math
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import sdpcli
from sdpcli.engines.primal_dual import PrimalDual
from sdpcli.engines.primal_dual.matrices import DenseRows, SparseRows, TwoWay
from sdpcli.engines.primal_dual.repair import cover, fill_up_to, pack
from sdpcli.engines.simplex import Simplex
from sdpcli.kernels.threads import THREADED_WORK, using_threads
from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance
from sdpcli.search.search import Search
from sdpcli.search.settings import Settings
from sdpcli.solver import driver
from sdpcli.verify import verify


def rows(matrix, bound=None, limit=False):
    matrix = sp.csr_array(matrix, dtype=float) if sp.issparse(matrix) else np.atleast_2d(matrix).astype(float)
    bound = None if bound is None else np.broadcast_to(bound, matrix.shape[0]).astype(float)
    return DiagonalBlock(matrix, bound=bound, limit=limit)


def program(packing, covering, *limits, need=None, room=None):
    blocks = (rows(matrix, bound, limit=True) for matrix, bound in limits)
    return Instance((rows(packing, room), *blocks), (rows(covering, need),))


def scattered(rng, height, width, per_column=5, decades=0):
    """A sparse matrix with no empty row or column, whose entries span `decades` more orders of magnitude."""
    row = np.r_[rng.integers(height, size=width * per_column), np.arange(height)]
    column = np.r_[np.repeat(np.arange(width), per_column), rng.integers(width, size=height)]
    values = rng.uniform(0.1, 1, len(row)) * 10 ** rng.uniform(0, decades, len(row))
    return sp.csr_array((values, (row, column)), shape=(height, width))


def reference(instance):
    """mu* by linprog, over (x, mu)."""
    matrices, bounds = [], []
    for block in instance.packing:
        bound = block.bound_diagonal()
        matrices.append(sp.hstack([sp.csr_array(block.matrix), -bound[:, None] * (not block.limit)]))
        bounds.append(bound * block.limit)
    for block in instance.covering:
        matrices.append(sp.hstack([-sp.csr_array(block.matrix), np.zeros((block.size, 1))]))
        bounds.append(-block.bound_diagonal())
    cost = np.r_[np.zeros(instance.variables), 1]
    result = linprog(cost, sp.vstack(matrices), np.concatenate(bounds))
    assert result.status in (0, 2)
    return result.fun if result.status == 0 else math.inf


def solved(instance, start=None, hooks=None, **settings):
    engines = [engine for engine in (PrimalDual, Simplex) if engine.applies(instance)]
    certificate = driver.solve(instance, Settings(**{"eps": 0.01} | settings), hooks, start, engines=engines)
    verdict = verify(certificate, instance)
    assert (verdict.valid, verdict.assurance) == (True, "proved") or (
        verdict.valid and certificate.excess > 1
    )
    return certificate


def assert_optimal(certificate, value):
    assert certificate.status == "optimal"
    assert certificate.lower <= value * (1 + 1e-6)
    assert certificate.upper <= value * (1 + certificate.eps)
    assert certificate.upper >= value * (1 - 1e-6)
    assert (certificate.excess or 1) <= 1 + 1e-9


def cycle(n):
    return sp.eye_array(n) + sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n)


def transport(rng, capacity, jobs=40, machines=20):
    """Each job is done once, and each machine does at most `capacity` times an even share."""
    each_job = sp.kron(sp.eye_array(jobs), np.ones((1, machines)))
    each_machine = sp.kron(np.ones((1, jobs)), sp.eye_array(machines))
    return program(rng.uniform(1, 10, jobs * machines), each_job, (each_machine, capacity * jobs / machines))


def boxed(rng, share):
    matrix = scattered(rng, 60, 300)
    return program(rng.uniform(1, 10, 300), matrix, (sp.eye_array(300), 1), need=share * matrix.sum(axis=1))


def dented(rng, height, width):
    matrix = scattered(rng, height, width).toarray()
    return matrix - (matrix == 0) * (rng.random(matrix.shape) < 0.1) * 9e-4 * matrix.max(axis=0)


FAMILIES = {
    "wide covering": lambda r: program(
        r.uniform(1, 9, 1500), scattered(r, 100, 1500), need=r.uniform(1, 9, 100)
    ),
    "tall covering": lambda r: program(r.uniform(1, 9, 60), scattered(r, 60, 1500).T),
    "dense covering": lambda r: program(np.ones(80), r.random((60, 80))),
    "wide packing": lambda r: program(
        scattered(r, 100, 1500), r.uniform(1, 9, 1500), room=r.uniform(1, 9, 100)
    ),
    "tall packing": lambda r: program(scattered(r, 60, 1500).T, r.uniform(1, 9, 60)),
    "dense packing": lambda r: program(r.random((20, 600)) ** 4, np.ones(600)),
    "wide mixed": lambda r: program(scattered(r, 50, 800), scattered(r, 50, 800)),
    "tall mixed": lambda r: program(scattered(r, 40, 700).T, scattered(r, 40, 700).T),
    "dense mixed": lambda r: program(r.random((40, 70)), r.random((30, 70))),
    "dense over sparse": lambda r: program(r.random((3, 400)), scattered(r, 80, 400)),
    "several blocks": lambda r: Instance(
        (rows(scattered(r, 30, 200), 2), rows(r.random(200), 9)),
        (rows(scattered(r, 20, 200)), rows(r.random((2, 200)), 4)),
    ),
    "negative covering": lambda r: program(r.uniform(1, 9, 300), dented(r, 60, 300)),
    "negative packing": lambda r: program(dented(r, 60, 300), r.uniform(1, 9, 300)),
    "negative mixed": lambda r: program(dented(r, 40, 200), dented(r, 40, 200)),
    "ceilings": lambda r: boxed(r, 0.4),
    "capacities": lambda r: transport(r, 1.1),
    "capacities without slack": lambda r: transport(r, 1),
    "mixed with limits": lambda r: program(
        scattered(r, 30, 300),
        scattered(r, 50, 300),
        (scattered(r, 20, 300, 2), 1.5),
        (sp.eye_array(300), 0.3),
    ),
    "packing with ceilings": lambda r: program(scattered(r, 30, 300), np.ones(300), (np.eye(300), 0.01)),
}


@pytest.mark.parametrize("eps", [0.05, 0.001])
@pytest.mark.parametrize("family", FAMILIES)
def test_agrees_with_linprog(family, eps):
    instance = FAMILIES[family](np.random.default_rng(0))
    certificate = solved(instance, eps=eps)
    assert_optimal(certificate, reference(instance))
    assert certificate.solver.iterations <= 2500


@pytest.mark.parametrize(
    ("instance", "value"),
    [
        (program(np.ones(101), cycle(101)), 50.5),
        (program(cycle(101), np.ones(101)), 1 / 50.5),
        (program(np.arange(1, 51), sp.diags_array(np.arange(1.0, 51) ** 2)), sum(1 / np.arange(1, 51))),
        (program(sp.diags_array(np.arange(1.0, 51)), sp.eye_array(50)), 50),
        (program([3, 2, 5], [1, 1, 1]), 2),
        (program([1, 2, 4], [1, 1, 1], (np.eye(3), 1), need=2.5), 5),
        (program([[3], [4]], [[2], [8]]), 2),
    ],
    ids=["vertex cover", "matching", "diagonal", "bottleneck", "one row", "knapsack", "one variable"],
)
def test_closed_forms(instance, value):
    assert_optimal(solved(instance, eps=1e-5), value)


@pytest.mark.parametrize("form", ["covering", "packing", "mixed"])
def test_width_and_scale_cost_few_iterations(form):
    def iterations(decades, scaled=False):
        rng = np.random.default_rng(1)
        packing = rng.uniform(1, 9, (1, 900)) if form == "covering" else scattered(rng, 100, 900, 5, decades)
        covering = rng.uniform(1, 9, (1, 900)) if form == "packing" else scattered(rng, 100, 900, 5, decades)
        room, need, columns = (
            10 ** (scaled * rng.uniform(-6, 6, n)) for n in (packing.shape[0], covering.shape[0], 900)
        )
        packing, covering = (
            sp.diags_array(b) @ a @ sp.diags_array(columns) for a, b in ((packing, room), (covering, need))
        )
        certificate = solved(program(packing, covering, room=room, need=need))
        assert certificate.status == "optimal"
        return certificate.solver.iterations

    narrow = iterations(0)
    assert iterations(0, scaled=True) <= 1.5 * narrow
    assert iterations(12) <= 4 * narrow


def test_equalities_hold_to_nine_digits():
    rng = np.random.default_rng(2)
    matrix = sp.hstack([scattered(rng, 40, 800) > 0, sp.eye_array(40)], format="csr")
    instance = program(np.r_[rng.uniform(1, 9, 800), np.full(40, 9)], matrix, (matrix, 1))
    certificate = solved(instance)
    assert_optimal(certificate, reference(instance))
    assert np.abs(matrix @ certificate.x - 1).max() <= 1e-9


@pytest.mark.parametrize("ceiling", [1, 0.1, 7 / 3])
def test_binding_ceilings_leave_no_excess(ceiling):
    rng = np.random.default_rng(3)
    matrix = scattered(rng, 60, 300)
    limit = 3 * sp.eye_array(300), 3 * ceiling
    certificate = solved(
        program(rng.uniform(1, 9, 300), matrix, limit, need=ceiling / 2 * matrix.sum(axis=1))
    )
    assert certificate.excess == 1
    assert certificate.x.max() == pytest.approx(ceiling, rel=1e-12)


def test_a_row_that_needs_every_variable_at_its_ceiling():
    covering, cost = sp.vstack([cycle(9), [[1, 1, 1, 0, 0, 0, 0, 0, 0]]]), np.arange(1, 10)
    exact = solved(program(cost, covering, (sp.eye_array(9), 1), need=np.r_[np.ones(9), 3]))
    assert (exact.status, exact.excess) == ("optimal", 1)
    assert list(exact.x[:3]) == [1, 1, 1]
    # Three times the double nearest to 0.1 is below the double that 3 * 0.1 rounds to.
    rounded = solved(program(cost, covering, (sp.eye_array(9), 0.1), need=np.r_[np.full(9, 0.1), 3 * 0.1]))
    assert rounded.status == "optimal"
    assert 1 < rounded.excess < 1 + 1e-9


@pytest.mark.parametrize(
    "build",
    [
        lambda r: transport(r, 0.95),
        lambda r: boxed(r, np.r_[1.05, np.full(59, 0.3)]),
        lambda r: program(scattered(r, 30, 300), scattered(r, 50, 300), (np.ones(300), 1)),
    ],
    ids=["capacities", "ceilings", "mixed"],
)
def test_limits_that_forbid_covering(build):
    instance = build(np.random.default_rng(4))
    assert reference(instance) == math.inf
    certificate = solved(instance)
    assert (certificate.status, certificate.lower) == ("infeasible", math.inf)


@pytest.mark.parametrize("family", ["wide covering", "tall packing", "wide mixed", "ceilings"])
def test_decide(family):
    instance = FAMILIES[family](np.random.default_rng(5))
    value = reference(instance)
    answers = {share: solved(instance, problem="decide", mu=share * value) for share in (0.5, 0.97, 1, 2)}
    assert [answer.status for answer in answers.values()] == ["infeasible"] * 2 + ["feasible"] * 2
    easy = max(answers[0.5].solver.iterations, answers[2].solver.iterations)
    assert easy < solved(instance).solver.iterations


@pytest.mark.parametrize(
    "family", ["wide covering", "tall covering", "wide packing", "wide mixed", "ceilings"]
)
def test_resumes_from_a_certificate(family):
    instance = FAMILIES[family](np.random.default_rng(6))
    rough = solved(instance, eps=0.02)
    certificate = solved(instance, start=rough, eps=0.002)
    assert_optimal(certificate, reference(instance))


@pytest.mark.parametrize("limit", [7, 35])
def test_an_iteration_limit_is_kept_inside_a_batch(limit):
    instance = FAMILIES["wide covering"](np.random.default_rng(7))
    certificate = solved(instance, eps=1e-4, max_iterations=limit)
    assert (certificate.status, certificate.solver.iterations) == ("stopped", limit)
    assert 0 < certificate.lower < reference(instance) < certificate.upper


def test_gives_up_on_a_gap_below_rounding():
    certificate = solved(program(np.arange(1, 10), cycle(9)), eps=1e-15)
    assert certificate.status == "stopped"
    assert certificate.upper / certificate.lower < 1 + 1e-6


def test_applies_only_to_rows():
    assert PrimalDual.applies(program([1, 2], [1, 1], ([1, 0], 1)))
    assert not PrimalDual.applies(Instance((rows([1, 2]),), (FactoredBlock(np.eye(2)),)))
    assert not PrimalDual.applies(
        Instance((rows([1, 2]),), (DiagonalBlock(np.eye(2), ignore=np.ones((1, 2))),))
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda r: program(np.ones(4000), scattered(r, 4000, 4000, 10), need=r.uniform(1, 2, 4000)),
        lambda r: program(dented(r, 300, 1000), dented(r, 300, 1000), need=2),
        lambda r: program(r.random((200, 500)) - 1e-4, r.random((200, 500)), need=2),
        lambda r: program(sp.eye_array(9000), sp.diags_array(r.uniform(1, 2, 9000))),
    ],
    ids=["sparse", "negative", "dense", "diagonal"],
)
def test_memory_formula_bounds_the_peak(build):
    instance = build(np.random.default_rng(9))
    search = Search(instance, Settings(eps=0.02))
    tracemalloc.start()
    with np.errstate(all="ignore"):
        PrimalDual(search).run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert search.try_to_finish()
    assert peak <= PrimalDual(search).memory_bytes() <= 4 * peak


def stored(matrix, dense):
    if dense:
        return TwoWay.of(DenseRows(matrix.toarray()))
    return TwoWay.of(SparseRows(matrix.indptr, matrix.indices, matrix.data, matrix.shape))


@pytest.mark.parametrize("dense", [False, True])
def test_matrix_operations_match_numpy(dense):
    rng = np.random.default_rng(10)
    plain = rng.uniform(-0.2, 1, (900, 120)) * (rng.random((900, 120)) < 0.4)
    plain[[0, 5, -1]], plain[7] = 0, -1
    matrix = stored(sp.csr_array(plain), dense)
    for vector in (rng.random(120), np.eye(120)[3]):
        np.testing.assert_allclose(matrix.times(vector), plain @ vector, atol=1e-12)
    weights, some, others = rng.random(900), rng.permutation(900)[:50], rng.permutation(120)[:70]
    np.testing.assert_allclose(matrix.flipped.times(weights), weights @ plain)
    np.testing.assert_allclose(
        matrix.part(some, others).times(weights[:70]), plain[some][:, others] @ weights[:70]
    )
    np.testing.assert_array_equal(matrix.rows.column_maxima(weights), ((plain > 0).T * weights).max(axis=1))
    found, columns, values = matrix.rows.best_entries(weights[:120])
    np.testing.assert_array_equal(found, np.flatnonzero(plain.max(axis=1) > 0))
    np.testing.assert_array_equal(columns, (plain * weights[:120]).argmax(axis=1)[found])
    np.testing.assert_array_equal(values, plain[found, columns])


def test_threads_give_the_same_product():
    rng = np.random.default_rng(11)
    matrix, vector = scattered(rng, 3000, THREADED_WORK // 4), rng.random(THREADED_WORK // 4)
    alone = stored(matrix, False).rows @ vector
    np.testing.assert_allclose(alone, matrix @ vector, rtol=1e-12)
    with using_threads(2):
        np.testing.assert_array_equal(stored(matrix, False).rows @ vector, alone)


@pytest.mark.parametrize("dense", [False, True])
def test_repair_meets_every_row_for_less_than_scaling(dense):
    rng = np.random.default_rng(12)
    plain, vector = scattered(rng, 200, 600, 3), rng.random(600)
    matrix, level = stored(plain, dense), plain @ vector * rng.uniform(0.97, 1.03, 200)
    ratios = plain @ vector / level
    packed, covered = pack(matrix, vector, level), cover(matrix, vector, level, np.ones(600))
    assert (plain @ packed / level).max() <= 1 + 1e-9
    assert (plain @ covered / level).min() >= 1 - 1e-9
    assert vector.sum() / ratios.max() < packed.sum() < covered.sum() < vector.sum() / ratios.min()
    capped = fill_up_to(matrix, vector, level, np.ones(600), 0.99)
    assert capped.max() <= 0.99
    assert (plain @ capped / level).min() >= 1 - 1e-9


@pytest.mark.filterwarnings("ignore::sdpcli.base.errors.InputWarning")
@pytest.mark.parametrize(
    ("name", "value", "most"),
    [
        ("fast0507", 172.14557, 500),
        ("seymour", 403.84647, 200),
        ("stein45", 22, 100),
        ("air03", 338864.25, 2000),
    ],
)
def test_miplib_relaxations(shared, name, value, most):
    certificate = solved(sdpcli.read(shared / "data" / "orlib" / f"{name}.mps.gz"))
    assert certificate.status == "optimal"
    assert value / 1.02 <= certificate.objective.lower <= value * (1 + 1e-7)
    assert certificate.objective.upper <= 1.01 * value
    assert name == "air03" or certificate.excess == 1
    assert certificate.solver.iterations <= most
