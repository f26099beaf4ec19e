"""What is asked of a design besides its model, and the candidates that this leaves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdpcli.apps.design.blocking import block_sizes
from sdpcli.apps.design.budgets import Budget
from sdpcli.apps.design.candidates import costs_of, expression, satisfying
from sdpcli.apps.design.formula import categories, right_side
from sdpcli.apps.design.grids import GRID
from sdpcli.apps.observations import Observations, chosen_columns, find, observations
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted
from sdpcli.formats.tables.read import Column, Table


@dataclass(frozen=True, eq=False)
class Study:
    """The options of the same names. `budget` counts runs, or is in the units of `cost`."""

    criterion: str
    budget: float | None
    max_repeats: int | None
    blocks: tuple[int, ...]
    done: Table | None
    evaluate: Table | None
    cost: str | None
    where: Sequence[str]
    columns: str | None
    label: str | None

    def factors(self, table: Table, formula: str | None) -> list[Column]:
        used, responses = right_side(formula) if formula is not None else (None, [])
        named = _named(table, used.names() if used else [])
        if used is not None and "." not in used.names():
            return named or table.columns[:1]
        if table.name == GRID and self.columns is None:
            return table.columns
        apart = [c for c in table.columns if c is self.priced(table) or c.name in responses]
        chosen = chosen_columns(table, self.columns, self.label, categories=True, apart=apart)
        return list(dict.fromkeys(chosen + named))

    def priced(self, table: Table) -> Column | None:
        """Return the column of costs, if --cost names one."""
        wanted = (self.cost or "").strip().casefold()
        return next((column for column in table.columns if column.name.casefold() == wanted), None)

    def candidates(self, table: Table, formula: str | None) -> tuple[Observations, Array | None]:
        """Return the runs with their factors alone, and their costs."""
        if formula is not None:
            texts = _named(table, categories(right_side(formula)[0]))
            columns = [c.as_category() if c in texts and c.fault else c for c in table.columns]
            table = replace(table, columns=columns)
        factors = self.factors(table, formula)
        nodes = [expression(table.columns, text, "--where") for text in self.where]
        nodes += [] if self.cost is None else [expression(table.columns, self.cost, "--cost")]
        needed = dict.fromkeys(factors + _named(table, [name for node in nodes for name in node.names()]))
        runs = satisfying(observations(table, list(needed), self.label, categories=True), self.where)
        costs = None if self.cost is None else costs_of(runs, self.cost)
        return replace(runs, columns=runs.columns[: len(factors)]), costs

    def allowance(self, runs: Observations, costs: Array | None, done: int) -> Budget:
        """Return what a plan of these candidates may spend and repeat, after so many runs that are `done`."""
        sizes = block_sizes(self.blocks, None if self.budget is None else int(self.budget))
        amount = sum(sizes) or self.budget or 0
        cap = self.max_repeats
        count = len(runs.labels)
        if not amount and (done or cap is not None):
            raise InputError(
                f"{'--done' if done else '--max-repeats'} needs the size of the plan; give --runs."
            )
        if cap is not None and costs is None and cap * count < amount:
            raise InputError(
                f"{runs.name} has {counted(count, 'candidate')}, too few for {amount:,.0f} runs with "
                f"--max-repeats {cap}; give fewer --runs, or allow more repeats."
            )
        costs = np.ones(count * (len(sizes) or 1)) if costs is None else costs
        return Budget(costs, float(amount), float(cap or 0), self._spent(done), sizes)

    def _spent(self, count: int) -> float | None:
        """Return what the runs that are done count for. They are free if their table lacks the costs."""
        if self.done is None:
            return None
        if self.cost is None:
            return count
        priced = self.priced(self.done)
        return math.fsum(priced.values[priced.values > 0]) if priced and not priced.levels else 0.0


def _named(table: Table, names: list[str]) -> list[Column]:
    return list(dict.fromkeys(find(table.name, table.columns, name) for name in names if name != "."))
