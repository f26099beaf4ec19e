"""A QUBO in the CPLEX LP format, as dimod, Qiskit, Gurobi and CPLEX write it."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdpcli.base.text import quoted
from sdpcli.formats.discrete.coefficients import Coefficients
from sdpcli.formats.instances.linear import Report, first, numbered
from sdpcli.formats.instances.lp.read import statement
from sdpcli.formats.instances.lp.sections import Section, outline
from sdpcli.formats.instances.lp.tokens import NAME_PATTERN, NUMBER_PATTERN

_OPENING = re.compile(r"(?:([+-])\s*+|(?<![^\s:]))\[")
_CLOSING = re.compile(r"\]\s*+/\s*+2(?:\.0*+)?(?![^\s+-])")
_PRODUCT = re.compile(
    rf"\s*+([+-]?)\s*+([+-]?{NUMBER_PATTERN})?\s*+({NAME_PATTERN})\s*+(?:\^\s*+2(?![\w.])|\*\s*+({NAME_PATTERN}))"
)


def parse_quadratic_lp(text: str, name: str) -> Coefficients:
    report = Report(name)
    file = outline(text, report)
    objective, products = _without_products(file.sections[0], report)
    linear = statement(replace(file, sections=[objective, *file.sections[1:]]), report)
    names, lower, upper = linear.columns.names, linear.columns.lower, linear.columns.upper

    is_binary = (lower == 0) & (upper == 1) & linear.is_integer
    is_one = (lower == 1) & (upper == 1) & ~linear.is_integer  # as Gurobi and Pyomo write a constant
    index = numbered(names[at] for at in np.flatnonzero(is_binary))
    others = [names[at] for at in np.flatnonzero(~is_binary & ~is_one)]
    others += [variable for pair, _ in products for variable in pair if variable not in index]
    if others or not index:
        fault = f"{quoted((others or names)[0])} is not free to be 0 or 1, so this is no QUBO"
        raise report.error(None, f"{fault}; list it under Binaries, without other bounds")
    fixed = linear.matrix @ is_one.astype(float)
    binding = (abs(linear.matrix) @ is_binary > 0) | (fixed < linear.rows.lower) | (fixed > linear.rows.upper)
    if (at := first(binding)) is not None:
        fault = f"it has the constraint {quoted(linear.rows.names[at])}, so this is no QUBO"
        raise report.error(None, f"{fault}; add its constraints to the objective as penalties")

    ends = [(at, at) for at in index.values()] + [(index[a], index[b]) for (a, b), _ in products]
    return Coefficients(
        name,
        list(index),
        np.array(ends),
        np.r_[linear.costs[is_binary], [value for _, value in products]],
        spins=False,
        offset=linear.offset + math.fsum(linear.costs[is_one]),
        maximize=file.maximise,
    )


def _without_products(
    objective: Section, report: Report
) -> tuple[Section, list[tuple[tuple[str, str], float]]]:
    """Take [ ... ] / 2 out of the objective. Return the rest, and each pair of variables with its factor."""
    text = objective.text
    if not (opening := _OPENING.search(text)):
        return objective, []
    line = objective.line + text.count("\n", 0, opening.end())
    if not (closing := _CLOSING.search(text, opening.end())):
        raise report.error(line, "the objective's products must be written as [ ... ] / 2; correct it")
    inside = text[opening.end() : closing.start()].rstrip()
    half = -0.5 if opening[1] == "-" else 0.5
    products = [(pair, half * value) for pair, value in _products(inside, line, report)]
    gap = " " + "\n" * text.count("\n", opening.start(), closing.end())
    return replace(objective, text=text[: opening.start()] + gap + text[closing.end() :]), products


def _products(text: str, line: int, report: Report) -> Iterator[tuple[tuple[str, str], float]]:
    position = 0
    while position < len(text):
        term = _PRODUCT.match(text, position)
        if not term or (position and not term[1]):
            rest = text[position:].lstrip()
            line += text.count("\n", 0, len(text) - len(rest))
            raise report.error(
                line, f"{quoted(rest, 30)} cannot be read; write products like 2 x * y or x ^ 2"
            )
        sign, factor, left, right = term.groups()
        yield (left, right or left), float(factor or 1) * (-1 if sign == "-" else 1)
        position = term.end()
