"""Plain dense references for the SDPA and MPS tests."""

import io

import clarabel
import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sdpcli.base.arrays import to_dense
from sdpcli.formats.instances.files import parse_instance
from sdpcli.formats.instances.sdpa import write_sdpa
from sdpcli.instances import public


def parsed(text, name, **options):
    return public(parse_instance(text.encode(), name, **options))


def matrices(block):
    """Return the block's (d, n, n) matrices."""
    return np.array([to_dense(block.combine(unit)) for unit in np.eye(block.variables)])


def minimise(costs, inequalities):
    """Return x and the least costs'x with sum_i x_i F[i] >= F[0], for each real stack F of matrices."""
    tables, cones = [], []
    for stack in inequalities:
        col, row = np.tril_indices(stack.shape[1])
        tables.append((stack[:, row, col] * np.where(row == col, 1, np.sqrt(2))).T)
        cones.append(clarabel.PSDTriangleConeT(stack.shape[1]))
    table, settings = -np.vstack(tables), clarabel.DefaultSettings()
    settings.verbose = False
    quadratic, linear = sp.csc_matrix((len(costs), len(costs))), sp.csc_matrix(table[:, 1:])
    answer = clarabel.DefaultSolver(quadratic, np.array(costs), linear, table[:, 0], cones, settings).solve()
    assert "Solved" in str(answer.status)
    return np.array(answer.x), answer.obj_val


def optimum(instance):
    """Return x and mu*."""
    count = instance.variables
    inequalities = [np.eye(count + 2)[:, i, None, None] for i in range(1, count + 2)]
    for block in instance.blocks:
        bound, own = to_dense(block.bound_matrix())[None], matrices(block)
        if block in instance.covering:
            stack = np.r_[bound, own, 0 * bound]
        else:
            stack = np.r_[-bound * block.limit, -own, bound * (not block.limit)]
        if block.ignore is not None:
            basis = scipy.linalg.null_space(block.ignore.conj())
            stack = basis.conj().T @ stack @ basis
        if np.iscomplexobj(stack):
            stack = np.block([[stack.real, -stack.imag], [stack.imag, stack.real]])
        inequalities.append(stack)
    x, mu = minimise(np.eye(count + 1)[-1], inequalities)
    return x[:-1], mu


def value(instance):
    return instance.objective.value(optimum(instance)[1])


def sdpa_text(costs, stacks):
    """Write the sparse SDPA file of (m + 1, n, n) `stacks`, plainly."""
    lines = [len(costs), len(stacks), " ".join(str(s.shape[1]) for s in stacks), " ".join(map(str, costs))]
    for block, stack in enumerate(stacks, 1):
        lines += [f"{k} {block} {i + 1} {j + 1} {stack[k, i, j]}" for k, i, j in np.argwhere(np.triu(stack))]
    return "".join(f"{line}\n" for line in lines)


def lp(costs, table, bounds=(), sense="MIN"):
    """Write an MPS file. `table` maps a row's name to its kind, its right-hand side and its coefficients."""
    lines = [
        "NAME lp",
        f"OBJSENSE {sense}",
        "ROWS",
        " N cost",
        *(f" {row[0]} {name}" for name, row in table.items()),
    ]
    lines.append("COLUMNS")
    for column, cost in costs.items():
        lines.append(f" {column} cost {cost}")
        lines += [f" {column} {name} {row[2][column]}" for name, row in table.items() if column in row[2]]
    lines += ["RHS", *(f" rhs {name} {row[1]}" for name, row in table.items()), "BOUNDS"]
    lines += [" " + bound.replace(" ", " b ", 1) for bound in bounds]
    return "\n".join([*lines, "ENDATA\n"])


def rows(*table):
    """Return the diagonal stack of the inequalities a'x >= b, each given as (b, *a)."""
    return np.array([np.diag(column) for column in np.array(table, float).T])


def written(instance, write=write_sdpa):
    file = io.BytesIO()
    write(instance, file)
    return file.getvalue().decode()


def assert_same(first, second):
    assert first.objective == second.objective
    assert len(first.packing) == len(second.packing)
    for one, other in zip(first.blocks, second.blocks, strict=True):
        assert (one.kind, one.limit) == (other.kind, other.limit)
        np.testing.assert_array_equal(matrices(one), matrices(other))
        np.testing.assert_array_equal(to_dense(one.bound_matrix()), to_dense(other.bound_matrix()))
