"""Products of tall blocks of columns with themselves."""

import numpy as np

from sdpcli.base.arrays import Array, row_chunks
from sdpcli.kernels.dense import new_block, scaled_rows
from sdpcli.kernels.threads import in_parallel, one_blas_thread


def gram(left: Array, right: Array, weights: Array | None = None) -> Array:
    """Return `left`' diag(`weights`) `right`. BLAS shares out so short a product badly, so our threads do."""

    def share(rows: slice) -> Array:
        return left[rows].T @ (right[rows] if weights is None else scaled_rows(right[rows], weights[rows]))

    with one_blas_thread():
        parts = in_parallel(share, row_chunks(len(left), 4 * left.shape[1]), left.size * right.shape[1] / 16)
    return np.sum(parts, axis=0, dtype=float)


def mixed(block: Array, mix: Array) -> Array:
    """Return `block` @ `mix` in the precision of `block`, in the same way."""
    out = new_block((len(block), mix.shape[1]), block.dtype)
    mix = mix.astype(block.dtype)

    def share(rows: slice) -> None:
        np.matmul(block[rows], mix, out=out[rows])

    with one_blas_thread():
        in_parallel(share, row_chunks(len(block), 4 * block.shape[1]), block.size * mix.shape[1] / 16)
    return out


def principal_part(block: Array, share: float, weights: Array | None = None) -> Array:
    """Drop the principal directions of a real (n, k) block that together hold at most `share` of its mass.

    The mass is the sum of the rows' squared norms, times their `weights`.
    """
    masses, directions = np.linalg.eigh(gram(block, block, weights))
    dropped = np.count_nonzero(np.cumsum(masses[:-1]) <= share * masses.sum())
    return mixed(block, directions[:, dropped:]) if dropped else block
