"""Small random instances with the awkward features of real data, each determined by its seed."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array
from sdpcli.model.blocks import Block, DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock
from sdpcli.model.instance import Instance
from sdpcli.model.validation.checks import checked
from sdpcli.transforms.presolve.blocks import rescaled


def random_instance(seed: int, *, awkward: bool = True, largest: int = 8, most: int = 40) -> Instance:
    """Return an instance with blocks up to size `largest` and up to `most` variables.

    An `awkward` one may have zero, free and duplicate variables, empty rows, common kernels, singular bounds,
    complex entries, limits, and scales of 1e-80 to 1e80 by side, variable or row. Its entries are small
    integers before any scaling, and then only by powers of two, so that what is singular is exactly so.
    """
    rng = np.random.default_rng(seed)

    def sometimes(chance: float) -> bool:
        return awkward and rng.random() < chance

    d = 1 if sometimes(0.04) else int(rng.integers(2, most + 1))
    source = rng.integers(0, max(1, d // 2), d) if sometimes(0.15) else np.arange(d)
    sides = []
    for covering in (False, True):
        absent = rng.random(d) < (0.2 if sometimes(0.15 if covering else 0.08) else 0.0)
        blocks = [
            _block(rng, source, absent | (rng.random(d) < 0.3 * (k > 0)), covering, largest, awkward)
            for k in range(int(rng.choice([1, 1, 1, 2, 3])))
        ]
        if not covering and sometimes(0.12):
            caps = 2.0 ** rng.integers(-4, 5) * np.ones(d)
            blocks.append(DiagonalBlock(sp.eye_array(d, format="csr"), bound=caps, limit=True))
        sides.append(blocks)

    spread = 133 if sometimes(0.1) else 0
    variables = 2.0 ** rng.integers(-spread, spread + 1, d)
    for blocks in sides:
        roots = variables * 2.0 ** (rng.integers(-133, 134) if sometimes(0.1) else 0)
        if sometimes(0.1):
            roots = roots * 2.0 ** rng.integers(-10, 11, d)  # a width of up to 1e12
        for k, block in enumerate(blocks):
            spread = 133 if sometimes(0.1) else 0
            rows = 2.0 ** rng.integers(-spread, spread + 1, block.size)
            if spread or (roots != 1).any():
                blocks[k] = rescaled(block, roots, rows=rows)
    return checked(Instance(tuple(sides[0]), tuple(sides[1])))


def _block(
    rng: np.random.Generator, source: Array, absent: Array, covering: bool, largest: int, awkward: bool
) -> Block:
    def sometimes(chance: float) -> bool:
        return awkward and rng.random() < chance

    def draw(*shape: int) -> Array:
        return rng.integers(-4, 5, shape) + (1j * rng.integers(-4, 5, shape) if is_complex else 0.0)

    d, n = len(source), int(rng.integers(1, largest + 1))
    kind, is_complex = rng.choice(["diagonal", "factored", "sparse", "dense"]), sometimes(0.12)
    if kind == "diagonal":
        matrix = rng.integers(1, 10, (n, d)) * (rng.random((n, d)) < 0.6) * 1.0
        matrix[rng.integers(0, n, d), np.arange(d)] += 1
        matrix = matrix[:, source] * ~absent
        bound = rng.integers(1 - sometimes(0.2), 5, n) * 1.0 if rng.random() < 0.5 else None
        return DiagonalBlock(sp.csr_array(matrix) if rng.random() < 0.5 else matrix, bound=bound)

    rank = int(rng.choice([1, 1, 2, n]))
    vectors = draw(d, rank, n) * (rng.random((d, rank, n)) < rng.choice([0.4, 1.0]))
    vectors[np.arange(d), 0, rng.integers(0, n, d)] = 5
    vectors = vectors[source] * ~absent[:, None, None]
    bound, ignore, form = None, None, rng.random()
    if form < 0.2:
        bound = rng.integers(1 - sometimes(0.3), 5, n) * 1.0
    elif form < 0.5:
        root = draw(n, n)
        bound = root @ root.conj().T + np.eye(n) * (1 - 20 * (covering and sometimes(0.3)))
    if sometimes(0.15):  # one more row, in which the block is empty, or which is minus the sum of the others
        lift = np.vstack([np.eye(n), -np.ones(n) * rng.integers(0, 2)])
        bound = np.eye(n) if bound is None else np.diag(bound) if bound.ndim == 1 else bound
        vectors, bound, n = vectors @ lift.T, lift @ bound @ lift.T, n + 1
    elif n > 1 and sometimes(0.12):
        ignore = np.ones((1, n)) if rng.random() < 0.5 else draw(1, n)

    block: Block = FactoredBlock(vectors.reshape(-1, n), np.repeat(np.arange(d), rank), d)
    matrices = vectors.transpose(0, 2, 1) @ vectors.conj()
    if kind == "dense":
        block = DenseBlock(matrices)
    elif kind == "sparse":
        variable, row, col = np.nonzero(np.triu(matrices))
        block = SparseBlock(variable, row, col, matrices[variable, row, col], (d, n))
    return replace(block, bound=bound, ignore=ignore)
