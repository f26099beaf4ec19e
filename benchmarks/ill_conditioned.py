"""Seeded small instances of the applications, from data that is close to singular."""

from collections.abc import Callable

import numpy as np

from sdpcli import problems
from sdpcli.base.arrays import Array
from sdpcli.model.instance import Instance


def _matrix(rng: np.random.Generator, rows: int, columns: int, orders: float) -> Array:
    """Return a matrix whose singular values span so many orders of magnitude."""
    left = np.linalg.qr(rng.standard_normal((rows, columns)))[0]
    right = np.linalg.qr(rng.standard_normal((columns, columns)))[0]
    return left * np.logspace(0, -orders, columns) @ right


def _table(rng: np.random.Generator) -> Array:
    columns = int(rng.integers(2, 8))
    return _matrix(rng, columns + int(rng.integers(2, 20)), columns, rng.uniform(3, 8))


def _edges(rng: np.random.Generator) -> list[tuple[int, int, float]]:
    """Return a path with some chords, weighted over up to 16 orders of magnitude."""
    size, orders = int(rng.integers(4, 30)), rng.uniform(4, 8)
    chords = {(min(pair), max(pair)) for pair in rng.integers(size, size=(size, 2)).tolist()}
    pairs = sorted(chords | {(k, k + 1) for k in range(size - 1)})
    return [(u, v, 10 ** rng.uniform(-orders, orders)) for u, v in pairs if u != v]


def _design(rng: np.random.Generator) -> Instance:
    levels = np.linspace(0, 10 ** rng.uniform(0, 2), int(rng.integers(12, 60)))
    levels += levels[-1] * rng.choice([0, 0.3, 1, 3, 10])
    criterion, degree = "EDAI"[rng.integers(4)], int(rng.integers(3, 10))
    return problems.design({"t": levels}, criterion=criterion, degree=degree, coding="none")


def _scaling(rng: np.random.Generator) -> Instance:
    matrix, scale = _table(rng), str(rng.choice(["rows", "columns", "both"]))
    if scale == "both":
        matrix = matrix.T @ matrix
    return problems.precondition(matrix * 10 ** rng.uniform(-1, 1), scale=scale)


def _knockoffs(rng: np.random.Generator) -> Instance:
    table = _table(rng)
    return problems.knockoffs(table.T @ table)


def _sparsify(rng: np.random.Generator) -> Instance:
    edges = _edges(rng)
    return problems.sparsify(edges, [(u, v) for u, v, _ in edges if v == u + 1 or rng.random() < 0.3])


KINDS: dict[str, Callable[[np.random.Generator], Instance]] = {
    "design": _design,
    "scaling": _scaling,
    "knockoffs": _knockoffs,
    "ellipsoid": lambda rng: problems.ellipsoid(_table(rng)),
    "maxcut": lambda rng: problems.maxcut(_edges(rng)),
    "connectivity": lambda rng: problems.connectivity(_edges(rng)),
    "sparsify": _sparsify,
}


def ill_conditioned(seed: int) -> Instance:
    """Take the kinds in turn. Raise `InputError` where the application refuses the data."""
    kinds = list(KINDS.values())
    return kinds[seed % len(kinds)](np.random.default_rng(seed // len(kinds)))
