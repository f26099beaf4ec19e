"""The low-rank engine, against closed forms, published optima and dense checks of its two bounds."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import sdpcli
from sdpcli.base.arrays import to_dense
from sdpcli.engines.lowrank import LowRank, schedule
from sdpcli.engines.lowrank.eigenvalue_bound import EigenvalueBound
from sdpcli.model.blocks import DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock
from sdpcli.model.instance import Instance
from sdpcli.search.search import Search
from sdpcli.search.settings import Settings
from tests.solver.support import run


def adjacency(size, edges, weights=1.0):
    tails, heads = np.transpose(edges)
    half = sp.csr_array((weights * (tails != heads), (tails, heads)), shape=(size, size))
    return sp.csr_array(half + half.T)


def cut_bound(graph):
    return sp.csr_array(sp.diags_array(graph.sum(axis=1)) - graph) / 4


def cycle(size):
    return adjacency(size, [(i, (i + 1) % size) for i in range(size)])


def random_graph(size, edges, seed=0, weights=1.0):
    return adjacency(size, np.random.default_rng(seed).integers(size, size=(edges, 2)), weights)


def instance(bound, cost=None, owner=None, weight=None):
    size = bound.shape[0]
    owner = np.arange(size) if owner is None else owner
    cost = np.ones(owner.max() + 1) if cost is None else cost
    rows = sp.csr_array((np.ones(size) if weight is None else weight, (np.arange(size), owner)))
    return Instance((DiagonalBlock(cost[None, :]),), (DiagonalBlock(rows, bound=bound),))


def check_claims(problem, found):
    """Recompute both bounds densely, from the definitions."""
    (budget,), (cover,) = problem.packing, problem.covering
    cost, bound = to_dense(budget.diagonals())[0] / budget.bound_diagonal(), to_dense(cover.bound)
    rows = to_dense(cover.diagonals())
    assert found.x.min() >= 0
    assert cost @ found.x <= found.upper
    np.linalg.cholesky(np.diag(rows @ found.x + ~rows.any(axis=1)) - bound)
    factor = found.witness.covering[0].astype(float)
    used = rows.T @ np.square(factor).sum(axis=1)
    assert found.lower <= np.vdot(factor, bound @ factor) / (used / cost).max()


def solved(problem, eps=0.01):
    found = run(problem, LowRank, eps)
    check_claims(problem, found)
    assert found.upper <= (1 + eps) * found.lower
    return found


CLOSED_FORMS = {
    "edge": (adjacency(2, [(0, 1)]), 1.0),
    "triangle": (cycle(3), 9 / 4),
    "pentagon": (cycle(5), 2.5 * (1 + math.cos(math.pi / 5))),
    "odd cycle": (cycle(201), 100.5 * (1 + math.cos(math.pi / 201))),
    "even cycle": (cycle(200), 200.0),
    "complete": (sp.csr_array(1 - np.eye(90)), 90**2 / 4),
    "complete bipartite": (adjacency(50, [(i, j) for i in range(20) for j in range(20, 50)]), 600.0),
    "star": (adjacency(300, [(0, j) for j in range(1, 300)]), 299.0),
    "cliques that need more than 64 colours": (sp.block_diag([1 - np.eye(70)] * 8, "csr"), 8 * 70**2 / 4),
    "parts and isolated vertices": (sp.block_diag([cycle(3), np.zeros((4, 4)), cycle(40)], "csr"), 42.25),
}


@pytest.mark.parametrize("eps", [0.3, 1e-2, 1e-4])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name, eps):
    graph, optimum = CLOSED_FORMS[name]
    found = solved(instance(cut_bound(sp.csr_array(graph))), eps)
    assert found.lower <= optimum <= found.upper


@pytest.mark.parametrize("eps", [1e-6, 1e-7])
def test_a_small_instance_reaches_high_accuracy(eps):
    solved(instance(cut_bound(random_graph(60, 200))), eps)


@pytest.mark.parametrize("seed", range(40))
def test_any_costs_weights_owners_and_diagonal(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(4, 120))
    edges = int(size * rng.choice([0.5, 2, 20]))
    bound = random_graph(size, edges, seed, rng.normal(size=edges))
    diagonal = rng.normal(size=size) * rng.choice([0, 1, 30], size)
    diagonal[0] = 1.0
    bound = sp.csr_array(bound + sp.diags_array(diagonal))
    owner = np.unique(rng.integers(size // rng.choice([1, 3]), size=size), return_inverse=True)[1]
    owner = owner if seed % 2 else rng.permutation(size)
    cost, weight = rng.lognormal(size=owner.max() + 1), rng.lognormal(size=size)
    solved(instance(bound if seed % 3 else bound.toarray(), cost, owner, weight), 10.0 ** -rng.integers(2, 5))


@pytest.mark.parametrize("seed", range(40))
def test_rows_inside_their_balls_do_not_keep_their_neighbours_turning(seed):
    rng = np.random.default_rng(seed)
    forest = random_graph(160, 80, seed, rng.lognormal(0, 2, 80))
    solved(instance(sp.csr_array(forest + sp.diags_array(rng.normal(size=160)))), 1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_huge_negative_diagonals_beside_small_entries(seed):
    rng = np.random.default_rng(seed)
    bound = random_graph(60, 90, seed, rng.lognormal(0, 3, 90)) - sp.diags_array(1e7 * (rng.random(60) < 0.3))
    solved(instance(sp.csr_array(bound), owner=np.arange(60) // (1 + 2 * seed)), 1e-3)


def test_one_variable_gives_the_top_eigenvalue():
    found = solved(instance(-cycle(31), owner=np.zeros(31, int)), 1e-3)
    assert found.lower <= 2 * math.cos(math.pi / 31) <= found.upper


def test_a_diagonal_bound_needs_no_sweep():
    """Presolve would make a linear program of it, so the engine gets it as it is."""
    problem = instance(np.diag([3.0, 5.0, -1.0, 0.0, 2.0]), owner=np.array([0, 0, 1, 2, 3]))
    search = Search(problem, Settings(eps=0.01))
    LowRank(search).run()
    assert (search.lower, search.upper) == pytest.approx((7, 7), rel=1e-3)
    assert search.clock.iterations == 0


def test_a_bound_that_is_nearly_negative():
    found = solved(instance(sp.csr_array(-cycle(40) - 1.98 * sp.eye_array(40))))
    assert found.lower <= 40 * 0.02 <= found.upper


@pytest.mark.parametrize("decades", [6, 40])
def test_weights_over_many_decades(decades):
    rng = np.random.default_rng(1)
    graph = random_graph(300, 1500, weights=10 ** rng.uniform(-decades, decades, 1500))
    solved(instance(cut_bound(graph)), 1e-3)
    # Scaling a row and column of B together with the row's weight changes nothing.
    plain, scale = cut_bound(cycle(5)).toarray(), np.logspace(-decades, decades, 5)
    found = solved(instance(plain * np.outer(scale, scale), weight=scale**2))
    assert found.lower <= CLOSED_FORMS["pentagon"][1] <= found.upper


def covers_of_every_kind(bound):
    size, index = bound.shape[0], np.arange(bound.shape[0])
    return [
        DiagonalBlock(np.eye(size), bound=bound),
        FactoredBlock(sp.eye_array(size, format="csr"), bound=bound),
        FactoredBlock(np.vstack([0.6 * np.eye(size), -0.8 * np.eye(size)]), np.tile(index, 2), bound=bound),
        SparseBlock(index, index, index, np.ones(size), (size, size), bound=bound),
        DenseBlock(np.array([np.diag(row) for row in np.eye(size)]), bound=bound),
    ]


@pytest.mark.parametrize("cover", covers_of_every_kind(cut_bound(cycle(3))), ids=lambda block: block.kind)
def test_every_block_kind(cover):
    problem = Instance((DenseBlock(np.full((3, 1, 1), 6.0), bound=np.array([[3.0]])),), (cover,))
    assert LowRank.applies(problem)
    found = solved(problem)
    assert found.lower <= 4.5 <= found.upper


def test_a_row_without_an_owner_must_be_empty():
    bound = sp.block_diag([cut_bound(cycle(3)), np.zeros((1, 1))]).toarray()
    problem = Instance((DiagonalBlock(np.ones((1, 3))),), (DiagonalBlock(np.eye(4, 3), bound=bound),))
    assert solved(problem).lower == pytest.approx(9 / 4, rel=0.01)
    bound[3, 3] = -1
    assert not LowRank.applies(problem)


def other_structures():
    problem = instance(cut_bound(cycle(3)))
    (budget,), (cover,) = problem.packing, problem.covering
    bound, index = cover.bound, np.arange(3)
    budgets = {
        "a free variable": (DiagonalBlock(np.array([[1.0, 0.0, 1.0]])),),
        "two budgets": (budget, budget),
        "two rows": (DiagonalBlock(np.ones((2, 3))),),
        "a limit": (replace(budget, limit=True),),
    }
    covers = {
        "an ignored direction": replace(cover, ignore=np.ones((1, 3))),
        "a linear program": replace(cover, bound=np.ones(3)),
        "a shared row": DiagonalBlock(np.array([[1.0, 1, 0], [0, 0, 1], [0, 0, 0]]), bound=bound),
        "a negative weight": DiagonalBlock(np.diag([1.0, 1.0, -1e-9]), bound=bound),
        "full vectors": FactoredBlock(np.triu(np.ones((3, 3))), bound=bound),
        "a sparse entry": SparseBlock(index, index, np.array([0, 2, 2]), np.ones(3), (3, 3), bound=bound),
        "dense matrices": DenseBlock(np.ones((3, 3, 3)), bound=bound),
    }
    return {name: Instance(blocks, (cover,)) for name, blocks in budgets.items()} | {
        name: Instance((budget,), (block,)) for name, block in covers.items()
    }


@pytest.mark.parametrize("name", other_structures())
def test_other_structures_are_left_alone(name):
    assert not LowRank.applies(other_structures()[name])


@pytest.mark.parametrize(("ratio", "status"), [(0.5, "infeasible"), (0.99, "infeasible"), (1.05, "feasible")])
def test_decide_stops_before_the_gap_closes(ratio, status):
    problem = instance(cut_bound(random_graph(500, 2000)))
    optimum = solved(problem, 1e-3)
    found = run(problem, LowRank, 1e-3, mu=ratio * optimum.lower)
    assert found.status == status
    assert found.solver.iterations < optimum.solver.iterations


@pytest.mark.parametrize("sweeps", [1, 5])
def test_a_few_sweeps_leave_close_bounds(sweeps):
    problem = instance(cut_bound(random_graph(300, 1500)))
    found = run(problem, LowRank, 1e-3, max_iterations=sweeps)
    check_claims(problem, found)
    assert found.upper < 1.5 * found.lower


def test_a_long_solve_confirms_points_on_the_way(monkeypatch):
    monkeypatch.setattr("sdpcli.engines.lowrank.tuning.LONG_WORK", 1.0)
    problem = instance(cut_bound(random_graph(1000, 2500)))
    found = run(problem, LowRank, 1e-6, max_iterations=33)
    assert found.upper < 1.01 * found.lower


def test_a_narrow_factor_is_widened(monkeypatch):
    monkeypatch.setattr("sdpcli.engines.lowrank.run.first_rank", lambda size, eps: 2)
    assert solved(instance(cut_bound(random_graph(400, 4000)))).witness.covering[0].shape[1] > 4


def test_it_gives_up_with_a_good_point_when_it_cannot_widen(monkeypatch):
    monkeypatch.setattr(schedule, "_full_rank", lambda size: 4)
    problem = instance(cut_bound(random_graph(400, 4000)))
    found = run(problem, LowRank, 1e-3)
    assert found.status == "stopped"
    assert found.solver.iterations < 2000
    assert found.upper < 1.25 * found.lower


def test_a_witness_drops_the_columns_that_it_does_not_need():
    graph, _ = CLOSED_FORMS["complete bipartite"]
    (factor,) = solved(instance(cut_bound(graph))).witness.covering
    assert (factor.shape, factor.dtype) == ((50, 1), np.float32)


@pytest.fixture(scope="module")
def expander():
    return instance(cut_bound(random_graph(60_000, 180_000)))


def certified(problem, start=None, eps=0.01):
    certificate = sdpcli.optimize(problem, eps, start=start)
    verdict = sdpcli.verify(certificate, problem)
    assert verdict.valid, verdict.reasons
    assert certificate.status == "optimal"
    return certificate, verdict


def test_the_margin_lets_the_verifier_finish_where_no_factor_fits(expander):
    certificate, verdict = certified(expander)
    assert certificate.solver.detail.startswith("low-rank")
    assert verdict.assurance == "probabilistic"


def test_a_hermitian_bound():
    # With B = v v*, the best witness lines up its phases with v, which gives (sum |v_j|)^2.
    vector = np.random.default_rng(0).normal(size=(300, 2)) @ [1, 1j]
    outer = np.outer(vector, vector.conj())
    problem = instance((outer + outer.conj().T) / 2)
    certificate, _ = certified(problem)
    assert LowRank.applies(problem)
    assert certificate.solver.detail.startswith("low-rank")
    assert certificate.lower <= abs(vector).sum() ** 2 <= certificate.upper


def test_a_good_point_to_start_from_needs_no_repair():
    problem = instance(cut_bound(random_graph(1000, 4000)))
    start = replace(certified(problem, eps=1e-3)[0], witness=None, lower=0.0, status="stopped")
    resumed, _ = certified(problem, start)
    assert resumed.upper < 1.003 * start.upper
    assert 0 < resumed.solver.iterations < certified(problem)[0].solver.iterations


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("mcp250-1", 317.2643), ("mcp500-1", 598.1485), ("maxG11", 629.1648), ("qpG11", 2448.659)],
)
def test_published_optima(shared, name, optimum):
    certificate, _ = certified(sdpcli.read(shared / "data" / "sdplib" / f"{name}.dat-s"), eps=1e-4)
    assert certificate.solver.detail.startswith("low-rank")
    assert certificate.objective.lower <= optimum <= certificate.objective.upper


def test_threads_do_not_change_the_result(expander):
    threaded = run(expander, LowRank, threads=2)
    assert threaded.status == "optimal"
    assert np.array_equal(threaded.x, run(expander, LowRank, threads=1).x)


def test_progress_is_reported_inside_a_repair(expander):
    reports = []
    sdpcli.optimize(expander, progress=reports.append)
    assert {report.stage for report in reports} >= {"ordering", "sweeping", "confirming"}
    assert all(0 < report.fraction <= 1 for report in reports if report.fraction is not None)


@pytest.mark.parametrize("dense", [False, True])
def test_the_memory_formula_holds(expander, dense):
    noise = np.random.default_rng(0).normal(size=(1000, 1000))
    problem = instance(noise + noise.T) if dense else expander
    engine = LowRank(Search(problem, Settings(eps=0.02)))
    tracemalloc.start()
    engine.run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= engine.memory_bytes() <= 1.5 * peak


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_stays_above_an_eigenvalue_that_lanczos_has_not_found(seed):
    spectrum = np.append(np.linspace(-1, 0, 20_000), 2e-3)
    top = EigenvalueBound(sp.csr_array((len(spectrum),) * 2), spectrum, np.random.default_rng(seed))
    for steps in range(1, 301):
        ritz = top.advance(steps, lambda: None)
        assert ritz - 1e-12 <= 2e-3 <= top.bound(ritz)
        assert steps > 20 or ritz < 0
    assert top.bound(ritz) < 2.3e-3


def test_a_long_matrix_with_fewer_columns_gives_the_same_bound():
    cycles = sp.kron(sp.eye_array(25_000), cycle(9), "csr")
    top = EigenvalueBound(cycles, np.full(225_000, -0.5), np.random.default_rng(0))
    assert top.advance(5, lambda: None) == pytest.approx(1.5)


def test_cholesky_tells_the_two_sides_of_the_top_eigenvalue():
    top = EigenvalueBound(cycle(9), np.full(9, -0.5), np.random.default_rng(0))
    assert top.is_below(1.5 + 1e-9)
    assert not top.is_below(1.5 - 1e-9)
