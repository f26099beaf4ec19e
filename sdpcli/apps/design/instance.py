"""Optimal design: the weights on candidate runs that maximise a mean of the information's eigenvalues.

Side constraints are packing rows, so the bound respects them. With T runs in all, T x / mu counts how often
each candidate is made. The runs that are done are one more variable, which may be made once.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdpcli.apps.design.budgets import Budget
from sdpcli.apps.design.candidates import GRID, computed, followed_by, satisfying
from sdpcli.apps.design.criteria import CRITERIA, HEADROOM, mean_square
from sdpcli.apps.design.expressions import parse
from sdpcli.apps.design.formula import right_side
from sdpcli.apps.design.model import Model, ModelMatrix, model_matrix
from sdpcli.apps.numerics import rounding
from sdpcli.apps.observations import Observations, RowNames, chosen_columns, find, observations
from sdpcli.apps.reporting import claims
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted, quoted
from sdpcli.formats.tables.read import Column, Table
from sdpcli.model.blocks import FactoredBlock
from sdpcli.model.instance import Application, Instance
from sdpcli.model.objective import Objective
from sdpcli.model.validation.checks import LEAST_MEAN_BOUND

KIND = "design"

MANY = 2_000_000
"""With more candidates, the instance leaves out the labels and values that `show` can work out again."""


@dataclass(frozen=True, eq=False)
class Study:
    """What is asked of a design besides its model. `budget` counts runs, or is in the units of `cost`."""

    criterion: str = "E"
    budget: float | None = None
    max_repeats: int | None = None
    done: Table | None = None
    cost: str | None = None
    where: Sequence[str] = ()


def build(table: Table, model: Model, study: Study, columns: str | None, label: str | None) -> Instance:
    runs, costs = _candidates(table, model, study, columns, label)
    count = len(runs.labels)
    both = runs if study.done is None else followed_by(runs, study.done)
    found = model_matrix(both, replace(model, literal=study.criterion == "E"))
    vectors, mean = found.matrix, CRITERIA[study.criterion].mean
    owner = None if study.done is None else np.minimum(np.arange(len(vectors)), count)
    spent = None if study.done is None else _spent(study, len(vectors) - count)
    budget = _budget(study, np.ones(count) if costs is None else costs, spent, runs.name)
    weight = budget.most_runs_for_even(len(vectors) - count)
    bound, changes = None, [budget.error, rounding.information_change(vectors, found.errors, weight)]
    if study.criterion == "I":
        bound, change = _mean_square(vectors[:count], found.errors, runs.name)
        changes.append(change)
    remedy = "give --coding range, or a simpler --model"
    error = rounding.combined(*changes) * (HEADROOM if found.errors.any() else 1)
    rounding.require_slight(error, f"{runs.name}: the model", remedy)
    labels: Sequence[str] | None = runs.labels if owner is None else [*runs.labels, "done"]
    if isinstance(rows := runs.labels, RowNames) and (table.name == GRID or (count > MANY and rows.is_whole)):
        labels = None
    return Instance(
        budget.blocks,
        (FactoredBlock(vectors, owner, bound=bound, mean=mean),),
        Objective("max", relative_error=error),
        labels,
        application=Application(KIND, _description(runs, found, study, costs, spent)),
        whole=budget.whole,
    )


def _candidates(
    table: Table, model: Model, study: Study, columns: str | None, label: str | None
) -> tuple[Observations, Array | None]:
    """Return the runs with their factors alone, and their costs."""

    def named(names: list[str]) -> list[Column]:
        return [find(table.name, table.columns, name) for name in names if name != "."]

    priced = [c for c in table.columns if c.name.casefold() == (study.cost or "").strip().casefold()][:1]
    used, responses = right_side(model.formula) if model.formula is not None else (None, [])
    if used is not None and "." not in used.names():
        factors = named(used.names()) or table.columns[:1]
    elif table.name == GRID and columns is None:
        factors = table.columns
    else:
        apart = [c for c in table.columns if columns is None and (c in priced or c.name in responses)]
        factors = chosen_columns(table, columns, label, categories=True, apart=apart)
        factors = factors + named(used.names() if used else [])
    texts = [("--where", text) for text in study.where] + [("--cost", study.cost or "0")] * (not priced)
    others = priced + named([name for option, text in texts for name in parse(text, option).names()])
    needed = list(dict.fromkeys(factors + others))
    runs = satisfying(observations(table, needed, label, categories=True), study.where)
    costs = (
        None
        if study.cost is None
        else computed(runs, priced[0].name if priced else study.cost, "--cost") * 1.0
    )
    if costs is not None and not (usable := (costs > 0) & (costs < np.inf)).all():
        row = int(usable.argmin())
        raise InputError(
            f"{runs.name}: {quoted(runs.labels[row])} costs {costs[row]:g}; give a positive cost."
        )
    return replace(runs, columns=runs.columns[: len(set(factors))]), costs


def _spent(study: Study, count: int) -> float:
    """Return what the runs that are done count for. They are free if their table lacks the costs."""
    assert study.done is not None
    if study.cost is None:
        return count
    priced = [c for c in study.done.columns if c.name.casefold() == study.cost.strip().casefold()]
    return math.fsum(priced[0].values[priced[0].values > 0]) if priced and not priced[0].levels else 0.0


def _budget(study: Study, costs: Array, spent: float | None, name: str) -> Budget:
    done, budget, cap = study.done is not None, study.budget or 0, study.max_repeats
    if not budget and (done or cap is not None):
        raise InputError(f"{'--done' if done else '--max-repeats'} needs the size of the plan; give --runs.")
    if cap is not None and study.cost is None and cap * len(costs) < budget:
        raise InputError(
            f"{name} has {counted(len(costs), 'candidate')}, too few for {budget:,.0f} runs with "
            "--max-repeats "
            f"{cap}; give fewer --runs, or allow more repeats."
        )
    return Budget(costs, float(budget), float(cap or 0), spent)


def _mean_square(vectors: Array, errors: Array, name: str) -> tuple[Array, float]:
    """Return the I-criterion's bound, and how much rounding can have changed it."""
    square, error = mean_square(vectors)
    scales = np.sqrt(square.diagonal()) + 1e-300
    if not np.linalg.eigvalsh(square / scales / scales[:, None])[0] > 10 * LEAST_MEAN_BOUND:
        raise InputError(
            f"{name} does not determine the model by itself, as --criterion I needs; give D or A."
        )
    summing = rounding.relative_change(square, error)
    assert summing is not None  # a dense matrix is always factored
    return square, summing + rounding.information_change(vectors, errors, len(vectors))


def _description(
    runs: Observations, found: ModelMatrix, study: Study, costs: Array | None, spent: float | None
) -> dict[str, object]:
    data: dict[str, object] = {"terms": found.terms, "coding": [found.coding], "errors": found.errors}
    named = {"computed": found.computed, "uncoded": found.uncoded, "dropped": found.dropped}
    data |= {role: names for role, names in named.items() if names}
    data["factors"] = [column.name for column in runs.columns]
    for k, column in enumerate(runs.columns):
        if column.levels:
            data[f"levels_{k}"] = column.levels
            data[f"values_{k}"] = column.values.astype(np.min_scalar_type(len(column.levels)))
        elif len(column.values) > MANY and column.name in found.main:
            data[f"coded_{k}"] = np.array(found.main[column.name])
        else:
            data[f"values_{k}"] = column.values
    asked = {"budget": study.budget, "max_repeats": study.max_repeats, "costs": costs, "spent": spent}
    data |= {name: value for name, value in asked.items() if value is not None}
    data |= claims.WIDENED
    return data | ({"criterion": [study.criterion]} if study.criterion != "E" else {})
