"""Optimal design: the weights on candidate runs that maximise a mean of the information's eigenvalues.

Side constraints are packing rows, so the bound respects them. With T runs in all, T x / mu counts how often
each candidate is made. The runs that are done are one more variable, which may be made once. With blocks,
each candidate is a variable in each block.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdpcli.apps.design.blocking import contrast_errors, in_blocks
from sdpcli.apps.design.budgets import Budget
from sdpcli.apps.design.candidates import costs_of, followed_by, matched
from sdpcli.apps.design.criteria import CRITERIA, HEADROOM, mean_square, with_block_effects
from sdpcli.apps.design.evaluation import evaluated
from sdpcli.apps.design.grids import GRID, Grid
from sdpcli.apps.design.model import Model, ModelMatrix, model_matrix
from sdpcli.apps.design.moves import LONG
from sdpcli.apps.design.searching import Sample, listed_or_sampled, quietly, with_plan, with_support
from sdpcli.apps.design.study import Study
from sdpcli.apps.numerics import rounding
from sdpcli.apps.observations import Observations, RowNames
from sdpcli.apps.reporting import claims
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.formats.tables.read import Table
from sdpcli.model.blocks import FactoredBlock
from sdpcli.model.instance import SINCE_VERSION_3, Application, Instance
from sdpcli.model.objective import Objective
from sdpcli.model.validation.checks import LEAST_MEAN_BOUND

KIND = "design"

MANY = 2_000_000
"""With more candidates, the instance leaves out the labels and values that `show` can work out again."""


@dataclass(frozen=True, eq=False)
class _Candidates:
    """The first `original` of the `runs` set the coding. The others are a search's or a given plan's.

    Attributes:
        done: the runs that are done, with the same factors.
        sample: of the grid that was searched.
        start: the block and the place of each run of that search's plan.
        plan: the counts of the plan to evaluate.
    """

    runs: Observations
    costs: Array | None
    done: Observations | None
    original: int
    sample: Sample | None
    start: Array | None = None
    plan: Array | None = None


def build(source: Table | Grid, model: Model, study: Study, effort: int) -> Instance:
    sample = None
    if isinstance(source, Grid):
        points = listed_or_sampled(source, model, study)
        sample = points if isinstance(points, Sample) else None
        source = points.grid.table(points.points) if isinstance(points, Sample) else source.table(points)
    runs, costs = study.candidates(source, model.formula)
    done = None if study.done is None else matched(study.done, runs.columns)
    candidates = _Candidates(runs, costs, done, len(runs.labels), sample)
    if sample is not None:
        candidates = _searched(candidates, sample, model, study, effort)
    if study.evaluate is not None:
        given = evaluated(study.evaluate, candidates.runs, candidates.costs, study)
        candidates = replace(candidates, runs=given.runs, costs=given.costs, plan=given.counts)
        study = given.study
    return _Regression(candidates, model, study).instance()


def _searched(
    candidates: _Candidates, sample: Sample, model: Model, study: Study, effort: int
) -> _Candidates:
    if study.evaluate is not None:  # its size is not known yet, and the support hardly depends on it
        study = replace(study, budget=study.budget or study.evaluate.rows, blocks=(), max_repeats=None)
    with quietly():
        trial = _Regression(candidates, model, study)
    trial.error()
    bound = np.eye(trial.vectors.shape[1]) if trial.bound is None else trial.bound
    sample, shares = with_support(sample, trial.found, study, trial.budget, bound)
    if not trial.needs_even_sample:
        # Points close to the support are nearly as good, so a solver would smear the weights over them.
        kept = (shares > 0) | ~sample.near(sample.points[shares > 0])
        kept[trial.found.extremes(candidates.original)] = True
        kept |= (study.max_repeats or math.inf) < trial.budget.amount
        sample = replace(sample, points=sample.points[kept], even=int(kept[: sample.even].sum()))
        shares = shares[kept]
        candidates = replace(candidates, original=int(kept[: candidates.original].sum()))
    start = None
    if study.evaluate is None and 0 < trial.budget.amount <= LONG * trial.budget.costs.mean():
        done = trial.vectors[len(trial.budget.costs) :]
        sample, start = with_plan(sample, shares, trial.found, study, trial.budget, bound, done, effort)
    every = Observations(GRID, sample.grid.columns(sample.points), RowNames(range(len(sample.points))))
    named = {column.name: column for column in every.columns}
    runs = replace(every, columns=[named[column.name] for column in candidates.runs.columns])
    costs = None if study.cost is None else costs_of(every, study.cost)
    return replace(candidates, runs=runs, costs=costs, sample=sample, start=start)


class _Regression:
    """The model on the candidates and the runs that are done, in their blocks, and the criterion's bound."""

    def __init__(self, candidates: _Candidates, model: Model, study: Study) -> None:
        self._candidates = candidates
        self._study = study
        runs, sample = candidates.runs, candidates.sample
        self._count = len(runs.labels)
        self._done = 0 if candidates.done is None else len(candidates.done.labels)
        self.budget: Budget = study.allowance(runs, candidates.costs, self._done)

        both = runs if candidates.done is None else followed_by(runs, candidates.done)
        coded = sample.even if sample and model.coding == "standard" else candidates.original
        rows = np.r_[:coded, self._count : len(both.labels)] if coded < self._count else slice(None)
        self.found: ModelMatrix = model_matrix(both, replace(model, literal=study.criterion == "E"), rows)
        self.vectors = self.found.matrix
        self._errors = self.found.errors
        if sizes := self.budget.sizes:
            self.vectors = in_blocks(self.vectors, self.found.roots, sizes, self._done)
            self._errors = np.r_[self._errors, contrast_errors(sizes, self._done, self.found.roots)]

        self._averaged = sample.even if sample else candidates.original
        self.bound, self._bound_change = None, 0.0
        if study.criterion == "I":
            self.bound, self._bound_change = self._mean_square()
        is_centred = model.coding == "standard" or any(
            name.startswith("poly(") for name in self.found.computed
        )
        self.needs_even_sample = is_centred or (self.bound is not None and self._averaged > 0)

    def _mean_square(self) -> tuple[Array, float]:
        """Return the I-criterion's bound, and how much rounding can have changed it."""
        found, sample = self.found, self._candidates.sample
        vectors = found.matrix[: self._averaged]
        if sample and not sample.grid.where and found.is_polynomial:
            self._averaged = 0
            square = found.regressors.mean_square(sample.grid.axes, sample.grid.ranges)
            error = 0.0
            square *= len(square)
        else:
            square, error = mean_square(vectors)
        scales = np.sqrt(square.diagonal()) + 1e-300
        if not np.linalg.eigvalsh(square / scales / scales[:, None])[0] > 10 * LEAST_MEAN_BOUND:
            name = self._candidates.runs.name
            raise InputError(
                f"{name} does not determine the model by itself, as --criterion I needs; give D or A."
            )
        effects = self.vectors.shape[1] - len(square)
        change = rounding.relative_change(square, error + 2 * rounding.UNIT * bool(effects))
        assert change is not None  # a dense matrix is always factored
        change += rounding.information_change(vectors, found.errors, len(vectors)) + found.change
        roots = None if found.roots is None else found.roots[: len(vectors)]
        return with_block_effects(square, effects, roots), change + 8 * rounding.UNIT * bool(effects)

    def error(self) -> float:
        """Bound the relative error that rounding gives a value."""
        weight = self.budget.most_runs_for_even(self._done)
        change = rounding.information_change(self.vectors, self._errors, weight)
        error = rounding.combined(self.budget.error, change, self._bound_change, self.found.change)
        remedy = "give --coding range, or a simpler --model"
        if self.found.guess is not None:
            remedy = "check --guess, under which few candidates tell anything"
        error *= HEADROOM if self._errors.any() else 1
        return rounding.require_slight(error, f"{self._candidates.runs.name}: the model", remedy)

    def instance(self) -> Instance:
        variables = len(self.budget.costs)
        mean = CRITERIA[self._study.criterion].mean
        owner = np.minimum(np.arange(len(self.vectors)), variables) if self._done else None
        data = self._model() | self._factors() | self._asked() | claims.WIDENED
        if data.keys() & {"blocks", "plan", "roots", "searched"}:
            data |= SINCE_VERSION_3
        return Instance(
            self.budget.blocks,
            (FactoredBlock(self.vectors, owner, bound=self.bound, mean=mean),),
            Objective("max", relative_error=self.error()),
            self._labels(),
            application=Application(KIND, data),
            whole=self.budget.whole,
        )

    def _labels(self) -> Sequence[str] | None:
        runs = self._candidates.runs
        if isinstance(rows := runs.labels, RowNames) and (
            runs.name == GRID or (self._count > MANY and rows.is_whole)
        ):
            return None
        if not self._done and not self.budget.sizes:
            return runs.labels
        return [*runs.labels] * (len(self.budget.sizes) or 1) + ["done"] * bool(self._done)

    def _model(self) -> dict[str, object]:
        found = self.found
        effects = [f"block[{k + 1}]" for k in range(self.vectors.shape[1] - len(found.terms))]
        data: dict[str, object] = {"terms": found.terms + effects, "coding": [found.coding]}
        data["errors"] = self._errors
        named = {"computed": found.computed, "uncoded": found.uncoded, "dropped": found.dropped}
        data |= {role: names for role, names in named.items() if names}
        if (guess := found.guess) is not None:
            data |= {"family": [guess.family], "guess": guess.coefficients, "guessed": guess.names}
            data["roots"] = found.roots
        return data

    def _factors(self) -> dict[str, object]:
        columns = self._candidates.runs.columns
        data: dict[str, object] = {"factors": [column.name for column in columns]}
        for k, column in enumerate(columns):
            if column.levels:
                data[f"levels_{k}"] = column.levels
                data[f"values_{k}"] = column.values.astype(np.min_scalar_type(len(column.levels)))
            elif self._count > MANY and column.name in self.found.main and self.found.guess is None:
                data[f"coded_{k}"] = np.array(self.found.main[column.name])
            else:
                data[f"values_{k}"] = column.values
        return data

    def _asked(self) -> dict[str, object]:
        candidates, study, budget = self._candidates, self._study, self.budget
        is_extended = candidates.sample is not None or candidates.original < self._count
        asked = {
            "budget": sum(budget.sizes) or study.budget,
            "max_repeats": study.max_repeats,
            "costs": candidates.costs,
            "spent": budget.spent,
            "criterion": [study.criterion] if study.criterion != "E" else None,
            "blocks": np.array(budget.sizes) if budget.sizes else None,
            "plan": candidates.plan,
            "averaged": self._averaged if is_extended else None,
            "searched": None if candidates.sample is None else [candidates.sample.whole],
            "start": None if candidates.start is None else candidates.start @ [self._count, 1],
        }
        return {name: value for name, value in asked.items() if value is not None}
