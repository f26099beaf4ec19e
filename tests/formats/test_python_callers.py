"""What Python callers pass: the wrong object, NumPy's scalars, and factors of unequal rank."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import sdpcli
from sdpcli.formats.graphs.read import read_graph

EDGES = [[1, 1, 0], [0, 1, 1], [1, 0, 1]]


@pytest.fixture(scope="module")
def cover():
    return sdpcli.from_arrays([1, 1, 1], EDGES)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cover: sdpcli.verify(np.ones(3), cover), "certificate is of type ndarray.*A bare x"),
        (lambda cover: sdpcli.verify([1, 1, 1], cover), "certificate is of type list"),
        (lambda cover: sdpcli.verify(cover, sdpcli.optimize(cover)), "certificate is of type Instance"),
        (lambda cover: sdpcli.verify(sdpcli.optimize(cover), EDGES), "instance is of type list"),
        (lambda cover: sdpcli.optimize(cover, start=np.ones(3)), "start is of type ndarray"),
        (lambda cover: sdpcli.optimize(np.eye(3)), "from_arrays"),
        (lambda cover: sdpcli.decide(None), "instance is None"),
        (lambda cover: sdpcli.width(EDGES), "from_arrays"),
        (lambda cover: sdpcli.read(0), "name of a file"),
        (lambda cover: sdpcli.read_certificate({}), "certificate is of type dict"),
        (lambda cover: sdpcli.answer(np.ones(3), cover), "certificate is of type ndarray"),
        (lambda cover: sdpcli.write("cover.h5", cover), "path is of type Instance"),
        (lambda cover: sdpcli.write(np.ones(3), "x.json"), "give an Instance or a Certificate"),
        (lambda cover: sdpcli.optimize(cover, "0.1"), "eps is '0.1'; give a number"),
        (lambda cover: sdpcli.optimize(cover, None), "eps is .*give a number"),
        (lambda cover: sdpcli.optimize(cover, np.ones(2)), "eps is .*give a number"),
        (lambda cover: sdpcli.optimize(cover, seed=1.5), "seed is .*whole number"),
        (lambda cover: sdpcli.optimize(cover, max_iterations=np.inf), "whole number"),
    ],
)
def test_the_wrong_object(cover, call, message):
    with pytest.raises(sdpcli.InputError, match=message):
        call(cover)


def test_the_remedy_for_a_bare_vector(cover):
    certificate = sdpcli.optimize(cover)
    assert sdpcli.verify(replace(certificate, x=np.full(3, 0.5)), cover).valid
    assert not sdpcli.verify(replace(certificate, x=np.array([1.0, 0, 0])), cover).valid


@pytest.mark.parametrize(
    ("real", "whole"), [(np.float32, np.int64), (np.float16, np.uint8), (np.array, np.float64)]
)
def test_numpy_scalars(cover, tmp_path, real, whole):
    counts = {"max_iterations": whole(200), "seed": whole(3), "threads": whole(1)}
    found = sdpcli.decide(cover, real(0.0625), mu=real(1.75), time_limit=real(600), **counts)
    sdpcli.write(found, tmp_path / "found.json")
    stored = sdpcli.read_certificate(tmp_path / "found.json")
    assert (stored.status, stored.eps) == ("feasible", 0.0625) and sdpcli.verify(stored, cover).valid


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sp.csr_array])
def test_factors_of_unequal_rank(form):
    rng = np.random.default_rng(0)
    factors = [rng.normal(size=(rank, 3)) for rank in (2, 1, 3, 0)]
    instance = sdpcli.from_arrays(np.ones(4), {"factors": [form(factor) for factor in factors]})
    for unit, factor in zip(np.eye(4), factors, strict=True):
        found = sp.csr_array(instance.covering[0].combine(unit)).toarray()
        assert found == pytest.approx(factor.T @ factor)


def test_factors_of_unequal_length():
    with pytest.raises(sdpcli.InputError, match="length 2 and 3; give them one length"):
        sdpcli.from_arrays([1, 1], {"factors": [np.ones((1, 3)), np.ones((3, 2))]})


def test_columns_by_number():
    rows = [(0, 1, 2, 3), (1, 2, 4, 5), (2, 5, 1, 1)]
    assert read_graph(rows, weight=np.int64(4)).weights.tolist() == [3, 5, 1]
    points = np.array([[7, 0, 0], [8, 1, 0], [9, 0, 1]])
    assert list(sdpcli.problems.ellipsoid(points, label=np.int64(1)).labels) == ["7", "8", "9"]


def test_numpy_scalars_for_an_application():
    ring = [(k, (k + 1) % 6) for k in range(1, 7)]
    rows = np.random.default_rng(0).normal(size=(20, 2))
    for build, data, name, number in (
        (sdpcli.problems.connectivity, ring, "budget", np.float32(3)),
        (sdpcli.problems.design, rows, "runs", np.int64(8)),
        (sdpcli.problems.robust_mean, rows, "outliers", np.float32(0.125)),
    ):
        instances = [build(data, **{name: value}) for value in (number, number.item())]
        found, expected = (sdpcli.answer(sdpcli.optimize(each), each) for each in instances)
        assert found.facts == expected.facts
