"""Time `problem.solve` as a whole with sdpcli, SCS and Clarabel: python -m benchmarks.cvxpy_models

Each solve has its own process, under a cap on time and memory. The table replaces the marked section of
docs/cvxpy.md.
"""

import argparse
import json
import os
import platform
import re
import resource
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sdpcli.cvxpy import SDPCLI

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "cvxpy.md"
SECTION = re.compile(r"(?<=<!-- benchmark -->\n).*(?=<!-- /benchmark -->)", re.DOTALL)

SOLVERS = ("sdpcli", "SCS", "Clarabel")

MEMORY_SHARE = 0.75
"""The share of the machine's memory that one solve may map."""

STARTUP_SECONDS = 10
"""What a process is given beyond the cap, to import CVXPY and build its model."""


def maxcut(scale: float) -> cp.Problem:
    """A random graph as dense as Gset's G1."""
    n = round(800 * scale)
    upper = sp.csr_array(np.triu(np.random.default_rng(0).random((n, n)) < 0.06, 1) * 1.0)
    laplacian = sp.diags_array((upper + upper.T).sum(axis=1)) - upper - upper.T
    X = cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Maximize(cp.trace(laplacian @ X) / 4), [cp.diag(X) == 1])


def design(scale: float) -> cp.Problem:
    V = np.random.default_rng(0).normal(size=(round(5000 * scale), max(2, round(30 * scale))))
    w, t = cp.Variable(len(V), nonneg=True), cp.Variable()
    information = cp.multiply(V.T, w[None, :]) @ V
    return cp.Problem(cp.Maximize(t), [information >> t * np.eye(V.shape[1]), cp.sum(w) == 1])


def knockoffs(scale: float) -> cp.Problem:
    n = round(300 * scale)
    sigma, s = np.corrcoef(np.random.default_rng(0).normal(size=(n, 3 * n))), cp.Variable(n)
    return cp.Problem(cp.Maximize(cp.sum(s)), [2 * sigma - cp.diag(s) >> 0, s >= 0, s <= 1])


def mixing(scale: float) -> cp.Problem:
    """A ring with as many random chords, spelt by the weights of its edges."""
    n, rng = round(300 * scale), np.random.default_rng(0)
    ends = np.sort(np.c_[np.tile(np.arange(n), 2), np.r_[np.arange(1, n + 1) % n, rng.integers(n, size=n)]])
    ends = np.unique(ends[ends[:, 0] != ends[:, 1]], axis=0)
    incidence = sp.csr_array(np.eye(n)[ends[:, 0]] - np.eye(n)[ends[:, 1]]).T
    w, s, L = cp.Variable(len(ends)), cp.Variable(), cp.Variable((n, n), symmetric=True)
    rest, bound = np.eye(n) - 1 / n - L, s * np.eye(n)
    named = incidence @ cp.diag(w) @ incidence.T == L
    return cp.Problem(cp.Minimize(s), [named, rest << bound, rest >> -bound, w >= 0, cp.diag(L) <= 1])


def information(count: int, terms: int, scale: float) -> tuple[cp.Expression, list[cp.Constraint]]:
    V = np.random.default_rng(0).normal(size=(round(count * scale), max(2, round(terms * scale))))
    w = cp.Variable(len(V), nonneg=True)
    return cp.multiply(V.T, w[None, :]) @ V, [cp.sum(w) == 1]


def d_optimal(scale: float) -> cp.Problem:
    matrix, budget = information(2000, 20, scale)
    return cp.Problem(cp.Maximize(cp.log_det(matrix)), budget)


def a_optimal(scale: float) -> cp.Problem:
    matrix, budget = information(300, 12, scale)
    return cp.Problem(cp.Minimize(cp.tr_inv(matrix)), budget)


def preconditioning(scale: float) -> cp.Problem:
    n = max(2, round(100 * scale))
    S, d, t = np.cov(np.random.default_rng(0).normal(size=(n, 3 * n))), cp.Variable(n), cp.Variable()
    return cp.Problem(cp.Maximize(t), [cp.diag(d) << S, t * S << cp.diag(d)])


MODELS = {
    "max-cut, 800 vertices": maxcut,
    "E-optimal design, 5,000 x 30": design,
    "knockoffs, 300": knockoffs,
    "fastest mixing, 300 vertices": mixing,
    "D-optimal design, 2,000 x 20": d_optimal,
    "A-optimal design, 300 x 12": a_optimal,
    "diagonal preconditioning, 100": preconditioning,
}


def solve(model: str, solver: str, eps: float, scale: float) -> dict[str, Any]:
    problem = MODELS[model](scale)
    options: dict[str, dict[str, Any]] = {
        "sdpcli": {"solver": SDPCLI(), "eps": eps},
        "SCS": {"solver": cp.SCS, "eps": eps},
        "Clarabel": {"solver": cp.CLARABEL, "tol_gap_abs": eps, "tol_gap_rel": eps, "tol_feas": eps},
    }
    began = time.perf_counter()
    problem.solve(**options[solver])
    seconds = time.perf_counter() - began
    return {
        "seconds": seconds,
        "compiling": problem.compilation_time,
        "status": problem.status,
        "value": problem.value,
    }


def measure(model: str, solver: str, asked: argparse.Namespace) -> dict[str, Any]:
    """Return what `solve` does in a process of its own, or else a "failure"."""
    memory = int(MEMORY_SHARE * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    command = [
        sys.executable,
        "-m",
        "benchmarks.cvxpy_models",
        f"--eps={asked.eps}",
        f"--scale={asked.scale}",
    ]
    try:
        done = subprocess.run(
            [*command, "--one", model, solver],
            cwd=ROOT,
            capture_output=True,
            text=True,
            timeout=asked.cap + STARTUP_SECONDS,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (memory, memory)),
            check=False,
        )
    except subprocess.TimeoutExpired:
        return {"failure": f"time-out at {asked.cap:g} s"}
    if done.returncode:
        print(done.stderr[-300:], file=sys.stderr)
        short = re.search("memory allocation|MemoryError|bad_alloc", done.stderr)
        return {
            "failure": f"over {memory / 2**30:.0f} GiB of memory"
            if short
            else f"failed, exit {done.returncode}"
        }
    return dict(json.loads(done.stdout.splitlines()[-1]))


def row(model: str, runs: list[dict[str, Any]]) -> str:
    ours = runs[0]

    def cell(run: dict[str, Any]) -> str:
        if "failure" in run:
            return str(run["failure"])
        notes = [run["status"]] * (run["status"] != "optimal")
        if run is not ours and "failure" not in ours:
            apart = abs(run["value"] / ours["value"] - 1)
            notes += [f"{run['seconds'] / ours['seconds']:.1f} times ours", f"value {apart:.0e} apart"]
        return f"{run['seconds']:.1f} s" + f" ({', '.join(notes)})" * bool(notes)

    share = (
        "" if "failure" in ours else f"{ours['compiling']:.2f} s, {ours['compiling'] / ours['seconds']:.0%}"
    )
    return "| " + " | ".join([model, cell(ours), share, *map(cell, runs[1:])]) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap", type=float, default=60, help="seconds for each solve")
    parser.add_argument("--eps", type=float, default=1e-3, help="every solver's tolerance")
    parser.add_argument("--scale", type=float, default=1, help="shrink the models, and leave the page alone")
    parser.add_argument("--only", default="", help="time the models that match, and leave the page alone")
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if asked.one:
        print(json.dumps(solve(asked.one[0], asked.one[1], asked.eps, asked.scale)))
        return
    lines = ["| model | sdpcli | of which CVXPY compiles | SCS | Clarabel |", "|---|---|---|---|---|"]
    for model in filter(re.compile(asked.only).search, MODELS):
        lines.append(row(model, [measure(model, solver, asked) for solver in SOLVERS]))
        print(lines[-1], flush=True)
    cores = f"{os.cpu_count()} {platform.machine()} cores"
    versions = ", ".join(f"{name} {version(name)}" for name in ("CVXPY", "SCS", "Clarabel"))
    note = f"One run each at tolerance {asked.eps:g}, on {cores}, with {versions}."
    if asked.scale == 1 and not asked.only:
        PAGE.write_text(SECTION.sub("\n".join([*lines, "", note, ""]), PAGE.read_text()))


if __name__ == "__main__":
    main()
