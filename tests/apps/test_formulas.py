"""Formulas against formulaic where it follows R, and against R's own model matrices where it does not."""

import warnings
from itertools import product

import formulaic
import numpy as np
import pandas as pd
import pytest

import sdpcli
from sdpcli import problems

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.uniform(1, 5, (360, 3)).round(2), columns=list("abc"))
FRAME[["g", "h", "k"]] = pd.DataFrame([*product("pqr", "uv", (1, 2, 4))] * 20)

NUMBERS = ["a", "b", "log(c)", "poly(c, 2)", "poly(a, 2, raw=True)", "I(a * b)"]
CATEGORIES = ["g", "h", "C(k)"]


def matrix(formula, frame=FRAME, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        instance = problems.design(frame, formula=formula, criterion="D", **options)
    return instance.covering[0].vectors


def rank(columns):
    return np.linalg.matrix_rank(columns / np.linalg.norm(columns, axis=0), 1e-9)


def same_span(ours, theirs):
    return rank(ours) == rank(theirs) == rank(np.c_[ours, theirs]) == ours.shape[1]


def generated(rng, atoms, depth):
    """Return a formula without 0 and 1, none of whose parts is empty."""
    if len(atoms) == 1 or not depth:
        return atoms[0]
    cut = rng.integers(1, len(atoms))
    left, right = generated(rng, atoms[:cut], depth - 1), generated(rng, atoms[cut:], depth - 1)
    forms = [
        "{0} + {1}",
        "({0}) * ({1})",
        "({0}):({1})",
        "({0} + {1})**2",
        "({0} + {1} - {2})",
        "({0})/({1})",
    ]
    form = forms[rng.integers(len(forms) - ("+" in left or "*" in left or "/" in left))]
    return form.format(left, right, atoms[0])


@pytest.mark.parametrize("seed", range(40))
def test_generated_formulas_span_what_formulaic_builds(seed):
    """With categories and no constant, or an effect without its margin, the two choose other codings."""
    rng = np.random.default_rng(seed)
    numbers = [rng.choice(pair) for pair in (NUMBERS[::4], NUMBERS[1:2], NUMBERS[2:4])]
    if seed % 2:
        atoms = rng.permutation([*numbers, NUMBERS[5]] if numbers[0] == "a" and seed % 4 == 1 else numbers)
        formula = generated(rng, list(atoms), 3) + rng.choice(["", " - 1", " + 0"])
    else:
        first, second, third, fourth = rng.permutation([*numbers, *CATEGORIES])[:4]
        forms = [
            "({0} + {1} + {2})**2",
            "{0} * {1} * {2} - {0}:{1}:{2}",
            "{0} * ({1} + {2})",
            "{0}/{1} + {2}",
        ]
        formula = rng.choice(forms).format(first, second, third) + f" + ({fourth} + {first} - {first})"
    assert same_span(matrix("~ " + formula), np.asarray(formulaic.model_matrix(formula, FRAME), float)), (
        formula
    )


A, B, Z = FRAME[["a", "b", "c"]].values.T
ONE, P, Q, U = np.ones(len(FRAME)), FRAME.g == "p", FRAME.g == "q", FRAME.h == "u"
CENTRED = [A - A.mean(), A * A - (A * A).mean()]

# Each was checked against model.matrix of R 4.
BY_R = {
    "(poly(a,2)+poly(b,2))^2": [A**i * B**j for i in range(3) for j in range(3)],
    "a+b+(a*c-a)": [ONE, A, B, Z, A * Z],
    "(a+b-1)^2": [A, B, A * B],
    "a+(0+b)": [A, B],
    "a-(b-1)": [ONE, A],
    "0+a-(0+b)": [ONE, A],
    "a:(b-1)": [A * B],
    "(1+a):b": [ONE, A * B],
    "I(a>3):b": [ONE, B, B * (A > 3)],
    "0+I(a>3)": [ONE, A > 3],
    "(a>3)*h": [ONE, A > 3, U, (A > 3) * U],
    "I((a>3)*1):b": [ONE, B * (A > 3)],
    "I(g=='p'):b": [ONE, B, B * P],
    "factor(a>3)": [ONE, A > 3],
    "poly(a,2,raw=TRUE):b": [ONE, A * B, A * A * B],
    "poly(a,degree=2):b": [ONE, CENTRED[0] * B, CENTRED[1] * B],
    "poly(a,2)-1": CENTRED,
    "poly(a,b,degree=2)": [ONE, A, B, A * A, A * B, B * B],
    "a%in%(b+c)": [ONE, A * B * Z],
    "(a+b)/c": [ONE, A, B, A * B * Z],
    "0+a:g+h": [ONE, U, A, A * P, A * Q],
    "0+a+a:h": [A, A * U],
    "a:b+a:h": [ONE, A * B, A * (2 * U - 1)],
}


@pytest.mark.parametrize("formula", BY_R)
def test_the_rules_of_r(formula):
    assert same_span(matrix("~" + formula), np.column_stack(BY_R[formula]) * 1.0)


def test_no_intercept_follows_any_formula():
    assert same_span(matrix("~ a + 1", intercept=False), A[:, None])


def test_factor_makes_a_category_of_numbers_with_text(tmp_path):
    """The text comes so late, and so seldom, that the column reads as numbers."""
    rows = [*product(range(12), "xy")] * 3 + [("12+", "x"), ("12+", "y")]
    pd.DataFrame(rows, columns=["children", "home"]).to_csv(path := tmp_path / "runs.csv", index=False)
    instance = problems.design(path, formula="~ factor(children) + home", criterion="D")
    assert instance.covering[0].vectors.shape == (74, 14)
    bounds = sdpcli.optimize(instance, 1e-6).objective
    assert bounds.lower <= 1 <= bounds.upper < 1.0001
