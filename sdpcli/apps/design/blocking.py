"""Blocks of runs, such as days or batches. Each has an effect of its own, which is a term of the model."""

import numpy as np

from sdpcli.apps.numerics.rounding import UNIT
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory

MOST_BLOCKS = 1000


def block_sizes(blocks: tuple[int, ...], runs: int | None) -> tuple[int, ...]:
    """`blocks` is their sizes, or one number that counts them."""
    if len(blocks) != 1:
        if blocks and runs not in (None, sum(blocks)):
            raise InputError(f"--blocks adds up to {sum(blocks)} runs, not {runs}; leave out --runs.")
        return blocks
    (count,) = blocks
    if runs is None:
        raise InputError(f"--blocks {count} needs the size of the plan; give --runs, or sizes such as 6,6,4.")
    size, spare = divmod(runs, count)
    if spare:
        nearly = ",".join([str(size + 1)] * spare + [str(size)] * (count - spare))
        remedy = f"give their sizes, as in --blocks {nearly}" if size else "give fewer blocks"
        raise InputError(f"{runs} runs do not make {count} equal blocks; {remedy}.")
    return (size,) * count


def block_contrasts(sizes: tuple[int, ...], done: int) -> Array:
    """Return Helmert's contrasts (blocks, effects), which have mean 0 and mean square 1 over a plan's runs.

    The runs that are `done` are one more block, the last.
    """
    counts = [*sizes, *[done] * bool(done)]
    total = sum(counts)
    contrasts = np.zeros((len(counts), len(counts) - 1))
    for k, size in enumerate(counts[1:], start=1):
        before = sum(counts[:k])
        contrasts[:k, k - 1] = np.sqrt(total * size / (before * (before + size)))
        contrasts[k, k - 1] = -np.sqrt(total * before / (size * (before + size)))
    return contrasts


def contrast_errors(sizes: tuple[int, ...], done: int, roots: Array | None) -> Array:
    contrasts = block_contrasts(sizes, done)
    if roots is None and np.isin(contrasts, (-1, 0, 1)).all() and sum(sizes) + done < 2**26:
        return np.zeros(contrasts.shape[1])
    return 4 * UNIT * abs(contrasts).max(axis=0) * (1.0 if roots is None else roots.max())


def in_blocks(vectors: Array, roots: Array | None, sizes: tuple[int, ...], done: int) -> Array:
    """Return the candidates once for each block and then the `done` rows, each with its block's contrasts."""
    contrasts = block_contrasts(sizes, done)
    count = len(vectors) - done
    entries = count * len(sizes) * (vectors.shape[1] + len(contrasts))
    require_memory(16 * entries, f"{count:,} candidates in {len(sizes):,} blocks")
    rows = np.r_[np.tile(np.arange(count), len(sizes)), np.arange(count, count + done)]
    effects = np.repeat(contrasts, [count] * len(sizes) + [done] * bool(done), axis=0)
    return np.hstack([vectors[rows], effects if roots is None else effects * roots[rows, None]])
