"""Dense reference computations, and short ways to start the paper's method."""

import numpy as np

from sdpcli.engines.paper.algorithm import Constants, Run
from sdpcli.engines.paper.choice import choose_oracles
from sdpcli.engines.paper.form import standard_form
from sdpcli.model.blocks import DenseBlock, DiagonalBlock
from sdpcli.model.instance import Instance


def dense(packing, covering):
    """Return the instance of (d, n, n) matrices, or of (n, d) rows."""
    blocks = (DenseBlock(side) if side.ndim == 3 else DiagonalBlock(side) for side in (packing, covering))
    return Instance(*((block,) for block in blocks))


def start(instance, eps=0.05, oracle="auto"):
    form = standard_form(instance, eps / 100)
    return Run(form, Constants.of(form, eps), *choose_oracles(form, eps, oracle, np.random.default_rng(0)))


def as_matrices(side):
    return side if side.ndim == 3 else np.array([np.diag(column) for column in side.T])


def gradient(matrices, x, sign):
    """Return lines 7 or 8 of Algorithm 1."""
    values, vectors = np.linalg.eigh(sign * np.tensordot(x, matrices, 1))
    weights = np.exp(values - values.max())
    return np.tensordot(matrices, (vectors * weights) @ vectors.T / weights.sum(), 2)


def random_matrices(count, size, rank, seed):
    factors = np.random.default_rng(seed).standard_normal((count, size, rank))
    return factors @ factors.mT / size
