"""A step of presolve: a transform between positive SDPs, in which points and witnesses are undone apart."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sdpcli.base.arrays import Array
from sdpcli.certify.claims import Point
from sdpcli.model.blocks import Block
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.transforms.transform import Solution, Transform


class Step(Transform[PositiveSDP, PositiveSDP]):
    """By default, it changes neither x nor a witness."""

    def undo(self, found: Solution) -> Iterator[Solution]:
        point = found.point and self.undo_point(found.point, found.margin)
        yield replace(found, point=point, witness=found.witness and self.undo_witness(found.witness))

    def push(self, start: Solution) -> Solution:
        return Solution(start.point and replace(start.point, x=self.push_x(start.point.x)))

    def undo_point(self, point: Point, margin: float) -> Point | None:
        """Turn a confirmed point of `after` into one of `before`."""
        return point

    def undo_witness(self, witness: Witness) -> Witness:
        return witness

    def push_x(self, x: Array) -> Array:
        """Turn an x of `before` into a starting point for `after`."""
        return x


def with_blocks(problem: PositiveSDP, blocks: Sequence[Block | None]) -> PositiveSDP:
    """Return `problem` with its blocks replaced one for one, packing first. None removes a block."""
    split = len(problem.packing)
    packing, covering = (tuple(b for b in side if b is not None) for side in (blocks[:split], blocks[split:]))
    return PositiveSDP(packing, covering, problem.objective)


def with_parts(problem: PositiveSDP, parts: Sequence[Array]) -> Witness:
    """Return the witness that has one of `parts` for each block of `problem`, packing first."""
    return Witness(tuple(parts[: len(problem.packing)]), tuple(parts[len(problem.packing) :]))
