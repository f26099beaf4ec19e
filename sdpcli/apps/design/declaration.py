"""The options of `design`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sdpcli.apps.declaring.kinds import application
from sdpcli.apps.declaring.options import Amount, Choice, Count, File, Flag, Input, Option
from sdpcli.apps.declaring.reading import (
    TABLE_OPTIONS,
    listed,
)
from sdpcli.base.errors import InputError
from sdpcli.base.text import quoted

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
            "In place of TABLE, one factor of a grid: 'temp=20,40,60', 'temp=20:60:5', 'catalyst=A,B', or "
            "the continuous range 'temp=20:60'.",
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
        Option("--blocks", "Split the plan into N equal blocks, or into blocks of these sizes.", "N|6,6,4"),
        File("--evaluate", "Judge this plan: one run a row, with an optional column 'count'.", "PLAN"),
        Count("--grid-effort", "Search a grid that is too large to list N times as long.", "N", most=10**4),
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
        Choice(
            "--family",
            "The response: normal, yes or no with the logit link, or a count with the log link. "
            "[default: gaussian]",
            among=("gaussian", "binomial", "poisson"),
        ),
        Option("--guess", "With --family, each term's coefficient, in the factors' own units.", "B0,B1,..."),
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
    family: str = "gaussian",
    guess: str | Sequence[float] | None = None,
    runs: int | None = None,
    blocks: int | str | Sequence[int] | None = None,
    evaluate: Any = None,
    grid_effort: int = 1,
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
    from sdpcli.apps.design.blocking import MOST_BLOCKS
    from sdpcli.apps.design.grids import Grid
    from sdpcli.apps.design.instance import build
    from sdpcli.apps.design.model import Model
    from sdpcli.apps.design.study import Study
    from sdpcli.formats.tables.read import read_table

    if sum(choice is not None for choice in (model, degree, formula)) > 1:
        raise InputError("--model, --degree and --formula each choose the terms; give one of them.")
    if (candidates is None) == (not factors):
        raise InputError("the candidates come from a TABLE or from --factor; give one of them.")
    if budget is not None and (cost is None or runs is not None):
        raise InputError("--budget is what a plan may cost; give it with --cost, in place of --runs.")
    if (family == "gaussian") != (guess is None):
        raise InputError(
            "a binomial or poisson --family needs --guess, the coefficients that you expect, and a gaussian "
            "one takes none; give both options or neither."
        )
    if blocks is not None and cost is not None:
        raise InputError("--blocks sets the number of runs, which --cost leaves open; give one of them.")
    sizes = _numbers(blocks, "--blocks", "3, or 6,6,4")
    count = sizes[0] if len(sizes) == 1 else len(sizes)
    if count > MOST_BLOCKS or not all(size % 1 == 0 and 0 < size <= 10**9 for size in sizes):
        raise InputError(f"--blocks takes positive whole numbers, for at most {MOST_BLOCKS:,} blocks.")

    order = degree or (1 if model in (None, "linear") else 2)
    coefficients = _numbers(guess, "--guess", "-2,0.5")
    terms = Model(order, model != "interactions", intercept, coding, formula, mixture, family, coefficients)
    tests = [where] if isinstance(where, str) else where
    source = Grid.of(factors, tests) if factors else read_table(candidates, **reading)
    study = Study(
        criterion=criterion.upper(),
        budget=budget or runs,
        max_repeats=max_repeats,
        blocks=tuple(map(int, sizes)),
        done=None if done is None else read_table(done, decimal=reading.get("decimal")),
        evaluate=None if evaluate is None else read_table(evaluate, decimal=reading.get("decimal")),
        cost=cost,
        where=tests,
        columns=listed(columns),
        label=label,
    )
    return build(source, terms, study, grid_effort)


def _numbers(given: Any, option: str, example: str) -> tuple[float, ...]:
    """Read a number, a sequence of them, or a text with commas between them."""
    if given is None:
        return ()
    words = given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else [given]
    try:
        numbers = tuple(map(float, words))
    except (TypeError, ValueError):
        numbers = ()
    if not numbers or not all(map(math.isfinite, numbers)):
        raise InputError(
            f"{option} is {quoted(str(given))}; give numbers with commas between, as in {example}."
        )
    return numbers
