"""The verifier against exact rational arithmetic, on both sides of the boundary, to the last bit."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from sdpcli.model.certificate import Witness
from sdpcli.model.instance import Instance
from sdpcli.verify import rational as in_fractions
from sdpcli.verify import terms, verify
from sdpcli.verify.balls import PRECISIONS
from sdpcli.verify.upper import SHORTFALL
from tests.verify import cases, rational
from tests.verify.cases import KINDS, Streamed, claim

OFFSETS = [sign * size for size in (1e-7, 1e-11, 1e-14, 1e-15, 2e-16) for sign in (1, -1)] + [0]
CLEAR = 1e-11 if len(PRECISIONS) > 1 else 1e-7

each_block = pytest.mark.parametrize(
    ("kind", "is_complex", "seed"), [(k, c, s) for k in KINDS for c in (False, True) for s in range(2)]
)


def generator(kind, is_complex, seed):
    return np.random.default_rng([KINDS.index(kind), is_complex, seed])


def agree(verdict, truth, offset):
    assert verdict.valid in ((truth,) if abs(offset) >= CLEAR else (truth, None)), (offset, verdict)
    assert verdict.assurance == ("proved" if verdict.valid else None)


@each_block
def test_upper_bound(kind, is_complex, seed):
    rng = generator(kind, is_complex, seed)
    block, x = cases.random_block(rng, kind, 4, is_complex), 1 + rng.random(4)
    instance, holds, top = cases.packing(block), rational.slack_test(block, x), cases.spectrum(block, x)[-1]
    for offset in OFFSETS:
        upper = top * (1 + offset)
        agree(verify(claim(instance, upper=upper, x=x), instance), holds(-1, upper), offset)


@each_block
def test_covering(kind, is_complex, seed):
    rng = generator(kind, is_complex, seed)
    block, x = cases.random_block(rng, kind, 4, is_complex), 1 + rng.random(4)
    instance, x = cases.covering(block), x / cases.spectrum(block, x)[0] * (1 - SHORTFALL)
    for offset in OFFSETS:
        moved = x * (1 + offset)
        truth = rational.slack_test(block, moved)(1, SHORTFALL - 1)
        agree(verify(claim(instance, upper=2 * x.sum(), x=moved), instance), truth, offset)


@each_block
def test_lower_bound(kind, is_complex, seed):
    rng = generator(kind, is_complex, seed)
    first, second, third = (
        cases.random_block(rng, k, 4, is_complex) for k in (kind, kind, rng.choice(KINDS))
    )
    limit = DiagonalBlock(rng.random((2, 4)), limit=True)
    instance = Instance((first, limit), (second, third))
    parts = [cases.random_part(rng, block) for block in instance.blocks]
    witness = Witness((parts[0], parts[1] * 1e-4), tuple(parts[2:]))
    shown = rational.lower_bound(instance, witness)
    assert shown > 0
    for offset in OFFSETS:
        lower = float(shown) * (1 + offset)
        certificate = claim(instance, lower=lower, witness=witness)
        agree(verify(certificate, Streamed(instance, 3) if seed else instance), lower <= shown, offset)


@pytest.mark.parametrize("seed", range(12))
def test_sparse_factorisation(seed, monkeypatch):
    cases.only_large_methods(monkeypatch, "proved")
    rng = np.random.default_rng(seed)
    vectors = sp.csr_array(rng.standard_normal((12, 5)) * (rng.random((12, 5)) < 0.6))
    block, x = FactoredBlock(vectors, ignore=rng.standard_normal((1, 5)) if seed % 2 else None), np.ones(12)
    instance, holds, top = cases.packing(block), rational.slack_test(block, x), cases.spectrum(block, x)[-1]
    for offset in (1e-3, -1e-3, *OFFSETS):
        upper = top * (1 + offset)
        verdict, truth = verify(claim(instance, upper=upper, x=x), instance), holds(-1, upper)
        assert verdict.valid in ((truth,) if abs(offset) >= 1e-3 else (truth, None))


def test_rows_are_decided_to_the_last_bit():
    rng = np.random.default_rng(0)
    for _ in range(20):
        block, x = DiagonalBlock(sp.csr_array(rng.random((3, 5)))), 1 + rng.random(5)
        instance, top = cases.packing(block), (block.matrix @ x).max()
        for upper in (np.nextafter(top, 0), top, np.nextafter(top, np.inf)):
            verdict = verify(claim(instance, upper=upper, x=x), Streamed(instance, 2))
            assert verdict.valid is rational.slack_test(block, x)(-1, upper)


def test_underflow_hides_nothing():
    """P(x) is about 1e-400, which is zero in double precision and still more than 0."""
    for kind in KINDS:
        block = cases.as_kind(kind, np.full((1, 1, 2), 1e-100))
        instance = Instance((block,), (DiagonalBlock(np.array([[1e201]])),))
        assert verify(claim(instance, upper=0, x=[1e-200]), instance).valid is not True
        assert verify(claim(instance, upper=1e-300, x=[1e-200]), instance).valid
        instance = cases.covering(block)
        witness = ([[1.0]], [[[1e-100], [0.0]]])
        assert verify(claim(instance, lower=np.inf, witness=witness), instance).valid is not True


def test_overflow_proves_nothing():
    for kind in KINDS:
        block = cases.as_kind(kind, np.full((1, 1, 2), 1e100))
        instance = cases.packing(block)
        assert verify(claim(instance, upper=1e308, x=[1e200]), instance).valid is not True
        witness = ([[[1e150], [1e150]]], [[1.0]])
        assert verify(claim(instance, lower=1e201, witness=witness), instance).valid is not True


@pytest.mark.skipif(len(PRECISIONS) < 2, reason="no extended precision on this platform")
def test_ill_conditioned_design_needs_the_second_pass(monkeypatch):
    rows = np.vander(np.linspace(0, 1, 40), 8)
    block = FactoredBlock(rows)
    x = np.full(40, np.linalg.svd(rows, compute_uv=False)[-1] ** -2)
    instance = cases.covering(block)
    good, bad = (claim(instance, upper=2 * x.sum(), x=x * (1 + offset)) for offset in (1e-5, -1e-5))
    assert [rational.slack_test(block, c.x)(1, -1) for c in (good, bad)] == [True, False]
    assert [verify(c, instance).valid for c in (good, bad)] == [True, False]
    monkeypatch.setattr(terms, "EXTENDED_WORK", 0)
    monkeypatch.setattr(in_fractions, "MOST_ROWS", 0)
    assert [verify(c, instance).valid for c in (good, bad)] == [None, None]


def test_a_small_inequality_that_holds_with_equality_is_settled_in_fractions():
    for kind in KINDS:
        instance = cases.covering(
            cases.as_kind(kind, np.eye(2)[:, None, :], bound=np.array([[1.0, -1], [-1, 1]]))
        )
        points = [2.0, 2.0], [2.0, np.nextafter(2, 0)]
        assert [verify(claim(instance, upper=4, x=x), instance).valid for x in points] == [True, None]


def test_a_shortfall_must_be_paid_for_in_the_upper_bound():
    instance = cases.covering(DiagonalBlock(np.ones((1, 1))))
    short = claim(instance, upper=1 - 1e-10, x=[1 - 1e-10])
    assert Fraction(short.upper) < 1
    assert verify(short, instance).valid is None
    assert verify(replace(short, upper=1 + 1e-8, objective=None), instance).valid
