"""Change the fields of true certificates, and hold whatever is still accepted against other solvers.

    python -m benchmarks.tampering 5000 [FIRST]

Each case deletes, adds, scales or swaps up to three fields. Every kind of file and of `make` has its turn.
"""

import copy
import json
import math
import re
import sys
import warnings
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import scipy.io

import sdpcli
from benchmarks.random_instances import random_instance
from benchmarks.random_programs import mps_case, sdpa_case, tally
from benchmarks.references import least_mu, whole_value
from sdpcli import problems
from sdpcli.apps.reporting.answer import AtLeast, AtMost
from sdpcli.formats.certificates.files import dump_certificate, find_instance
from sdpcli.report.shown import shown
from sdpcli.search.settings import Settings
from sdpcli.solver import driver

CASES_A_SUBJECT = 20
TOLERANCE = 2e-5
"""Clarabel's error, relative to the optimum."""


@dataclass(frozen=True)
class Truth:
    """`status` is that of `optimize`. `optimum` is in the user's terms, and right to within `slack`."""

    status: str | None
    optimum: float | None
    slack: float = 0.0
    mu: float | None = None

    def is_outside(self, low, high):
        return self.optimum is not None and not low - self.slack <= self.optimum <= high + self.slack


def _graph(rng, signed=False):
    count = int(rng.integers(5, 9))
    ends = {(k, k + 1) for k in range(count - 1)}
    ends |= {tuple(sorted(rng.choice(count, 2, replace=False).tolist())) for _ in range(count // 2 + 1)}
    return [(*pair, float(rng.uniform(-1 if signed else 0.5, 3))) for pair in sorted(ends)]


def _covariance(rng):
    rows = rng.standard_normal((8, 4))
    return rows.T @ rows


def _design(rng):
    options = [{}, {"runs": 7}, {"runs": 6, "max_repeats": 1}, {"runs": 4, "done": rng.random((3, 2))}]
    criterion = rng.choice(list("EDAI"))
    return problems.design(rng.uniform(-1, 1, (12, 2)), criterion=criterion, **options[rng.integers(4)])


def _sparsify(rng):
    graph = _graph(rng)
    return problems.sparsify(graph, [edge for edge in graph if edge[1] == edge[0] + 1])


def _qubo(rng):
    ising, maximize = (rng.random(2) < 0.5).tolist()
    return problems.qubo(np.triu(rng.standard_normal((5, 5))), ising=ising, maximize=maximize)


def _setcover(rng):
    return problems.setcover(
        1.0 * ((rng.random((6, 8)) < 0.3) | np.eye(6, 8, dtype=bool)), rng.integers(1, 9, 8)
    )


MADE = {
    "maxcut": lambda rng: problems.maxcut(_graph(rng, signed=rng.random() < 0.5)),
    "qubo": _qubo,
    "connectivity": lambda rng: problems.connectivity(_graph(rng)),
    "added edges": lambda rng: problems.connectivity(_graph(rng), add=2),
    "sparsify": _sparsify,
    "design": _design,
    "ellipsoid": lambda rng: problems.ellipsoid(rng.standard_normal((12, 2))),
    "precondition": lambda rng: problems.precondition(_covariance(rng)),
    "robust mean": lambda rng: problems.robust_mean(rng.standard_normal((20, 2))),
    "setcover": _setcover,
    "knockoffs": lambda rng: problems.knockoffs(_covariance(rng)),
    "hdf5": lambda rng: random_instance(int(rng.integers(10**6)), awkward=False, largest=4, most=8),
}


def _truth_of_blocks(instance):
    mu = least_mu(instance)
    if mu is None or mu == math.inf:
        return Truth(mu and "infeasible", None, mu=mu)
    optimum = instance.objective.value(mu)
    return Truth("optimal", optimum, TOLERANCE * (abs(optimum) + abs(instance.objective.offset)) + 1e-8, mu)


def _made(build, rng, path):
    sdpcli.write(instance := build(rng), path, format="hdf5")
    return _truth_of_blocks(instance)


def _arrays(save, rng, path):
    arrays = {"P": rng.random((2, 5)), "C": rng.random((3, 5))}
    with path.open("wb") as file:
        save(file, arrays)
    return _truth_of_blocks(sdpcli.read(path))


def _lp(rng, path):
    costs, rows = rng.integers(1, 9, 3), rng.integers(1, 9, (2, 3))
    lines = [" + ".join(f"{value} x{k}" for k, value in enumerate(row)) for row in (costs, *rows)]
    sense, relation = [("Minimize", ">="), ("Maximize", "<=")][rng.integers(2)]
    path.write_text(
        f"{sense}\n {lines[0]}\nSubject To\n {lines[1]} {relation} 3\n {lines[2]} {relation} 5\nEnd\n"
    )
    return _truth_of_blocks(sdpcli.read(path))


def _program(case_of, rng, path, *, priced=True):
    while True:
        case = case_of(int(rng.integers(10**6)))
        path.write_text(case.text)
        if (instance := sdpcli.read(path)).program.costs.any() == priced:
            break
    if not priced:
        mu = None if instance.file_variables is None else least_mu(instance)
        return Truth(case.status, case.optimum, case.tolerance, mu)
    return Truth(case.status, case.optimum, case.tolerance)


KINDS = {name: partial(_made, build) for name, build in MADE.items()} | {
    "npz": partial(_arrays, lambda file, arrays: np.savez(file, **arrays)),
    "matlab": partial(_arrays, scipy.io.savemat),
    "lp": _lp,
    "mps": partial(_program, mps_case),
    "sdpa": partial(_program, sdpa_case),
    "mps without an objective": partial(_program, mps_case, priced=False),
    "sdpa without an objective": partial(_program, sdpa_case, priced=False),
    "version 1 for a file": partial(_program, mps_case),
}


@lru_cache(1)
def subject(number, folder):
    """Write an instance. Return the truth about it, its certificate as JSON, and its brackets by name."""
    rng, kind = np.random.default_rng([3, number]), list(KINDS)[number % len(KINDS)]
    truth = KINDS[kind](rng, path := Path(folder, "instance"))
    instance = sdpcli.read(path)
    certificate = sdpcli.optimize(instance, 1e-4)
    brackets = _brackets(shown(certificate, instance))
    question = 0 if instance.whole and number < len(KINDS) else rng.integers(4)
    if question == 1:
        certificate = sdpcli.optimize(instance, 1e-6, max_iterations=2)
    elif question == 2 and 0 < certificate.lower < math.inf:
        certificate = sdpcli.decide(instance, mu=certificate.lower * rng.choice([0.5, 2]))
    mapping = instance.file_variables if kind == "version 1 for a file" else None
    # Version 1 let rows be missed by a share of the shifted data, which is too much after a long shift.
    if mapping is not None and not mapping.relaxed and abs(mapping.shift).max() <= 100:
        found = replace(driver.solve(instance, Settings(eps=0.01)), instance=instance.source)
        certificate = replace(found, x=None if found.x is None else mapping.to_file(found.x, found.upper))
    certificate = replace(certificate, answer=shown(certificate, instance).claims.answer)
    return truth, json.loads(dump_certificate(certificate)), brackets


ADDED = {
    "multipliers": [{"rows": [], "blocks": []}, {"rows": [0], "blocks": []}],
    "mu_scale": [{"sense": "min", "scale": 5, "offset": 0}, {"sense": "min", "scale": 1, "offset": -5}],
    "objective": [{"sense": "min", "lower": 1, "upper": 1.0001}, {"sense": "max", "lower": 0, "upper": 0}],
    "status": ["optimal", "feasible", "infeasible", "unbounded", "stopped"],
    "problem": ["optimize", "decide"],
    "version": [1, 2, 3],
    "mu": [0.01, 1, 100],
    "excess": [1, 1 + 1e-10, 1.00005],
    "eps": [1e-9, 0.9],
    "lower": [0, "inf"],
    "upper": [0, 1],
    "reason": ["it is proved"],
}
FACTORS = (0, -1, 0.5, 2, 0.99, 1.01, 1 - 1e-3, 1 + 1e-3, 1e6)


def _place(document, rng):
    """Return a container and a key in it, by a random walk from the top."""
    holder, key = (
        document,
        rng.choice([key for key in document if key not in ("format", "version", "instance")]),
    )
    while isinstance(inner := holder[key], dict | list) and inner and rng.random() < 0.75:
        keys = list(inner if isinstance(inner, dict) else range(len(inner)))
        holder, key = inner, keys[rng.integers(len(keys))]
    return holder, key


def _scaled(value, factor):
    if isinstance(value, dict):
        return {key: _scaled(item, factor) for key, item in value.items()}
    if isinstance(value, list):
        return [_scaled(item, factor) for item in value]
    if isinstance(value, str):
        return {"min": "max", "max": "min"}.get(value, value)
    return value and value * factor


def tamper(document, variables, rng):
    holder, key = _place(document, rng)
    match rng.choice(["delete", "add", "scale", "scale", "swap"]):
        case "delete":
            del holder[key]
        case "add":
            point = np.sign(rng.standard_normal(variables)).tolist()
            added = ADDED | {"ray": [point], "answer": [{"value": 3, "point": point}]}
            choices = added[name := rng.choice(list(added))]
            document[name] = copy.deepcopy(choices[rng.integers(len(choices))])
        case "scale":
            holder[key] = _scaled(holder[key], float(rng.choice(FACTORS)))
        case "swap":
            places = [_place(document, rng) for _ in range(8)]
            alike = [(other, at) for other, at in places if type(other[at]) is type(holder[key])]
            other, other_key = (alike or places)[0]
            holder[key], other[other_key] = copy.deepcopy((other[other_key], holder[key]))


def _brackets(report):
    """Return the ends of each line of an application's report that has one of each kind."""
    found = {}
    for name, *parts in report.answer.facts:
        lows, highs = ([part.value for part in parts if isinstance(part, kind)] for kind in (AtLeast, AtMost))
        if len(lows) == len(highs) == 1:
            found[name] = lows[0], highs[0]
    return found


def _false_verdict(verdict, claims, truth, instance):
    """Yield what the verdict confirms, but the other solver contradicts."""
    ends, mu = verdict.objective, truth.mu
    if ends is not None and truth.is_outside(ends.lower, ends.upper):
        yield "THE BRACKET MISSES"
    least = most = mu
    if verdict.mu_scale is not None and truth.optimum is not None:
        least, most = sorted(verdict.mu_scale.mu(truth.optimum + side * truth.slack) for side in (-1, 1))
    if least is not None:
        least, most = least * (1 - TOLERANCE) - 1e-7, most * (1 + TOLERANCE) + 1e-7
        if verdict.lower > most or (verdict.upper is not None and verdict.upper < least):
            yield "THE BOUNDS ON MU MISS"
        refuted = claims.status == "infeasible"
        if verdict.threshold is not None and (
            verdict.threshold > most if refuted else verdict.threshold < least
        ):
            yield "THE DECISION IS WRONG"
    asserted = verdict.valid and claims.problem == "optimize" and claims.status != "stopped"
    if asserted and truth.status not in (None, claims.status) and verdict.assurance != "conditional":
        yield "THE STATUS IS WRONG"
    if verdict.valid and claims.answer is not None and verdict.answer is None:
        yield "AN ANSWER IS PASSED OVER"
    if verdict.answer is not None:
        value = whole_value(instance, claims.answer.point)
        if value is None or not math.isclose(value, claims.answer.value, rel_tol=1e-6, abs_tol=1e-9):
            yield "THE ANSWER IS FALSE"


def _false_report(report, truth, brackets, instance):
    """Yield what `show` prints, but is contradicted."""
    fields = dict(report.fields)
    if "objective" in fields:
        low, high = map(float, re.findall(r"[\[ ](-?(?:inf|\d[\d.e+-]*))", fields["objective"]))
        if truth.is_outside(low, high):
            yield "SHOW'S BRACKET MISSES"
    for name, (low, high) in _brackets(report).items():
        if name in brackets and (low > brackets[name][1] or high < brackets[name][0]):
            yield "SHOW'S BOUND IS FALSE"
    if (whole := report.answer.proved) is not None and instance.whole is not None:
        value = whole_value(instance, whole.point)
        if value is None or not math.isclose(value, report.answer.value, rel_tol=1e-6, abs_tol=1e-9):
            yield "SHOW'S VALUE IS FALSE"
        elif whole.efficiency and truth.optimum:
            ratio = min(value / truth.optimum, truth.optimum / value)
            if whole.efficiency > ratio + TOLERANCE:
                yield "SHOW'S EFFICIENCY IS FALSE"


def attempt(seed, folder):
    """Return how the case ended, in capitals if that is a fault. A subject's first case changes nothing."""
    number, changes = divmod(seed, CASES_A_SUBJECT)
    rng, path = np.random.default_rng([4, seed]), Path(folder, "certificate.json")
    with warnings.catch_warnings(action="ignore", category=sdpcli.InputWarning):
        truth, document, brackets = subject(number, folder)
        document, variables = copy.deepcopy(document), len(document["x"] or [1])
        for _ in range(changes and rng.choice([1, 1, 1, 2, 3])):
            tamper(document, variables, rng)
        path.write_text(json.dumps(document))
        verdict = sdpcli.verify(path)
        if verdict.instance is None:
            return "malformed"
        claims = sdpcli.read_certificate(path)
        instance = find_instance(claims, path, whole=True)
        faults = [*_false_verdict(verdict, claims, truth, instance)]
        try:
            faults += _false_report(shown(claims, instance), truth, brackets, instance)
        except sdpcli.InputError:
            faults += ["THE TRUE CERTIFICATE IS NOT SHOWN"] * (not changes)
    faults += ["THE TRUE CERTIFICATE IS NOT ACCEPTED"] * (not changes and not verdict.valid)
    return (
        faults[0]
        if faults
        else {True: "accepted, and true", False: "rejected", None: "undecided"}[verdict.valid]
    )


if __name__ == "__main__":
    sys.exit(tally(attempt, *sys.argv[1:]))
