"""Formulas against formulaic, grids and conditions, mixtures, and which terms are dropped."""

from itertools import product

import formulaic
import numpy as np
import pandas as pd
import pytest

from tests.apps.support import Solution, refusal
from tests.apps.test_data_kinds import made, table

FRAME = pd.DataFrame(product((1.0, 2, 4, 7), (3.0, 5, 9), (-2.0, 1), "pqr", "uv"), columns=list("abcgh"))
LATTICE = np.array([(i, j, 6 - i - j) for i in range(7) for j in range(7 - i)]) / 6


def terms_of(folder, *words):
    instance, warnings = made(folder, "design", *words)
    return instance.covering[0].vectors, instance.application.data["terms"], warnings


def same_span(first, second):
    ranks = [np.linalg.matrix_rank(m / abs(m).max(axis=0)) for m in (first, second, np.c_[first, second])]
    return ranks == [first.shape[1]] * 3


@pytest.mark.parametrize(
    "formula",
    [
        "(a + b + c)**2 + I(a**2)",
        "a * g",
        "a:b",
        "0 + a + g",
        "g + h - 1",
        "g:h",
        "g/a",
        "a:g + b",
        "a * b * g - a:b:g",
        "I(a**3) + log(b) + I(a * b)",
        "poly(a, 3) + C(b)",
        "I(1 / a) + a:h",
    ],
)
def test_a_formula_spans_what_formulaic_builds(tmp_path, formula):
    FRAME.to_csv(path := tmp_path / "runs.csv", index=False)
    ours = terms_of(tmp_path, path, "--formula", "~ " + formula.replace("**", "^"), "--criterion", "D")[0]
    assert same_span(ours, np.asarray(formulaic.model_matrix(formula, FRAME), float))


def test_a_formula_is_coded_as_the_model_that_it_spells(tmp_path):
    runs = table(tmp_path, FRAME[["a", "b", "c"]].values, "a,dose (mg),y")
    spelt = terms_of(tmp_path, runs, "--formula", "y ~ .^2 + I(A^2) + I(`dose (mg)`^2)")
    named = terms_of(tmp_path, runs, "--model", "quadratic", "--columns", "1-2")
    assert spelt[0][:, np.argsort(spelt[1])] == pytest.approx(named[0][:, np.argsort(named[1])])


@pytest.mark.parametrize(
    ("test", "count"),
    [
        ("x + y <= 0.3", 20),
        ("0.1 < x <= 0.3 and not y", 4),
        ("kind = 'new' | x > 0.95", 132),
        ('abs(x - y) < 0.05 && kind != "old"', 11),
        ("-x^2 >= -1/4", 132),
    ],
)
def test_conditions_on_a_grid(tmp_path, test, count):
    grid = "--factor", "x=0:1:0.1", "--factor", "y=0:1:0.1", "--factor", "kind=old,new"
    assert len(terms_of(tmp_path, *grid, "--where", test, "--formula", "x")[0]) == count


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("--where", "__import__('os').getcwd()", "cannot be read at"),
        ("--where", "exit(0) > 1", "call one of"),
        ("--formula", "~ I(open('made'))", "call one of"),
        ("--where", "x + 1", "is no test"),
        ("--where", "x > 9^9^9^9", "leaves no candidate"),
        ("--where", "(" * 500, "nests past"),
        ("--where", "kind == 'od'", "is never 'od'"),
        ("--where", "kind > 1", "compare a column of text"),
        ("--formula", "~ x + z", "no column 'z'"),
        ("--formula", "~ log(x)", "has no value in 'row 1'"),
        ("--formula", "~ x^0.5", "has the power"),
        ("--formula", "~ 2 * x", "inside I( )"),
        ("--formula", "~ x +", "at its end"),
        ("--factor", "z=1:1e9:1", "gives no range"),
        ("--factor", "z=2:1", "write it as LOW:HIGH"),
        ("--formula", "~ poly(x, 2, coefs=1)", "write poly(a, 2)"),
        ("--formula", "~ 0 + poly(x, 3)", "too few values"),
        ("--factor", "x=1,2", "twice"),
        ("--factor", "z", "lacks its name or a level"),
    ],
)
def test_refusals(tmp_path, option, text, message):
    grid = "--factor", "x=0,1,2", "--factor", "kind=old,new"
    assert message in refusal("make", "design", *grid, option, text, "-o", tmp_path / "o.h5")


@pytest.mark.parametrize(("total", "digits"), [(1, 3), (1, 2), (100, 1), (100, 0), (1, 12)])
def test_rounded_shares_are_a_mixture(tmp_path, total, digits):
    runs = table(tmp_path, np.round(LATTICE * total, digits), "oil,wax,water")
    assert Solution(tmp_path, "design", runs, "--coding", "none", "--no-intercept").brackets(total**2 / 3)
    assert total == 100 or Solution(tmp_path, "design", runs).brackets(1 / 9)
    # Kiefer (1961): the simplex lattice of degree 2 is D-optimal, and its model matrix has determinant 1/64.
    quadratic = Solution(tmp_path, "design", runs, "--model", "quadratic", "--criterion", "D", eps=1e-5)
    assert quadratic.brackets(total**3 * 64 ** (-1 / 3) / 6) and "as a mixture" in quadratic.warnings


def test_scheffe_terms(tmp_path):
    rows = [(*np.round(shares, 3), heat) for shares in LATTICE for heat in (150, 170, 190)]
    runs = table(tmp_path, rows, "a,b,c,heat")
    cubic = terms_of(tmp_path, runs, "--degree", 3, "--criterion", "A", "--columns", "1-3")[1]
    assert cubic == ["a", "b", "c", "a*b", "a*c", "b*c", "a*b*c", "a*b*(a-b)", "a*c*(a-c)", "b*c*(b-c)"]
    crossed = terms_of(tmp_path, runs, "--model", "quadratic", "--criterion", "I")[1]
    assert crossed == [*cubic[:6], "a*heat", "b*heat", "c*heat", "heat^2"]
    assert len(terms_of(tmp_path, runs, "--no-mixture", "--columns", "1-3")[1]) == 4


def test_coding_drops_no_term(tmp_path):
    line = table(tmp_path, [(k, 2 * k + 5) for k in range(1, 9)], "a,b")
    assert terms_of(tmp_path, line, "--no-intercept")[1] == ["a", "b"]
    assert terms_of(tmp_path, line)[1] == ["1", "a"]
    far = table(tmp_path, [[404.25 + k / 1000] for k in range(20)], "nm")
    assert len(terms_of(tmp_path, far, "--degree", 4)[1]) == 5
    for words in (["--degree", 2, "--coding", "none"], ["--degree", 5, "--no-intercept", "--coding", "none"]):
        assert "ill-conditioned" in refusal("make", "design", far, *words, "-o", tmp_path / "o.h5")


def test_listing_a_run_twice_changes_nothing(tmp_path):
    cells = [cell for cell in product("pqr", "xyz") if cell not in (("p", "y"), ("p", "z"))]
    for rows in (cells, cells * 2):
        _, terms, warnings = terms_of(tmp_path, table(tmp_path, rows, "A,B"), "--model", "interactions")
        assert len(terms) == 7 and "no runs can tell" in warnings
