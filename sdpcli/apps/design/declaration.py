"""The options of `design`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sdpcli.apps.declaring.kinds import application
from sdpcli.apps.declaring.options import Amount, Choice, Count, File, Flag, Input, Option
from sdpcli.apps.declaring.reading import (
    TABLE_OPTIONS,
    listed,
)
from sdpcli.base.errors import InputError

if TYPE_CHECKING:
    from sdpcli.model.instance import Instance


@application(
    summary="Choose the most informative runs of an experiment.",
    help="""
    An optimal design over the candidate runs in TABLE, one a row. Columns of text are categories.

    \b
    Examples:
      sdpcli make design runs.csv --model quadratic --columns dose,time -o design.h5
      sdpcli make design --factor temp=20:60:10 --factor catalyst=A,B --criterion D --runs 12 -o plan.h5
    """,
    options=(
        Input("candidates", "[TABLE]"),
        *TABLE_OPTIONS,
        Option(
            "--factor",
            "In place of TABLE, one factor of a grid: 'temp=20,40,60', 'temp=20:60:5' or 'catalyst=A,B'.",
            "NAME=LEVELS",
            keyword="factors",
            repeated=True,
        ),
        Option(
            "--where",
            "Keep the candidates that pass, as in 'temp + 2 * minutes <= 100'.",
            "TEST",
            repeated=True,
        ),
        Choice(
            "--criterion",
            "Make best the least eigenvalue, the determinant, the coefficients' mean variance or the "
            "predictions'. [default: E]",
            "[E|D|A|I]",
            among=("E", "D", "A", "I"),
            any_case=True,
        ),
        Count("--runs", "The size of the plan, for 'show'.", "N", most=10**9),
        Count("--max-repeats", "Make no candidate more than K times.", "K", most=10**9),
        File("--done", "Runs already made. --runs counts the new ones.", "TABLE"),
        Option("--cost", "What each run costs. The budget is then a cost.", "COLUMN"),
        Amount("--budget", "With --cost, what the plan may cost. [default: --runs]", "B"),
        Option("--formula", "The model as in R: '~ (a + b + c)^2 + I(a^2)'.", "TEXT"),
        Choice(
            "--model",
            "Main effects; also their products in pairs; also their squares. [default: linear]",
            among=("linear", "interactions", "quadratic"),
        ),
        Count("--degree", "Fit a full polynomial of this degree.", "N", most=30),
        Flag("--no-intercept", "Leave the constant term out of the model.", keyword="intercept", sets=False),
        Choice(
            "--coding",
            "Map numeric columns onto [-1, 1], standardise them, or leave them. "
            "[default: range, unless all lie in [-1, 1] already]",
            among=("auto", "range", "standard", "none"),
        ),
        Flag(
            "--no-mixture",
            "Do not take columns with a constant sum for a mixture.",
            keyword="mixture",
            sets=False,
        ),
    ),
    showing=("run_sheet",),
    report="sdpcli.apps.design.report",
)
def design(
    candidates: Any = None,
    *,
    criterion: str = "E",
    model: str | None = None,
    degree: int | None = None,
    formula: str | None = None,
    intercept: bool = True,
    coding: str = "auto",
    mixture: bool = True,
    runs: int | None = None,
    max_repeats: int | None = None,
    done: Any = None,
    cost: str | None = None,
    budget: float | None = None,
    factors: Mapping[str, Iterable[Any]] | Sequence[str] = (),
    where: str | Sequence[str] = (),
    columns: str | Sequence[Any] | None = None,
    label: str | None = None,
    **reading: Any,
) -> Instance:
    """Choose among the rows of `candidates`, or the grid of `factors`, by the criterion E, D, A or I."""
    from sdpcli.apps.design.candidates import grid
    from sdpcli.apps.design.instance import Study, build
    from sdpcli.apps.design.model import Model
    from sdpcli.formats.tables.read import read_table

    if sum(choice is not None for choice in (model, degree, formula)) > 1:
        raise InputError("--model, --degree and --formula each choose the terms; give one of them.")
    if (candidates is None) == (not factors):
        raise InputError("the candidates come from a TABLE or from --factor; give one of them.")
    if budget is not None and (cost is None or runs is not None):
        raise InputError("--budget is what a plan may cost; give it with --cost, in place of --runs.")
    order = degree or (1 if model in (None, "linear") else 2)
    formula = formula if intercept or formula is None else f"{formula} - 1"
    terms = Model(order, model != "interactions", intercept, coding, formula, mixture)
    table = grid(factors) if factors else read_table(candidates, **reading)
    made = None if done is None else read_table(done, decimal=reading.get("decimal"))
    tests = [where] if isinstance(where, str) else where
    study = Study(criterion.upper(), budget or runs, max_repeats, made, cost, tests)
    return build(table, terms, study, listed(columns), label)
