"""`width` against dense eigenvalues."""

import numpy as np
import pytest
import scipy.linalg as la

import sdpcli
from sdpcli.base.arrays import to_dense
from sdpcli.model.instance import Instance
from tests.solver.support import CLOSED_FORMS, connectivity, solved
from tests.verify.cases import KINDS, as_kind, cycle, gaussian, hypercube


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("bounded", [False, True])
def test_the_width_and_the_bounds_of_lemma_a2(kind, is_complex, bounded):
    rng = np.random.default_rng(0)
    bound = np.eye(3) + 0.4 * (np.eye(3, k=1) + np.eye(3, k=-1)) if bounded else None
    instance = Instance(*((as_kind(kind, gaussian(rng, (5, 4, 3), is_complex), bound=bound),) for _ in "PC"))
    packs, covers = (
        np.array([la.eigvalsh(to_dense(block.combine(unit)), bound) for unit in np.eye(5)])
        for block in instance.blocks
    )
    report, certificate = sdpcli.width(instance), solved(instance)
    assert report.width == pytest.approx((covers[:, -1] / packs[:, -1]).max())
    assert report.lemma_upper == pytest.approx((packs[:, -1] / covers[:, 0]).min())
    assert 0 < report.lemma_lower <= certificate.upper and certificate.lower <= report.lemma_upper


@pytest.mark.parametrize(
    ("edges", "backend"), [(cycle(5000), "sketched"), (hypercube(14), "sketched, iterative")]
)
def test_large_graphs(edges, backend):
    report = sdpcli.width(instance := connectivity(edges))
    assert report.width == pytest.approx(2) and report.lemma_upper == np.inf
    assert [block.backend for block in report.blocks] == ["diagonal", backend]
    assert instance.nbytes < report.memory_bytes < 8 * edges.shape[1] ** 2


@pytest.mark.parametrize(
    ("name", "structure"),
    [
        ("cubic design", "pure covering SDP"),
        ("packing on a cycle", "pure packing SDP"),
        ("diagonal scaling", "mixed SDP"),
        ("edge cover of an odd cycle", "pure covering LP"),
    ],
)
def test_structure(name, structure):
    assert sdpcli.width(CLOSED_FORMS[name][0]).structure == structure
