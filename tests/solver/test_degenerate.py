"""Data as people have it: zeros, repeats, kernels and extreme scales."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import sdpcli
from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance
from sdpcli.model.validation.checks import checked
from sdpcli.transforms.presolve.blocks import rescaled
from tests.solver.support import connectivity, proved, solved
from tests.verify.cases import KINDS, as_kind, covering, cycle, gaussian, packing, total

every_kind = pytest.mark.parametrize("kind", KINDS)
matrix_kinds = pytest.mark.parametrize("kind", KINDS[1:])


def rank_one(kind, rows, **rest):
    return as_kind(kind, np.array(rows, float)[:, None], **rest)


def costs(*values):
    return (DiagonalBlock(np.array([values], float)),)


@every_kind
def test_one_variable_of_size_one(kind):
    solved(Instance((rank_one(kind, [[3]]),), (rank_one(kind, [[2]]),)), 9 / 4)


@every_kind
def test_zero_duplicate_and_singular_covering_matrices(kind):
    certificate = solved(covering(rank_one(kind, [[1, 0], [0, 0], [1, 0], [0, 2]])), 1.25)
    assert certificate.x[1] == 0


@every_kind
def test_a_variable_that_is_zero_on_both_sides(kind):
    solved(Instance((rank_one(kind, [[0], [2]]),), (rank_one(kind, [[0], [1]]),)), 4)


@every_kind
def test_covering_for_free(kind):
    certificate = solved(Instance((rank_one(kind, [[0, 0], [1, 1]]),), (total(2),)), 0)
    assert certificate.upper == 0


@matrix_kinds
def test_a_free_variable_that_covers_part_of_a_block(kind):
    """Only u = (7, -3) is left to cover, and (1, 0) reaches 49 / 58 of it."""
    solved(Instance(costs(0, 1), (rank_one(kind, [[3, 7], [1, 0]]),)), 58 / 49)


def test_without_an_exact_witness_the_solve_stops_and_says_why():
    rows = np.random.default_rng(0).standard_normal((8, 3))
    instance = Instance(costs(0, *[1] * 7), (FactoredBlock(rows),))
    certificate = proved(instance, sdpcli.optimize(instance), "stopped")
    assert "give that variable a small cost" in certificate.reason and certificate.upper is not None


@every_kind
def test_a_row_that_nothing_covers(kind):
    instance = covering(rank_one(kind, [[1, 0], [2, 0]]))
    assert proved(instance, sdpcli.optimize(instance), "infeasible").lower == np.inf
    proved(instance, sdpcli.decide(instance), "infeasible")


@matrix_kinds
def test_a_direction_that_nothing_covers(kind):
    instance = covering(rank_one(kind, [[3, 7, 11], [5, -13, 2]]))
    assert proved(instance, sdpcli.optimize(instance), "infeasible").lower == np.inf


def test_a_direction_that_is_uncovered_only_up_to_rounding():
    instance = covering(FactoredBlock(np.random.default_rng(1).standard_normal((3, 5))))
    certificate = sdpcli.optimize(instance)
    assert certificate.status == "infeasible" and 1e10 < certificate.lower < np.inf
    assert sdpcli.verify(certificate, instance).assurance == "conditional"


@pytest.mark.parametrize("size", [5, 400])
def test_a_graph_in_two_pieces(size):
    instance = connectivity(sp.block_diag([cycle(size), cycle(size + 2)], format="csr"))
    assert proved(instance, sdpcli.optimize(instance), "infeasible").lower == np.inf


@every_kind
def test_a_singular_packing_bound_forbids_a_variable(kind):
    certificate = solved(packing(rank_one(kind, [[2, 0], [0, 0.5]], bound=np.array([1.0, 0]))), 4)
    assert certificate.x[1] == 0


@every_kind
def test_empty_rows(kind):
    block = rank_one(kind, [[1, 0, 0], [0, 0, 2]], bound=np.array([1.0, 0, 3]))
    solved(Instance((block,), (block,)), 1)


@pytest.mark.parametrize("size", [8, 300])
def test_a_common_kernel_and_an_isolated_vertex_need_not_be_listed(size):
    edges = sp.hstack([cycle(size), sp.csr_array((size, 1))], format="csr")
    block = FactoredBlock(edges * np.arange(1.0, size + 1)[:, None], bound=sp.csr_array(edges.T @ edges))
    solved(Instance((block,), (block,)), 1)


def test_a_bound_that_asks_for_nothing():
    assert solved(covering(FactoredBlock(np.eye(2), bound=-np.ones((2, 2)))), 0).upper == 0


def test_slightly_indefinite_data_is_solved_as_given():
    with pytest.warns(sdpcli.InputWarning):
        instance = sdpcli.from_arrays([1, 1], np.array([[[1, 1e-2], [1e-2, 0]], [[0, -1e-2], [-1e-2, 1]]]))
    certificate = proved(instance, sdpcli.optimize(instance, 0.01))
    assert certificate.lower <= 2 <= certificate.upper


@pytest.fixture(scope="module")
def mixed():
    rng = np.random.default_rng(5)
    return Instance(*((as_kind("factored", gaussian(rng, (30, 2, 6))),) for _ in "PC"))


@pytest.mark.parametrize("by", ["packing", "covering", "variable", "row"])
@pytest.mark.parametrize("root", [1e-40, 1e40])
def test_scales_from_1e_minus_80_to_1e80_change_little(mixed, by, root, engine):
    plain = solved(mixed, engine=engine)
    spread = root ** np.linspace(-1, 1, 30)
    variables = {"packing": (root, 1), "covering": (1, root), "variable": (spread, spread), "row": (1, 1)}[by]
    rows = root ** np.linspace(-1, 1, 6) if by == "row" else np.ones(6)
    blocks = [rescaled(b, np.ones(30) * v, rows=rows) for b, v in zip(mixed.blocks, variables, strict=True)]
    scaled = solved(Instance((blocks[0],), (blocks[1],)), engine=engine)
    unit = {"packing": root**2, "covering": root**-2}.get(by, 1)
    assert scaled.lower <= plain.upper * unit and plain.lower * unit <= scaled.upper
    assert scaled.solver.iterations <= 2 * plain.solver.iterations


@pytest.mark.parametrize("width", [1e4, 1e8, 1e12])
def test_widths_up_to_1e12_change_little(mixed, width, engine):
    """A direction that one variable covers all but for free makes the width, and leaves the optimum."""
    (packs,), (covers,) = mixed.packing, mixed.covering
    vectors = np.c_[covers.vectors, np.zeros(60)]
    vectors = np.r_[vectors, [np.r_[np.zeros(6), width**0.5]]]
    wide = Instance(
        (replace(packs, vectors=np.r_[packs.vectors, np.eye(1, 6)], owner=np.r_[packs.owner, 30], count=31),),
        (replace(covers, vectors=vectors, owner=np.r_[covers.owner, 30], count=31),),
    )
    assert sdpcli.width(checked(wide)).width == pytest.approx(width)
    plain, found = solved(mixed, engine=engine), solved(wide, engine=engine)
    assert plain.lower <= found.upper <= 1.011 * plain.upper
    assert found.solver.iterations <= 3 * plain.solver.iterations
