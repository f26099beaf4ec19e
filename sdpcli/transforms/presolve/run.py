"""The order of presolve's steps, and the answers that they can already give."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sdpcli.backends.choice import choose
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.certify.bounds import empty_part
from sdpcli.certify.start import relative_traces, row_weights
from sdpcli.linalg.nullspace import Kernel, kernel
from sdpcli.model.blocks import Block
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.transforms.presolve.free import FreeVariables
from sdpcli.transforms.presolve.kernels import bound_kernel, common_cut, feels, fence, uncovered
from sdpcli.transforms.presolve.realify import realify
from sdpcli.transforms.presolve.renumbering import renumber
from sdpcli.transforms.presolve.restriction import DropRows, DropVariables, RowCut
from sdpcli.transforms.presolve.scaling import reciprocal, scale
from sdpcli.transforms.transform import Chain

MANY, SAMPLE_STEP = 50_000, 17


@dataclass(frozen=True)
class Presolved:
    """The problem that `chain` ends with has no covering block if mu* = 0.

    If nothing covers, `uncovered` has a part for each of its covering blocks: a direction that no matrix
    reaches, and that a bound asks for.
    """

    chain: Chain[PositiveSDP]
    uncovered: tuple[Array, ...] | None = None

    def refutation(self, rng: np.random.Generator) -> Witness:
        """Return `uncovered` as a witness for the instance as given."""
        assert self.uncovered is not None
        packing = tuple(empty_part(b) if b.limit else _spread(b, rng) for b in self.chain.problem.packing)
        return self.chain.undo_witness(Witness(packing, self.uncovered))


def presolve(instance: PositiveSDP, rng: np.random.Generator, tick: Callable[[], None]) -> Presolved:
    chain = Chain(instance).then(realify(instance))
    chain = chain.then(scale(chain.problem))
    chain = chain.then(renumber(chain.problem))
    tick()
    nulls = [bound_kernel(block) for block in chain.problem.packing]
    chain = chain.then(_drop_forced(chain.problem, nulls, rng))
    tick()

    problem = chain.problem
    covers = relative_traces(problem.covering)
    weights = reciprocal(covers)
    cuts = [_packing_cut(block, null) for block, null in zip(problem.packing, nulls, strict=True)]
    for block in problem.covering:
        tick()
        cut, direction = _covering_cut(block, weights, rng)
        if direction is not None:
            return Presolved(
                chain, tuple(direction if b is block else empty_part(b) for b in problem.covering)
            )
        cuts.append(cut)
    if any(cuts):
        chain = chain.then(DropRows(problem, cuts))
        problem = chain.problem
        if not problem.covering:
            return Presolved(chain)
        covers = relative_traces(problem.covering)
    tick()

    free = np.logical_and.reduce([covers > 0, *(~_costs(block, rng) for block in problem.packing)])
    if free.any():
        _refuse_free_means(problem, free)
        chain = chain.then(FreeVariables(problem, free, weights, rng))
        problem = chain.problem
        if not problem.covering:
            return Presolved(chain)
        covers = relative_traces(problem.covering)
    return Presolved(chain if covers.min() > 0 else chain.then(DropVariables(problem, covers > 0)))


def _refuse_free_means(problem: PositiveSDP, free: Array) -> None:
    for block in problem.covering:
        if block.has_mean and (relative_traces((block,))[free] > 0).any():
            raise InputError(
                f"a variable that costs nothing adds to a block with the {block.mean} mean, so no x is best; "
                "give every such variable a cost."
            )


def _costs(block: Block, rng: np.random.Generator) -> Array:
    """Return whether each variable's matrix is nonzero off the ignored directions."""
    return relative_traces((block,)) > 0 if block.ignore is None else feels(block, _spread(block, rng))


def _drop_forced(
    problem: PositiveSDP, nulls: list[Kernel | None], rng: np.random.Generator
) -> DropVariables | None:
    if not any(nulls):
        return None
    fences = tuple(fence(block, null, rng) for block, null in zip(problem.packing, nulls, strict=True))
    forced = np.logical_or.reduce([feels(b, part) for b, part in zip(problem.packing, fences, strict=True)])
    return DropVariables(problem, ~forced, fences) if forced.any() else None


def _packing_cut(block: Block, null: Kernel | None) -> RowCut | None:
    if block.ignore is not None and np.linalg.matrix_rank(block.ignore) == block.size:
        return RowCut(np.empty(0, int))
    if null is None:
        return None
    if block.is_rows:
        return RowCut(np.flatnonzero(block.bound_diagonal()))
    return common_cut(block, null, block.combine(reciprocal(relative_traces((block,)))))


def _covering_cut(
    block: Block, weights: Array, rng: np.random.Generator
) -> tuple[RowCut | None, Array | None]:
    """Return what remains of a covering block, or a direction in it that nothing covers."""
    asks = block.bound_diagonal() > 0
    if block.is_rows:
        # Each row has its own scale, and slightly negative entries must not cancel its positive ones.
        missed = asks & (block.mapped(_positive_part).combine(weights).diagonal() <= 0)
        return None if asks.all() else RowCut(np.flatnonzero(asks)), missed * 1.0 if missed.any() else None
    if block.ignore is not None and np.linalg.matrix_rank(block.ignore) == block.size:
        return RowCut(np.empty(0, int)), None
    if block.has_mean and block.is_local and block.variables > MANY:  # a sample that spans settles it
        some = block.select(np.arange(0, block.variables, SAMPLE_STEP))
        if not kernel(some.combine(reciprocal(relative_traces((some,))))):
            return None, None
    x = reciprocal(relative_traces((block,)))
    null = kernel(block.combine(x))
    if null and (direction := uncovered(block, null)) is not None:
        return None, direction
    if block.has_mean:
        return None, None
    cut = common_cut(block, null, block.bound_matrix()) if null else None
    rest = block if cut is None else cut.apply(block)
    return (RowCut(np.empty(0, int)) if rest is not None and _asks_nothing(rest, x, rng) else cut), None


def _asks_nothing(block: Block, x: Array, rng: np.random.Generator) -> bool:
    """Whether the bound is negative semidefinite, so that x = 0 covers."""
    bound, diagonal = block.bound_matrix(), block.bound_diagonal()
    if diagonal.min() > 0 and (block.bound is None or block.bound.ndim == 1):
        return False
    if block.ignore is None:
        if diagonal.max() > 0 or (abs(bound) @ np.ones(block.size))[diagonal == 0].any():
            return False
    elif block.bound_inner(_spread(block, rng)) > 0:
        return False
    if block.is_rows or not abs(bound).max():
        return True
    pencil = choose(block).pencil(block, True, rng)
    pencil.load(x)
    natural = abs(bound).max() / max(block.combine(x).diagonal().max(), 1e-300)
    return pencil.largest_eigenvalue(natural) <= 1e-12 * natural


def _positive_part(block: Block) -> Block:
    matrix = block.diagonals()
    if (matrix if isinstance(matrix, np.ndarray) else matrix.data).min(initial=0.0) >= 0:
        return block
    return replace(block, matrix=matrix * (matrix > 0))  # type: ignore[call-arg]


def _spread(block: Block, rng: np.random.Generator) -> Array:
    """Return a witness part that every nonzero matrix of the block feels."""
    weights = row_weights(block)
    if block.is_rows:
        return weights
    part = np.eye(block.size) if block.size <= 16 else rng.standard_normal((block.size, 8))
    part *= np.sqrt(weights)[:, None]
    return part if block.ignore is None else part - np.linalg.pinv(block.ignore) @ (block.ignore @ part)
