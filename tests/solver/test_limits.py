"""x keeps to the limits: exactly where they leave room, and to nine digits where they leave none."""

import math
from dataclasses import replace

import numpy as np
import pytest

import sdpcli
from sdpcli.certify import projection
from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance
from tests.solver.limited import ROOMY, TIGHT, limited, optimum
from tests.solver.support import proved, run


def accepted(instance, certificate, status, *, roomy):
    assert (certificate.status, sdpcli.verify(certificate, instance).valid) == (status, True)
    assert certificate.excess == 1 if roomy else certificate.excess <= 1 + 1e-9
    assert certificate.lower <= certificate.upper
    return certificate


@pytest.mark.parametrize("engine", ["interior point", "dense"], indirect=True)
@pytest.mark.parametrize("kind", ROOMY + TIGHT)
def test_the_bracket_holds_the_optimum_by_clarabel(kind, engine):
    instance, roomy = limited(kind, 0), kind in ROOMY
    value = optimum(instance)
    certificate = accepted(instance, run(instance, engine, 0.01), "optimal", roomy=roomy)
    assert certificate.lower <= value * (1 + 1e-6) and value <= certificate.upper * (1 + 1e-6)
    accepted(instance, run(instance, engine, 0.01, mu=value), "feasible", roomy=roomy)


@pytest.mark.parametrize("kind", TIGHT)
def test_limits_that_just_forbid_covering(kind):
    instance = limited(kind, 1, share=0.999)
    assert proved(instance, sdpcli.optimize(instance, 0.05), "infeasible").lower == math.inf


@pytest.mark.parametrize("kind", ["caps", "matrix", "linear", "equalities", "linear equalities"])
def test_a_problem_without_costs(kind):
    def costless(share):
        instance = limited(kind, 2, share=share)
        return replace(instance, packing=(DiagonalBlock(np.zeros((1, 40))), *instance.packing[1:]))

    assert accepted(costless(1), sdpcli.optimize(costless(1)), "optimal", roomy=kind in ROOMY).upper == 0
    proved(costless(0.01), sdpcli.optimize(costless(0.01)), "infeasible")


def test_a_start_that_exceeds_a_limit_is_not_claimed():
    instance, loose = limited("matrix", 3), limited("matrix", 3, share=1.04)
    certificate = sdpcli.optimize(instance, 0.05, start=sdpcli.optimize(loose, 0.001), max_iterations=0)
    assert (certificate.status, certificate.x, certificate.upper) == ("stopped", None, None)
    assert "keeps to the limits" in certificate.reason and 0 < certificate.lower <= optimum(instance)


def test_a_matrix_limit_without_room():
    """Only x = (1, 1) has I <= diag(x) <= I."""
    block = FactoredBlock(np.eye(2))
    instance = Instance((DiagonalBlock(np.array([[1.0, 2]])), replace(block, limit=True)), (block,))
    certificate = accepted(instance, sdpcli.optimize(instance), "optimal", roomy=False)
    assert certificate.x == pytest.approx([1, 1], rel=1e-9)


@pytest.mark.parametrize("dense_rows", [0, 400])
def test_the_projection_onto_margins_is_sinkhorns(dense_rows, monkeypatch):
    monkeypatch.setattr(projection, "DENSE_ROWS", dense_rows)
    table = np.random.default_rng(0).uniform(0.1, 0.3, (5, 5))
    sums = np.r_[np.kron(np.eye(5), np.ones(5)), np.kron(np.ones(5), np.eye(5))]
    rows = projection.LinearRows(Instance((DiagonalBlock(sums, limit=True),), (DiagonalBlock(sums),)))
    found = rows.project(table.ravel(), 0.0, lambda: None)
    assert rows.has_equalities and rows.project(table.ravel(), 1e-3, lambda: None) is None
    for _ in range(200):
        table = (table / table.sum(axis=0)).T
    assert found == pytest.approx(table.ravel(), rel=1e-8)
