"""Where a method starts when nothing is known: every variable about equally heavy."""

from weakref import WeakKeyDictionary

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.model.blocks import Block
from sdpcli.model.positive import PositiveSDP

_traces: WeakKeyDictionary[Block, Array] = WeakKeyDictionary()


def row_weights(block: Block) -> Array:
    """Return the reciprocals of the bound's diagonal, with the least of them standing in for a zero's."""
    bound = abs(block.bound_diagonal())
    return 1 / np.where(bound > 1e-305, bound, max(bound.max(), 1e-305) if bound.any() else 1.0)


def relative_traces(blocks: tuple[Block, ...]) -> Array:
    """Return each variable's trace over `blocks`, with every row measured against its bound. Read only."""
    for block in blocks:
        if block not in _traces:  # a pass over all the data, which presolve and the methods both need
            _traces[block] = block.inner(row_weights(block))
    return sum((_traces[block] for block in blocks[1:]), _traces[blocks[0]])


def starting_point(problem: PositiveSDP, *, safe: bool = False) -> Array:
    """Give each variable the same packing trace, as the paper does with the largest eigenvalue.

    At a great width, C(x) can then be singular to within rounding. A `safe` point evens out its traces.
    """
    traces = relative_traces(problem.covering if safe else problem.packing)
    return 1 / np.maximum(traces, 1e-200) / len(traces)
