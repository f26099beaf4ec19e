"""Complex Hermitian blocks become real ones of twice the size."""

from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.transforms.presolve.blocks import realified
from sdpcli.transforms.presolve.step import Step, with_blocks, with_parts


class Realify(Step):
    def undo_witness(self, witness: Witness) -> Witness:
        pairs = zip(self.before.blocks, witness.packing + witness.covering, strict=True)
        parts = [w if len(w) == block.size else w[: block.size] + 1j * w[block.size :] for block, w in pairs]
        return with_parts(self.before, parts)


def realify(problem: PositiveSDP) -> Step | None:
    if not any(block.is_complex for block in problem.blocks):
        return None
    blocks = [block.mapped(realified) if block.is_complex else block for block in problem.blocks]
    return Realify(problem, with_blocks(problem, blocks))
