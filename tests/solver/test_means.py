"""Blocks with a harmonic or geometric mean, against closed forms and Clarabel, and their proofs."""

from dataclasses import replace
from types import SimpleNamespace
from typing import get_args

import cvxpy as cp
import h5py
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import sdpcli
from sdpcli.backends.means import table
from sdpcli.backends.means.smooth import SmoothMean
from sdpcli.base.arrays import to_dense
from sdpcli.engines.interior import InteriorPoint, tuning
from sdpcli.engines.interior.newton import Newton
from sdpcli.model.blocks import DiagonalBlock, FactoredBlock, Mean
from sdpcli.model.certificate import Witness
from sdpcli.model.instance import Instance
from sdpcli.model.validation.checks import checked
from sdpcli.verify import means as verifier
from sdpcli.verify.balls import Ball
from tests.solver.support import proved, run, solved
from tests.verify.cases import KINDS, as_kind, claim, covering, total

MEANS = tuple(table.MEANS)


def by_clarabel(instance):
    x, mu = cp.Variable(instance.variables, nonneg=True), cp.Variable()

    def matrix(block):
        stack = np.array([to_dense(block.combine(unit)).ravel() for unit in np.eye(block.variables)])
        summed = cp.reshape(x @ stack, (block.size,) * 2, order="C")
        return (summed + summed.T) / 2

    rules = []
    for block in instance.packing:
        scale = 1 if block.limit else mu
        if block.is_rows:
            rules.append(block.diagonals() @ x <= scale * block.bound_diagonal())
        else:
            rules.append(matrix(block) << scale * to_dense(block.bound_matrix()))
    for block in instance.covering:
        bound = to_dense(block.bound_matrix())
        if block.mean == "geometric":
            rules.append(cp.log_det(matrix(block)) >= np.linalg.slogdet(bound)[1])
        elif block.mean == "harmonic":
            rules.append(cp.matrix_frac(np.linalg.cholesky(bound), matrix(block)) <= block.size)
        else:
            rules.append(matrix(block) >> bound)
    return cp.Problem(cp.Minimize(mu), rules).solve(cp.CLARABEL)


def agrees(instance, engine=None, eps=1e-5):
    found = solved(instance, eps=eps, engine=engine)
    assert found.upper == pytest.approx(by_clarabel(instance), rel=2 * eps)
    return found


def design(mean, count=40, size=4, seed=0, **more):
    return FactoredBlock(np.random.default_rng(seed).normal(size=(count, size)), mean=mean, **more)


@pytest.mark.parametrize("engine", [Newton, InteriorPoint])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mean", MEANS)
def test_every_kind_of_block(mean, kind, engine):
    rng = np.random.default_rng(1)
    bound = (root := rng.normal(size=(3, 5))) @ root.T
    block = replace(as_kind(kind, rng.normal(size=(12, 2, 3)), bound=bound), mean=mean)
    agrees(Instance((DiagonalBlock(rng.uniform(1, 2, (1, 12))),), (block,)), engine)


@pytest.mark.parametrize("mean", [*MEANS, "least"])
@pytest.mark.parametrize("rows", ["caps", "caps alone", "several", "sparse"])
def test_packing_rows(mean, rows):
    rng, caps = np.random.default_rng(2), DiagonalBlock(12 * sp.eye_array(40, format="csr"))
    packing = {
        "caps": (total(40), caps, replace(caps, bound=rng.uniform(0.5, 2, 40))),
        "caps alone": (caps,),
        "several": (DiagonalBlock(rng.random((5, 40)), bound=rng.uniform(1, 2, 5)), caps),
        "sparse": (DiagonalBlock(sp.csr_array(np.r_[np.kron(np.eye(4), np.ones(10))[:3], 9 * np.eye(40)])),),
    }[rows]
    assert agrees(Instance(packing, (design(mean),))).solver.detail == "newton"


@pytest.mark.parametrize("mean", MEANS)
def test_beside_other_blocks(mean):
    limit = DiagonalBlock(np.eye(40), bound=np.full(40, 0.05), limit=True)
    agrees(Instance((total(40), limit), (design(mean),)))
    agrees(
        Instance((design("least", seed=3),), (design(mean), design("least", seed=4, bound=np.full(4, 0.6))))
    )
    agrees(Instance((total(40),), (design(mean), design("geometric", size=3, seed=5))))


@pytest.mark.parametrize("mean", MEANS)
def test_a_pool_and_many_caps(mean, monkeypatch):
    monkeypatch.setattr(tuning, "POOL_FROM", 0)
    caps = DiagonalBlock(300 * sp.eye_array(20_000, format="csr"))
    found = solved(Instance((total(20_000), caps), (design(mean, 20_000, 3),)), eps=1e-6)
    assert found.solver.detail == "newton" and 300 <= np.count_nonzero(found.x) < 2000


@pytest.mark.parametrize("mean", MEANS)
def test_complex_vectors(mean):
    """The Fourier vectors are orthogonal with norm 2, so equal weights give the identity."""
    solved(covering(FactoredBlock(np.r_[la.dft(4), la.dft(4)[:2] / 2], mean=mean)), 1.0, 1e-5)


@pytest.mark.parametrize("mean", MEANS)
def test_extreme_scales(mean):
    block, scales = design(mean), np.array([1e-30, 1, 1e20, 1e5])
    scaled = FactoredBlock(block.vectors * scales, bound=scales**2, mean=mean)
    assert solved(covering(scaled), eps=1e-5).upper == pytest.approx(by_clarabel(covering(block)), rel=1e-4)


@pytest.mark.parametrize("mean", [*MEANS, "least"])
def test_a_working_set_far_larger_than_the_matrix(mean):
    """Points on a circle, of which a cap of 1 / 500 needs many. Those of radius 1 give I / 2."""
    angles = np.linspace(0, np.pi, 3000, endpoint=False)
    radii = np.where(np.arange(3000) % 5, np.random.default_rng(0).uniform(0.5, 0.99, 3000), 1.0)
    block = FactoredBlock(np.c_[np.cos(angles), np.sin(angles)] * radii[:, None], mean=mean)
    caps = DiagonalBlock(500 * sp.eye_array(3000, format="csr"))
    assert solved(Instance((total(3000), caps), (block,)), 2.0, 1e-5).solver.detail == "newton"


def test_capped_e_designs_with_heavy_tails_reach_six_digits():
    caps = DiagonalBlock(20 * sp.eye_array(400, format="csr"))
    for seed in range(8):
        rng = np.random.default_rng(seed)
        costs = DiagonalBlock(np.exp(3 * rng.standard_normal((1, 400))))
        found = solved(Instance((costs, caps), (FactoredBlock(rng.standard_cauchy((400, 8))),)), eps=1e-6)
        assert found.solver.detail == "newton" and found.solver.iterations < 100


def test_the_solver_and_the_verifier_know_the_means_of_the_format_and_no_other():
    assert set(table.MEANS) == set(verifier.MEANS) == set(get_args(Mean)) - {"least"}
    with pytest.raises(sdpcli.InputError, match="no smooth mean 'median'"):
        table.mean_of(design("median"))
    frame = SimpleNamespace(mean="median", size=2)
    with pytest.raises(sdpcli.InputError, match="no smooth mean 'median'"):
        verifier.mass(frame, Ball(np.eye(2)), np.float64)


@pytest.mark.parametrize("mean", MEANS)
def test_the_derivatives_are_those_of_the_value(mean):
    block = design(mean, 6, 3, bound=np.array([1.0, 2, 5]))
    smooth = SmoothMean(block, table.mean_of(block))
    x = np.linspace(1, 2, 6)

    def slopes(function):
        return np.array([function(x + step) - function(x - step) for step in 1e-5 * np.eye(6)]) / 2e-5

    at = smooth.at(x)
    gradient = smooth.gradient(at)
    assert gradient == pytest.approx(slopes(lambda x: np.log(smooth.at(x).value)), abs=1e-8)
    hessian = slopes(lambda x: smooth.gradient(smooth.at(x)))
    curvature = (smooth.mean.degree - 1) * np.outer(gradient, gradient) - hessian
    features = smooth.features(*smooth.mean.curvature(at))
    assert smooth.curvature(at) == pytest.approx(curvature, abs=1e-8)
    assert features @ features.T == pytest.approx(curvature, abs=1e-8)
    assert table.mass(block, at.part) * at.value == pytest.approx(1)


@pytest.mark.parametrize("mean", MEANS)
def test_a_direction_that_nothing_reaches(mean):
    instance = covering(FactoredBlock(np.array([[1.0, 1, 0], [1, 1, 2], [0, 0, 1]]), mean=mean))
    proved(instance, run(instance), "infeasible")


@pytest.mark.parametrize("mean", MEANS)
def test_tampered_certificates_are_rejected(mean):
    instance = checked(covering(design(mean, bound=np.arange(1.0, 5))))
    found = solved(instance, eps=1e-6)
    (y,), (z,) = found.witness.packing, found.witness.covering
    lone = np.eye(40)[found.x.argmax()] * found.upper / 2
    for false in (
        claim(instance, upper=found.upper * 0.99999, x=found.x * 0.99999),
        claim(instance, upper=found.upper, x=lone),
        claim(instance, upper=found.upper, x=0 * lone),
        claim(instance, lower=found.lower * 1.00001, witness=found.witness),
        *(
            claim(instance, lower=found.lower, witness=Witness((y,), (part,)))
            for part in (
                z[:, :3],
                z * [1, 1, 1, 0],
                z[:, [0, 1, 2, 2]],
                z * [1, 1, 1, 1.1],
                abs(z[:, 0]),
                z[:, [0] * 9],
            )
        ),
    ):
        assert sdpcli.verify(false, instance).valid is False
    # The means lie in order, so a point for one is none for a lesser one, nor a witness for a greater one.
    for other in {"least", *MEANS} - {mean}:
        assert sdpcli.verify(found, covering(replace(instance.covering[0], mean=other))).valid is False


@pytest.mark.parametrize(("mean", "value"), [("harmonic", 1.6), ("geometric", 2.0)])
def test_the_verifier_is_sharp(mean, value):
    """C(x) = x diag(1, 4), turned. The best Z is M^-2 or M^-1, in any factorisation."""
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    instance = covering(FactoredBlock(np.diag([1.0, 2]) @ turn, np.zeros(2, int), mean=mean))
    factor = turn.T @ np.diag([1, 0.25 if mean == "harmonic" else 0.5]) @ np.c_[turn, turn]
    for error in (1e-12, -1e-12):
        upper, lower = (1 + error) / value, (1 - error) / value
        assert bool(sdpcli.verify(claim(instance, upper=upper, x=[upper]), instance).valid) == (error > 0)
        below = claim(instance, lower=lower, witness=(([1],), (factor,)))
        assert sdpcli.verify(below, instance).valid is (error > 0)
    short = (1 - 1e-8) / value
    assert sdpcli.verify(claim(instance, upper=short, x=[short]), instance).valid is False


def test_files(tmp_path):
    sdpcli.write(instance := covering(design("geometric")), path := tmp_path / "d.h5")
    assert sdpcli.read(path).covering[0].mean == "geometric" and sdpcli.width(path).method == "newton"
    for name in ("d.dat-s", "d.mps"):
        with pytest.raises(sdpcli.InputError, match=r"geometric mean .* write HDF5"):
            sdpcli.write(instance, tmp_path / name)
    with pytest.raises(sdpcli.InputError, match="the paper's method cannot take"):
        sdpcli.optimize(path, method="paper")
    with h5py.File(path, "r+") as file:
        assert file.attrs["version"] == 2
        file.attrs["version"] = 1
    with pytest.raises(sdpcli.InputError, match="set `version` to 2"):
        sdpcli.read(path)


@pytest.mark.parametrize(
    ("instance", "message"),
    [
        (covering(design("median")), "give one of least, harmonic, geometric"),
        (Instance((design("harmonic"),), (total(40),)), "only a covering block"),
        (covering(design("harmonic", ignore=np.ones((1, 4)))), "and `ignore`"),
        (covering(design("geometric", bound=np.ones((4, 4)))), "positive definite bound"),
        (Instance((DiagonalBlock(np.arange(40.0)[None]),), (design("geometric"),)), "costs nothing"),
    ],
)
def test_refusals(instance, message):
    with pytest.raises(sdpcli.InputError, match=message):
        run(instance)
