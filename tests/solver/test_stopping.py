"""What the driver does at a stop and at a start. `tests/engines` has what each engine must do."""

from dataclasses import replace

import numpy as np
import pytest

import sdpcli
from sdpcli.base import memory
from sdpcli.engines import multipliers
from sdpcli.model.blocks import FactoredBlock
from sdpcli.search.progress import Hooks
from tests.solver.support import CLOSED_FORMS, proved, run, solved
from tests.verify.cases import covering

INSTANCE, OPTIMUM = CLOSED_FORMS["connectivity of a cycle"]


def test_no_time_at_all():
    certificate = proved(INSTANCE, sdpcli.optimize(INSTANCE, time_limit=0), "stopped")
    assert "time limit" in certificate.reason


@pytest.mark.parametrize("engine", ["sketched", "sketched, iterative"], indirect=True)
def test_a_back_end_that_draws_random_numbers_is_not_disturbed_by_checkpoints(engine):
    saved = []
    plain = run(INSTANCE, engine)
    found = run(INSTANCE, engine, hooks=Hooks(checkpoint=saved.append, checkpoint_seconds=0))
    assert proved(INSTANCE, saved[len(saved) // 2], "stopped").upper >= OPTIMUM
    assert found.lower == plain.lower and np.array_equal(found.x, plain.x)


@pytest.mark.parametrize("slow", [False, True])
def test_only_a_slow_solve_confirms_points_on_the_way(slow, monkeypatch):
    monkeypatch.setattr(multipliers.tuning, "SLOW_TO_CONFIRM", 0 if slow else np.inf)
    snapshot, seen = [], []
    hooks = Hooks(lambda _: seen.append(snapshot[0]()), snapshots=snapshot.append)
    solved(INSTANCE, OPTIMUM, 1e-3, multipliers.MultiplierMethod, hooks=hooks)
    midway = seen[len(seen) // 2]
    assert proved(INSTANCE, midway, "stopped").upper >= OPTIMUM if slow else midway is None


def test_the_claims_of_a_start_are_not_believed():
    forged = replace(solved(INSTANCE, eps=0.5), lower=10 * OPTIMUM, upper=OPTIMUM / 10)
    solved(INSTANCE, OPTIMUM, start=forged)


def test_a_start_for_another_instance_is_refused():
    with pytest.raises(sdpcli.InputError, match="another instance"):
        sdpcli.optimize(INSTANCE, start=solved(*CLOSED_FORMS["cubic design"]))


def test_a_gap_that_floating_point_cannot_close_ends_with_the_reason():
    instance, optimum = CLOSED_FORMS["cubic design"]
    certificate = proved(instance, sdpcli.optimize(instance, 1e-14), "stopped")
    assert "floating point" in certificate.reason
    assert optimum * (1 - 1e-5) < certificate.lower <= optimum <= certificate.upper < optimum * (1 + 1e-5)


def test_a_solve_that_cannot_fit_is_refused_with_the_figure(monkeypatch):
    monkeypatch.setattr(memory, "memory_bytes", lambda: 2**30)
    with pytest.raises(sdpcli.InputError, match=r"needs 2.\d+ TiB of memory, and there is 1 GiB"):
        sdpcli.optimize(covering(FactoredBlock(np.ones((2, 300_000)))))
