"""From a method's witness to a claim: scaled, compressed, and exact where a checker needs that."""

import math
from dataclasses import replace

import numpy as np

from sdpcli.backends.dense import ROUNDING
from sdpcli.base.arrays import Array
from sdpcli.certify.bounds import (
    UNREACHED,
    Masses,
    diagonal_of,
    inner_and_size,
    least_ratio,
    prices,
    scaled,
)
from sdpcli.certify.rounding import Rounding
from sdpcli.certify.snapping import missing_bound, missing_variables
from sdpcli.linalg.products import principal_part
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP

LARGE_BLOCK = 1e8
"""Bytes above which a block is not copied for an exact check."""

LARGE_PART = 20_000
"""Entries above which a witness factor is worth compressing."""


def claim_uncovered(instance: PositiveSDP, witness: Witness) -> tuple[Witness | None, float, bool]:
    """For a Z that no usable C_i reaches, return the witness, its bound, and whether nothing covers.

    The witness is not normalised, since that would spoil products that vanish exactly. Where they only vanish
    to within rounding, the bound is as large as that doubt allows.
    """
    if instance.has_means:  # a direction that is missed exactly refutes any mean, but a finite bound is less
        plain = tuple(replace(block, mean="least") for block in instance.covering)
        found = claim_uncovered(replace(instance, covering=plain), witness)
        return found if found[1] == math.inf else (None, 0.0, False)
    if all(block.is_local and block.nbytes < LARGE_BLOCK for block in instance.covering):
        exact = _missed(instance, witness, np.arange(instance.variables), 1e-3)
        if exact is not None:
            return exact, math.inf, True
    doubt = 0.0
    if any(part.ndim == 2 and part.any() for part in witness.covering):
        doubt = 4 * ROUNDING * (8 + max(block.size for block in instance.covering if not block.is_rows)) ** 2
    settled, lower = _careful_bound(instance, witness, 0.5, doubt)
    covers, sizes = inner_and_size(instance.covering, settled.covering)
    if lower == 0:
        return None, 0.0, False
    # Products with vectors resolve a direction that is covered far more faintly than their sum can show.
    by_vectors = all(block.kind in ("factored", "diagonal") for block in instance.covering)
    unreached = UNREACHED**1.5 if by_vectors else UNREACHED
    return settled, lower, lower == math.inf or bool((covers <= unreached * sizes).all())


def _bound(instance: PositiveSDP, witness: Witness, margin: float) -> float:
    packs, covers = prices(instance.blocks, witness)
    rounding = Rounding(instance, witness, margin)
    packs -= rounding.packing_error(packs)
    covers += rounding.covering_error(covers)
    return rounding.safe_masses().claim(least_ratio(packs, covers), margin)


def _careful_bound(
    instance: PositiveSDP, witness: Witness, margin: float, doubt: float = 0.0
) -> tuple[Witness, float]:
    """Return the bound of a witness with products that are zero but for rounding, made exactly zero."""
    parts = list(witness.packing)
    for k, (block, part) in enumerate(zip(instance.packing, parts, strict=True)):
        if part.ndim == 2 and block.bound_inner(part) <= UNREACHED * block.bound_inner(diagonal_of(part)):
            exact = missing_bound(block, part)
            # Failing that, a trace of the identity gives the part a mass that rounding cannot hide.
            parts[k] = _blurred(part) if exact is None else exact
    witness = Witness(tuple(parts), witness.covering)
    packs, pack_sizes = inner_and_size(instance.packing, witness.packing)
    tight = np.flatnonzero(abs(packs) <= UNREACHED * pack_sizes)
    settled = _missed(instance, witness, tight, 0.5)
    if settled is None:
        return witness, 0.0
    covers, cover_sizes = inner_and_size(instance.covering, settled.covering)
    rounding = Rounding(instance, settled, margin)
    covers += doubt * cover_sizes + rounding.covering_error(covers)
    packs -= rounding.packing_error(packs)
    packs[tight] = covers[tight] = 0.0
    masses = rounding.safe_masses()
    if (
        Masses.of(instance, settled).objective
        <= UNREACHED * Masses.of(instance, _diagonals(settled)).objective
    ):
        masses = replace(masses, objective=0.0)
    return settled, masses.claim(least_ratio(packs, covers), margin)


def _missed(instance: PositiveSDP, witness: Witness, chosen: Array, leeway: float) -> Witness | None:
    """Return the witness with a Z that the `chosen` variables miss exactly, and about the same mass."""
    parts = []
    for block, part in zip(instance.covering, witness.covering, strict=True):
        if (exact := missing_variables(block, part, chosen)) is None:
            return None
        parts.append(exact)
    moved = Witness(witness.packing, tuple(parts))
    before, after = (Masses.of(instance, each).covering for each in (witness, moved))
    return moved if abs(after - before) < leeway * before else None


def _blurred(part: Array) -> Array:
    lengths = np.sqrt(1e3 * UNREACHED * diagonal_of(part))
    signs = np.random.default_rng(0).standard_normal((len(part), 4))
    return np.hstack([part, lengths[:, None] * signs])


def _diagonals(witness: Witness) -> Witness:
    return Witness(tuple(map(diagonal_of, witness.packing)), tuple(map(diagonal_of, witness.covering)))


def _normalised(instance: PositiveSDP, witness: Witness) -> Witness:
    """Scale to <B, Y> = <B, Z> = 1, where those are positive."""
    masses = Masses.of(instance, witness)
    sides = (witness.packing, masses.objective or masses.limits), (witness.covering, masses.covering)
    return Witness(*(scaled(parts, 1 / m) if 1e-300 < m < math.inf else parts for parts, m in sides))


def claim_witness(
    instance: PositiveSDP, witness: Witness, margin: float, needed: float, *, degenerate: bool
) -> tuple[Witness, float]:
    """Return the witness, scaled to <B, Y> = <B, Z> = 1, and its bound. Compress it if `needed` allows.

    In a `degenerate` instance, some of the witness's products may have to vanish exactly.
    """
    if not all(np.isfinite(part).all() for part in witness.packing + witness.covering):
        return witness, 0.0
    witness = _normalised(instance, witness)
    if degenerate:
        return _careful_bound(instance, witness, margin)
    if not instance.has_means and any(map(_is_compressible, witness.packing + witness.covering)):
        small = Witness(tuple(map(_compressed, witness.packing)), tuple(map(_compressed, witness.covering)))
        if (lower := _bound(instance, small, margin)) >= needed:
            return small, lower
    return witness, _bound(instance, witness, margin)


def _is_compressible(part: Array) -> bool:
    return part.ndim == 2 and part.size > LARGE_PART and part.dtype == np.float64


def _compressed(part: Array) -> Array:
    """Drop the directions of negligible weight, and half the digits."""
    return principal_part(part, 1e-9).astype(np.float32) if _is_compressible(part) else part
