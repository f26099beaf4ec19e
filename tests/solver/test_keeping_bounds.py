"""A solve ends with the best bounds that it held: after a hand-over, a failed confirmation or a stop."""

from dataclasses import replace

import numpy as np
import pytest

from sdpcli.backends.dense import DensePencil
from sdpcli.backends.pencils import Backends
from sdpcli.certify.claims import Point
from sdpcli.engines.engine import Ending, Engine
from sdpcli.engines.multipliers import MultiplierMethod, tuning
from sdpcli.search.progress import Hooks
from sdpcli.search.search import Search
from sdpcli.search.settings import Settings
from sdpcli.solver.driver import solve
from tests.solver.support import CLOSED_FORMS, proved, run
from tests.solver.test_plan import Hasty


def test_the_bounds_are_claimed_before_the_next_engine_starts():
    seen = []

    class Next(Engine):
        name = "next"

        def memory_bytes(self):
            return 0

        def run(self):
            seen.append(self.search.claims)
            return Ending.PATIENCE

    instance, _ = CLOSED_FORMS["cubic design"]
    found = solve(instance, Settings(eps=1e-4), engines=[Hasty, Next])
    assert 0 < seen[0].lower == found.lower and seen[0].upper == found.upper < np.inf


@pytest.mark.parametrize("uncovered", [0.0, 0.01])
def test_an_earlier_point_stands_in_for_one_that_fails_its_confirmation(uncovered):
    instance, optimum = CLOSED_FORMS["edge cover of an odd cycle"]
    search, good = Search(instance, Settings()), Point(np.full(9, 0.5), optimum)
    search.offer_point(good)
    search.offer_point(replace(good, x=np.r_[uncovered, uncovered, np.ones(7)], upper=0.9 * optimum))
    search.confirm_all(seconds=np.inf)
    assert search.claims.upper == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("iterations", [2, 5, 12])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_a_stopped_solve_claims_what_it_reported(name, iterations):
    instance, reports = CLOSED_FORMS[name][0], []
    found = run(instance, eps=1e-7, hooks=Hooks(progress=reports.append), max_iterations=iterations)
    proved(instance, found, found.status)
    assert found.lower >= max(report.lower for report in reports) * (1 - 1e-6)
    assert found.upper <= min(report.upper for report in reports) * (1 + 1e-6)


def test_confirming_on_the_way_does_not_raise_the_estimate(monkeypatch):
    monkeypatch.setattr(tuning, "SLOW_TO_CONFIRM", 0)
    monkeypatch.setattr(Backends, "are_quick", False)
    monkeypatch.setattr(DensePencil, "least_margin", 200.0)
    reports, snapshots, claimed = [], [], []

    def watch(report):
        reports.append(report)
        claimed.append(snapshots[0]() is not None)

    instance, _ = CLOSED_FORMS["connectivity of a cube"]
    run(
        instance, MultiplierMethod, 1e-4, Hooks(progress=watch, snapshots=snapshots.append), max_iterations=25
    )
    uppers = [report.upper for report in reports]
    assert any(claimed) and uppers == sorted(uppers, reverse=True)
