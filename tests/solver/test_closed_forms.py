"""The default method, and each of its back ends, on optima that are known."""

import numpy as np
import pytest
import scipy.sparse as sp

import sdpcli
from sdpcli.backends import tuning
from sdpcli.engines.multipliers import penalties
from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance
from tests.solver.support import CLOSED_FORMS, connectivity, polynomial_design, proved, run, solved
from tests.verify.cases import KINDS, as_kind, covering, gaussian, hypercube, incidence, total


@pytest.mark.parametrize("name", CLOSED_FORMS)
@pytest.mark.parametrize("eps", [0.9, 1e-3, 1e-4])
def test_the_default_method(name, eps):
    solved(*CLOSED_FORMS[name], eps)


@pytest.mark.parametrize("name", CLOSED_FORMS)
@pytest.mark.parametrize("engine", ["dense", "sketched", "sketched, iterative"], indirect=True)
def test_each_back_end(name, engine):
    assert solved(*CLOSED_FORMS[name], 0.003, engine).solver.detail == engine.name
    instance, optimum = CLOSED_FORMS[name]
    proved(instance, run(instance, engine, 0.02, mu=optimum), "feasible")
    proved(instance, run(instance, engine, 0.02, mu=optimum / 1.03), "infeasible")


def test_decide_stops_sooner_far_from_the_threshold():
    instance = polynomial_design(5, 500)
    whole = solved(instance, 681, 0.001).solver.iterations
    for mu, status in ((6810, "feasible"), (68, "infeasible")):
        assert proved(instance, sdpcli.decide(instance, 0.001, mu=mu), status).solver.iterations < whole / 2


@pytest.mark.parametrize(("degree", "optimum"), [(1, 1), (4, 129), (7, 19825), (10, 3317445)])
def test_polynomial_designs_among_thousands_of_candidates(degree, optimum):
    certificate = solved(polynomial_design(degree, 1500), optimum)
    assert degree == 1 or np.count_nonzero(certificate.x) < len(certificate.x) / 2


def test_a_rare_category_is_not_screened_out():
    rows = np.zeros((30_000, 3))
    rows[:, 0], rows[::2, 1], rows[1::2, 1], rows[777] = 1, 1, -1, (0, 0, 1)
    assert solved(covering(FactoredBlock(rows)), 2).x[777] == pytest.approx(1, rel=0.03)


def test_a_sketch_widens_until_it_holds_the_witness(engine, monkeypatch):
    monkeypatch.setattr(tuning, "FULL_RANK_UP_TO", 0)
    monkeypatch.setattr(tuning, "RANK_SHARE", 0)
    monkeypatch.setattr(tuning, "PROBES", 2)
    monkeypatch.setattr(penalties, "PROBES", 2)
    certificate = solved(
        connectivity(incidence(8, np.transpose(np.triu_indices(8, 1)))), 28 / 8, engine=engine
    )
    assert certificate.witness.covering[0].shape[1] >= 7  # it places the 8 vertices equally far apart


def test_a_graph_too_large_to_factor():
    certificate = sdpcli.optimize(instance := connectivity(hypercube(14)), 0.1)
    assert certificate.status == "optimal" and certificate.lower <= 14 * 2**12 <= certificate.upper
    assert sdpcli.verify(certificate, instance).assurance == "probabilistic"


@pytest.mark.parametrize("kind", KINDS[1:])
def test_complex_data(kind, engine):
    """Orthonormal columns u_i, each covered once: min sum c_i x_i is sum c_i."""
    unitary = np.linalg.qr(gaussian(np.random.default_rng(0), (4, 4), True))[0]
    instance = Instance((DiagonalBlock(np.array([[1.0, 2, 3, 4]])),), (as_kind(kind, unitary[:, None]),))
    assert np.iscomplexobj(solved(instance, 10, engine=engine).witness.covering[0])


def test_a_limit_moves_weight_to_the_dearer_variable(engine):
    """min x + 3 y with x + y >= 1 and x <= 1/4."""
    limit = FactoredBlock(np.array([[2.0, 0], [0, 0.1]]), limit=True)
    certificate = solved(
        Instance((DiagonalBlock(np.array([[1.0, 3]])), limit), (total(2),)), eps=0.002, engine=engine
    )
    assert 2.5 / 1.004 <= certificate.lower <= 2.5
    assert certificate.excess == 1 and certificate.x[0] <= 1 / 4


def test_limits_that_forbid_covering():
    caps = DiagonalBlock(sp.eye_array(2, format="csr"), bound=np.array([0.5, 2]), limit=True)
    instance = Instance((total(2), caps), (FactoredBlock(np.eye(2)),))
    assert proved(instance, sdpcli.optimize(instance), "infeasible").lower == np.inf
