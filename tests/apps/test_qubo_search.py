"""QUBOs with penalties, against brute force, the Hungarian method and dwave-samplers; and dimod's forms."""

from fractions import Fraction
from itertools import permutations, product

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import sdpcli
from benchmarks import qubo as models
from sdpcli import problems
from sdpcli.apps.cuts import qubo
from tests.apps.support import numbers, run


def answered(instance, eps=0.05, **options):
    return sdpcli.answer(sdpcli.optimize(instance, eps), instance, **options)


@pytest.mark.parametrize("penalty", [None, 1e6])
def test_the_shortest_tour_is_found(penalty):
    matrix, _ = models.tour(np.random.default_rng(0), 7, penalty)
    points = np.array([np.eye(7)[[0, *rest]].ravel() for rest in permutations(range(1, 7))])
    assert answered(problems.qubo(matrix)).value == np.einsum("ki,ij,kj->k", points, matrix, points).min()


def test_the_cheapest_assignment_is_found_and_its_gap_is_told():
    matrix, constant = models.assignment(np.random.default_rng(0), 7, 1e7)
    costs = matrix.diagonal().reshape(7, 7) + 2e7
    answer = answered(problems.qubo(matrix))
    assert answer.value + constant == costs[linear_sum_assignment(costs)].sum()
    assert "for the relaxation" in answer.facts["status"] and answer.status == "optimal"
    assert answer.lower - 1 < numbers(answer.facts["SDP bound"])[0] <= answer.lower
    assert numbers(answer.facts["gap"])[0] == pytest.approx(answer.value - answer.lower, rel=1e-5)


@pytest.mark.parametrize("name", ["tour of 10", "assignment of 12, penalty 200"])
def test_it_matches_an_annealer(name):
    samplers, dimod = pytest.importorskip("dwave.samplers"), pytest.importorskip("dimod")
    matrix, _ = models.MODELS[name](np.random.default_rng(1))
    model = dimod.BinaryQuadraticModel(matrix, "BINARY")
    reads = samplers.SimulatedAnnealingSampler().sample(model, num_reads=50, seed=1)
    answer = answered(problems.qubo(model))
    assert answer.value == model.energy(dict(zip(*answer.columns.values(), strict=True)))
    assert answer.value <= reads.first.energy


def test_effort_searches_again_and_further(tmp_path, monkeypatch):
    monkeypatch.setattr(qubo, "PACE", 10)
    np.save(path := tmp_path / "tour.npy", models.tour(np.random.default_rng(0), 9, 1e4)[0])
    run("solve", "qubo", path, "-o", certificate := tmp_path / "c.json")
    values = [sdpcli.answer(certificate, effort=effort).value for effort in (None, 1, 20, 300)]
    assert values[0] == values[1] >= values[2] >= values[3] and values[3] < values[0]
    assert f"value {values[3]:.0f}," in run("show", certificate, "--effort", 300).stdout
    with pytest.raises(sdpcli.InputError, match="effort is 0"):
        sdpcli.answer(certificate, effort=0)


FIELDS, COUPLINGS = {0: 0.5, "b": -1, (2, 2): 0}, {(0, "b"): 2, ("b", 3): -1.5, (3, 0): 1}


@pytest.mark.parametrize(
    ("given", "offset"),
    [([FIELDS, COUPLINGS], 0), ([(FIELDS, COUPLINGS)], 0), ([(FIELDS, COUPLINGS, 0.1)], 0.1)],
)
def test_fields_and_couplings(given, offset):
    def energy(spins):
        pairs = sum(value * spins[u] * spins[v] for (u, v), value in COUPLINGS.items())
        return Fraction(offset) + Fraction(pairs + sum(value * spins[u] for u, value in FIELDS.items()))

    best = min(energy(dict(zip([*FIELDS, 3], spins, strict=True))) for spins in product((-1, 1), repeat=4))
    answer = answered(problems.qubo(*given), 1e-6)
    assert energy(dict(zip(*answer.columns.values(), strict=True))) == best
    assert answer.value == float(best) and best - 1 < answer.lower <= best
    assert answer.verdict.answer.lower <= best <= answer.verdict.answer.upper


def test_a_list_of_fields_and_a_constant_that_makes_the_optimum_zero():
    assert answered(problems.qubo([1, -1], {(0, 1): 3})).value == -5
    answer = answered(problems.qubo(({(0, 0): -1, (1, 1): -1, (0, 1): 2}, 1)))
    assert (answer.status, answer.value) == ("optimal", 0) and answer.facts["gap"].startswith("none")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (({}, {(1, 1): 2}), "two different variables"),
        ((3, {(0, 1): 2}), "h is 3"),
        (({0: 1}, [1]), "J must map"),
        ((({0: 1}, {}, np.nan),), "offset is nan"),
    ],
)
def test_bad_fields_and_couplings(given, message):
    with pytest.raises(sdpcli.InputError, match=message):
        problems.qubo(*given)
