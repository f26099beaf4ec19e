"""What the driver relies on, of every engine in the plan, on each closed form that the engine applies to."""

import threading
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp

import sdpcli
from sdpcli.engines.presolving import Presolve
from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance
from sdpcli.model.validation.checks import checked
from sdpcli.search.progress import Hooks
from sdpcli.search.search import Search
from sdpcli.search.settings import Settings
from sdpcli.solver.plan import ENGINES
from tests.solver.support import CLOSED_FORMS, proved, run, solved
from tests.verify.cases import covering, cycle, total

EPS = 0.003


def quadratic(mean):
    return FactoredBlock(np.vander(np.linspace(-1, 1, 21), 3), mean=mean)


def capped_line():
    """A fifth of the weight each at -1, -0.9, 0.9 and 1, and the rest at +-0.8, makes the variance 0.852."""
    caps = DiagonalBlock(5 * sp.eye_array(21, format="csr"))
    return Instance((total(21), caps), (FactoredBlock(np.vander(np.linspace(-1, 1, 21), 2)),))


def knapsack():
    """Variable k costs k and is at most 0.3, so the first three are full and the fourth has 0.1."""
    limit = DiagonalBlock(sp.eye_array(8, format="csr"), bound=np.full(8, 0.3), limit=True)
    return Instance((DiagonalBlock(np.arange(1.0, 9)[None]), limit), (total(8),))


def path_cover(size):
    """(size + 1) / 2 edges cover an odd path, and as many of its vertices share no edge."""
    return covering(DiagonalBlock(abs(cycle(size))[: size - 1].T.tocsr()))


# The D- and A-optimal quadratic designs weigh -1, 0 and 1 as 1:1:1 and 1:2:1.
FORMS = CLOSED_FORMS | {
    "D-optimal design": (covering(quadratic("geometric")), (27 / 4) ** (1 / 3)),
    "A-optimal design": (covering(quadratic("harmonic")), 8 / 3),
    "capped E-optimal design": (capped_line(), 1 / 0.852),
    "knapsack": (knapsack(), 0.3 * (1 + 2 + 3) + 0.1 * 4),
    "edge cover of a path": (path_cover(41), 21.0),
}


@cache
def presolved(name):
    search = Search(checked(FORMS[name][0]), Settings())
    Presolve(search).attempt()
    return search


def forms_of(engine):
    return [name for name in FORMS if engine.applies(presolved(name).problem)]


@cache
def answer(engine, name):
    return solved(*FORMS[name], EPS, engine)


def longest(engine):
    """Return the form on which the engine takes most iterations, so that there is something to stop."""
    name = max(forms_of(engine), key=lambda name: answer(engine, name).solver.iterations)
    return name, *FORMS[name]


def assert_bounds(instance, found, optimum):
    """Only limits can leave a stopped solve without one of its bounds."""
    assert found.lower <= optimum <= (found.upper or np.inf)
    assert instance.has_limits or (found.lower > 0 and found.upper is not None)


on_every_form = pytest.mark.parametrize(
    ("engine", "name"),
    [
        pytest.param(engine, name, id=f"{engine.name}, {name}")
        for engine in ENGINES
        for name in forms_of(engine)
    ],
)
of_every_engine = pytest.mark.parametrize("engine", ENGINES, ids=lambda engine: engine.name)


@of_every_engine
def test_it_applies_to_a_closed_form(engine):
    assert forms_of(engine)


@on_every_form
def test_it_proves_the_optimum(engine, name):
    found = answer(engine, name)
    assert found.upper <= found.lower * (1 + EPS) and found.solver.detail != "presolve"


@on_every_form
@pytest.mark.parametrize(("share", "status"), [(1, "feasible"), (0.99, "feasible"), (1.03, "infeasible")])
def test_it_decides_at_above_and_below_the_optimum(engine, name, share, status):
    instance, optimum = FORMS[name]
    found = proved(instance, run(instance, engine, 0.02, mu=optimum / share), status)
    assert status == "feasible" or found.lower > optimum / share


@on_every_form
def test_a_seed_repeats_a_solve(engine, name):
    first = answer(engine, name)
    again = run(FORMS[name][0], engine, EPS)
    assert (again.lower, again.solver.iterations) == (first.lower, first.solver.iterations)
    assert np.array_equal(again.x, first.x)


@on_every_form
def test_it_models_its_memory_and_its_work(engine, name):
    made = engine(presolved(name))
    assert made.memory_bytes() > 0 and made.nanoseconds() > 0


@of_every_engine
def test_an_iteration_limit_leaves_true_bounds(engine):
    _, instance, optimum = longest(engine)
    found = proved(instance, run(instance, engine, 1e-12, max_iterations=1), "stopped")
    assert found.solver.iterations == 1 and "limit of 1 iteration" in found.reason
    assert_bounds(instance, found, optimum)


@of_every_engine
def test_it_stops_at_the_report_in_which_it_is_cancelled(engine):
    _, instance, optimum = longest(engine)
    cancel = threading.Event()
    seen = []

    def progress(report):
        if report.iterations and not seen:
            seen.append(report.iterations)
            cancel.set()

    found = proved(instance, run(instance, engine, 1e-12, Hooks(progress, cancel=cancel)), "stopped")
    assert [found.solver.iterations] == seen
    assert_bounds(instance, found, optimum)


@of_every_engine
def test_every_checkpoint_is_valid_and_changes_nothing(engine):
    name, instance, _ = longest(engine)
    saved = []
    found = run(instance, engine, EPS, Hooks(checkpoint=saved.append, checkpoint_seconds=0))
    plain = answer(engine, name)
    assert len(saved) >= min(found.solver.iterations, 2)
    assert all(sdpcli.verify(each, instance).valid for each in saved[:: 1 + len(saved) // 10])
    assert (found.lower, found.solver.iterations) == (plain.lower, plain.solver.iterations)
    assert np.array_equal(found.x, plain.x)


@of_every_engine
def test_resuming_keeps_what_was_reached(engine):
    _, instance, optimum = longest(engine)
    early = run(instance, engine, 1e-12, max_iterations=1)
    coarse = solved(instance, optimum, 0.02, engine, start=early)
    assert solved(instance, optimum, 0.1, engine, start=coarse).solver.iterations == 0
    assert solved(instance, optimum, EPS, engine, start=coarse).lower >= coarse.lower
