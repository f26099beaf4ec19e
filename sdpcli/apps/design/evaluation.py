"""A plan that was made elsewhere, as counts of candidates. Its runs that are no candidates join them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sdpcli.apps.design.candidates import costs_of, expression, followed_by, matched, some_rows
from sdpcli.apps.design.study import Study
from sdpcli.apps.observations import Observations, find
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted, quoted
from sdpcli.formats.tables.read import Column, Table

OUR_COLUMNS = ("order", "run", "weight", "cost")
"""What `show` writes beside the factors."""

MOST_RUNS = 10**9


@dataclass(frozen=True, eq=False)
class Evaluated:
    """The candidates with the plan's other runs, and the plan's `counts` of them, block after block.

    `study` has the plan's own size and blocks.
    """

    runs: Observations
    costs: Array | None
    counts: Array
    study: Study


def evaluated(table: Table, runs: Observations, costs: Array | None, study: Study) -> Evaluated:
    plan, repeats, blocks, prices = _read(table, runs.columns, study)
    both = followed_by(runs, plan)
    count = len(runs.labels)
    for ours, theirs in zip(runs.columns, both.columns, strict=True):
        if ours.levels and not np.isin(theirs.values[count:], ours.values).all():
            raise InputError(
                f"{table.name}: {quoted(ours.name)} has a level that no candidate has; correct it, or add it "
                "to the candidates."
            )
    if costs is not None:
        costs = np.r_[costs, np.full(len(repeats), np.nan) if prices is None else prices]
    counts = _placed(both, count, repeats, blocks, costs, study.max_repeats or math.inf)
    kept = np.r_[np.arange(count), count + np.flatnonzero(counts[:, count:].any(axis=0))]
    counts = counts[:, kept]
    costs = None if costs is None else costs[kept]
    if costs is not None and np.isnan(costs).any():
        raise InputError(
            f"{quoted(both.labels[kept[np.isnan(costs).argmax()]])} is no candidate, so its cost is unknown; "
            "give the plan the columns that --cost needs."
        )
    runs = runs if len(kept) == count else some_rows(both, kept)
    return Evaluated(runs, costs, counts.ravel(), _sized(study, counts, costs, table.name))


def _read(
    table: Table, factors: list[Column], study: Study
) -> tuple[Observations, Array, Array, Array | None]:
    """Return the plan's rows that are made, and for each its count, its block and its cost if known."""
    names = {column.name for column in table.columns}
    taken = [factor.name.casefold() for factor in factors if f"{factor.name} (factor)" not in names]
    spare = {c.name.casefold(): c for c in table.columns if c.name.casefold() not in taken}
    counting = spare.get("count") or Column("count", np.ones(table.rows))
    if study.blocks and "block" not in spare:
        raise InputError(f"{table.name} has no column `block`, which --blocks needs of a plan; add one.")
    extras = [counting] * ("count" in spare) + ([spare["block"].as_category()] if study.blocks else [])
    pricing = _pricing(table, study)
    expected = [*OUR_COLUMNS, *([spare["block"].name] if study.blocks else [])]
    plan = matched(table, factors, extras + pricing, expected)
    if len(plan.labels) < table.rows:
        raise InputError(f"{table.name} has a run with an empty cell; fill it in, or delete the run.")

    repeats = counting.values
    if (
        counting.levels
        or not ((repeats >= 0) & (repeats % 1 == 0)).all()
        or not 0 < repeats.sum() <= MOST_RUNS
    ):
        raise InputError(
            f"{table.name}: `count` must hold whole numbers from 0 up, which add up to between 1 and "
            f"{MOST_RUNS:,}; correct it."
        )
    made = np.flatnonzero(repeats)
    plan = some_rows(plan, made)
    blocks = np.unique(extras[-1].values[made], return_inverse=True)[1] if study.blocks else 0 * made
    prices = None
    if pricing and study.cost is not None:
        prices = costs_of(replace(plan, columns=plan.columns[-len(pricing) :]), study.cost)
    return replace(plan, columns=plan.columns[: len(factors)]), repeats[made].astype(int), blocks, prices


def _pricing(table: Table, study: Study) -> list[Column]:
    """Return the columns that the costs are computed from, if the plan has them all."""
    if study.cost is None:
        return []
    try:
        names = expression(table.columns, study.cost, "--cost").names()
        return [find(table.name, table.columns, name) for name in names]
    except InputError:
        return []


def _placed(
    both: Observations, count: int, repeats: Array, blocks: Array, costs: Array | None, cap: float
) -> Array:
    """Return the counts (blocks, rows of `both`). A run goes to the first row that is like it and not full.

    With costs, that is the cheapest candidate; or one of the run's own cost, if the plan gives that.
    """
    likely = np.ones(len(both.labels), bool)
    for column in both.columns:
        likely &= np.isin(column.values, column.values[count:])
    rows = np.flatnonzero(likely)
    settings = list(zip(*(column.values[rows].tolist() for column in both.columns), strict=True))
    alike: dict[tuple[float, ...], list[int]] = {}
    for row, setting in zip(rows.tolist(), settings, strict=True):
        alike.setdefault(setting, []).append(row)

    counts = np.zeros((blocks.max() + 1, len(likely)), np.int64)
    for run, setting in enumerate(settings[-len(repeats) :]):
        places, left = alike[setting], repeats[run]
        if costs is not None and not np.isnan(own := costs[count + run]):
            places = [row for row in places if math.isclose(costs[row], own, rel_tol=1e-12)]
        places = [row for row in places if row < count] or places[:1]
        for row in places if costs is None else sorted(places, key=costs.__getitem__):
            taken = int(min(left, cap - counts[:, row].sum()))
            counts[blocks[run], row] += taken
            if not (left := left - taken):
                break
        else:
            raise InputError(
                f"{quoted(both.labels[count + run])} is made more often than --max-repeats {cap} allows; "
                "leave that option out."
            )
    return counts


def _sized(study: Study, counts: Array, costs: Array | None, name: str) -> Study:
    sizes = tuple(counts.sum(axis=1).tolist())
    if study.blocks and sorted(study.blocks) not in ([len(sizes)], sorted(sizes) * (len(sizes) > 1)):
        raise InputError(
            f"{name} has blocks of {','.join(map(str, sizes))} runs; give --blocks {len(sizes)}."
        )
    if costs is None:
        if study.budget not in (None, sum(sizes)):
            raise InputError(
                f"{name} has {counted(sum(sizes), 'run')}, not {study.budget}; leave out --runs."
            )
        return replace(study, budget=sum(sizes), blocks=sizes if len(sizes) > 1 else study.blocks)
    spent = math.fsum(counts[0] * costs)
    if study.budget is not None and spent > study.budget * (1 + 1e-15):
        raise InputError(f"{name} costs {spent:.15g}, more than {study.budget:g}; leave out the budget.")
    return replace(study, budget=study.budget or spent)
