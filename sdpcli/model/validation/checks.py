"""The one check of an instance's numbers. Everything after it trusts them."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar, get_args

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Matrix, row_chunks, to_dense
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.base.text import quoted
from sdpcli.model.blocks import Block, DenseBlock, DiagonalBlock, Mean, SparseBlock
from sdpcli.model.directions import independent
from sdpcli.model.instance import Instance
from sdpcli.model.positive import PositiveSDP
from sdpcli.model.validation.canonical import canonical, precision
from sdpcli.model.validation.definite import ROUNDING, TOLERATED, Defect, gravest, matrix_defect
from sdpcli.model.validation.factorise import SMALL_SUPPORT, Examined, examine, examine_together
from sdpcli.model.validation.places import Place, numbered

MOST_MEAN_ROWS = 5000
"""A block with a mean is handled as a dense matrix."""

LEAST_MEAN_BOUND = 1e-14
"""The least eigenvalue that its bound must have, once scaled to a unit diagonal."""

SMALL_ENTRIES = 1 << 12
"""A sparse block with more entries than this is examined by itself."""

FEWEST_TOGETHER = 16
MOST_TOGETHER = 256
"""How many small sparse blocks are examined at once."""

Problem = TypeVar("Problem", bound=PositiveSDP)


def checked(
    instance: Problem,
    first_variable: int = 0,
    *,
    keep_kinds: bool = False,
    places: Sequence[Place] | None = None,
    owned: bool = False,
) -> Problem:
    """Return `instance` in canonical form, or raise `InputError`.

    Args:
        first_variable: the number by which messages call variable 0, when this is a range of an instance.
        keep_kinds: do not turn a block of diagonal matrices into a diagonal block, and allow an instance
            without variables. Ranges of one instance need this to agree with each other.
        places: names for the packing and then the covering blocks, if their numbers will not do.
        owned: the given arrays may be written to, which saves a copy. Otherwise they never are.
    """
    sides = {"packing": instance.packing, "covering": instance.covering}
    for side, given in sides.items():
        if not given:
            raise InputError(f"The instance has no {side} block; it needs at least one on each side.")
    if places is None:
        places = [numbered(side, k, first_variable) for side in sides for k in range(len(sides[side]))]
    pairs = zip(instance.blocks, places, strict=True)
    blocks = [_with_independent_directions(canonical(block, place, owned)) for block, place in pairs]
    packing = len(instance.packing)
    _check_agreement(blocks, places, packing, may_be_empty=keep_kinds)
    _check_description(instance, blocks[0].variables, whole=not keep_kinds and not first_variable)

    blocks = blocks if keep_kinds else [as_diagonal(block) for block in blocks]
    examined = _examined_together(blocks, instance.blocks)
    slight: list[tuple[Defect, Place]] = []
    for k, (original, place) in enumerate(zip(instance.blocks, places, strict=True)):
        if blocks[k].has_mean:
            _check_mean(blocks[k], place, k < packing)
        if k < packing:
            _check_packing_bound(blocks[k], place, max(ROUNDING, 8 * precision(original.bound)))
        blocks[k], defect = semidefinite(blocks[k], place, examined.get(k))
        if defect is not None and defect.share > 8 * precision(*original.members.values()):
            slight.append((defect, place))
    if slight:
        defect, place = max(slight, key=lambda pair: pair[0].share)
        message = f"{place.matrix(defect.variable)} is slightly indefinite: {_describe(defect)}."
        warnings.warn(f"{message} The data is used as given.", InputWarning, stacklevel=2)
    return replace(instance, packing=tuple(blocks[:packing]), covering=tuple(blocks[packing:]))


def _examined_together(blocks: list[Block], originals: Sequence[Block]) -> dict[int, Examined]:
    """Examine the small sparse blocks given in double precision, of which any defect is worth a warning."""
    small = [
        (k, block)
        for k, (block, original) in enumerate(zip(blocks, originals, strict=True))
        if isinstance(block, SparseBlock)
        and block.size <= SMALL_SUPPORT
        and 0 < len(block.value) <= SMALL_ENTRIES
        and block.value.dtype == np.float64
        and 8 * precision(*original.members.values()) < ROUNDING
    ]
    examined: dict[int, Examined] = {}
    for start in range(0, len(small) - FEWEST_TOGETHER + 1, MOST_TOGETHER):
        indices, batch = zip(*small[start : start + MOST_TOGETHER], strict=True)
        if (found := examine_together(batch)) is not None:
            examined.update(zip(indices, found, strict=True))
    return examined


def semidefinite(block: Block, place: Place, examined: Examined | None = None) -> tuple[Block, Defect | None]:
    """Refuse a canonical block's indefinite matrices. Return it with `factors`, and any tolerated defect."""
    defect = None
    if isinstance(block, DiagonalBlock):
        defect = _diagonal_defect(block.matrix)
    elif isinstance(block, SparseBlock | DenseBlock):
        defect, factors = examined or examine(block)
        block = replace(block, factors=factors)
    if defect is not None and defect.share > TOLERATED:
        raise InputError(
            f"{place.matrix(defect.variable)} is not positive semidefinite: {_describe(defect)}, where at "
            f"most {TOLERATED:g} is accepted. {place.advice}"
        )
    return block, defect


def _with_independent_directions(block: Block) -> Block:
    if block.ignore is None or block.directions is not None:
        return block
    ignore, directions = independent(block.ignore)
    return replace(block, ignore=ignore, directions=directions)


def _describe(defect: Defect) -> str:
    return f"it has the eigenvalue {defect.eigenvalue:.6g}, which is {defect.share:.2g} of its norm"


def _check_agreement(blocks: list[Block], places: Sequence[Place], packing: int, may_be_empty: bool) -> None:
    variables = blocks[0].variables
    for k, (block, place) in enumerate(zip(blocks, places, strict=True)):
        if block.variables != variables:
            raise InputError(
                f"{place.block} has {block.variables} variables, but {places[0].block} has {variables}; "
                "every block needs one matrix for each variable."
            )
        if block.limit and k >= packing:
            raise InputError(f"{place.block} is marked `limit`, which only a packing block can be.")
    if variables == 0 and not may_be_empty:
        raise InputError("The instance has no variables; it needs at least one.")
    if all(block.limit for block in blocks[:packing]):
        raise InputError("Every packing block is a `limit`, so nothing is minimised; add one that is not.")


def _check_description(instance: PositiveSDP, variables: int, whole: bool) -> None:
    objective = instance.objective
    if objective.sense not in ("min", "max"):
        raise InputError(f"The objective's sense is {objective.sense!a}; give 'min' or 'max'.")
    if not math.isfinite(objective.scale) or objective.scale == 0:
        raise InputError(f"The objective's scale is {objective.scale}; give a finite number other than 0.")
    if not math.isfinite(objective.offset):
        raise InputError(f"The objective's offset is {objective.offset}; give a finite number.")
    for name, error in (("error", objective.error), ("relative error", objective.relative_error)):
        if not 0 <= error < math.inf:
            raise InputError(f"The objective's rounding {name} is {error}; give a finite number from 0 up.")
    if instance.whole is not None and not 0 < instance.whole.total < math.inf:
        raise InputError(f"The total of a whole answer is {instance.whole.total}; give a positive number.")
    labels = instance.labels if isinstance(instance, Instance) else None
    if whole and labels is not None and len(labels) != variables:
        raise InputError(f"There are {len(labels)} labels for {variables} variables; give one each.")


def _check_mean(block: Block, place: Place, packs: bool) -> None:
    if block.mean not in get_args(Mean):
        means = ", ".join(get_args(Mean))
        raise InputError(f"{place.block} has the mean {quoted(str(block.mean))}; give one of {means}.")
    has = f"{place.block} has the {block.mean} mean"
    if packs:
        raise InputError(f"{has}, which only a covering block can have; remove it.")
    if block.ignore is not None:
        raise InputError(f"{has} and `ignore`; drop one row and column for each ignored direction instead.")
    if block.size > MOST_MEAN_ROWS:
        raise InputError(f"{has} and {block.size:,} rows, past the size cap of {MOST_MEAN_ROWS:,}.")
    diagonal = block.bound_diagonal()
    definite = diagonal.min() > 0
    if definite and block.bound is not None and block.bound.ndim == 2:
        unit = to_dense(block.bound) / np.sqrt(diagonal) / np.sqrt(diagonal)[:, None]
        definite = np.linalg.eigvalsh(unit)[0] > LEAST_MEAN_BOUND
    if not definite:
        raise InputError(f"{has}, which needs a positive definite bound; add a little to its diagonal.")


def _check_packing_bound(block: Block, place: Place, rounding: float) -> None:
    """Not even x = 0 lies below an indefinite bound, so no more than rounding is tolerated here."""
    if block.bound is None:
        return
    if block.bound.ndim == 1 and block.ignore is None:
        row = int(block.bound.argmin())
        if block.bound[row] < 0:
            raise InputError(
                f"{place.block}: the bound is {block.bound[row]:.6g} in row {row}; a packing bound must not "
                f"be negative. {place.advice}"
            )
        return
    defect = matrix_defect(block.bound_matrix(), block.ignore)
    if defect is not None and defect.share > rounding:
        raise InputError(
            f"{place.block}: the bound is not positive semidefinite, as a packing bound must be: "
            f"{_describe(defect)}. {place.advice}"
        )


def _diagonal_defect(matrix: Matrix) -> Defect | None:
    if (matrix.data if sp.issparse(matrix) else matrix).min(initial=0) >= 0:
        return None
    least, greatest = matrix.min(axis=0), matrix.max(axis=0)
    if sp.issparse(matrix):
        least, greatest = least.toarray().ravel(), greatest.toarray().ravel()
    return gravest(np.arange(len(least)), least, np.maximum(greatest, -least))


def as_diagonal(block: Block) -> Block:
    """Return a block of separate linear inequalities as a `DiagonalBlock`, and any other as it is."""
    if block.has_mean or block.ignore is not None or (block.bound is not None and block.bound.ndim == 2):
        return block
    if isinstance(block, SparseBlock):
        diagonal = np.array_equal(block.row, block.col)
    elif isinstance(block, DenseBlock):
        stacks = (block.matrices[chunk] for chunk in row_chunks(block.variables, block.size**2))
        diagonal = all(np.count_nonzero(s) == np.count_nonzero(np.einsum("ijj->ij", s)) for s in stacks)
    else:
        diagonal = False
    if not diagonal:
        return block
    matrix = block.diagonals()
    matrix = matrix if sp.issparse(matrix) else np.ascontiguousarray(matrix)
    return DiagonalBlock(matrix, bound=block.bound, limit=block.limit)
