"""Random small MPS and SDPA files, solved from the file onwards and held against linprog and Clarabel.

    python -m benchmarks.random_programs mps 5000
    python -m benchmarks.random_programs sdpa 1000      # or `matrix`, `face` or `scaled`

A run counts wrong statuses, brackets that miss, certificates that are not accepted, and solves that stop.
"""

import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import clarabel
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.optimize import linprog

import sdpcli

EPS = 0.01


@dataclass(frozen=True)
class Case:
    """`status` and `optimum` are the other solver's. It may be unsure, and is exact only to `tolerance`."""

    text: str
    status: str | None
    optimum: float | None
    tolerance: float
    is_feasible: Callable[[np.ndarray], bool] = lambda x: False


def _numbers(rng, shape, whole):
    return rng.integers(1, 10, shape).astype(float) if whole else rng.uniform(0.1, 10, shape)


def _costs(rng, count, whole):
    costs = (
        _numbers(rng, count, whole) * rng.choice([1, 100], count, p=[0.8, 0.2]) * (rng.random(count) > 0.2)
    )
    return costs * np.where(rng.random(count) < rng.choice([0, 0, 0.3, 1]), -1, 1) * (rng.random() > 0.03)


def _bounds(rng, point, large, free):
    """Return bounds around `point`: zero, positive, negative, large, fixed or absent."""
    lower, upper = np.zeros(len(point)), np.full(len(point), np.inf)
    for i in np.flatnonzero(rng.random(len(point)) < rng.choice([0, 0.4, 0.9])):
        lower[i] = rng.choice([0, 0, min(1, point[i]), -1, -2.5, -1000, -large, -np.inf if free else 0])
        upper[i] = rng.choice([np.inf, np.inf, point[i] + 1, point[i], 2, large])
        if rng.random() < 0.1:
            lower[i] = upper[i] = point[i]
    return lower, upper


def _rows(rng, count, point, whole):
    """Return rows of one sign each, with sides near their values at `point`."""
    matrix = _numbers(rng, (count, len(point)), whole) * (rng.random((count, len(point))) < 0.65)
    matrix *= rng.choice([1, -1], (count, 1), p=[0.9, 0.1])
    value = matrix @ point + (rng.random() < 0.25) * rng.integers(-9, 10, count)
    below, above = value - rng.integers(0, 6, count), value + rng.integers(0, 6, count)
    kind = rng.choice(list("GLER"), count, p=rng.dirichlet([2, 2, 1, 0.6]))
    lower = np.select([kind == "L", kind == "E"], [-np.inf, value], below)
    return matrix, lower, np.select([kind == "G", kind == "E"], [np.inf, value], above)


def mps_case(seed):
    rng = np.random.default_rng([1, seed])
    count, whole, maximise = rng.integers(1, 9), rng.random() < 0.6, rng.random() < 0.4
    point = rng.integers(0, 6, count).astype(float)
    costs, constant = _costs(rng, count, whole), float(rng.choice([0, 0, 0, 17, -250]))
    lower, upper = _bounds(rng, point, rng.choice([1e6, 1e9]), rng.random() < 0.2)
    matrix, least, most = _rows(rng, rng.integers(1, 7), point, whole)
    kinds = np.select([least == most, np.isfinite(least)], ["E", "G"], "L")
    ranged = np.flatnonzero((kinds == "G") & np.isfinite(most))
    ranges = most[ranged] - least[ranged]
    most[ranged] = least[ranged] + ranges

    lines = ["NAME random", *["OBJSENSE MAX"] * maximise, "ROWS", " N cost"]
    lines += [*(f" {kind} r{k}" for k, kind in enumerate(kinds)), "COLUMNS"]
    for i in range(count):
        lines += [f" x{i} cost {costs[i]}", *(f" x{i} r{k} {a}" for k, a in enumerate(matrix[:, i]) if a)]
    lines += ["RHS", f" rhs cost {-constant}"]
    lines += [f" rhs r{k} {value}" for k, value in enumerate(np.where(kinds == "L", most, least))]
    lines += ["RANGES", *(f" range r{k} {width}" for k, width in zip(ranged, ranges, strict=True)), "BOUNDS"]
    for i in range(count):
        lines.append(f" LO b x{i} {lower[i]}" if np.isfinite(lower[i]) else f" MI b x{i}")
        lines += [f" UP b x{i} {upper[i]}"] * bool(np.isfinite(upper[i]))

    table, right, turn = np.r_[matrix, -matrix], np.r_[most, -least], -1 if maximise else 1
    given = table[np.isfinite(right)], right[np.isfinite(right)], None, None, np.c_[lower, upper]
    # With presolve, HiGHS may call a program infeasible that is unbounded.
    answer = linprog(turn * costs, *given, options={"presolve": False})
    status, text = (
        {0: "optimal", 2: "infeasible", 3: "unbounded"}.get(answer.status),
        "\n".join([*lines, "ENDATA\n"]),
    )
    if status != "optimal":
        return Case(text, status, None, 0.0)
    return Case(text, status, turn * answer.fun + constant, 1e-9 * (1 + abs(costs) @ abs(answer.x)))


def _gram(rng, count, size, whole):
    shape = count, rng.integers(1, size + 1), size
    vectors = rng.integers(-3, 4, shape).astype(float) if whole else rng.standard_normal(shape)
    return vectors.mT @ vectors


def sdpa_case(seed):
    rng = np.random.default_rng([2, seed])
    count, whole, level = rng.integers(1, 7), rng.random() < 0.5, rng.choice([0, 0, 0, 0, 1, -1])
    point, costs = rng.integers(0, 4, count).astype(float), _costs(rng, count, whole)
    lower, upper = _bounds(rng, point, 1e4, free=False)
    matrix, least, most = _rows(rng, rng.integers(0, 4), point, whole)
    table, right = np.r_[matrix, -matrix, np.eye(count), -np.eye(count)], np.r_[least, -most, lower, -upper]
    stacks = []
    for k in range(rng.integers(1, 4)):
        size, sign = rng.integers(2, 5), -level if level and not k else rng.choice([1, -1])
        own = _gram(rng, count, size, whole) * (rng.random((count, 1, 1)) < 0.85)
        at_point = np.tensordot(point, own, 1)
        near = at_point / 2 if sign > 0 else at_point + np.eye(size)
        bound = [near, near, np.eye(size) * 4.0**-sign, _gram(rng, 1, size, whole)[0]][rng.integers(4)]
        stack = sign * np.r_[bound[None], own]
        if level:  # a last variable t takes the place of the first block's bound, or adds to it
            stack = np.r_[stack, [level * np.eye(size) * (k == 0)]]
            stack[0] *= k > 0 or rng.random() < 0.3
        stacks.append(stack)
    rows = np.c_[right, table, np.zeros((len(table), abs(level)))][np.isfinite(right)]
    costs = np.r_[0 * costs, level] if level else costs

    def is_feasible(x):
        least = [np.linalg.eigvalsh(np.tensordot(np.r_[-1, x], stack, 1))[0] for stack in stacks]
        return min(least) >= 0 and (rows @ np.r_[-1, x]).min() >= -1e-12

    return Case(_sdpa_text(costs, stacks, rows), *_by_clarabel(costs, stacks, rows), is_feasible)


def _sdpa_text(costs, stacks, rows):
    sizes = [*(stack.shape[1] for stack in stacks), -len(rows)]
    lines = [len(costs), len(sizes), " ".join(map(str, sizes)), " ".join(map(str, costs))]
    for block, stack in enumerate(stacks, 1):
        lines += [f"{i} {block} {j + 1} {k + 1} {stack[i, j, k]}" for i, j, k in np.argwhere(np.triu(stack))]
    lines += [f"{i} {len(sizes)} {k + 1} {k + 1} {rows[k, i]}" for k, i in np.argwhere(rows)]
    return "".join(f"{line}\n" for line in lines)


def _matrix_variable(size):
    """Return the stack that says that a symmetric matrix of variables is PSD."""
    row, col = np.triu_indices(size)
    stack, own = np.zeros((1 + len(row), size, size)), 1 + np.arange(len(row))
    stack[own, row, col] = stack[own, col, row] = 1
    return stack


def face_case(seed):
    """max <C, X> with <A, X> <= 0 and <B, X> <= 2. It has no interior, and an eigenvalue is its optimum."""
    rng = np.random.default_rng([5, seed])
    stack = _matrix_variable(size := rng.integers(2, 6))
    gain, zero, cost = (rng.integers(-3, 4, (rank, size)) for rank in (size, rng.integers(1, size), size + 2))
    c, a, b = (np.tensordot(stack[1:], vectors.T @ vectors) for vectors in (gain, zero, cost))
    gain, cost = (vectors @ scipy.linalg.null_space(zero) for vectors in (gain, cost))
    optimum = -2 * scipy.linalg.eigvalsh(gain.T @ gain, cost.T @ cost)[-1]
    return Case(_sdpa_text(-c, [stack], -np.array([np.r_[0, a], np.r_[2, b]])), "optimal", optimum, 1e-12)


def matrix_case(seed):
    """A matrix of variables and whole, often singular data: many optima and right-hand sides are 0."""
    rng = np.random.default_rng([3, seed])
    size, count = rng.integers(2, 5), rng.integers(1, 4)
    stack, (row, col) = _matrix_variable(size), np.triu_indices(size)
    costs, *table = (np.tensordot(stack[1:], _gram(rng, 1, size, True)[0]) for _ in range(1 + count))
    turn = rng.choice([1, -1])
    rows = turn * np.c_[rng.integers(0, 4, count), table]
    if turn < 0:
        rows = np.r_[rows, [-np.r_[rng.integers(1, 9), row == col]]]
    return Case(_sdpa_text(turn * costs, [stack], rows), *_by_clarabel(turn * costs, [stack], rows))


def scaled_case(seed):
    """The program of `sdpa_case`, with its variables, rows and objective in units of 2^-12 to 2^12."""
    case, rng = sdpa_case(seed), np.random.default_rng([4, seed])
    count, blocks, sizes, costs, *entries = (line.split() for line in case.text.splitlines())

    def units(length):
        return 2.0 ** rng.integers(-12, 13, length)

    columns, rows, unit = np.r_[1, units(len(costs))], [units(abs(int(size))) for size in sizes], units(1)[0]
    lines = [count, blocks, sizes, np.array(costs, float) * columns[1:] * unit]
    for *place, value in entries:
        i, block, j, k = map(int, place)
        lines.append([*place, float(value) * columns[i] * rows[block - 1][j - 1] * rows[block - 1][k - 1]])
    text = "".join(" ".join(map(str, line)) + "\n" for line in lines)
    optimum = None if case.optimum is None else case.optimum * unit
    return Case(
        text, case.status, optimum, case.tolerance * unit, lambda x: case.is_feasible(x * columns[1:])
    )


def _by_clarabel(costs, stacks, rows):
    tables, cones = [rows], [clarabel.NonnegativeConeT(len(rows))]
    for stack in stacks:
        col, row = np.tril_indices(stack.shape[1])
        tables.append((stack[:, row, col] * np.where(row == col, 1, np.sqrt(2))).T)
        cones.append(clarabel.PSDTriangleConeT(stack.shape[1]))
    table, settings = -np.vstack(tables), clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = False

    def solve(prices):
        data = sp.csc_matrix((len(costs),) * 2), prices, sp.csc_matrix(table[:, 1:]), table[:, 0]
        return clarabel.DefaultSolver(*data, cones, settings).solve()

    answer = solve(costs)
    if str(answer.status) == "Solved":
        return "optimal", answer.obj_val, 1e-5 * (1 + abs(costs) @ abs(np.array(answer.x)))
    if str(answer.status) == "DualInfeasible":  # which leaves open whether any point is feasible
        answer = solve(0 * costs)
    return {"Solved": "unbounded", "PrimalInfeasible": "infeasible"}.get(str(answer.status)), None, 0.0


CASES = {"mps": mps_case, "sdpa": sdpa_case, "matrix": matrix_case, "face": face_case, "scaled": scaled_case}


def attempt(case, folder):
    """Return how the case ended: its status and assurance, or else a fault in capitals."""
    path, written = Path(folder, "case"), Path(folder, "case.json")
    path.write_text(case.text)
    with warnings.catch_warnings(action="ignore", category=sdpcli.InputWarning):
        sdpcli.write(certificate := sdpcli.optimize(path, EPS), written)
        verdict = sdpcli.verify(written)
    if not verdict.valid:
        return "NOT ACCEPTED"
    low, high = certificate.objective.lower, certificate.objective.upper
    if case.optimum is not None and not low - case.tolerance <= case.optimum <= high + case.tolerance:
        # Where the infimum is not attained, Clarabel may stop short of a point that numpy finds feasible.
        beaten = high < case.optimum and case.is_feasible(certificate.x)
        return "x is better than the other solver's optimum" if beaten else "BRACKET MISSES"
    if certificate.status == "stopped":
        return "stopped"
    if case.status not in (None, certificate.status):
        return "WRONG STATUS"
    return f"{certificate.status}, {verdict.assurance}" + ", other solver unsure" * (case.status is None)


def tally(attempt_seed, count, first="0"):
    """Print how often `attempt_seed(seed, folder)` ends each way, and return whether there was a fault."""
    endings = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(int(first), int(first) + int(count)):
            endings[ending := attempt_seed(seed, folder)] += 1
            if ending.isupper() or ending in ("stopped", "no answer"):
                print(f"seed {seed}: {ending}", flush=True)
    for ending, times in sorted(endings.items()):
        print(f"{times:6}  {ending}")
    return any(ending.isupper() for ending in endings)


def main(kind, count, first="0"):
    return tally(lambda seed, folder: attempt(CASES[kind](seed), folder), count, first)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
