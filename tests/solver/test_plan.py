"""Which engines run, how one hands over to the next, and what a solve says when none finishes."""

import numpy as np
import pytest

import sdpcli
from sdpcli.base import memory
from sdpcli.engines.engine import Ending
from sdpcli.engines.interior import InteriorPoint
from sdpcli.engines.lowrank import LowRank
from sdpcli.engines.multipliers import MultiplierMethod
from sdpcli.engines.primal_dual import PrimalDual
from sdpcli.engines.simplex import Simplex
from sdpcli.search.incumbent import Incumbent
from sdpcli.search.progress import Hooks
from sdpcli.search.search import Search
from sdpcli.search.settings import Settings
from sdpcli.solver.driver import solve
from sdpcli.solver.plan import ENGINES, plan
from sdpcli.transforms.transform import Chain
from tests.solver.limited import limited, optimum
from tests.solver.support import CLOSED_FORMS, polynomial_design, proved, solved
from tests.solver.test_lowrank import cut_bound, cycle
from tests.solver.test_lowrank import instance as cut
from tests.solver.test_primal_dual import FAMILIES, program, reference, scattered

INSTANCE, OPTIMUM = CLOSED_FORMS["connectivity of a cycle"]
LAST = [MultiplierMethod, InteriorPoint, MultiplierMethod]


class Hasty(MultiplierMethod):
    def __init__(self, search):
        super().__init__(search, allowance=1.0)


@pytest.mark.parametrize(
    ("instance", "engines"),
    [
        (INSTANCE, [InteriorPoint, MultiplierMethod]),
        (limited("linear", 0), [InteriorPoint, Simplex, MultiplierMethod]),
        (limited("linear", 0, d=2000), [PrimalDual, Simplex, *LAST]),
        (FAMILIES["wide covering"](np.random.default_rng(0)), [PrimalDual, *LAST]),
        (cut(cut_bound(cycle(501))), [LowRank, *LAST]),
        (cut(cut_bound(cycle(20_001))), [LowRank, MultiplierMethod]),
        (polynomial_design(4, 1000), LAST),
    ],
)
def test_the_order_of_the_engines(instance, engines):
    assert sdpcli.width(instance).plan == tuple(engine.name for engine in engines)
    assert set(engines) <= set(ENGINES)


@pytest.mark.parametrize("cap", [" UP b x 1\n", ""])
def test_width_names_the_engine_that_solves_a_file(cap, tmp_path):
    path = tmp_path / "f.mps"
    columns = " x cost 1 r 2\n y cost 3 r 1\n"
    path.write_text(f"NAME\nROWS\n N cost\n G r\nCOLUMNS\n{columns}RHS\n rhs r 4\nBOUNDS\n{cap}ENDATA\n")
    report = sdpcli.width(path)
    assert report.method == report.plan[0] == sdpcli.optimize(path).solver.detail
    assert report.method == ("simplex" if cap else "interior point")


def test_the_interior_point_engine_is_left_out_far_beyond_the_time_limit():
    incumbent = Incumbent(Chain(polynomial_design(4, 1000)), Settings(time_limit=1e-3), Hooks())
    engines = list(plan(incumbent, (), None))
    assert InteriorPoint not in map(type, engines) and type(engines[-1]) is MultiplierMethod


def test_multipliers_hand_over_once_they_have_done_the_work_of_the_interior_point_engine():
    assert solved(polynomial_design(4, 60), 129, 0.05).solver.detail == "interior point"
    assert solved(polynomial_design(4, 1000), 129, 0.05).solver.detail == "multipliers"
    assert Hasty(Search(INSTANCE, Settings(eps=1e-4))).run() is Ending.ALLOWANCE
    found = proved(INSTANCE, solve(INSTANCE, Settings(eps=1e-4), engines=[Hasty, InteriorPoint]))
    assert found.solver.detail == "interior point" and found.lower <= OPTIMUM <= found.upper


def test_the_interior_point_engine_grows_a_working_set():
    assert np.count_nonzero(solved(polynomial_design(4, 400), 129, 0.01, InteriorPoint).x) < 1500


def test_the_primal_dual_engine_hands_equalities_to_the_simplex_method():
    rng = np.random.default_rng(2)
    matrix = np.c_[scattered(rng, 120, 2000, 8).toarray() > 0, np.eye(120)]
    instance = program(np.r_[rng.uniform(1, 9, 2000), np.full(120, 9)], matrix, (matrix, 1))
    found = solve(instance, Settings(eps=0.05))
    assert (found.status, found.solver.detail) == ("optimal", "simplex")
    assert found.upper == pytest.approx(reference(instance), rel=1e-3)
    assert abs(matrix @ found.x - 1).max() <= 1e-9


@pytest.mark.parametrize("kind", ["linear", "linear equalities"])
def test_the_simplex_engine_alone(kind):
    found = solve(instance := limited(kind, 0), Settings(eps=1e-5), engines=[Simplex])
    assert found.status == "optimal" and found.upper == pytest.approx(optimum(instance), rel=1e-5)
    assert (found.excess == 1) == (kind == "linear")
    proved(
        instance := limited(kind, 0, share=0.1), solve(instance, Settings(), engines=[Simplex]), "infeasible"
    )


def test_a_solve_that_lost_patience_says_so():
    found = proved(INSTANCE, solve(INSTANCE, Settings(eps=1e-12), engines=[MultiplierMethod]), "stopped")
    assert "the multipliers engine gave up" in found.reason and "floating point" not in found.reason


def test_a_solve_that_skipped_an_engine_says_so(monkeypatch):
    monkeypatch.setattr(memory, "memory_bytes", lambda: 1000)
    found = proved(INSTANCE, solve(INSTANCE, Settings(eps=1e-4), engines=[Hasty, InteriorPoint]), "stopped")
    assert "the interior point engine was skipped, as it needs" in found.reason
