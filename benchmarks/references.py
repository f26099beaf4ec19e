"""What an instance's optimum and a whole answer's value are, by Clarabel and by dense NumPy."""

import math
import warnings

import cvxpy as cp
import numpy as np
import scipy.linalg as la

from sdpcli.base.arrays import to_dense


def dense(block):
    """Return the real (d, n, n) matrices and the bound, on the directions that are not ignored."""
    stack = [to_dense(block.combine(unit)) for unit in np.eye(block.variables)]
    stack = np.array([*stack, to_dense(block.bound_matrix())])
    if block.ignore is not None:
        basis = la.null_space(block.ignore.conj())
        stack = basis.conj().T @ stack @ basis
    if np.iscomplexobj(stack):
        stack = np.block([[stack.real, -stack.imag], [stack.imag, stack.real]])
    return stack[:-1], stack[-1]


def least_mu(instance):
    """Return mu*, or None if Clarabel is unsure."""
    x, mu, constraints = cp.Variable(instance.variables, nonneg=True), cp.Variable(nonneg=True), []
    for k, block in enumerate(instance.blocks):
        matrices, bound = dense(block)
        size = len(bound)
        total = cp.reshape(x @ matrices.reshape(len(matrices), -1), (size, size), order="C")
        if block.mean == "geometric":
            constraints.append(cp.log_det(total) >= np.linalg.slogdet(bound)[1])
        elif block.mean == "harmonic":
            constraints.append(cp.matrix_frac(np.linalg.cholesky(bound), total) <= size)
        else:
            packs = k < len(instance.packing)
            slack = (1 if block.limit else mu) * bound - total if packs else total - bound
            constraints.append(cp.diag(slack) >= 0 if block.is_rows else slack >> 0)
    problem = cp.Problem(cp.Minimize(mu), constraints)
    with warnings.catch_warnings(action="ignore"):
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return None
    return {cp.OPTIMAL: problem.value, cp.INFEASIBLE: math.inf}.get(problem.status)


def whole_value(instance, point):
    """Return the objective at a whole answer, or None if it is not whole or breaks its counts."""
    whole, objective = instance.whole, instance.objective
    packing, covering = ([dense(block) for block in side] for side in (instance.packing, instance.covering))
    if whole.kind == "signs":
        cost, bound = packing[0][0][0, 0, 0], covering[0][1]
        return objective.value(cost * point @ bound @ point) if set(point) <= {-1, 1} else None
    if (point % 1).any() or point.min() < 0:
        return None
    load = max(la.eigvalsh(np.tensordot(point, matrices, 1), bound)[-1] for matrices, bound in packing)
    level = min(
        _mean(block.mean, la.eigvalsh(np.tensordot(point, matrices, 1), bound))
        for block, (matrices, bound) in zip(instance.covering, covering, strict=True)
    )
    if objective.sense == "min":
        return objective.value(load) if level >= 1 - 1e-12 else None
    return objective.value(whole.total / level) if load <= whole.total * (1 + 1e-12) and level > 0 else None


def _mean(mean, values):
    if mean == "least" or values.min() <= 0:
        return values.min()
    return np.exp(np.log(values).mean()) if mean == "geometric" else 1 / (1 / values).mean()
