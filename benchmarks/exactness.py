"""Check reports against brute force in fractions: python -m benchmarks.exactness [--count 5000] [--first 0].

Each seed is a small QUBO, cut, cover, design or choice of edges, with coefficients over 16 orders of
magnitude. Every printed bound and value, and the unrounded ones behind them, must be true of them.
"""

import math
import re
import tempfile
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import combinations, product
from pathlib import Path
from typing import Any

import click
import numpy as np

import sdpcli
from sdpcli import problems
from sdpcli.base.errors import InputError
from sdpcli.model.instance import Instance
from sdpcli.report.notebook import Report

Rational = np.ndarray
"""An array of fractions."""

Claims = Iterator[tuple[str, bool]]
"""What is claimed, and whether it is true."""

Case = tuple[Instance, Callable[[Report, Any], Claims]]
"""An instance, and the claims of a report on it, given the certificate's x."""

FAILURES = ("false", "traceback")


def coefficients(rng: np.random.Generator, count: int, signed: bool = True) -> list[float]:
    """Draw from all 16 orders of magnitude, from their two ends, or from a narrow band."""
    powers = [rng.uniform(-8, 8, count), rng.choice([-8.0, -7.0, 8.0], count), rng.uniform(0, 1, count)]
    sizes = 10 ** powers[rng.choice(3, p=[0.5, 0.3, 0.2])] * rng.uniform(0.5, 1, count)
    digits = rng.choice([1, 3, 17])
    signs = rng.choice([-1, 1], count) if signed else np.ones(count)
    return [float(f"{value:.{digits}g}") for value in sizes * signs]


def qubo(rng: np.random.Generator, folder: Path) -> Case:
    count, (ising, maximize, symmetric) = int(rng.integers(2, 7)), (rng.random(3) < 0.4).tolist()
    ends = rng.integers(count, size=(rng.integers(2, 14), 2))
    ends = np.sort(ends, axis=1) if symmetric else ends
    terms = [(i, j, q) for (i, j), q in zip(ends.tolist(), coefficients(rng, len(ends)), strict=True)]
    for _ in range(rng.integers(3)):  # a penalty that ties two variables together
        i, j = sorted(rng.choice(count, 2, replace=False).tolist())
        penalty = 10.0 ** int(rng.integers(3, 12)) * (-1 if maximize else 1)
        terms += [(i, j, -2 * penalty / (1 + symmetric))] + [(i, i, penalty), (j, j, penalty)] * (not ising)
    path = _written(folder, "i,j,q", [(f"v{i}", f"v{j}", q) for i, j, q in terms])

    def value(x: Any) -> Fraction:
        products = (Fraction(q) * x[i] * (1 if i == j else x[j] * (1 + symmetric)) for i, j, q in terms)
        return sum(products, Fraction(0))

    def claims(report: Report, point: Any) -> Claims:
        values = list(map(value, product((-1, 1) if ising else (0, 1), repeat=count)))
        bound = _after(report, "SDP bound", "is (?:above|below)")
        if maximize:
            yield "the bound", max(values) <= min(bound, report.upper)
        else:
            yield "the bound", min(values) >= max(bound, report.lower)
        chosen = zip(report.columns["variable"], report.columns["value"].tolist(), strict=True)
        reached = value({int(name[1:]): x for name, x in chosen})
        yield from _exact_value(report, reached, _after(report, "assignment", "value"), 15)
        gap = 0 if report.facts["gap"].startswith("none") else _after(report, "gap", "at most")
        yield "the gap", abs(reached - (max(values) if maximize else min(values))) <= gap

    return problems.qubo(path, ising=ising, maximize=maximize, symmetric=symmetric, format="triples"), claims


def cut(rng: np.random.Generator, folder: Path) -> Case:
    count = int(rng.integers(2, 8))
    ends = [sorted(rng.choice(count, 2, replace=False).tolist()) for _ in range(rng.integers(1, 15))]
    weights = coefficients(rng, len(ends), signed=rng.random() < 0.7)
    edges = [(u, v, w) for (u, v), w in zip(ends, weights, strict=True)]
    edges += [(u, v, -w) for u, v, w in edges[1:] if rng.random() < 0.15]

    def weight(sides: Any) -> Fraction:
        return sum((Fraction(w) for u, v, w in edges if sides[u] != sides[v]), Fraction(0))

    def claims(report: Report, point: Any) -> Claims:
        best = max(map(weight, product((0, 1), repeat=count)))
        yield "the bound", best <= min(_after(report, "SDP bound", "more than"), report.upper)
        sides = zip(report.columns["vertex"], report.columns["side"].tolist(), strict=True)
        reached = weight({int(name[1:]): side for name, side in sides})
        yield from _exact_value(report, reached, _after(report, "cut", "weight"), 15)
        if "of the bound" in report.facts["cut"]:
            yield "the share", reached >= _percentage(report, "cut") * Fraction(report.upper)

    return problems.maxcut(_graph(folder, edges), repeats="sum"), claims


def cover(rng: np.random.Generator, folder: Path) -> Case:
    members = rng.random((rng.integers(1, 7), count := int(rng.integers(1, 8)))) < 0.4
    members[np.arange(len(members)), rng.integers(count, size=len(members))] = True
    given = np.array(coefficients(rng, count, signed=False))
    costs = rational(given := np.ceil(given) if rng.random() < 0.3 else given)

    def claims(report: Report, point: Any) -> Claims:
        choices = np.array(list(product((0, 1), repeat=count)))
        best = min(choices[(choices @ members.T).all(axis=1)] @ costs)
        yield "the bound", best >= max(_after(report, "cost", "less than"), report.lower)
        if "whole sets" in report.facts:
            yield "the whole bound", best >= _after(report, "whole sets", "at least")
        order = np.argsort(report.columns["set"])
        chosen, fractions = report.columns["chosen"][order], rational(report.columns["fraction"][order])
        yield "the fractional cost", fractions @ costs <= _after(report, "cost", "at most")
        yield "the cover", bool((members @ chosen).all())
        digits = 15 if float(chosen @ costs).is_integer() else 6
        yield from _exact_value(report, chosen @ costs, _after(report, "chosen", "cost of"), digits)
        if "optimal" in report.facts["chosen"]:
            yield "optimal", chosen @ costs == best
        elif "above the best" in report.facts["chosen"]:
            yield "the excess", chosen @ costs <= (1 + _percentage(report, "chosen")) * best

    return problems.setcover(members.astype(float), given), claims


def edges(rng: np.random.Generator, folder: Path) -> Case:
    count, add = int(rng.integers(4, 6)), int(rng.integers(1, 3))
    pairs = list(combinations(range(count), 2))
    weights = coefficients(rng, len(pairs), signed=False)
    weighted = [(u, v, w) for (u, v), w in zip(pairs, weights, strict=True)]
    path, offered = [e for e in weighted if e[1] == e[0] + 1], [e for e in weighted if e[1] > e[0] + 1]

    def excess(added: Sequence[tuple[int, int, float]]) -> Callable[[Fraction], int]:
        unit = rational(np.eye(count))
        laplacian = sum(Fraction(w) * np.outer(*[unit[u] - unit[v]] * 2) for u, v, w in [*path, *added])
        return lambda level: definiteness((laplacian - level * (unit - Fraction(1, count)))[1:, 1:])

    def claims(report: Report, point: Any) -> Claims:
        bound = Fraction(min(_after(report, "relaxation", "more than"), report.upper, 1e300))
        yield "the bound", all(excess(choice)(bound) <= 0 for choice in combinations(offered, add))
        names = set(zip(report.columns["source"], report.columns["target"], strict=True))
        chosen = [(u, v, w) for u, v, w in offered if (f"v{u}", f"v{v}") in names]
        yield "the count", len(chosen) == add
        yield from _enclosed_value(report, excess(chosen), report.facts["connectivity"])

    candidates = _graph(folder, offered, "candidates.csv")
    return problems.connectivity(_graph(folder, path), add=add, candidates=candidates), claims


def design(rng: np.random.Generator, folder: Path) -> Case:
    count, runs, criterion = int(rng.integers(4, 7)), int(rng.integers(4, 6)), str(rng.choice(list("DAIE")))
    model, coding = (
        str(rng.choice(["linear", "quadratic", "interactions"])),
        str(rng.choice(["none", "range"])),
    )
    side = str(rng.choice(["none", "none", "cap", "cost", "done"]))
    rows, factors = count + (side == "done"), "a" if model == "quadratic" else "ab"
    table = np.column_stack([coefficients(rng, rows) for _ in factors])
    table += coefficients(rng, len(factors)) * (rng.random(len(factors)) < 0.2)
    costs, budget = np.ones(count), float(runs)
    options: dict[str, Any] = {"runs": runs, "max_repeats": 2 if side == "cap" else None}
    if side == "cost":
        unit = coefficients(rng, 1, signed=False)[0]
        costs, budget = unit * rng.choice([1, 1, 1.1, 1.7, 10 ** rng.uniform(0, 8)], count), unit * runs
        options = {"cost": "cost", "budget": budget}
    if side == "done":
        options["done"] = _written(folder, ",".join(factors), table[count:].tolist(), "done.csv")
    path = _written(folder, ",".join([*factors, "cost"]), np.column_stack([table[:count], costs]).tolist())
    options |= {"criterion": criterion, "model": model, "coding": coding, "columns": list(factors)}
    instance = problems.design(path, mixture=False, **options)
    assert instance.application is not None
    terms = instance.application.data["terms"]

    def claims(report: Report, point: Any) -> Claims:
        vectors = _model_matrix(rational(table), coding, terms)
        prices, total = rational(costs), Fraction(budget) + (side == "done")

        def excess(counts: Any, total: Fraction = total) -> Callable[[Fraction], int]:
            information = vectors.T * np.array([*counts.tolist(), 1][:rows], object) @ vectors / total
            return _excess(criterion, information, vectors[:count])

        name, plan = [key for key in report.facts if re.search("-value|eigenvalue|[0-9] run", key)]
        bound = Fraction(min(_after(report, name, "exceeds"), report.upper, 1e300))
        plans = np.array(list(product(range(3 if side == "cap" else runs + 1), repeat=count)))
        left = budget - plans @ costs
        plans = plans[(left >= 0) & (left < costs.min())]
        yield "the bound", all(excess(counts)(bound) <= 0 for counts in plans)
        counts = np.zeros(count, int)
        counts[[int(run.split()[1]) - 1 for run in report.columns["run"]]] = report.columns["count"]
        if "not proved" not in report.facts[plan]:
            yield "the budget", counts @ prices <= Fraction(budget) * (1 + Fraction(4, 10**15))
            yield "the cap", side != "cap" or counts.max() <= 2
            yield "the efficiency", excess(counts)(_percentage(report, plan) * bound) >= 0
        yield from _enclosed_value(report, excess(counts), report.facts[plan].partition("value ")[2])
        if side != "done":
            weights = excess(x := rational(point), x @ prices)
            yield "the weights", weights(Fraction(max(_after(report, name, "at least"), report.lower))) >= 0
            yield "the bound on weights", side == "cap" or weights(bound) <= 0

    return instance, claims


KINDS = qubo, cut, cover, design, qubo, cut, design, edges


def _model_matrix(table: Rational, coding: str, terms: list[str]) -> Rational:
    low, high = table.min(axis=0), table.max(axis=0)
    if coding == "range":
        table = (2 * table - low - high) / np.where(high > low, high - low, 1)
    a, b = table[:, 0], table[:, -1]
    columns = {"1": a**0, "a": a, "b": b, "a^2": a * a, "a*b": a * b}
    return np.column_stack([columns[term] for term in terms])


def _excess(criterion: str, information: Rational, candidates: Rational) -> Callable[[Fraction], int]:
    """Return a function that gives the sign of the criterion's value less a level."""
    size = len(information)
    if criterion == "E":
        return lambda level: definiteness(information - level * np.eye(size, dtype=int))
    determinant, inverse = _inverted(information)
    if criterion == "D" or not determinant:
        return lambda level: _sign(determinant - level**size)
    weighed = np.eye(size, dtype=int) if criterion == "A" else candidates
    value = len(weighed) / (weighed @ inverse * weighed).sum()
    return lambda level: _sign(value - level)


def _inverted(matrix: Rational) -> tuple[Fraction, Rational]:
    """Return the determinant of a semidefinite matrix, and its inverse if that is not 0."""
    size, determinant = len(matrix), Fraction(1)
    both = np.hstack([matrix, rational(np.eye(size))])
    for k in range(size):
        if not (determinant := determinant * both[k, k]):
            break
        row = both[k] / both[k, k]
        both = both - np.outer(both[:, k], row)
        both[k] = row
    return determinant, both[:, size:]


def definiteness(matrix: Rational) -> int:
    """Return the sign of the least eigenvalue."""
    if not len(matrix):
        return 1
    pivot, row = matrix[0, 0], matrix[0, 1:]
    if pivot < 0 or (pivot == 0 and any(row)):
        return -1
    if pivot == 0:
        return min(0, definiteness(matrix[1:, 1:]))
    return definiteness(matrix[1:, 1:] - np.outer(row, row) / pivot)


def _exact_value(report: Report, value: Fraction, printed: Fraction | float, digits: int) -> Claims:
    yield "the value", report.value == float(value)
    yield "the printed value", printed == Fraction(f"{float(value):.{digits}g}")
    if proved := report.verdict.answer:
        yield "the enclosure", proved.lower <= value <= proved.upper


def _enclosed_value(report: Report, excess: Callable[[Fraction], int], text: str) -> Claims:
    """`text` begins with the value, or with "at least" and a bound on it."""
    if "not proved" in text:
        return
    if proved := report.verdict.answer:
        yield "the enclosure", excess(Fraction(proved.lower)) >= 0 >= excess(Fraction(proved.upper))
    printed = Fraction(text.removeprefix("at least ").split()[0])
    if text.startswith("at least "):
        yield "the printed value", excess(printed) >= 0
    else:
        half = Fraction(10) ** (math.floor(math.log10(printed)) - 5) / 2
        yield "the printed value", excess(printed - half) >= 0 >= excess(printed + half)


def _after(report: Report, fact: str, words: str) -> Fraction | float:
    word = re.findall(rf"{words} ([^\s;]+)", report.facts[fact])[0].replace(",", "")
    return float(word) if "inf" in word else Fraction(word)


def _percentage(report: Report, fact: str) -> Fraction:
    return Fraction(re.findall(r"([\d.]+)%", report.facts[fact])[0]) / 100


def _sign(value: Fraction) -> int:
    return (value > 0) - (value < 0)


def rational(values: Any) -> Rational:
    return np.vectorize(Fraction, [object])(np.asarray(values, float))


def _graph(folder: Path, edges: Sequence[tuple[int, int, float]], name: str = "input.csv") -> Path:
    return _written(folder, "source,target,weight", [(f"v{u}", f"v{v}", w) for u, v, w in edges], name)


def _written(folder: Path, header: str, rows: Sequence[Sequence[Any]], name: str = "input.csv") -> Path:
    (folder / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return folder / name


def outcome(seed: int) -> tuple[str, str]:
    """Return what became of one case, and the details unless all is true and proved."""
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            instance, claims = KINDS[seed % len(KINDS)](rng, Path(folder))
            certificate = sdpcli.optimize(instance, eps=rng.choice([1e-2, 1e-6]), max_iterations=300)
            if not (verdict := sdpcli.verify(certificate, instance)).valid:
                return "rejected", " ".join(verdict.reasons)
            if certificate.x is None:
                return "stopped without a point", str(certificate.reason)
            report = sdpcli.answer(certificate, instance)
            if false := [claim for claim, holds in claims(report, certificate.x) if not holds]:
                return "false", f"{', '.join(false)}\n{report}"
        except InputError as error:
            return "refused", str(error)
        except Exception:
            return "traceback", " | ".join(line.strip() for line in traceback.format_exc().splitlines()[-6:])
    unproved = [text for text in report.facts.values() if "not proved" in text]
    return ("true, but the whole answer is not proved", unproved[0]) if unproved else ("true", "")


@click.command()
@click.option("--count", default=5000, show_default=True, help="How many cases.")
@click.option("--first", default=0, show_default=True, help="The first seed.")
def main(count: int, first: int) -> None:
    """Print every case that is not simply true, and exit 1 if a claim is false."""
    tally = Counter[str]()
    for seed in range(first, first + count):
        found, details = outcome(seed)
        tally[found] += 1
        if details:
            click.echo(f"{seed} ({KINDS[seed % len(KINDS)].__name__}) {found}: {details}")
    for found, times in tally.most_common():
        click.echo(f"{times:6,} {found}")
    raise SystemExit(any(found in tally for found in FAILURES))


if __name__ == "__main__":
    main()
