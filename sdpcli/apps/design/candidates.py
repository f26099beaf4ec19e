"""The runs to choose among: a table's rows, less those that --where excludes; and other runs beside them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sdpcli.apps.design.expressions import Evaluator, Node, parse
from sdpcli.apps.observations import Observations, RowNames, find, observations
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import listed, quoted
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.tables.read import Column, Table
from sdpcli.formats.tables.sheets import Numbering


def expression(columns: list[Column], text: str, option: str) -> Node:
    """Parse the text. A column's name, however odd, is that column."""
    if any(column.name.casefold() == text.strip().casefold() for column in columns):
        return Node("name", text.strip())
    return parse(text, option)


def computed(name: str, columns: list[Column], node: Node, option: str) -> Array:
    """Return the value of an expression in each row of the table `name`."""
    value = Evaluator(partial(find, name, columns), option).numbers(node)
    return np.broadcast_to(value, len(columns[0].values))


def passing(name: str, columns: list[Column], test: Node, text: str) -> Array:
    if (holds := computed(name, columns, test, "--where")).dtype != bool:
        raise InputError(f"--where {quoted(text)} is no test; compare it, as in 'temp + minutes <= 100'.")
    return holds


def satisfying(runs: Observations, conditions: Sequence[str]) -> Observations:
    kept = np.ones(len(runs.labels), bool)
    for text in conditions:
        kept &= passing(runs.name, runs.columns, expression(runs.columns, text, "--where"), text)
        if not kept.any():
            raise InputError(f"--where {quoted(text)} leaves no candidate of {runs.name}; loosen it.")
    return runs if kept.all() else some_rows(runs, np.flatnonzero(kept))


def some_rows(runs: Observations, rows: Array) -> Observations:
    columns = [column.of_rows(rows) for column in runs.columns]
    labels = runs.labels
    if isinstance(labels, RowNames):
        return Observations(runs.name, columns, RowNames(np.asarray(labels.rows)[rows]))
    return Observations(runs.name, columns, [labels[k] for k in rows.tolist()])


def costs_of(runs: Observations, cost: str) -> Array:
    costs = computed(runs.name, runs.columns, expression(runs.columns, cost, "--cost"), "--cost") * 1.0
    if not (usable := (costs > 0) & (costs < np.inf)).all():
        row = int(usable.argmin())
        raise InputError(
            f"{runs.name}: {quoted(runs.labels[row])} costs {costs[row]:g}; give a positive cost."
        )
    return costs


def matched(
    table: Table, factors: list[Column], others: Sequence[Column] = (), expected: Sequence[str] = ()
) -> Observations:
    """Return the table's columns that have the factors' names, and then the `others`.

    Any further column is warned of, unless its name is `expected`.
    """
    named = {column.name: column for column in table.columns}
    chosen = [named.get(f"{c.name} (factor)") or find(table.name, table.columns, c.name) for c in factors]
    unused = [c.name for c in table.columns if c not in (*chosen, *others) and c.name not in expected]
    if unused:
        assume(f"{table.name}: left out {listed(unused)}: not among the factors.")
    pairs = zip(factors, chosen, strict=True)
    chosen = [theirs.as_category() if ours.levels and theirs.fault else theirs for ours, theirs in pairs]
    return observations(table, [*chosen, *others], None, categories=True)


def followed_by(runs: Observations, others: Observations) -> Observations:
    """Return the runs, and below them the `others`, which have the same factors."""
    columns = [_stacked(*pair, others.name) for pair in zip(runs.columns, others.columns, strict=True)]
    return Observations(
        runs.name, columns, [*runs.labels, *(f"{label} of {others.name}" for label in others.labels)]
    )


def _stacked(ours: Column, theirs: Column, name: str) -> Column:
    if not ours.levels:
        if theirs.levels:
            raise InputError(
                f"{name}: {quoted(theirs.name)} holds text such as {quoted(theirs.levels[0])}, but the "
                "candidates hold numbers; write them alike."
            )
        return replace(ours, values=np.r_[ours.values, theirs.values])
    values, codes = np.unique(theirs.values, return_inverse=True)
    words = [theirs.levels[int(value)] if theirs.levels else f"{value:.15g}" for value in values]
    loose = {level.casefold(): level for level in ours.levels}
    words = [word if word in ours.levels else loose.get(word.casefold(), word) for word in words]
    if new := [word for word in words if word not in ours.levels]:
        assume(f"{name}: {quoted(ours.name)} has {listed(new)}, which no candidate has.")
    places = (numbering := Numbering()).encode([*ours.levels, *words])[len(ours.levels) :]
    return Column(ours.name, np.r_[ours.values, places[codes]], list(numbering))
