"""Random instances, and HDF5 files written without the project's writer."""

import h5py
import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import to_dense
from sdpcli.model.blocks import DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock
from sdpcli.model.instance import Instance

STYLES = ("diagonal", "diagonal csr", "factored", "factored csr", "owned", "owned csr", "sparse", "dense")


def random_block(rng, style, variables, size, *, imaginary=False, **conditions):
    """Return a block, and its matrices (d, n, n) by plain arithmetic."""
    kind, compress = style.split()[0], sp.csr_array if "csr" in style else np.asarray

    def draw(*shape):
        values = rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if imaginary else 0)
        return values * (rng.random(shape) < 0.7)

    if kind == "diagonal":
        matrix = abs(draw(size, variables))
        return DiagonalBlock(compress(matrix), **conditions), np.array([np.diag(c) for c in matrix.T])
    owner = np.arange(variables) if kind == "factored" else rng.integers(variables, size=2 * variables + 1)
    vectors = draw(len(owner), size)
    matrices = np.zeros((variables, size, size), vectors.dtype)
    np.add.at(matrices, owner, vectors[:, :, None] * vectors[:, None, :].conj())
    if kind == "factored":
        return FactoredBlock(compress(vectors), **conditions), matrices
    if kind == "owned":
        return FactoredBlock(compress(vectors), owner, variables, **conditions), matrices
    if kind == "dense":
        return DenseBlock(matrices, **conditions), matrices
    entries = rng.permutation(np.argwhere(np.triu(matrices))).T
    return SparseBlock(*entries, matrices[tuple(entries)], (variables, size), **conditions), matrices


def random_instance(rng):
    """Return an unchecked instance with every feature at random, and each block's matrices."""
    variables, blocks, matrices = int(rng.integers(1, 12)), [], []
    packing = int(rng.integers(1, 3))
    for index in range(packing + int(rng.integers(1, 3))):
        size = int(rng.integers(1, 6))
        definite = np.eye(size) + np.ones((size, size))
        bounds = (None, rng.random(size) + 0.5, definite, sp.csr_array(definite))
        block, expected = random_block(
            rng,
            rng.choice(STYLES),
            variables,
            size,
            imaginary=rng.random() < 0.3,
            bound=bounds[rng.integers(4)],
            ignore=rng.standard_normal((2, size)) if size > 2 and rng.random() < 0.4 else None,
            limit=0 < index < packing,
        )
        blocks.append(block)
        matrices.append(expected)
    return Instance(tuple(blocks[:packing]), tuple(blocks[packing:])), matrices


def matrices_of(block):
    return np.array([to_dense(block.combine(unit)) for unit in np.eye(block.variables)])


def write_plain(path, packing, covering, variables, **attributes):
    """Write blocks given as dicts of the attributes `kind`, `size` and `limit`, and of members."""
    with h5py.File(path, "w") as root:
        root.attrs.update({"format": "sdpcli-instance", "version": 1, "variables": variables} | attributes)
        for side, block in (("packing", packing), ("covering", covering)):
            group = root.create_group(f"{side}/0")
            for name, value in block.items():
                if name in ("kind", "size", "limit"):
                    group.attrs[name] = value
                elif sp.issparse(value):
                    inner = group.create_group(name)
                    inner.update(data=value.data, indices=value.indices, indptr=value.indptr)
                    inner.attrs["shape"] = value.shape
                else:
                    group[name] = value
    return path


def total(variables):
    return {"kind": "diagonal", "size": 1, "matrix": np.ones((1, variables))}


VECTORS = np.array([[1.0, 0.0], [2.0, 3.0], [0.0, 4.0]])
OUTER = VECTORS[:, :, None] * VECTORS[:, None, :]


def write_design(path, **changes):
    """Write three variables with the rank-one matrices `OUTER`, or with the given covering members."""
    block = {"kind": "factored", "size": 2, "vectors": VECTORS} | changes
    return write_plain(path, total(3), {k: v for k, v in block.items() if v is not None}, 3)
