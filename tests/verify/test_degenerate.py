"""Data as people have it: extreme scales, singular bounds, kernels, and instances with no finite optimum."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import sdpcli
from sdpcli.model.blocks import DenseBlock, DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance
from sdpcli.model.validation.checks import checked
from sdpcli.verify import verify
from tests.verify import cases
from tests.verify.cases import KINDS, Streamed, as_kind, claim

MATRIX_KINDS = KINDS[1:]


def bracket(block, x, top, step=None):
    """The verdicts on upper bounds just above and just below `top`, for P(x) <= mu B."""
    instance = cases.packing(block)
    seen = instance if step is None else Streamed(instance, step)
    above, below = (verify(claim(instance, upper=top * (1 + s), x=x), seen) for s in (1e-7, -1e-7))
    assert below.valid is False, below
    assert above.valid, above
    return above.assurance


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("by", ["side", "variable", "row"])
@pytest.mark.parametrize("seed", range(2))
def test_scales_from_1e_minus_80_to_1e80(kind, by, seed):
    """With C_i = P_i and P(1) = B, both bounds are 1; after scaling, the ratio of the sides."""
    rng = np.random.default_rng(seed)
    vectors = rng.standard_normal((5, 2, 3))
    sides = 10.0 ** np.array([[80, -80], [-80, 80]][seed]) if by == "side" else np.ones(2)
    variables = 10.0 ** rng.permutation([-80, -30, 0, 50, 80]) if by == "variable" else np.ones(5)
    rows = 10.0 ** rng.permutation([-80, 0, 80]) if by == "row" else np.ones(3)
    bound = as_kind(kind, vectors * rows).combine(np.ones(5))
    bound = bound.diagonal() if kind == "diagonal" else (bound + bound.T) / 2
    scaled = vectors * rows * np.sqrt(variables)[:, None, None]
    first, second = (as_kind(kind, scaled * np.sqrt(side), bound=bound) for side in sides)
    instance, value = Instance((first,), (second,)), sides[0] / sides[1]
    part = rows**-2 if kind == "diagonal" else rng.standard_normal((3, 2)) / rows[:, None]
    x = (1 + 1e-8) / variables / sides[1]
    honest = {"lower": value * (1 - 1e-8), "upper": value * (1 + 2e-8), "x": x, "witness": ([part], [part])}
    assert verify(claim(instance, **honest), instance).assurance == "proved"
    for change in ({"lower": value * (1 + 1e-7)}, {"upper": value * (1 - 1e-7)}, {"x": x * (1 - 1e-7)}):
        assert verify(claim(instance, **honest | change), instance).valid is False


@pytest.mark.parametrize("kind", MATRIX_KINDS)
@pytest.mark.parametrize("listed", [None, "all ones", "components", "twice"])
@pytest.mark.parametrize("step", [None, 2])
def test_laplacians_with_integer_weights_are_proved(kind, listed, step):
    """A triangle, an edge and an isolated vertex."""
    edges = cases.incidence(6, [(0, 1), (1, 2), (0, 2), (3, 4)]).toarray()
    bound = edges.T @ np.diag([1.0, 2, 3, 4]) @ edges
    components = la.block_diag(np.ones(3), np.ones(2), np.ones(1))
    ignore = {None: None, "all ones": np.ones((1, 6)), "components": components, "twice": np.ones((2, 6))}
    block, x = (
        as_kind(kind, edges[:, None] * 0.3, bound=bound, ignore=ignore[listed]),
        np.array([1, 2, 7, 3.0]),
    )
    top = cases.spectrum(replace(block, ignore=components), x)[-1]
    assert bracket(block, x, top, step) == "proved"


@pytest.mark.parametrize("kind", MATRIX_KINDS)
@pytest.mark.parametrize("is_complex", [False, True])
def test_other_exact_kernels_are_proved(kind, is_complex):
    rng = np.random.default_rng(0)
    span = np.array([[3, 1, 0, 2], [0, 5, 1, -1j if is_complex else -1]])
    vectors, x = rng.integers(-3, 4, (4, 1, 2)) @ span * 2.0 ** np.array([0, -100, 0, 90]), 1 + rng.random(4)
    block = as_kind(kind, vectors, bound=as_kind("dense", vectors).combine(np.array([1.0, 2, 1, 1])))
    plain = as_kind(kind, vectors[..., [0, 2]], bound=block.bound[::2, ::2])
    assert bracket(block, x, cases.spectrum(plain, x)[-1]) == "proved"


@pytest.mark.parametrize("kind", MATRIX_KINDS)
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_kernel_up_to_rounding_is_conditional_unless_listed(kind, is_complex):
    rng = np.random.default_rng(1)
    rotation = la.qr(cases.gaussian(rng, (5, 5), is_complex))[0]
    vectors, x = rng.standard_normal((6, 1, 3)), 1 + rng.random(6)
    top = cases.spectrum(as_kind(kind, vectors), x)[-1]
    bound = as_kind("dense", rotation[None, :3]).matrices[0]
    block = as_kind(kind, vectors @ rotation[:3], bound=bound)
    assert bracket(block, x, top) == "conditional"
    assert bracket(replace(block, ignore=rotation[3:]), x, top) == "proved"
    instance = cases.packing(block)
    assert "only up to rounding" in verify(claim(instance, upper=2 * top, x=x), instance).notes[0]


@pytest.mark.parametrize("kind", MATRIX_KINDS)
def test_a_huge_x_does_not_turn_an_uncovered_direction_into_a_kernel(kind):
    instance = cases.covering(as_kind(kind, cases.cycle(4).toarray()[:, None]))
    for size in (1e3, 1e14, 1e17, 1e40):
        assert not verify(claim(instance, upper=5 * size, x=np.full(4, size)), instance).valid


@pytest.mark.parametrize("kind", KINDS)
def test_a_singular_bound_forbids_variables_outside_its_range(kind):
    block = as_kind(kind, np.array([[[1.0, 0, 0]], [[1, 1, 0]]]), bound=np.array([2.0, 0, 0]))
    assert bracket(block, [2, 0], 1) == "proved"
    instance = cases.packing(block)
    assert verify(claim(instance, upper=1e9, x=[2, 1e-30]), instance).valid is False


def test_an_indefinite_covering_bound():
    """x_0 x_1 >= 1, with the optimum 2 at (1, 1)."""
    instance = cases.covering(FactoredBlock(sp.eye_array(2, format="csr"), bound=sp.csr_array(1 - np.eye(2))))
    honest = {"lower": 2 - 1e-9, "upper": 2 + 1e-8, "x": [1 + 1e-9] * 2, "witness": ([[1]], [[[1], [1]]])}
    assert verify(claim(instance, status="optimal", **honest), instance).assurance == "proved"
    for change in ({"witness": ([[1]], [[[1], [-1]]])}, {"x": [2, 0]}):
        assert verify(claim(instance, **honest | change), instance).valid is False


def test_slightly_indefinite_matrices_restrict_the_multiplier():
    """Variable 1 has <P, Y> < 0, which only a large enough multiple of its <C, Z> < 0 makes up for."""
    witness = ([[1, 0]], [[1, 0]])
    for loss, valid in ((-0.5e-4, True), (-2e-4, False)):
        sides = (np.array([[1, entry], [0, 1]]) for entry in (loss, -1e-4))
        instance = Instance(*((DiagonalBlock(matrix),) for matrix in sides))
        assert verify(claim(instance, lower=0.99, witness=witness), instance).valid is valid


@pytest.mark.parametrize("kind", KINDS)
def test_covering_for_free(kind):
    instance = Instance((as_kind(kind, np.array([[[0.0, 0]], [[1, 2]]])),), (cases.total(2),))
    assert verify(claim(instance, upper=0, x=[1, 0], status="optimal"), instance).assurance == "proved"
    assert verify(claim(instance, upper=0, x=[1, 1e-99], status="optimal"), instance).valid is False


@pytest.mark.parametrize("kind", MATRIX_KINDS)
def test_a_free_variable_must_cover_exactly_nothing(kind):
    block = as_kind(kind, np.array([[[1.0, 1]], [[1, -1]]]))
    instance = Instance((DiagonalBlock(np.array([[0.0, 1]])),), (block,))
    for last, valid in ((-0.7, True), (np.nextafter(-0.7, 0), False)):
        verdict = verify(claim(instance, lower=0.49, witness=([[1]], [[[0.7], [last]]])), instance)
        assert bool(verdict.valid) is valid


@pytest.mark.parametrize("kind", MATRIX_KINDS)
def test_a_disconnected_graph_has_no_connectivity(kind):
    edges = cases.incidence(5, [(0, 1), (2, 3), (3, 4)]).toarray()
    instance = cases.covering(as_kind(kind, edges[:, None], ignore=np.ones((1, 5))))

    def judged(*direction):
        witness = ([[1]], [np.array(direction)[:, None]])
        return verify(claim(instance, lower=np.inf, witness=witness, status="infeasible"), instance)

    assert judged(0.3, 0.3, 0, 0, 0).assurance == "proved"
    assert judged(1, 1, 0, 0, 1e-7).valid is False
    assert not judged(1, 1, 1, 1, 1).valid


@pytest.mark.parametrize("kind", MATRIX_KINDS)
def test_infeasible_up_to_rounding(kind):
    rng = np.random.default_rng(0)
    rotation = la.qr(rng.standard_normal((3, 3)))[0]
    block = as_kind(kind, rng.standard_normal((4, 1, 2)) @ rotation[:2])

    def judged(block, direction, lower):
        instance = cases.covering(block)
        witness = ([[1]], [direction[:, None]])
        return verify(claim(instance, lower=lower, witness=witness, status="infeasible"), instance)

    assert judged(block, rotation[2], 1e12).assurance == "conditional"
    assert judged(block, rotation[2] + 1e-5 * rotation[0], 1e6).valid is False
    coverable = replace(block, bound=as_kind("dense", rotation[None, :2]).matrices[0])
    assert judged(coverable, rotation[2] + 1e-7 * rotation[0], 1e-3).valid is False


def test_ignored_directions_that_depend_on_each_other():
    rows = np.array([[1, 1, 0, 0], [0, 0.1, 0.3, 0]])
    for third, assurance in ((2 * rows[1], "proved"), (rows[0] / 3 + rows[1], "conditional")):
        instance = cases.covering(DenseBlock(np.eye(4)[None], ignore=np.r_[rows, third[None]]))
        certificate = claim(instance, lower=0.99, upper=1.01, x=[1.001], witness=([[1]], [np.eye(4)]))
        assert verify(certificate, instance).assurance == assurance


@pytest.mark.parametrize("angle", [1e-7, 1e-10, 1e-12, 1e-13])
@pytest.mark.parametrize("phase", [1, 1j])
def test_directions_that_are_close_but_distinct_are_both_ignored(angle, phase):
    turns = 0.7 + np.array([0, angle])
    ignore = np.c_[np.cos(turns), phase * np.sin(turns), 0 * turns]
    block = DenseBlock(np.eye(3)[None], bound=np.array([500.0, 500, 1]), ignore=ignore)
    instance = checked(cases.covering(block))
    assert verify(claim(instance, upper=2, x=[1.5]), instance).assurance == "proved"
    across = np.array([[-np.sin(0.7)], [phase * np.cos(0.7)], [1e-5]])
    assert verify(claim(instance, lower=400, witness=([[1]], [across])), instance).valid is False
    certificate = sdpcli.optimize(instance, 0.01)
    assert certificate.lower <= 1 <= certificate.upper and verify(certificate, instance).assurance == "proved"


def test_a_block_that_ignores_everything_constrains_nothing():
    instance = cases.packing(DenseBlock(np.ones((1, 2, 2)), ignore=np.array([[1.0, 2], [3, 4]])))
    assert verify(claim(instance, upper=0, x=[1]), instance).assurance == "proved"
    assert not verify(claim(instance, lower=1e-3, witness=([np.eye(2)], [[1]])), instance).valid


def test_ignored_directions_that_mix_a_kernel_with_another_direction():
    edges = cases.cycle(5).toarray()
    ignore = np.ones((2, 5)) + np.array([[0], [1]]) * edges[0]
    block, x = FactoredBlock(edges, bound=edges.T @ edges, ignore=ignore), np.array([9.0, 1, 2, 3, 4])
    assert bracket(block, x, cases.spectrum(block, x)[-1]) == "proved"


def test_one_complex_range_among_real_ones():
    blocks = [FactoredBlock(np.array([row])) for row in ([1.0, 0], [1, 1j])]

    class Ranges:
        variables, outline = 2, cases.packing(blocks[0]).outline

        def chunks(self):
            return enumerate(map(cases.packing, blocks))

    top = (3 + 5**0.5) / 2
    verdicts = [verify(claim(Ranges.outline, upper=top + s, x=[1, 1]), Ranges()) for s in (1e-9, -1e-9)]
    assert [verdict.valid for verdict in verdicts] == [True, False]
