"""Positive models, each spelt at random: python -m benchmarks.respelt_models COUNT [FIRST]

Each must be solved, agree with Clarabel, have duals that show its optimum, and have a certificate that passes
once it is saved. Faults are printed in capitals.
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, Equality

import sdpcli
from benchmarks.random_programs import tally
from sdpcli.cvxpy import SDPCLI

TOLERANCE = 1e-5

DUAL_TOLERANCE = 3e-3
"""Duals have about half the digits of the value."""


class Speller:
    """Each method that is named in `KINDS` returns an objective, and adds to `rows`."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.size = int(self.rng.integers(4, 9))
        self.eye, self.mean = np.eye(self.size), np.full((self.size, self.size), 1 / self.size)
        self.rows: list[Any] = []

    def pick(self, *choices: Callable[[], Any]) -> Any:
        return choices[self.rng.integers(len(choices))]()

    def coin(self) -> bool:
        return bool(self.rng.integers(2))

    def given(self, value: Any, *rows: Any) -> Any:
        self.rows += rows
        return value

    def weights(self, count: int) -> Any:
        return self.pick(
            lambda: cp.Variable(count, nonneg=True), lambda: self.given(w := cp.Variable(count), w >= 0)
        )

    def symmetric(self, size: int) -> Any:
        return self.pick(
            lambda: cp.Variable((size, size), symmetric=True),
            lambda: self.given(X := cp.Variable((size, size)), X == X.T),
        )

    def semidefinite(self, size: int) -> Any:
        return self.pick(
            lambda: cp.Variable((size, size), PSD=True), lambda: self.given(X := self.symmetric(size), X >> 0)
        )

    def named(self, matrix: Any) -> Any:
        return self.pick(
            lambda: matrix,
            lambda: self.given(X := self.symmetric(matrix.shape[0]), matrix == X),
            lambda: self.given(X := cp.Variable(matrix.shape), matrix == X),
        )

    def budget(self, w: Any) -> None:
        total = self.pick(lambda: cp.sum(w), lambda: self.rng.uniform(0.5, 1.5, w.size) @ w)
        if self.coin():
            total = self.given(spent := cp.Variable(nonneg=self.coin()), spent == total)
        self.rows.append(total == 1 if self.coin() else total <= 1)
        self.rows += self.pick(list, lambda: [w <= 3 / w.size], lambda: [w >= 0.1 / w.size])

    def least(self, value: Any) -> Any:
        return self.pick(
            lambda: cp.Minimize(value),
            lambda: cp.Maximize(7 - 2 * value),
            lambda: self.given(cp.Minimize(t := cp.Variable()), value <= t),
        )

    def incidence(self) -> Any:
        chords = {tuple(sorted(self.rng.choice(self.size, 2, False))) for _ in range(self.size // 2)}
        pairs = sorted(chords | {(k, k + 1) for k in range(self.size - 1)})
        return np.array([self.eye[i] - self.eye[j] for i, j in pairs]).T

    def correlations(self) -> Any:
        return np.corrcoef(self.rng.normal(size=(self.size, 2 * self.size)))

    def design(self) -> Any:
        size = self.size // 2
        vectors, eye = self.rng.normal(size=(5 * size, size)), np.eye(size)
        self.budget(w := self.weights(len(vectors)))
        M = self.named(vectors.T @ cp.diag(w) @ vectors + self.pick(lambda: 0, lambda: 0.1) * eye)
        C = self.pick(lambda: eye, lambda: self.rng.normal(size=(size, size)) + 2 * eye)

        def schur() -> Any:
            Y = self.pick(lambda: self.symmetric(size), lambda: self.semidefinite(size))
            block = [[M, C], [C.T, Y]] if self.coin() else [[Y, C.T], [C, M]]
            return self.given(cp.trace(Y), cp.bmat(block) >> 0)

        return self.least(
            self.pick(lambda: -cp.log_det(M), lambda: cp.tr_inv(M), lambda: cp.matrix_frac(C, M), schur)
        )

    def ellipsoid(self) -> Any:
        points, Q = (
            self.rng.normal(size=(3 * self.size, 3)),
            self.pick(lambda: self.semidefinite(3), lambda: self.symmetric(3)),
        )
        self.rows += self.pick(
            lambda: [p @ Q @ p <= 2 for p in points], lambda: [cp.diag(points @ Q @ points.T) <= 1]
        )
        return self.least(-cp.log_det(Q))

    def mixing(self) -> Any:
        B, signed = self.incidence(), self.rng.random() < 0.3
        if self.coin():
            w = cp.Variable(B.shape[1]) if signed else self.weights(B.shape[1])
            P = self.eye - self.named(B @ cp.diag(w) @ B.T)
            self.rows += [cp.diag(P) >= 0] * (not signed)
        else:
            P, apart = self.symmetric(self.size), B @ B.T == 0
            zeros = self.pick(lambda: P[apart] == 0, lambda: cp.multiply(apart, P) == 0)
            self.rows += [zeros, cp.sum(P, axis=int(self.coin())) == 1, *[P >= 0] * (not signed)]
        rest, s = P - self.mean, cp.Variable()
        return self.least(
            self.pick(
                lambda: cp.norm(rest, 2),
                lambda: self.given(s, rest << s * self.eye, rest >> -s * self.eye),
                lambda: cp.maximum(cp.lambda_max(rest), -cp.lambda_min(rest)),
            )
        )

    def connectivity(self) -> Any:
        B, t = self.incidence(), cp.Variable()
        self.budget(w := self.weights(B.shape[1]))
        L, shift = self.named(B @ cp.diag(w) @ B.T), cp.Variable(nonneg=self.coin())
        return self.least(
            -self.pick(
                lambda: cp.lambda_sum_smallest(L, 2),
                lambda: cp.lambda_min(L + shift * np.ones_like(self.eye)),
                lambda: self.given(t, L + shift * self.mean >> t * self.eye),
            )
        )

    def knockoffs(self) -> Any:
        sigma, half = self.correlations(), self.size // 2
        if self.coin():
            S = self.named(cp.diag(self.weights(self.size)))
        else:
            apart = np.zeros((half, self.size - half))
            S = cp.bmat([[self.semidefinite(half), apart], [apart.T, self.semidefinite(self.size - half)]])
        self.rows.append(2 * sigma >> S)
        return self.least(self.pick(lambda: cp.sum(cp.abs(sigma - S)), lambda: cp.norm1(cp.diag(S) - 1)))

    def measurement(self) -> Any:
        X = self.semidefinite(self.size)
        self.rows.append(self.pick(lambda: cp.diag(X) == 1, lambda: cp.trace(X) == self.size))
        self.rows += self.pick(list, lambda: [cp.sum(X) <= 1], lambda: [cp.sum(X) >= 2 * self.size])
        return self.least(-cp.trace(self.correlations() @ X))


KINDS = ("design", "mixing", "connectivity", "design", "knockoffs", "mixing", "measurement", "ellipsoid")


def model(seed: int) -> cp.Problem:
    speller = Speller(seed)
    return cp.Problem(getattr(speller, KINDS[seed % len(KINDS)])(), speller.rows)


def dual_shortfall(problem: cp.Problem) -> float:
    """Return how far the duals are from their cones, or how far the Lagrangian falls near the solution.

    It is 0 just if they meet the optimality conditions. The variables' values are lost.
    """
    value = problem.objective.expr * (1 if isinstance(problem.objective, cp.Minimize) else -1)
    lagrangian, optimum, outside = value, float(np.sum(value.value)), 0.0
    for constraint in problem.constraints:
        dual = np.reshape(constraint.dual_value, constraint.shape)
        is_matrix = isinstance(constraint, PSD)
        if not isinstance(constraint, Equality):
            outside = max(outside, -np.min(np.linalg.eigvalsh(dual) if is_matrix else dual))
        lagrangian = lagrangian + cp.sum(cp.multiply(-dual if is_matrix else dual, constraint.expr))
    near = [cp.abs(each - each.value) <= 0.3 for each in problem.variables()]
    least = cp.Problem(cp.Minimize(lagrangian), near).solve(solver=cp.CLARABEL)
    return float(max(outside, (optimum - least) / max(1, abs(optimum))))


def fault(ours: cp.Problem, theirs: cp.Problem, saved: Path) -> str | None:
    """Solve two copies of a model, and return what is wrong with ours."""
    try:
        ours.solve(solver=SDPCLI(), save_certificate=saved)
    except cp.SolverError as error:
        return f"not solved: {error}".upper()
    verdict, again = ours.solver_stats.extra_stats["verdict"], sdpcli.verify(saved)
    if ours.status != "optimal" or not verdict.valid or not again.valid:
        return f"not accepted: {ours.status}".upper()
    if not np.isclose(ours.value, theirs.solve(solver=cp.CLARABEL), TOLERANCE, TOLERANCE / 10):
        return "DIFFERENT"
    if any(np.max(each.violation()) > 1e-8 for each in ours.constraints):
        return "NOT FEASIBLE"
    return "WRONG DUALS" if dual_shortfall(ours) > DUAL_TOLERANCE else None


def attempt(seed: int, folder: str | Path) -> str:
    """Return the verdict's assurance, or else a fault in capitals."""
    with warnings.catch_warnings(action="ignore"):
        found = fault(ours := model(seed), model(seed), Path(folder, "answer.json"))
    return found or str(ours.solver_stats.extra_stats["verdict"].assurance)


if __name__ == "__main__":
    sys.exit(tally(attempt, *sys.argv[1:]))
