"""Decide whether every matrix in a ball is positive semidefinite off the ignored directions."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array
from sdpcli.verify.balls import Ball, values
from sdpcli.verify.directions import orthonormal, project, unit_rows
from sdpcli.verify.factor import Bordered, Outcome, by_cholesky, by_stacked_cholesky
from sdpcli.verify.lanczos import by_lanczos
from sdpcli.verify.verdict import Assurance

ALWAYS_DENSE = 300
DENSE_UP_TO = 2500
EXTENDED_UP_TO = 1500
"""Rows up to which a sparse matrix is made dense: at once, where that is quicker, in extended precision."""

QUICK_WORK = 1.2e10
PATIENT_WORK = 3e11
"""The multiplications up to which a sparse factorisation comes before the randomised test, and after."""

RANDOMISED_WORK = 3e10
"""The multiplications after which a run of the randomised test is given up."""


def balancing(*matrices: Ball) -> Array:
    """Return the scaling that gives the sum of these matrices' magnitudes a unit diagonal."""
    diagonal = sum(abs(matrix.mid.diagonal()) for matrix in matrices)
    return 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))


def prove(matrix: Ball, ignore: Array, scale: Array) -> tuple[Assurance | None, Array | None]:
    """Return how the claim was confirmed; or None, and perhaps a vector to try against it.

    `matrix` holds the exact symmetric one. Any positive `scale` is sound, since it is a congruence.
    """
    if not len(scale):
        return "proved", None
    matrix = matrix * Ball(scale) * Ball(scale[:, None])
    matrix = matrix + matrix.T  # so that midpoint and radius are symmetric to the last bit
    ignored = unit_rows(Ball(ignore.astype(scale.dtype)) * Ball(scale))
    if not all(np.isfinite(values(part.magnitude)).all() for part in (matrix, ignored)):
        return None, None
    suspect = None
    for assurance, outcome in _attempts(matrix, ignored):
        if outcome.proved:
            return assurance, None
        if outcome.suspect is not None:
            suspect = outcome.suspect.astype(scale.dtype)
            if is_negative(matrix, ignored, suspect):
                break
    return None, None if suspect is None else suspect * scale


def prove_each(larger: Ball, smaller: Ball) -> Array:
    """Mark where `larger` - `smaller` is proved PSD, in (count, n, n) stacks. The others are left open."""
    diagonal = sum(abs(np.einsum("bii->bi", side.mid)) for side in (larger, smaller))
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    stack = (larger - smaller) * Ball(scale[:, None, :]) * Ball(scale[:, :, None])
    stack = stack + stack.map(lambda matrices: matrices.transpose(0, 2, 1))
    magnitude = stack.magnitude
    # A row that is exactly zero is coupled to no other, so any diagonal entry may stand in it.
    which, row = np.nonzero(~magnitude.any(axis=2))
    stack.mid[which, row, row] = 1
    return by_stacked_cholesky(stack) & np.isfinite(magnitude).all(axis=(1, 2))


def is_negative(matrix: Ball, ignored: Ball, vector: Array) -> bool:
    """Whether y' M y < 0 is certain, for the projection y of `vector` off the ignored directions."""
    column = project(orthonormal(ignored), Ball(vector[:, None]))
    return bool((column.T @ (matrix @ column)).upper[0, 0] < 0)


def _attempts(matrix: Ball, ignored: Ball) -> Iterator[tuple[Assurance, Outcome]]:
    """Try the methods that suit the matrix, in turn. Yield what each would show, and how it ended."""
    size = matrix.mid.shape[0]
    if matrix.mid.dtype != np.float64:
        if size <= EXTENDED_UP_TO:
            yield "proved", _by_cholesky(matrix, ignored)
        return
    if size <= ALWAYS_DENSE or not sp.issparse(matrix.mid):
        yield "proved", _by_cholesky(matrix, ignored)
        return
    bordered = Bordered(matrix, ignored)
    if factor := bordered.analysed(QUICK_WORK):
        yield "proved", bordered.by_ldl(factor)
    if size <= DENSE_UP_TO:
        yield "proved", _by_cholesky(matrix, ignored)
        return
    yield "probabilistic", by_lanczos(matrix, *_completion(matrix, ignored), RANDOMISED_WORK)
    if not factor and (factor := bordered.analysed(PATIENT_WORK)):
        yield "proved", bordered.by_ldl(factor)


def _completion(matrix: Ball, ignored: Ball) -> tuple[Ball, Ball]:
    """Return U and X. U'X + X'U vanishes where U y = 0, and with it M is the identity along U, uncoupled."""
    basis = orthonormal(ignored, all_of_them=False)
    image = (matrix.mid @ basis.mid.T).T
    return basis, Ball((image @ basis.mid.T + np.eye(len(image))) / 2 @ basis.mid - image)


def _by_cholesky(matrix: Ball, ignored: Ball) -> Outcome:
    basis, partner = _completion(matrix, ignored)
    if not len(basis.mid):
        return by_cholesky(matrix.dense())
    half = basis.T @ partner
    return by_cholesky(matrix.dense() + (half + half.T))
