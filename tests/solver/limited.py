"""Seeded instances with limits of every kind, and their optima by Clarabel."""

import math

import clarabel
import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import to_dense
from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance

ROOMY = ("caps", "rows", "matrix", "matrix and rows", "robust mean", "linear")
TIGHT = ("equalities", "equalities and matrix", "linear equalities")


def limited(kind, seed, d=40, n=4, share=1.0):
    """A random point keeps to the limits, which bind at the optimum. `share` scales them."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0.5, 1.5, d)

    def rows(matrix, factor, **more):
        return DiagonalBlock(matrix, bound=factor * (matrix @ x), **more)

    def table():
        return rng.integers(1, 9, (n, d)) * np.maximum(rng.random((n, d)) < 0.4, np.eye(n, d))

    def matrices(factor, **more):
        vectors = rng.standard_normal((d, n))
        return FactoredBlock(vectors, bound=factor * (vectors.T * x) @ vectors, **more)

    cost, equal = DiagonalBlock(rng.uniform(1, 9, (1, d))), table()
    caps, cover = rows(sp.eye_array(d, format="csr"), 1.2 * share, limit=True), matrices(0.9)
    some, matrix = rows(table(), 0.95 * share, limit=True), matrices(0.95 * share, limit=True)
    at_most, at_least = rows(equal, share, limit=True), rows(equal, 1.0)
    return Instance(
        *{
            "caps": ((cost, caps), (cover,)),
            "rows": ((cost, some), (cover,)),
            "matrix": ((cost, matrix), (cover,)),
            "matrix and rows": ((matrices(1.0), matrix, some), (rows(table(), 0.9), cover)),
            "robust mean": ((matrices(1.0), caps), (rows(np.ones((1, d)), 1.0),)),
            "linear": ((cost, some, caps), (rows(table(), 0.9),)),
            "equalities": ((cost, at_most), (at_least, cover)),
            "equalities and matrix": ((cost, at_most, matrices(1.1, limit=True)), (at_least,)),
            "linear equalities": ((cost, at_most, caps), (at_least,)),
        }[kind]
    )


def optimum(instance):
    d = instance.variables
    matrix, constants, cones = [-np.eye(d, d + 1)], [np.zeros(d)], [clarabel.NonnegativeConeT(d)]
    for k, block in enumerate(instance.blocks):
        columns, rows = (np.arange(block.size),) * 2 if block.is_rows else np.tril_indices(block.size)
        terms = [*map(block.combine, np.eye(d)), block.bound_matrix()]
        terms = np.array([to_dense(a)[rows, columns] * np.where(rows == columns, 1, 2**0.5) for a in terms]).T
        sign = 1 if k < len(instance.packing) else -1
        scaled = sign > 0 and not block.limit
        matrix.append(sign * terms * np.r_[np.ones(d), -scaled])
        constants.append(sign * terms[:, -1] * (not scaled))
        cones.append((clarabel.NonnegativeConeT if block.is_rows else clarabel.PSDTriangleConeT)(block.size))
    options = clarabel.DefaultSettings()
    options.verbose = False
    data = sp.csc_matrix((d + 1, d + 1)), np.eye(d + 1)[d], sp.csc_matrix(np.vstack(matrix))
    solution = clarabel.DefaultSolver(*data, np.concatenate(constants), cones, options).solve()
    return math.inf if "Infeasible" in str(solution.status) else solution.obj_val
