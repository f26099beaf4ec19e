"""The runs to choose among: a table or a grid, less those that --where excludes; and those already made."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sdpcli.apps.design.expressions import Evaluator, parse
from sdpcli.apps.observations import Observations, RowNames, find, observations
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.base.text import listed, quoted
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.tables.read import Column, Table
from sdpcli.formats.tables.sheets import Numbering, distinct_names

MOST_GRID = 50_000_000
GRID = "the grid"

_NUMBER = r"\s*[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?\s*"


def grid(factors: Mapping[str, Iterable[Any]] | Sequence[str]) -> Table:
    """Return every combination of the levels in texts such as 'temp=20,40,60', the last factor fastest."""
    if isinstance(factors, Mapping):
        factors = [f"{name}={';'.join(map(str, levels))}" for name, levels in factors.items()]
    axes = list(map(_levels, [factors] if isinstance(factors, str) else factors))
    names = [axis.name for axis in axes]
    if twice := [name for k, name in enumerate(names) if name in names[:k]]:
        raise InputError(f"--factor names {quoted(twice[0])} twice; give all its levels in one.")
    shape = [len(axis.values) for axis in axes]
    if (count := math.prod(shape)) > MOST_GRID:
        raise InputError(
            f"the grid has {count:.3g} points, past the size cap of {MOST_GRID:,}; give fewer levels."
        )
    require_memory(8 * count * len(axes), f"a grid of {count:,} points")
    columns = [
        replace(axis, values=np.tile(np.repeat(axis.values, math.prod(shape[k + 1 :])), math.prod(shape[:k])))
        for k, axis in enumerate(axes)
    ]
    return Table(GRID, columns)


def _levels(text: str) -> Column:
    name, _, listing = (part.strip() for part in text.partition("="))
    words = list(dict.fromkeys(word.strip() for word in re.split(";" if ";" in listing else ",", listing)))
    fault = f"--factor {quoted(text)}"
    if not name or not all(words):
        raise InputError(f"{fault} lacks its name or a level; write it as 'temp=20,40,60' or 'temp=20:60:5'.")
    if re.fullmatch(":".join([_NUMBER] * 3), listing):
        first, last, step = map(float, listing.split(":"))
        if not (step > 0 and 1 <= (steps := (last - first) / step + 1e-9) < MOST_GRID):
            raise InputError(f"{fault} gives no range; write it as FIRST:LAST:STEP, as in 'temp=20:60:5'.")
        digits = 12 - math.ceil(math.log10(max(abs(first), abs(last))))
        return Column(name, np.round(first + step * np.arange(int(steps) + 1), digits) + 0.0)
    if len(words) < 2:
        raise InputError(f"{fault} has one level; separate two or more by commas.")
    numbers = [word.replace(",", ".") for word in words]
    numeric = [re.fullmatch(_NUMBER, word) and math.isfinite(float(word)) for word in numbers]
    if all(numeric):
        return Column(name, np.array(list(dict.fromkeys(map(float, numbers)))))
    if any(numeric):
        assume(
            f"{fault} is taken as a category, as {quoted(words[[*map(bool, numeric)].index(False)])} is text."
        )
    levels = distinct_names(words, fault)[0]
    return Column(name, np.arange(len(levels), dtype=float), levels)


def computed(runs: Observations, text: str, option: str) -> Array:
    """Return the value of an expression in each run. A column's name, however odd, is that column."""
    named = any(column.name == text.strip() for column in runs.columns)
    node = parse(f"`{text.strip()}`" if named else text, option)
    value = Evaluator(partial(find, runs.name, runs.columns), option).numbers(node)
    return np.broadcast_to(value, len(runs.labels))


def satisfying(runs: Observations, conditions: Sequence[str]) -> Observations:
    kept = np.ones(len(runs.labels), bool)
    for text in conditions:
        if (holds := computed(runs, text, "--where")).dtype != bool:
            raise InputError(f"--where {quoted(text)} is no test; compare it, as in 'temp + minutes <= 100'.")
        if not (kept := kept & holds).any():
            raise InputError(f"--where {quoted(text)} leaves no candidate of {runs.name}; loosen it.")
    if kept.all():
        return runs
    rows, labels = np.flatnonzero(kept), runs.labels
    columns = [replace(column, values=column.values[rows]) for column in runs.columns]
    if isinstance(labels, RowNames):
        return Observations(runs.name, columns, RowNames(np.asarray(labels.rows)[rows]))
    return Observations(runs.name, columns, [labels[k] for k in rows.tolist()])


def followed_by(runs: Observations, done: Table) -> Observations:
    """Return the candidates, and below them the runs that are done, whose columns are matched by name."""
    chosen = [find(done.name, done.columns, column.name) for column in runs.columns]
    if unused := [column.name for column in done.columns if column not in chosen]:
        assume(f"{done.name}: left out {listed(unused)}: not among the factors.")
    made = observations(done, chosen, None, categories=True)
    columns = [_stacked(*pair, done.name) for pair in zip(runs.columns, made.columns, strict=True)]
    return Observations(
        runs.name, columns, [*runs.labels, *(f"{label} of {done.name}" for label in made.labels)]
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
