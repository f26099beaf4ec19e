"""Instances, and certificates made by hand."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from sdpcli.base.arrays import to_dense
from sdpcli.model.blocks import DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock
from sdpcli.model.certificate import Certificate, Witness
from sdpcli.model.instance import Instance
from sdpcli.verify import semidefinite

KINDS = ("diagonal", "factored", "sparse vectors", "sparse", "dense")


def claim(instance, *, lower=0.0, upper=None, x=None, witness=None, **changes):
    """A `stopped` certificate with these bounds, and the objective that follows from them."""
    x = None if x is None else np.asarray(x, float)
    if isinstance(witness, tuple):
        witness = Witness(*(tuple(np.asarray(part) * 1.0 for part in side) for side in witness))
    lower, upper = float(lower), None if upper is None else float(upper)
    bounds = instance.objective.bounds(lower, upper)
    return replace(
        Certificate("optimize", "stopped", 0.05, None, lower, upper, bounds, x, witness), **changes
    )


def total(d):
    return DiagonalBlock(np.ones((1, d)))


def covering(block):
    """min sum(x) subject to this block."""
    return Instance((total(block.variables),), (block,))


def packing(block):
    """min mu subject to this block, and sum(x) >= 1."""
    return Instance((block,), (total(block.variables),))


def incidence(n, edges):
    m = len(edges)
    return sp.csr_array((np.tile([1.0, -1.0], m), (np.repeat(np.arange(m), 2), np.ravel(edges))), (m, n))


def cycle(n):
    return incidence(n, np.c_[np.arange(n), (np.arange(n) + 1) % n])


def hypercube(dimension):
    """Its Laplacian has the eigenvalues 0, 2, ..., 2 * dimension."""
    nodes = np.arange(2**dimension)
    edges = np.concatenate([np.c_[nodes, nodes ^ (1 << bit)] for bit in range(dimension)])
    return incidence(len(nodes), edges[edges[:, 0] < edges[:, 1]])


def gaussian(rng, shape, is_complex=False):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def as_kind(kind, vectors, **rest):
    """The block whose A_i is the sum of v v* over `vectors[i]`, of shape (d, rank, n), or its diagonal."""
    d, rank, n = vectors.shape
    if kind == "diagonal":
        return DiagonalBlock((abs(vectors) ** 2).sum(axis=1).T, **rest)
    if kind in ("factored", "sparse vectors"):
        rows = vectors.reshape(-1, n)
        owner = np.repeat(np.arange(d), rank)
        return FactoredBlock(rows if kind == "factored" else sp.csr_array(rows), owner, d, **rest)
    stack = np.einsum("irj,irk->ijk", vectors, vectors.conj())
    stack = (stack + stack.conj().transpose(0, 2, 1)) / 2
    if kind == "dense":
        return DenseBlock(stack, **rest)
    where = np.nonzero(np.triu(stack))
    return SparseBlock(*where, stack[where], (d, n), **rest)


def random_block(rng, kind, d, is_complex=False):
    n = int(rng.integers(2, 4))
    root = gaussian(rng, (n, n + 2), is_complex)
    full = root @ root.conj().T
    full = (full + full.conj().T) / 2
    bound = [None, rng.uniform(0.5, 2, n), full, sp.csr_array(full)][rng.integers(4)]
    ignore = gaussian(rng, (1, n), is_complex) if rng.random() < 0.4 else None
    return as_kind(kind, gaussian(rng, (d, 2, n), is_complex), bound=bound, ignore=ignore)


def random_part(rng, block):
    if block.is_rows:
        return rng.random(block.size)
    return gaussian(rng, (block.size, 2), block.is_complex or rng.random() < 0.2)


def spectrum(block, x):
    """The eigenvalues of the pencil (A(x), B), off the ignored directions."""
    basis = np.eye(block.size) if block.ignore is None else la.null_space(block.ignore.conj())
    a, b = (basis.conj().T @ to_dense(matrix) @ basis for matrix in (block.combine(x), block.bound_matrix()))
    return la.eigvalsh(a, b)


class Streamed:
    """An instance that can only be seen `step` variables at a time."""

    def __init__(self, instance, step):
        self._instance, self._step = instance, step
        self.variables, self.outline = instance.variables, instance.outline

    def chunks(self):
        for first in range(0, self.variables, self._step):
            yield first, self._instance.select(np.arange(first, min(self.variables, first + self._step)))


def only_large_methods(monkeypatch, assurance):
    """Decide even a small sparse block by its factor alone, or by the randomised test alone."""
    for rows in ("ALWAYS_DENSE", "DENSE_UP_TO", "EXTENDED_UP_TO"):
        monkeypatch.setattr(semidefinite, rows, 0)
    for work in ["RANDOMISED_WORK"] if assurance == "proved" else ["QUICK_WORK", "PATIENT_WORK"]:
        monkeypatch.setattr(semidefinite, work, -1)
