"""Many small blocks, which are checked together, against exact fractions and against one block at a time."""

from dataclasses import replace

import numpy as np
import pytest

from sdpcli.formats.instances.files import read_instance
from sdpcli.model import batches
from sdpcli.model.blocks import DenseBlock
from sdpcli.model.certificate import Multipliers, Witness
from sdpcli.model.instance import Instance
from sdpcli.verify import verify
from sdpcli.verify.balls import Ball
from sdpcli.verify.program.dual import shown
from sdpcli.verify.program.point import check_feasible
from sdpcli.verify.terms import Data
from sdpcli.verify.upper import Checker
from sdpcli.verify.verdict import PROVED
from tests.verify import cases, rational
from tests.verify.cases import KINDS, Streamed, claim

OFFSETS = [sign * size for size in (1e-7, 1e-13, 1e-15, 2e-16) for sign in (1, -1)] + [0]


def small_blocks(rng, kinds, count, d=4):
    return [replace(cases.random_block(rng, kinds[k % len(kinds)], d), ignore=None) for k in range(count)]


def scaled(block, factor):
    return replace(block, bound=block.bound_matrix() * factor)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("covers", [True, False])
def test_a_batch_proves_only_what_holds_in_fractions(kind, covers):
    rng = np.random.default_rng([KINDS.index(kind), covers])
    x, offsets = 1 + rng.random(4), OFFSETS * 6
    blocks = tuple(
        scaled(block, cases.spectrum(block, x)[0 if covers else -1] * (1 - offset if covers else 1 + offset))
        for block, offset in zip(small_blocks(rng, [kind], len(offsets)), offsets, strict=True)
    )
    instance = Instance((), blocks) if covers else Instance(blocks, (cases.total(4),))
    with np.errstate(all="ignore"):
        proved = Checker(Data(instance), x, 1.0).proved_together()
    sign = 1 if covers else -1
    assert all(rational.slack_test(blocks[k], x)(sign, -sign) for k in proved)
    assert proved >= {k for k, offset in enumerate(offsets) if offset >= 1e-7}


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("role", ["covering", "packing", "limit"])
def test_one_broken_block_among_many_is_named(role, streamed, monkeypatch):
    rng = np.random.default_rng(1)
    x, blocks = 1 + rng.random(4), small_blocks(rng, KINDS, 30)
    end, room = (0, 0.9) if role == "covering" else (-1, 1.1)
    tight = [scaled(block, cases.spectrum(block, x)[end]) for block in blocks]

    def verdict(broken):
        side = [scaled(b, 1 + (1 - room) * 1e-6 if k == broken else room) for k, b in enumerate(tight)]
        side = tuple(replace(block, limit=role == "limit") for block in side)
        loose = scaled(cases.total(4), 100.0)
        sides = ((loose,), side) if role == "covering" else ((*side, loose), (cases.total(4),))
        instance = Instance(*sides)
        return verify(claim(instance, upper=1, x=x), Streamed(instance, 3) if streamed else instance)

    assert verdict(None).assurance == "proved"
    together = verdict(17)
    assert together.valid is False and len(together.reasons) == 1 and "block 17." in together.reasons[0]
    monkeypatch.setattr(batches, "FEWEST", 10**9)
    assert verdict(17) == together


@pytest.mark.parametrize("streamed", [False, True])
def test_lower_bound_with_parts_of_every_shape(streamed, monkeypatch):
    monkeypatch.setattr(batches, "FEWEST", 2)
    rng = np.random.default_rng(2)
    packing = [replace(b, limit=k % 3 == 1) for k, b in enumerate(small_blocks(rng, KINDS, 25))]
    instance = Instance(tuple(packing), tuple(small_blocks(rng, KINDS, 25)))

    def part(block):
        shape = (block.size, rng.integers(4))
        drawn = rng.random(block.size) if rng.random() < 0.3 else rng.standard_normal(shape)
        return drawn * (1e-3 if block.limit else 1)

    witness = Witness(tuple(map(part, instance.packing)), tuple(map(part, instance.covering)))
    exact = rational.lower_bound(instance, witness)
    assert exact > 0
    for offset in OFFSETS:
        lower = float(exact) * (1 + offset)
        found = verify(
            claim(instance, lower=lower, witness=witness), Streamed(instance, 3) if streamed else instance
        )
        assert found.valid == (lower <= exact)


def test_overflow_in_one_block_spares_the_others():
    blocks = [DenseBlock(np.eye(2)[None] * size) for size in (1.0, -1e308, 1.0, 1e-3, 1.0)]
    with np.errstate(all="ignore"):
        assert Checker(Data(Instance((), tuple(blocks))), np.array([10.0])).proved_together() == {0, 2, 4}


def test_a_nan_does_not_hide_underflow_beside_it():
    with np.errstate(all="ignore"):
        product = Ball(np.array([np.nan, 1e-200])) * Ball(np.array([np.nan, 1e-200]))
    assert product.upper[1] > 0


def test_a_file_of_many_blocks(tmp_path):
    """min sum(x) with [[x_k, c_k], [c_k, x_k]] >= 0 has x = c, and the multipliers (1, -1)(1, -1)' / 2."""
    c = 1 + np.arange(12.0)
    lines = [str(len(c)), str(len(c)), "2 " * len(c), "1 " * len(c)]
    for k, entry in enumerate(c, 1):
        lines += [f"0 {k} 1 2 {-entry}", f"{k} {k} 1 1 1", f"{k} {k} 2 2 1"]
    (path := tmp_path / "many.dat-s").write_text("\n".join(lines))
    program = read_instance(path)
    assert check_feasible(program, c * (1 + 1e-12)) == check_feasible(program, c) == PROVED
    (reason,) = check_feasible(program, c - 1e-3 * (c == 8)).reasons
    assert "block 8 is not" in reason
    factors = tuple(np.array([[1.0, 0, 0], [-1, 0, 0]])[:, : 2 + k % 2] for k in range(len(c)))
    weights = np.where(c == 3, 0.25, 0.5) * (1 - 2.0**-30)
    found = shown(program, Multipliers(np.zeros(0), factors, weights), 0)
    assert 76.5 - 1e-6 < found.least <= 76.5 * (1 - 2.0**-30) <= found.most
