"""The transform from a program to the positive SDP that its signs show it to be."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.certify.claims import Point
from sdpcli.certify.conic.duals import Dual
from sdpcli.model.batches import batches, joined_matrices, joined_parts, shape_key
from sdpcli.model.blocks import Block
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.model.program import Program
from sdpcli.model.reduced import Reduced
from sdpcli.transforms.transform import Solution, Transform

SHADE = 1 - 2.0**-46
"""Keeps the ratio of a witness's two sides below its rounded value."""

UNREACHED = 1e-13
"""An inner product below this share of its diagonal terms is rounding."""


class Reduction(Transform[Program, PositiveSDP]):
    def __init__(self, before: Program, reduced: Reduced) -> None:
        super().__init__(before, reduced.problem)
        self.variables = reduced.variables

    def undo(self, found: Solution) -> Iterator[Solution]:
        if (point := found.point) is not None:
            yield Solution(Point(self.variables.to_file(point.x, point.upper), math.nan))
        if found.witness is not None and self.fits(found.witness):
            with suppress(np.linalg.LinAlgError):
                yield Solution(dual=self.dual_of(found.witness, refutes=found.refutes), refutes=found.refutes)

    def push(self, start: Solution) -> Solution:
        point = start.point
        if point is not None:
            point = replace(point, x=self.variables.from_file(point.x, point.upper or 1.0))
        return Solution(point, start.witness)

    def dual_of(self, witness: Witness, *, refutes: bool) -> Dual:
        """Return multipliers that show the witness's bound, or else that no point is feasible."""
        program, instance, mapping = self.before, self.after, self.variables
        split = len(instance.packing)
        parts = [part.real for part in witness.packing + witness.covering]
        # The only direction that a reduction ignores is that of all ones.
        parts = [
            part if block.ignore is None else part - part.mean(axis=0, dtype=float)
            for block, part in zip(instance.blocks, parts, strict=True)
        ]
        masses = [
            block.bound_inner(part.astype(float)) for block, part in zip(instance.blocks, parts, strict=True)
        ]
        scaled = [k for k, block in enumerate(instance.packing) if not block.limit]
        if refutes and (mapping.rows[0] is None or mapping.mu_index is not None):
            parts = [0 * part if k in scaled and masses[k] > 0 else part for k, part in enumerate(parts)]
        ratio = witness_ratio(instance, parts)
        budget = sum(masses[k] for k in scaled)
        surplus = ratio * sum(masses[split:]) - (sum(masses[:split]) - budget)
        unit = surplus if mapping.per_mu else budget
        factor = abs(instance.objective.scale) / unit if unit > 0 and not refutes else 1.0

        dual = Dual.zero(program)
        factors = list(dual.factors)
        index = {inequality.rows[0]: k for k, inequality in enumerate(program.matrices)}
        for k, (rows, part) in enumerate(zip(mapping.rows, parts, strict=True)):
            weight = factor * (ratio if k >= split else 1.0)
            if rows is not None and rows[0] in index:
                factors[index[rows[0]]] = part if part.ndim == 2 else np.diag(np.sqrt(part))[:, part > 0]
                dual.weights[index[rows[0]]] = weight
            elif rows is not None:
                dual.rows[rows] = weight * (part if part.ndim == 1 else (part.astype(float) ** 2).sum(axis=1))
        return replace(dual, factors=tuple(factors))

    def witness_of(self, dual: Dual, *, refutes: bool) -> Witness:
        """Return the witness that these multipliers stand for."""
        program, instance, mapping = self.before, self.after, self.variables
        index = {inequality.rows[0]: k for k, inequality in enumerate(program.matrices)}
        parts = []
        for rows in mapping.rows:
            if rows is None:
                parts.append(np.array([0.0 if refutes else 1.0]))
            elif (k := index.get(rows[0])) is not None:
                parts.append(dual.factors[k] * math.sqrt(dual.weights[k]))
            else:
                parts.append(dual.rows[rows])
        return Witness(tuple(parts[: len(instance.packing)]), tuple(parts[len(instance.packing) :]))

    def fits(self, witness: Witness) -> bool:
        """Whether the witness has a finite part of the right size for each block."""
        instance = self.after
        parts = witness.packing + witness.covering
        return (len(witness.packing), len(parts)) == (len(instance.packing), len(instance.blocks)) and all(
            len(part) == block.size and np.isfinite(part).all() and (part.ndim == 2 or part.real.min() >= 0)
            for block, part in zip(instance.blocks, parts, strict=True)
        )


def witness_ratio(instance: PositiveSDP, parts: list[Array]) -> float:
    """Return the greatest L with <P_i, Y> >= L <C_i, Z> for every i. Any will do if no C_i reaches Z."""

    def inner(blocks: tuple[Block, ...], own: list[Array]) -> Array:
        total = np.zeros(instance.variables)
        keys = (
            None if block.is_complex else shape_key(part) for block, part in zip(blocks, own, strict=True)
        )
        for batch in batches(blocks, keys):
            block = joined_matrices([blocks[k] for k in batch]) if len(batch) > 1 else blocks[batch[0]]
            total += block.inner(joined_parts([own[k] for k in batch]).astype(float))
        return total

    packing, covering = parts[: len(instance.packing)], parts[len(instance.packing) :]
    packs, covers = inner(instance.packing, packing), inner(instance.covering, covering)
    sizes = inner(
        instance.covering, [p if p.ndim == 1 else (p.astype(float) ** 2).sum(axis=1) for p in covering]
    )
    reached = covers > UNREACHED * abs(sizes)
    return max(float((packs[reached] / covers[reached]).min()), 0.0) * SHADE if reached.any() else 2.0**60
