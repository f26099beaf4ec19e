"""The model matrix of a regression: one row for each run, one column for each term."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from sdpcli.apps.design.coding import Coder, Regressors, term_errors, term_sizes
from sdpcli.apps.design.families import Guess
from sdpcli.apps.design.formula import formula_terms
from sdpcli.apps.design.mixtures import as_mixture, scheffe
from sdpcli.apps.design.terms import Derived, Settings, Term, capped, closure, polynomial, term_name
from sdpcli.apps.numerics.rounding import UNIT
from sdpcli.apps.observations import Observations
from sdpcli.base.arrays import Array, row_chunks
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.base.text import counted, listed, quoted
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.tables.read import Column

DEPENDENT = 1e-6
"""A term is lost if the earlier ones explain all but this share of its norm."""

SAME = 1e-13
"""If they explain all but this share, rounding can account for the rest."""


@dataclass(frozen=True)
class Model:
    """A `formula`, or else a polynomial of total `degree`, without squares and higher powers unless `powers`.

    `literal` is for the E-criterion, whose value depends on how a model is written: the polynomial is then
    coded whether or not it has a constant, and keeps its constant in a mixture.
    """

    degree: int = 1
    powers: bool = True
    intercept: bool = True
    coding: str = "auto"
    formula: str | None = None
    mixture: bool = True
    family: str = "gaussian"
    guess: tuple[float, ...] = ()
    literal: bool = True


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """`main` gives, for a numeric factor with a term of its own, that term's column, centre and spread.

    `errors` bounds the rounding in each column. It leaves out that of the `computed` factors, which are
    functions of the table's. `uncoded` are the shares of a mixture, and `dropped` the terms left out.
    With a `guess`, each row is its terms times its one of `roots`.
    """

    matrix: Array
    terms: list[str]
    coding: str
    main: dict[str, tuple[int, float, float]]
    errors: Array
    computed: list[str]
    uncoded: list[str]
    dropped: list[str]
    regressors: Regressors
    guess: Guess | None
    roots: Array | None

    @property
    def change(self) -> float:
        """Bound the relative error of any information matrix, from that of the roots."""
        return 0.0 if self.guess is None else self.guess.change

    @property
    def is_polynomial(self) -> bool:
        return self.guess is None and not any(isinstance(c.column, Derived) for c in self.regressors.coders)

    def extremes(self, count: int) -> list[int]:
        """Return those of the first `count` rows that set the range of a column."""
        columns = [coder.values[:count] for coder in self.regressors.coders]
        return [int(row) for values in columns for row in (values.argmin(), values.argmax())]

    def at(self, settings: Settings) -> tuple[Array, Array]:
        """Return the rows of other runs, and their roots."""
        rows = self.regressors.at(settings)
        if self.guess is None:
            return rows, np.ones(len(rows))
        roots = self.guess.roots(settings)
        return rows * roots[:, None], roots


def count_terms(runs: Observations, model: Model) -> int:
    return len(_terms(runs, model, [], slice(None))[1])


def model_matrix(runs: Observations, model: Model, reference: Array | slice) -> ModelMatrix:
    """The `reference` rows set the coding."""
    given = {id(column.values) for column in runs.columns}
    runs, shares = as_mixture(runs) if model.mixture else (runs, [])
    columns, terms, uncoded = _terms(runs, model, shares, reference)
    require_memory(8 * len(runs.labels) * len(terms), f"{runs.name}: a model of {len(terms):,} terms")
    guess = None if model.family == "gaussian" else Guess(model.family, model.guess, columns, terms)
    whole = closure(terms, columns)
    shiftable = whole is not None and len(whole) == len(terms)  # centring a factor keeps the model
    coding = model.coding
    if coding == "auto":
        inside = all(c.levels or c in uncoded or abs(c.values[reference]).max() <= 1 + 1e-9 for c in columns)
        coded = shiftable or (model.formula is None and (model.literal or model.intercept))
        coding = "range" if coded and not inside else "none"
    rows = len(runs.labels)
    coders = [Coder(column, "none" if column in uncoded else coding, reference) for column in columns]
    matrix = _products(terms, coders, rows, runs.name)
    dropped = list[str]()
    if lost := _lost(matrix):
        redundant = _redundant(columns, terms, whole, rows, runs.name, DEPENDENT)
        if model.coding == "auto" and coding != "none" and not shiftable and lost != redundant:
            coding = "none"
            coders = [Coder(column, "none") for column in columns]
            matrix = _products(terms, coders, rows, runs.name)
        dropped = [term_name(terms[k], columns) for k in redundant]
        same = _redundant(columns, terms, whole, rows, runs.name, SAME)
        matrix, terms = _without(redundant, same, matrix, terms, columns, runs.name, coding)
    if coding == "range" and model.coding == "auto":
        assume(
            f"{runs.name}: each numeric column is mapped onto [-1, 1]; to use it as it is, give --coding "
            "none."
        )
    alone = [(place, term[0][0]) for place, term in enumerate(terms) if len(term) == 1]
    main = {
        columns[k].name: (at, coders[k].centre, coders[k].spread) for at, k in alone if not columns[k].levels
    }
    computed = [c.name for c in columns if not c.levels and id(c.values) not in given]
    names = [term_name(term, columns) for term in terms]
    errors = term_errors(terms, coders)
    roots = None
    if guess is not None:
        chunks = ({c.name: c.values[span] for c in runs.columns} for span in row_chunks(*matrix.shape))
        roots = np.concatenate(list(map(guess.roots, chunks)))
        matrix *= roots[:, None]
        errors = roots.max() * (errors + UNIT * term_sizes(terms, coders)) + 1e-300
    shares_named = [column.name for column in uncoded]
    regressors = Regressors(terms, coders)
    return ModelMatrix(
        matrix, names, coding, main, errors, computed, shares_named, dropped, regressors, guess, roots
    )


def _terms(
    runs: Observations, model: Model, shares: list[Column], reference: Array | slice
) -> tuple[list[Column], list[Term], list[Column]]:
    """Return the columns that the terms are products of, the terms, and the columns that are never coded."""
    if model.formula is not None:
        return *formula_terms(runs, model.formula, model.intercept, reference), shares
    columns = [c for c in runs.columns if np.ptp(c.values) > 0 or not (model.intercept or c.levels)]
    if constant := [c.name for c in runs.columns if c not in columns]:
        assume(f"{runs.name}: left out {listed(constant)}: the same in every row.")
    if not columns:
        raise InputError(f"{runs.name}: no column varies from run to run; check the file, or give --columns.")
    if shares and not (model.literal and model.intercept):
        given = len(columns)
        terms = capped(
            scheffe(columns, list(map(columns.index, shares)), model.degree, model.powers), runs.name
        )
        return columns, terms, shares + columns[given:]
    if shares:
        assume(f"{runs.name}: for Scheffé's terms in place of a constant, give --no-intercept.")
    full = polynomial(dict(enumerate(columns)), model.degree, model.powers)
    return columns, capped(islice(full, not model.intercept, None), runs.name), []


def _without(
    redundant: list[int],
    same: list[int],
    matrix: Array,
    terms: list[Term],
    columns: list[Column],
    name: str,
    coding: str,
) -> tuple[Array, list[Term]]:
    """Drop the terms that the data can hardly tell apart. Refuse any other that floating point cannot.

    Those that are not the `same` as a combination of others are only nearly dependent.
    """
    kept = sorted(set(range(len(terms))) - set(redundant))
    if not kept or (2 * len(kept) <= len(terms) and len(np.unique(matrix, axis=0)) == len(kept)):
        raise InputError(
            f"{name} has {counted(max(len(kept), 1), 'distinct run')}, too few for a model of "
            f"{counted(len(terms), 'term')}; give more candidates, fewer --columns or a simpler --model."
        )
    if dependent := [term_name(terms[k], columns) for k in redundant if k in same]:
        assume(
            f"{name}: left out {listed(dependent)}: no runs can tell these terms from the ones before them."
        )
    if nearly := [term_name(terms[k], columns) for k in redundant if k not in same]:
        assume(
            f"{name}: left out {listed(nearly)}: nearly dependent, as the terms before explain all but under "
            f"{DEPENDENT:g} of each. To keep one, give its difference from them as a column in its place."
        )
    if redundant:
        matrix = matrix[:, kept]
        terms = [terms[k] for k in kept]
    if lost := _lost(matrix):
        remedy = "give --coding range, with a constant" if coding == "none" else "give a simpler --model"
        raise InputError(
            f"{name}: the model is too ill-conditioned. The runs determine "
            f"{quoted(term_name(terms[lost[0]], columns))}, but as it is coded it differs from the terms "
            "before "
            f"it by under {DEPENDENT:g} of its size; {remedy}."
        )
    return matrix, terms


def _redundant(
    columns: list[Column], terms: list[Term], whole: list[Term] | None, rows: int, name: str, share: float
) -> list[int]:
    """Return the terms that those before them determine, judged in a basis that no coding can spoil."""
    if whole is not None:
        shiftable = len(whole) == len(terms)
        powers = Counter[int]()
        for term in terms:
            powers |= Counter(k for k, _ in term)
        bases = [Coder(c, "none") if c.levels else _Orthogonal(c, powers[k]) for k, c in enumerate(columns)]
        # The power of a numeric factor picks one of its orthogonal polynomials, as a contrast would.
        picked = [
            tuple(
                (k, contrast if columns[k].levels else power - 1)
                for (k, contrast), power in Counter(term).items()
            )
            for term in (terms if shiftable else whole)
        ]
        if not (lost := _lost(_products(picked, bases, rows, name), share)) or shiftable:
            return lost
    return _lost(_products(terms, [Coder(column, "none") for column in columns], rows, name), share)


def _products(terms: list[Term], coders: Sequence[Callable[[slice], Array]], rows: int, name: str) -> Array:
    matrix = np.empty((rows, len(terms)))
    with np.errstate(over="ignore", invalid="ignore"):
        for span in row_chunks(*matrix.shape):
            parts = [coder(span) for coder in coders]
            chunk = np.ones((len(terms), span.stop - span.start))
            for k, term in enumerate(terms):
                for factor, contrast in term:
                    chunk[k] *= parts[factor][contrast]
            if not max(chunk.max(), -chunk.min()) < 1e100:
                raise InputError(f"{name}: a term of the model exceeds 1e100; give --coding range.")
            matrix[span] = chunk.T
    return matrix


class _Orthogonal:
    """Gives the polynomials from degree 1 that are orthogonal on a factor's values, by Arnoldi's method."""

    def __init__(self, column: Column, degree: int) -> None:
        values, self._places = np.unique(column.values, return_inverse=True)
        values = (values - (values[0] / 2 + values[-1] / 2)) / (np.ptp(values) or 1.0)
        self._basis = basis = np.zeros((degree + 1, len(values)))
        basis[0] = len(values) ** -0.5
        for k in range(1, min(degree + 1, len(values))):
            basis[k] = values * basis[k - 1]
            for _ in range(2):
                basis[k] -= basis[:k] @ basis[k] @ basis[:k]
            basis[k] *= 1 / length if (length := np.linalg.norm(basis[k])) > 1e-13 else 0.0

    def __call__(self, rows: slice) -> Array:
        return self._basis[1:, self._places[rows]]


def _lost(matrix: Array, share: float = DEPENDENT) -> list[int]:
    """Return the columns that are, but for this `share`, combinations of those before them."""
    size = matrix.shape[1]
    gram = matrix.T @ matrix
    norms = np.sqrt(gram.diagonal())
    if norms.min() > 0 and np.linalg.eigvalsh(gram / norms / norms[:, None])[0] > 100 * DEPENDENT**2:
        return []
    triangle: Array = np.empty((0, size))
    for start in range(0, len(matrix), step := max(4 * size, 4096)):
        triangle = np.asarray(np.linalg.qr(np.r_[triangle, matrix[start : start + step]], mode="r"))
    lost: list[int] = []
    basis = np.empty((size, len(triangle)))
    for k, column in enumerate(triangle.T):
        kept = basis[: k - len(lost)]
        for _ in range(2):
            column = column - (kept @ column) @ kept
        if (length := np.linalg.norm(column)) > share * norms[k]:
            basis[len(kept)] = column / length
        else:
            lost.append(k)
    return lost
