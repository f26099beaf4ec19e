"""Read a file in the CPLEX LP format as the program that it states."""

import re
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.memory import require_memory
from sdpcli.base.text import quoted
from sdpcli.formats.instances import linear
from sdpcli.formats.instances.linear import Limits, Report, first, first_repeat, listed, looked_up, numbered
from sdpcli.formats.instances.lp.sections import Outline, Section, outline
from sdpcli.formats.instances.lp.tokens import (
    AT_LEAST,
    AT_MOST,
    EQUAL,
    LABEL,
    NAME,
    NUMBER,
    SIGN,
    SIGNED,
    Tokens,
    tokenise,
)
from sdpcli.model.program import Program

_FREE = ord("f")
_RELATIONS = (AT_MOST, AT_LEAST, EQUAL)
_SUM = "(?:[nms]?v(?>[ms]v)*+)"
_WHOLE = r"(?P<whole>\Z)"
# Each pattern is written in the kinds of tokens. Its second branch runs on to the token at fault.
_GRAMMARS = {
    "objective": (rf"L?(?:n?v|n)?(?>[ms]v|m)*+(?:{_WHOLE}|s?)", "a sum of terms, like 2 x - y + 5"),
    "rows": (
        rf"(?>L?(?:[nm]<{_SUM}<|[nm]>{_SUM}>|{_SUM}?[<>=])[nm])*+(?:{_WHOLE}|L?{_SUM}?[<>=nms]?)",
        "a row like 'name: 2 x + y >= 4', with the variables on the left and one number on the right",
    ),
    "bounds": (
        rf"(?>vf|v[<>=][nm]|[nm]<v<[nm]|[nm]>v>[nm]|[nm][<>=]v)*+{_WHOLE}?",
        "a bound like 'x <= 4', '1 <= x <= 4', 'x = 2' or 'x free'",
    ),
    "integers": (rf"v*+{_WHOLE}?", "only the names of variables"),
    "binaries": (rf"v*+{_WHOLE}?", "only the names of variables"),
}


class Statement(NamedTuple):
    """A linear model as the file states it."""

    matrix: Matrix
    rows: Limits
    columns: Limits
    costs: Array
    offset: float
    is_integer: Array


def parse_lp(text: str, name: str) -> Program:
    """Return the program in a file's text, with its integers relaxed. Messages call the file `name`."""
    require_memory(40 * len(text), f"reading {name}")
    report = Report(name)
    file = outline(text, report)
    stated = statement(file, report)
    return linear.program(
        report,
        stated.matrix,
        stated.rows,
        stated.columns,
        costs=stated.costs,
        offset=stated.offset,
        maximise=file.maximise,
        integers=int(stated.is_integer.sum()),
    )


def statement(file: Outline, report: Report) -> Statement:
    parts = {kind: _tokens(file, kind, report) for kind in _GRAMMARS}
    index = _variables(file, parts, report)
    objective = parts["objective"]
    _, columns, values = _terms(objective, index, report)
    constants = objective.are(NUMBER, SIGNED) & ~np.r_[objective.are(NAME)[1:], False][: len(objective.kind)]
    if (at := first(constants & np.isinf(objective.value))) is not None:
        raise report.error(objective.line[at], "the objective's constant is not finite; correct it")
    matrix, rows = _rows(parts["rows"], index, report)
    bounds = _bounds(parts["bounds"], index, report, file.or_tools)
    integers, binaries = (looked_up(parts[kind].word, index) for kind in ("integers", "binaries"))
    bounds.lower[binaries] = np.maximum(bounds.lower[binaries], 0.0)
    bounds.upper[binaries] = np.minimum(bounds.upper[binaries], 1.0)
    costs = np.bincount(columns, values, len(index)).astype(float)
    offset = sum(objective.value[constants].tolist(), 0.0)
    is_integer = np.isin(np.arange(len(index)), np.r_[integers, binaries])
    return Statement(matrix, rows, bounds, costs, offset, is_integer)


def _tokens(file: Outline, kind: str, report: Report) -> Tokens:
    """Return the checked tokens of all the sections of one kind."""
    grammar, wanted = _GRAMMARS[kind]
    parts = []
    for section in [section for section in file.sections if section.kind == kind] or [
        Section(kind, "", "", 0)
    ]:
        tokens = tokenise(section, report, file.generated)
        if kind == "bounds":
            names = tokens.are(NAME)
            for at in np.flatnonzero(names[:-1] & names[1:]).tolist():
                if tokens.word[at + 1].lower() == "free" and tokens.kind[at] == NAME:
                    tokens.kind[at + 1] = _FREE
        tokens.require(re.compile(grammar.encode()), report, wanted)
        parts.append(vars(tokens).values())
    return Tokens(*map(np.concatenate, zip(*parts, strict=True)))


def _variables(file: Outline, parts: dict[str, Tokens], report: Report) -> dict[str, int]:
    """Number the variables in the order in which they first come."""
    names = {kind: tokens.word[tokens.are(NAME)].tolist() for kind, tokens in parts.items()}
    index = numbered(names.pop("objective") + names.pop("rows"))
    if idle := [name for others in names.values() for name in others if name not in index]:
        report.note(None, f"neither the objective nor a row has {listed(idle)}; check the spelling")
        index = numbered([*index, *idle])
    if not index:
        raise report.error(None, "there are no variables; an LP needs at least one")
    for section in file.sections:
        if section.heading in index:
            fault = f"{quoted(section.heading)} is both a variable and a heading; rename the variable"
            raise report.error(section.line, fault)
    return index


def _terms(
    tokens: Tokens, index: dict[str, int], report: Report, ends: Array | None = None
) -> tuple[Array, Array, Array]:
    """Return each term's position, variable and coefficient. The numbers at `ends` close rows."""
    at = np.flatnonzero(tokens.are(NAME))
    factors = np.r_[1.0, np.where(tokens.are(NUMBER, SIGNED, SIGN), tokens.value, 1.0)]
    if ends is not None:
        factors[ends + 1] = 1.0
    if (bad := first(np.isinf(factors[at]))) is not None:
        fault = f"the coefficient of {quoted(tokens.word[at[bad]])} is not a finite number; correct it"
        raise report.error(tokens.line[at[bad]], fault)
    return at, looked_up(tokens.word[at], index), factors[at]


def _rows(tokens: Tokens, index: dict[str, int], report: Report) -> tuple[Matrix, Limits]:
    relations = np.flatnonzero(tokens.are(*_RELATIONS))
    # In 1 <= x <= 2, the first relation follows a number, and it is not the number that closed a row.
    after_number = np.r_[False, tokens.are(NUMBER, SIGNED)][relations]
    opens = after_number & (np.diff(relations, prepend=-3) > 2)
    opening = relations[opens]
    closing = relations[~opens]
    ends = closing + 1
    inner = ends[:-1]
    if (
        at := first((tokens.line[inner] == tokens.line[inner + 1]) & (tokens.kind[inner + 1] != LABEL))
    ) is not None:
        fault = f"{quoted(tokens.word[inner[at] + 1])} follows the right-hand side"
        raise report.error(tokens.line[inner[at]], f"{fault}; move it to the left, or begin a new line")
    lower = np.where(tokens.kind[closing] == AT_MOST, -np.inf, tokens.value[ends])
    upper = np.where(tokens.kind[closing] == AT_LEAST, np.inf, tokens.value[ends])
    for side, kind in ((lower, AT_MOST), (upper, AT_LEAST)):
        own = opening[tokens.kind[opening] == kind]
        side[np.searchsorted(ends, own)] = tokens.value[own - 1]
    starts = np.r_[0, ends + 1][:-1]
    labels = zip(tokens.word[starts].tolist(), (tokens.kind[starts] == LABEL).tolist(), strict=True)
    names = [word[:-1].strip() if given else f"c{number}" for number, (word, given) in enumerate(labels, 1)]
    positions, columns, values = _terms(tokens, index, report, ends)
    rows = np.searchsorted(ends, positions).astype(np.int32)
    return sp.csr_array((values, (rows, columns)), shape=(len(ends), len(index))), Limits(names, lower, upper)


def _bounds(tokens: Tokens, index: dict[str, int], report: Report, or_tools: bool) -> Limits:
    relations = np.flatnonzero(tokens.are(*_RELATIONS))
    name_first = tokens.kind[relations - 1] == NAME
    step = np.where(name_first, 1, -1)
    names = tokens.word[relations - step]
    values = tokens.value[relations + step]
    kinds = tokens.kind[relations]
    columns = looked_up(names, index)
    is_upper = (kinds == AT_MOST) == name_first
    frees = np.flatnonzero(tokens.kind == _FREE)
    freed_at = np.full(len(index), -1)
    freed_at[looked_up(tokens.word[frees - 1], index)] = frees
    if (at := first(freed_at[columns] > relations)) is not None:
        fault = f"{quoted(names[at])} is called free after it has a bound; keep one, or put 'free' first"
        raise report.error(tokens.line[freed_at[columns[at]]], fault)
    bounds = Limits(list(index), np.where(freed_at >= 0, -np.inf, 0.0), np.full(len(index), np.inf))
    sets_lower = ~is_upper | (kinds == EQUAL)
    sets_upper = is_upper | (kinds == EQUAL)
    for word, side, given in (("lower", bounds.lower, sets_lower), ("upper", bounds.upper, sets_upper)):
        if (at := first_repeat(columns[given])) is not None:
            fault = f"this is a duplicate {word} bound on {quoted(names[given][at])}; keep one"
            raise report.error(tokens.line[relations[given][at]], fault)
        side[columns[given]] = values[given]
    # OR-Tools writes every finite lower bound, 0 included, and leaves out an infinite one.
    if or_tools and len(bare := np.setdiff1d(columns[sets_upper], columns[sets_lower])):
        bounds.lower[bare] = -np.inf
        taken = f"no lower bound is given for {listed(bounds.names[at] for at in bare)}"
        report.note(None, f"{taken}, which OR-Tools means as none; for 0, write it")
    return bounds
