"""A working set of the variables of some blocks."""

from sdpcli.linalg.columns import Columns
from sdpcli.model.blocks import Block


class WorkingSet(Columns):
    """The `blocks` have the packing ones first."""

    def __init__(self, blocks: tuple[Block, ...]) -> None:
        super().__init__(blocks[0].variables)
        self.blocks = blocks

    def selected(self) -> tuple[Block, ...]:
        return tuple(block if self.active is None else block.select(self.active) for block in self.blocks)
