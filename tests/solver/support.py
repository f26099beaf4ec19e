"""Instances whose optimum is known in closed form, and the checks that every solve must pass."""

import numpy as np
import scipy.sparse as sp

import sdpcli
from sdpcli.backends.pencil import MatrixPencil
from sdpcli.engines.multipliers import MultiplierMethod
from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance
from sdpcli.model.validation.checks import checked
from sdpcli.search.settings import Settings
from sdpcli.solver.driver import solve
from tests.verify.cases import covering, cycle, hypercube, packing


def proved(instance, certificate, status="optimal"):
    verdict = sdpcli.verify(certificate, instance)
    assert (certificate.status, verdict.valid, verdict.assurance) == (status, True, "proved"), verdict
    return certificate


def run(instance, engine=None, eps=0.05, hooks=None, start=None, **settings):
    """Solve by one engine, or by the plan. With `mu`, decide."""
    settings = Settings("decide" if "mu" in settings else "optimize", eps, **settings)
    return solve(checked(instance), settings, hooks, start, engines=[engine] if engine else ())


def solved(instance, optimum=None, eps=0.01, engine=None, **options):
    instance = checked(instance)
    certificate = proved(instance, run(instance, engine, eps, **options))
    assert optimum is None or certificate.lower <= optimum * (1 + 1e-9) <= certificate.upper * (1 + 2e-9)
    return certificate


def watch_precision(monkeypatch, pencil, is_single):
    """Return the set that gathers, for each factorisation, whether it confirms and whether it `is_single`."""
    seen, confirming = set(), []
    factor, confirmed_eigenvalue = pencil.factor, pencil.confirmed_eigenvalue

    def watched_factor(self, level):
        definite = factor(self, level)
        seen.add((self in confirming, is_single(self)))
        return definite

    def watched_top(self, *arguments):
        confirming.append(self)
        return confirmed_eigenvalue(self, *arguments)

    monkeypatch.setattr(pencil, "factor", watched_factor)
    monkeypatch.setattr(pencil, "confirmed_eigenvalue", watched_top)
    return seen


def proved_despite_low_tops(monkeypatch, instance, eps):
    """Let every estimate of a top fall short, so that only the test of definiteness keeps a claim true."""
    exact = MatrixPencil.factored_eigenvalue
    monkeypatch.setattr(MatrixPencil, "factored_eigenvalue", lambda self: exact(self) * (1 - eps / 10))
    found = run(instance, MultiplierMethod, eps, max_iterations=100)
    assert proved(checked(instance), found, found.status).upper < np.inf


def connectivity(edges):
    return covering(FactoredBlock(edges, ignore=np.ones((1, edges.shape[1]))))


def polynomial_design(degree, points):
    """The grid holds the Chebyshev points, which carry the optimal design (Pukelsheim and Studden)."""
    return covering(FactoredBlock(np.vander(np.cos(np.linspace(0, np.pi, degree * points + 1)), degree + 1)))


def _scaling():
    """By symmetry no diagonal scaling improves the cycle's Laplacian plus I, with eigenvalues 1 to 5."""
    edges, identity = cycle(24), sp.eye_array(24, format="csr")
    block = FactoredBlock(
        sp.diags_array(np.linspace(1, 9, 24), format="csr"), bound=sp.csr_array(edges.T @ edges + identity)
    )
    return Instance((block,), (block,))


def _uneven(edges):
    """Scale the variables, so that the start is not already the optimum."""
    sizes = np.linspace(1, 4, edges.shape[0])
    costs = DiagonalBlock(np.r_[sizes**2, 5 * sizes**2][None])
    return Instance((costs,), connectivity(sp.vstack([edges * sizes[:, None]] * 2, format="csr")).covering)


_ODD = cycle(9)
CLOSED_FORMS = {
    "cubic design": (polynomial_design(3, 7), 25.0),
    "connectivity of a cycle": (_uneven(cycle(20)), 20 / (2 - 2 * np.cos(2 * np.pi / 20))),
    "connectivity of a cube": (_uneven(hypercube(5)), 80 / 2),
    "cut of an odd cycle": (
        covering(FactoredBlock(sp.eye_array(9, format="csr"), bound=sp.csr_array(_ODD.T @ _ODD / 4))),
        9 * (1 + np.cos(np.pi / 9)) / 2,
    ),
    "packing on a cycle": (packing(FactoredBlock(cycle(12))), 4 / 12),
    "diagonal scaling": (_scaling(), 5.0),
    "edge cover of an odd cycle": (covering(DiagonalBlock(abs(_ODD).T.tocsr())), 4.5),
}
