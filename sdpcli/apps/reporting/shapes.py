"""Tell whether an instance has the form that `make` gives it. A report means nothing of any other."""

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.reporting.answer import Solved
from sdpcli.base.arrays import Array, Matrix
from sdpcli.model.blocks import Block, DiagonalBlock, FactoredBlock
from sdpcli.model.objective import Sense


def require_blocks(solved: Solved, packing: tuple[Block, ...], covering: tuple[Block, ...]) -> None:
    instance = solved.instance
    solved.require(_all_same(instance.packing, packing), "packing")
    solved.require(_all_same(instance.covering, covering), "covering")


def require_objective(solved: Solved, sense: Sense, scale: float = 1.0) -> None:
    objective = solved.instance.objective
    solved.require((objective.sense, objective.scale, objective.offset) == (sense, scale, 0), "objective")


def factored(solved: Solved, block: Block) -> FactoredBlock:
    solved.require(isinstance(block, FactoredBlock), "vectors")
    assert isinstance(block, FactoredBlock)
    return block


def total(count: int) -> DiagonalBlock:
    """The block that adds up x."""
    return DiagonalBlock(np.ones((1, count)))


def identity(count: int) -> Matrix:
    return sp.eye_array(count, format="csr")


def same_matrix(first: Matrix | None, second: Matrix | None) -> bool:
    if first is second or first is None or second is None:
        return first is second
    if first.shape != second.shape:
        return False
    if sp.issparse(first) or sp.issparse(second):
        return not (sp.csr_array(first) != sp.csr_array(second)).nnz
    return np.array_equal(first, second)


def _all_same(found: tuple[Block, ...], expected: tuple[Block, ...]) -> bool:
    return len(found) == len(expected) and all(map(_same_block, found, expected))


def _same_block(found: Block, expected: Block) -> bool:
    def outline(block: Block) -> tuple[object, ...]:
        return block.kind, block.variables, block.limit, block.mean

    return (
        outline(found) == outline(expected)
        and all(map(same_matrix, _members(found), _members(expected)))
        and (found.bound is expected.bound or same_matrix(found.bound_matrix(), expected.bound_matrix()))
        and same_matrix(_ignored(found), _ignored(expected))
    )


def _members(block: Block) -> list[Matrix]:
    if isinstance(block, FactoredBlock):
        return [block.vectors, np.arange(block.variables) if block.owner is None else block.owner]
    return list(block.members.values())


def _ignored(block: Block) -> Array | None:
    """Return the ignored directions, whatever their lengths."""
    return None if block.ignore is None else block.ignore / abs(block.ignore).max(axis=1, keepdims=True)
