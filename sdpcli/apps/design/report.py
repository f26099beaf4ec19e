"""A design's answer: its weights, or a plan with its values, its efficiency and a run sheet."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from sdpcli.apps.design.budgets import Budget
from sdpcli.apps.design.criteria import CODINGS, CRITERIA
from sdpcli.apps.design.stored import Design
from sdpcli.apps.reporting import claims
from sdpcli.apps.reporting.answer import (
    Answer,
    Chart,
    Curve,
    Fact,
    Listing,
    Points,
    Solved,
    carriers,
    largest_first,
    ranking,
)
from sdpcli.base.arrays import Array, to_dense
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted, listed
from sdpcli.formats.io.number_text import assume
from sdpcli.model.certificate import ProvedAnswer

LONGEST_SHEET = 1_000_000
"""A longer plan gets no run sheet."""

FEEBLE = 1e-6
"""A plan is sought again if it has less than this share of the weights' information in some direction."""

SHOWN = 20_000
"""The candidates that a chart draws."""


def explain(solved: Solved) -> Answer:
    design = Design(solved)
    low = claims.not_negative(claims.bounds(solved, relative_error=design.error_at(solved.x))[0])
    high = solved.bounds[1]
    weights = solved.x[: design.count] / solved.x[: design.count].sum()
    rivals = "no design on the listed candidates" if "searched" in solved.stored else "no design"
    facts: list[Fact] = [
        ("model", f"{counted(len(design.terms), 'term')}, with numeric factors {CODINGS[design.coding]}"),
        *_family(solved),
        *_changes(solved),
        _candidates(design),
        *_side_constraints(design),
        (CRITERIA[design.letter].name, "at least ", low, f" with these weights; {rivals} exceeds ", high),
        ("support", carriers(weights.reshape(-1, design.candidates).sum(axis=0), "runs")),
    ]
    columns: dict[str, Array | Sequence[str]] = {"run": design.labels}
    budget = _budget(design, solved.runs)
    sheet = None
    value = None
    proved = None
    if budget.sizes:
        columns["block"] = np.arange(design.count) // design.candidates + 1
    if budget.amount:
        amounts, proved = _counts(design, budget)
        columns["count"] = amounts
        used = np.flatnonzero(amounts)
        order = used[np.lexsort((-weights[used], -amounts[used], used // design.candidates))]
        information = design.information(amounts, budget.amount)
        sheet = _sheet(design, amounts)
        values = _values(design, information)
        if not any(values.values()):
            assume(
                "no plan was found within the budget that determines the model in double precision; give a "
                "larger one."
                if design.plan is None
                else "the plan does not determine the model; add runs, or give a simpler --model."
            )
        proved = proved or _proved(design, budget, amounts, values[design.letter])
        value = proved.value if proved else values[design.letter]
        error = design.error_at(proved.point) if proved else 0.0
        facts.append(_judged(design, budget, amounts, value, proved, error))
        # The verifier allows only for the recorded error, so a plan that needs more is not stored.
        proved = proved if error <= solved.instance.objective.relative_error else None
        facts.append(("its values", "about " + ", ".join(f"{name} {v:.6g}" for name, v in values.items())))
    else:
        amounts = weights
        order = largest_first(weights)
        information = design.information(design.shares(1.0), 1.0)
    columns |= {"weight": weights} | ({} if design.costs is None else {"cost": design.costs})
    columns |= design.settings(slice(None), list(columns))
    charts = _charts(design, amounts, "count" if budget.amount else "weight", information)
    return Answer(facts, Listing(columns, order), charts, sheet=sheet, value=value, proved=proved)


def _family(solved: Solved) -> list[Fact]:
    if "roots" not in solved.stored:
        return []
    (family,) = solved.names("family", 1)
    names = solved.names("guessed")
    pairs = zip(names, solved.numbers("guess", len(names)), strict=True)
    guess = ", ".join(f"{value:.15g} for {'the constant' if name == '1' else name}" for name, value in pairs)
    return [("family", f"{family}; all values hold at the guess {guess}")]


def _candidates(design: Design) -> Fact:
    """Say what the bound is proved for."""
    count = design.candidates
    added = design.candidates - design.averaged
    if "searched" not in design.solved.stored:
        others = f", and the plan's {counted(added, 'other run')}" * bool(added)
        return "candidates", f"the bound is proved for all {count - added:,}{others}"
    (whole,) = design.solved.names("searched", 1)
    said = f"the bound is proved for the {count:,} that a search listed, and not for {whole}"
    if design.letter == "I":
        exact = "all of them, as computed in double precision"
        said += f"; I is a mean over {f'the first {design.averaged:,}' if design.averaged else exact}"
    return "candidates", said


def _changes(solved: Solved) -> list[Fact]:
    """Say how the model that was solved differs from the one that was asked for."""
    facts = claims.caveat(solved, "the model matrix")
    if "dropped" in solved.stored:
        facts.append(("left out", f"{listed(solved.names('dropped'))}; the proof is about the other terms"))
    if "computed" in solved.stored:
        facts.append(("proof", f"takes {listed(solved.names('computed'))} as computed in double precision"))
    return facts


def _side_constraints(design: Design) -> list[Fact]:
    sizes = design.budget.sizes
    said = [
        f"{counted(len(design.done), 'run')} already made" * bool(len(design.done)),
        f"no candidate more than {counted(int(design.budget.cap), 'time')}" * bool(design.budget.cap),
        f"blocks of {', '.join(map(str, sizes))} runs, whose effects are among the terms" * bool(sizes),
        "the plan, which is judged as it is" * (design.plan is not None),
        "values are for each unit of cost" * (design.costs is not None),
    ]
    return [("given", "; ".join(filter(None, said)))] if any(said) else []


def _budget(design: Design, asked: int | None) -> Budget:
    made = design.budget
    if asked is not None and asked != made.amount and (made.is_binding or design.plan is not None):
        raise InputError(
            f"the instance's bound is for --runs {made.amount:g}, because of --done, --max-repeats, --blocks "
            f"or --evaluate; leave out --runs, or make the instance again for {asked}."
        )
    if asked not in (None, made.amount) and "searched" in design.solved.stored:
        assume("the plan is sought among the listed candidates; to search the grid, give `make` --runs.")
    budget = float(asked or made.amount)
    size = design.block.size
    needed = size - (int(np.linalg.matrix_rank(design.done)) if len(design.done) else 0)
    least = max(needed, 1) * float(made.costs.min())
    if 0 < budget * (1 + made.error / 4) < least and design.plan is None:
        raise InputError(
            f"--runs {budget:g} cannot estimate a model of {size} terms; give at least {least:g}."
        )
    return replace(made, amount=budget)


def _counts(design: Design, budget: Budget) -> tuple[Array, ProvedAnswer | None]:
    """Return the plan, with its proof if the certificate holds it."""
    if design.plan is not None:
        return design.plan, None
    if (stored := design.solved.stored_answer) and budget.whole == design.solved.instance.whole:
        return stored.point[: design.count].astype(np.int64), stored
    return _plan(design, budget), None


def _plan(design: Design, budget: Budget) -> Array:
    from sdpcli.apps.design.plans import Planning

    solved = design.solved
    shares = design.shares(budget.amount)
    problem = budget.choosing(
        design.vectors, design.done, to_dense(design.block.bound_matrix()), design.block.mean
    )
    factors = [(values, levels is None) for values, levels in design.factors.values()]
    start = design.start if budget.amount == design.budget.amount else None
    low, high = (end.value for end in solved.bounds)
    planning = Planning(problem, shares, high / low if low > 0 else math.inf, solved.rng, solved.effort)
    try:
        counts = planning.best_plan(factors, [] if start is None else [start])
        information = problem.information(counts)
        if _is_definite(information) and la.eigvalsh(information, problem.information(shares))[0] > FEEBLE:
            return counts
        # Where units or costs differ widely, a run that the model needs can have a share too small to be
        # drawn. The determinant has no units, so a search by it finds such runs.
        even = np.minimum(budget.amount / (design.count * budget.costs), problem.cap / problem.blocks)
        basis = [] if problem.sizes else [problem.cheapest_basis()]
        given = [runs for runs in basis if problem.costs[runs].sum() <= problem.budget]
        by_determinant = replace(problem, mean="geometric")
        again = replace(planning, problem=by_determinant, shares=(shares + even) / 2, ceiling=math.inf)
        plans = [
            counts,
            again.best_plan(factors, given),
            *(np.bincount(r, minlength=len(even)) for r in given),
        ]
        return max(plans, key=lambda plan: _values(design, problem.information(plan))[design.letter])
    except np.linalg.LinAlgError:
        raise InputError("the certificate's weights do not determine the model; solve again.") from None


def _is_definite(information: Array) -> bool:
    scales = np.sqrt(information.diagonal())
    return bool(scales.min() > 0 and np.linalg.eigvalsh(information / np.outer(scales, scales))[0] > 1e-14)


def _values(design: Design, information: Array) -> dict[str, float]:
    """Estimate the value by each criterion."""
    size = len(information)
    values = dict.fromkeys(CRITERIA, 0.0)
    if _is_definite(information):
        lower = np.linalg.cholesky(information)
        inverse = la.solve_triangular(lower, np.eye(size), lower=True)
        values["D"] = np.exp(2 * np.log(lower.diagonal()).mean())
        values["A"] = size / np.vdot(inverse, inverse)
        values["E"] = float(np.linalg.norm(inverse, 2)) ** -2
        if (variance := design.mean_variance(information)) is None:
            del values["I"]
        else:
            values["I"] = 1 / variance
    return {letter: float(value) for letter, value in values.items()}


def _proved(design: Design, budget: Budget, counts: Array, guess: float) -> ProvedAnswer | None:
    assert budget.whole is not None
    return design.solved.prove(np.r_[counts, [1.0] * bool(len(design.done))], guess, budget.whole)


def _judged(
    design: Design, budget: Budget, counts: Array, value: float, proved: ProvedAnswer | None, error: float
) -> Fact:
    runs = counted(int(counts.sum()), "run")
    opening = f"{np.count_nonzero(counts):,} distinct, with {CRITERIA[design.letter].name} "
    each = " a run"
    if design.costs is not None:
        each = (
            f" for each unit of the budget of {budget.amount:g}, of which it spends {counts @ design.costs:g}"
        )
    if proved is None:
        return runs, opening, "about ", value, f"{each}; its value and efficiency are {claims.NOT_PROVED}"
    least, most = claims.enclosure(design.solved, proved, relative_error=error)
    # A stored point may leave out the runs that are done, which only add to its value.
    hedge, reached = (
        claims.reached(least, most) if proved.point[design.count :].all() else ("at least ", least)
    )
    best = design.solved.bounds[1].value
    share = claims.percentage(least.value, best, 1 if least.value < 0.995 * best else 3)
    among = " among the listed candidates" * ("searched" in design.solved.stored)
    return (runs, opening + hedge, reached, f"{each}, at least {share} efficient{among}")


def _sheet(design: Design, counts: Array) -> Listing | None:
    if counts.sum() > LONGEST_SHEET:
        return None
    used = np.flatnonzero(counts)
    runs = design.solved.rng.permutation(np.repeat(used, counts[used]))
    columns: dict[str, Array | Sequence[str]] = {"order": np.arange(1, len(runs) + 1)}
    if design.budget.sizes:
        runs = runs[np.argsort(runs // design.candidates, kind="stable")]
        columns["block"] = runs // design.candidates + 1
    columns["run"] = [design.labels[k] for k in runs.tolist()]
    return Listing(columns | design.settings(runs, list(columns)), np.arange(len(runs)))


def _charts(design: Design, amounts: Array, quantity: str, information: Array) -> list[Chart]:
    amounts = amounts.reshape(-1, design.candidates).sum(axis=0)
    used = np.flatnonzero(amounts > 1e-3 * amounts.max())
    some = slice(None, None, 1 + design.count // SHOWN)
    used = used[largest_first(amounts[used])[:SHOWN]]
    charts = ranking(
        f"Runs by {quantity}", quantity, [design.labels[k] for k in used.tolist()], amounts[used]
    )
    if numeric := [(name, values) for name, (values, levels) in design.factors.items() if levels is None]:
        (across, first), (up, second) = [*numeric, (quantity, amounts)][:2]
        groups = {"candidates": np.c_[first[some], second[some]]}
        chosen = np.c_[first[used], second[used]]
        if len(numeric) == 1:
            charts[1:] = [Points("The design", (across, up), groups | {"chosen": chosen})]
        else:
            places, place = np.unique(chosen, axis=0, return_inverse=True)
            groups[f"chosen, with area by {quantity}"] = places
            title = "The design" if len(design.factors) == 2 else "The design, seen in two factors"
            charts[1:] = [Points(title, (across, up), groups, np.bincount(place.ravel(), amounts[used]))]
    if information.diagonal().min() > 0:
        axes = "candidates, from the best predicted" + " (a sample)" * (some.step > 1), "f' M^-1 f"
        charts.append(Curve("Prediction variance", axes, np.sort(design.variances(information, some))))
    return charts
