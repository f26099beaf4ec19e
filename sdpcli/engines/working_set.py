"""A working set: most variables of a design or a cover end at zero, and only need pricing now and then."""

from dataclasses import dataclass

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.model.blocks import Block

MANY, SAMPLE_STEP = 500_000, 101


@dataclass
class WorkingSet:
    """The `active` variables of some `blocks`, packing first. None stands for all."""

    blocks: tuple[Block, ...]
    active: Array | None = None

    def selected(self) -> tuple[Block, ...]:
        return tuple(block if self.active is None else block.select(self.active) for block in self.blocks)

    def everywhere(self, x: Array) -> Array:
        return x if self.active is None else scattered(x, self.active, self.blocks[0].variables)


def highest(values: Array, count: int) -> Array:
    """Return the places of the `count` highest values."""
    if count >= len(values):
        return np.arange(len(values))
    if len(values) > max(MANY, 30 * count):  # a sample gives a cut-off, which saves two copies of them all
        sample = np.sort(values[::SAMPLE_STEP])
        above = np.flatnonzero(values >= sample[-2 * count // SAMPLE_STEP - 20])
        if count < len(above) < len(values) / 2:
            return above[np.argpartition(-values[above], count)[:count]]
    return np.argpartition(-values, count)[:count]


def scattered(values: Array, places: Array, length: int) -> Array:
    out = np.zeros(length)
    out[places] = values
    return out
