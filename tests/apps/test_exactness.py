"""What a report says is true of the user's own numbers, in fractions."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp

import sdpcli
from benchmarks.exactness import FAILURES, definiteness, outcome, rational
from sdpcli import problems
from sdpcli.apps.numerics import rounding
from sdpcli.base.errors import InputError
from sdpcli.formats.graphs.sums import exact_sums
from sdpcli.report import shown
from tests.apps.support import INPUTS, edge_file, numbers, refusal, run, saved

pytestmark = pytest.mark.filterwarnings("ignore::sdpcli.base.errors.InputWarning")

PENALISED = {("a", "a"): 1e11, ("b", "b"): 1e11, ("a", "b"): -2e11, ("a", "c"): -0.007, ("b", "c"): 0.006}
LINE = np.linspace(-1, 1, 5)[:, None]


def report(instance, eps=0.01):
    return sdpcli.answer(sdpcli.optimize(instance, eps=eps), instance)


def described(instance, **changes):
    data = {name: value for name, value in (instance.application.data | changes).items() if value is not None}
    return replace(instance, application=replace(instance.application, data=data))


def test_random_reports_are_true():
    outcomes = [outcome(seed) for seed in range(48)]
    assert not [found for found in outcomes if found[0] in FAILURES]
    assert outcomes.count(("true", "")) >= 40


def test_sums_are_exact():
    rng = np.random.default_rng(0)
    terms = rng.standard_normal(300) * 10.0 ** rng.integers(-320, 140, 300)
    terms, group = np.r_[terms, -terms[:250]], np.tile(rng.integers(40, size=300), 2)[:550]
    values, remainders = exact_sums(group, terms, 41)
    for k in range(41):
        exact = sum(map(Fraction, terms[group == k]))
        assert Fraction(values[k]) + sum(map(Fraction, remainders[k])) == exact
        assert abs(Fraction(values[k]) - exact) <= abs(exact) / 2**52


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_a_gram_matrix_is_within_its_bound(form, imaginary):
    rng = np.random.default_rng(1)
    matrix = (rng.random((400, 3)) + imaginary * rng.random((400, 3))) * [1e-8, 1, 1e8]
    found, error = rounding.gram(form(matrix))
    found, real, other = sp.csr_array(found).toarray(), rational(matrix.real), rational(matrix.imag)
    allowed = error * np.outer(*[np.linalg.norm(matrix, axis=0)] * 2)
    assert (abs(rational(found.real) - real.T @ real - other.T @ other) <= allowed).all()
    assert (abs(rational(found.imag) - real.T @ other + other.T @ real) <= allowed).all()
    assert 0 < error < 3 * rounding.UNIT and rounding.gram(form(np.round(100 * matrix[:, 1:2])))[1] == 0


def test_a_large_penalty_does_not_round_the_small_terms_away():
    found, best = report(problems.qubo(PENALISED), 1e-6), Fraction(-0.007) + Fraction(0.006)
    assert best - 1e-8 < found.lower <= best and found.value == float(best)
    assert found.verdict.answer.lower <= best <= found.verdict.answer.upper and "merged" in found.facts


def test_repeats_that_cancel_do_not_decide_a_merge(tmp_path):
    edges = [("a", "b", 1e17), ("a", "b", 3), ("a", "b", -1e17), ("a", "b", -1), ("b", "c", -1)]
    found = report(problems.maxcut(edge_file(tmp_path, edges)))
    assert found.value == 2 <= found.upper


@pytest.mark.parametrize(
    "make",
    [
        lambda: problems.maxcut(INPUTS / "petersen.txt"),
        lambda: problems.qubo(INPUTS / "portfolio.qubo", ising=False),
        lambda: problems.connectivity(INPUTS / "network.csv", add=2),
        lambda: problems.sparsify(INPUTS / "mesh.txt", INPUTS / "lattice.txt"),
        lambda: problems.design(LINE * 20 + 80, model="quadratic", criterion="D", runs=6, max_repeats=2),
        lambda: problems.precondition(np.array([[1.0, 2], [3, 4], [5, 7]]), scale="columns"),
        lambda: problems.knockoffs(np.array([[1, 0.3], [0.3, 4]])),
    ],
)
def test_data_that_is_not_rounded_has_no_error(make):
    objective = make().objective
    assert objective.error == objective.relative_error == 0


def test_a_sparsifier_allows_for_rounded_degrees(tmp_path):
    weights = [1e-6 / 3, 1e7 / 3, 1e-6 / 7, 1e7 / 7]
    edges = [(k, (k + 1) % 4, weight) for k, weight in enumerate(weights)]
    path = edge_file(tmp_path, [(f"v{u}", f"v{v}", weight) for u, v, weight in edges])
    instance = problems.sparsify(path, path)
    stored, share = (
        rational(instance.covering[0].bound.toarray()),
        Fraction(instance.objective.relative_error),
    )
    vectors = rational(instance.covering[0].vectors.toarray())
    exact = vectors.T * rational(instance.application.data["weights"]) @ vectors
    assert (
        definiteness(stored - (1 - share / 2) * exact) == definiteness((1 + share / 2) * exact - stored) == 1
    )
    assert (
        definiteness(stored - (1 - share / 1000) * exact) + definiteness((1 + share / 1000) * exact - stored)
        < 2
    )


def test_a_laplacian_that_rounding_destroys_is_refused(tmp_path):
    path = edge_file(tmp_path, [("a", "b", 1e9), ("b", "c", 1e-8), ("c", "d", 1e9)])
    assert "too ill-conditioned" in refusal("make", "sparsify", path, path)


def test_a_plan_may_spend_a_fractional_budget_exactly():
    table = {"t": LINE[:, 0], "price": np.full(5, 0.1)}
    for cap in (None, 5):
        found = report(problems.design(table, criterion="D", cost="price", budget=1, max_repeats=cap), 1e-6)
        assert found.verdict.answer.lower <= 10 <= found.verdict.answer.upper
        assert "D-value 10 for each unit of the budget" in found.facts["10 runs"]


def test_a_plan_with_costs_far_apart_is_found_and_proved():
    table = {"t": LINE[:, 0], "price": np.array([1e-8, 1e3, 1, 1e3, 1e2])}
    found = report(problems.design(table, criterion="D", cost="price", budget=1e4))
    assert found.verdict.answer.efficiency > 0.95


def test_a_plan_has_the_runs_that_its_model_needs_however_small_their_share():
    table = {"a": [1.49, 2.47, 0.701, 5.3, -0.869, 1.09], "b": [-5e-9, 8e-9, 5e7, -6e-8, -7.93e7, -6e-9]}
    options = {"model": "interactions", "coding": "none", "runs": 4, "max_repeats": 2}
    found = report(problems.design(table, criterion="A", **options))
    assert {"row 3", "row 5"} < set(found.columns["run"]) and numbers(found.facts["4 runs"])[-1] > 40


def test_a_nearly_dependent_term_is_called_so(tmp_path):
    rows = "".join(f"{k * 909091},{k * 909091 + k % 3},{k * 1818182}\n" for k in range(12))
    result = run("solve", "design", saved(tmp_path, "start,end,twice\n" + rows))
    assert "'end': nearly dependent" in result.stderr and "'twice': no runs can tell" in result.stderr
    assert "'end', 'twice'; the proof is about the other terms" in result.stdout


WHOLE = {
    "cut": lambda: problems.maxcut(INPUTS / "petersen.txt"),
    "assignment": lambda: problems.qubo(INPUTS / "portfolio.qubo"),
    "chosen": lambda: problems.setcover(INPUTS / "fano.txt"),
    "connectivity": lambda: problems.connectivity(INPUTS / "network.csv", add=2),
    "5 runs": lambda: problems.design(LINE, model="quadratic", criterion="A", runs=5),
}


@pytest.mark.parametrize("fact", WHOLE)
def test_a_whole_answer_is_proved_kept_or_said_not_to_be(fact, monkeypatch):
    instance = WHOLE[fact]()
    certificate = sdpcli.optimize(instance, eps=0.01)
    first = shown.shown(certificate, instance)
    assert first.answer.proved.lower <= first.answer.value <= first.answer.proved.upper
    older = shown.shown(certificate, replace(instance, whole=None))
    assert older.answer.proved.value == first.answer.proved.value
    monkeypatch.setattr(shown, "prove_answer", lambda *_: None)
    assert dict(shown.shown(first.claims, instance).fields)[fact] == dict(first.fields)[fact]
    unproved = sdpcli.answer(certificate, instance).facts[fact]
    assert "not proved" in unproved and "%" not in unproved and "optimal" not in unproved


def test_an_older_qubo_is_widened_by_what_it_lost():
    instance = problems.qubo(PENALISED)
    (block,) = instance.covering
    lossy = replace(block, bound=block.bound * 0.98)
    older = replace(instance, covering=(lossy,), objective=replace(instance.objective, error=0), whole=None)
    found = report(older, 1e-6)
    assert numbers(found.facts["SDP bound"])[0] <= found.value < found.lower
    with pytest.raises(InputError, match="not as `sdpcli make` writes it"):
        report(replace(older, whole=instance.whole))


DESCRIBED = {
    "merged cut": lambda: problems.maxcut(
        np.array([[0, 1, -1e6], [1, 2, 1], [2, 3, 2], [0, 3, 1], [0, 2, 3]])
    ),
    "qubo": WHOLE["assignment"],
    "edges": WHOLE["connectivity"],
    "weights": lambda: problems.connectivity(INPUTS / "network.csv"),
    "sparsify": lambda: problems.sparsify(INPUTS / "mesh.txt", INPUTS / "lattice.txt"),
    "design": lambda: problems.design(
        LINE * 3, criterion="I", runs=4, max_repeats=2, cost="1 + `column 1`^2 / 9"
    ),
    "scaling": lambda: problems.precondition(np.array([[1.0, 2], [3, 4], [5, 7]])),
    "mean": lambda: problems.robust_mean(INPUTS / "readings.csv"),
}
CONTRADICTIONS = {
    "merged cut": {"weights": lambda w: abs(w), "edges": lambda e: e[::-1], "group": lambda g: g[::-1]},
    "qubo": {"linear": lambda q: q - 10, "couplings": lambda q: 2 * q, "ising": lambda _: 1},
    "edges": {"add": lambda k: k + 1, "weights": lambda w: 2 * w, "candidates": lambda e: e[::-1]},
    "weights": {"edges": lambda e: e[::-1], "vertices": lambda v: v[::-1]},
    "sparsify": {"edges": lambda e: e[:-9], "subgraph": lambda e: e[::-1]},
    "design": {
        "budget": lambda b: b + 1,
        "max_repeats": lambda _: None,
        "costs": lambda c: c / 2,
        "criterion": lambda _: ["A"],
        "coding": lambda _: ["standard"],
        "values_0": lambda v: v[::-1],
    },
    "scaling": {"shape": lambda s: s + 1, "scale": lambda _: ["columns"]},
    "mean": {"outliers": lambda share: 2 * share},
}


@pytest.mark.parametrize("kind", DESCRIBED)
def test_a_description_cannot_contradict_the_blocks(kind):
    instance = DESCRIBED[kind]()
    certificate = sdpcli.optimize(instance, eps=0.05)
    assert sdpcli.answer(certificate, instance).verdict.valid
    for name, change in CONTRADICTIONS[kind].items():
        with pytest.raises(InputError, match="not as `sdpcli make` writes it"):
            sdpcli.answer(certificate, described(instance, **{name: change(instance.application.data[name])}))


def test_the_volumes_enclose_that_of_a_distant_cube():
    corners = np.array(list(product((-1.0, 1.0), repeat=3))) + 1e9
    instance = problems.ellipsoid(np.r_[corners, corners[:1] + 0.3])
    most, least = numbers(report(instance, 1e-6).facts["volume"])
    assert least <= 4 / 3 * np.pi * 3**1.5 <= most < least * 1.00001
    assert "rounded to double precision" in report(described(instance, widened=None)).facts["proof"]


def test_a_cover_that_repeats_its_sets_is_reported_with_each_once():
    instance = problems.setcover(np.eye(2), [3, 5])
    certificate = sdpcli.optimize(instance)
    once = shown.shown(certificate, instance).claims.answer
    thrice = replace(certificate, answer=replace(once, point=3 * once.point, value=24.0))
    assert sdpcli.verify(thrice, instance).answer.value == 24
    found = shown.shown(thrice, instance).answer
    assert found.value == found.proved.value == 8
