"""What only a real process shows: signals, pipes, terminals and imports."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

import sdpcli
from tests.cli.running import MIXED, PATIENCE, on_terminal, python, started

pytestmark = pytest.mark.usefixtures("workspace")

SIGNALS = [(signal.SIGINT, 130, "interrupted"), (signal.SIGTERM, 143, "terminated")]
ENDLESS = ["optimize", MIXED, "--method", "paper", "--eps", "0.0001"]

STUCK = """
import sys, threading
from sdpcli.search.search import Search

step = Search.step
def step_then_hang(search, *words, **named):
    step(search, *words, **named)
    if search.clock.iterations >= 2:
        search.confirm_all(60)
        {first}
        print("stuck", file=sys.stderr, flush=True)
        threading.Event().wait()
Search.step = step_then_hang
"""
"""Makes the solve hang with bounds in hand, as in a library call that never looks at the clock."""


def wait_for(process, text):
    assert any(text in line for line in process.stderr), f"the command ended without saying {text!r}"


def assert_stopped_with_bounds(reason, path="c.json"):
    certificate = sdpcli.read_certificate(path)
    assert certificate.status == "stopped" and reason in certificate.reason
    assert 0 < certificate.lower < 19.1957 and certificate.upper > 19.1956 and sdpcli.verify(path).valid


@pytest.mark.parametrize(("number", "code", "word"), SIGNALS)
def test_a_signal_leaves_the_best_certificate(number, code, word):
    with started(*ENDLESS, "-v", "-o", "c.json") as process:
        assert any("iteration" in line and "inf" not in line.split() for line in process.stderr)
        process.send_signal(number)
        assert process.wait(PATIENCE) == code
    assert_stopped_with_bounds(word)


@pytest.mark.parametrize(("number", "code", "word"), SIGNALS)
def test_a_signal_while_reading_keeps_the_earlier_file(number, code, word):
    Path("c.json").write_text("earlier")
    with started("optimize", "-", "-v", "-o", "c.json") as process:
        wait_for(process, "reading standard input")
        process.send_signal(number)
        assert process.wait(PATIENCE) == code
        assert f"{word} while reading standard input; there is no certificate yet" in process.stderr.read()
    assert Path("c.json").read_text() == "earlier"


def test_the_time_limit_counts_reading():
    with started("optimize", "-", "--time-limit", 0.1) as process:
        assert process.wait(PATIENCE) == 3
        assert process.stdout.read() == "" and "no certificate yet" in process.stderr.read()


def test_a_stuck_solve_is_left_behind():
    with started("optimize", MIXED, "--eps", 1e-4, "-o", "c.json", prelude=STUCK.format(first="")) as process:
        wait_for(process, "stuck")
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE) == 143
    assert_stopped_with_bounds("terminated")


def test_a_slow_confirmation_is_awaited_until_a_second_signal():
    prelude = STUCK.format(first="search.report('confirming')")
    with started("optimize", MIXED, "--eps", 1e-4, "-o", "c.json", prelude=prelude) as process:
        wait_for(process, "stuck")
        process.send_signal(signal.SIGINT)
        wait_for(process, "confirming the best point")
        assert_stopped_with_bounds("interrupted")
        assert process.poll() is None
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130


def test_a_checkpoint_survives_kill():
    at_once = "import functools, sdpcli.cli.solving as s; "
    at_once += "s.Hooks = functools.partial(s.Hooks, checkpoint_seconds=0)"
    prelude = at_once + STUCK.format(first="")
    with started("optimize", MIXED, "--eps", 1e-4, "-o", "c.json", prelude=prelude) as process:
        wait_for(process, "stuck")
    assert process.returncode == -signal.SIGKILL
    assert_stopped_with_bounds("still running")


def test_verify_can_be_interrupted_while_it_reads():
    os.mkfifo("pipe")
    with started("verify", "pipe") as process, open("pipe", "w"):
        process.send_signal(signal.SIGINT)
        assert (process.wait(PATIENCE), process.stderr.read()) == (130, "interrupted\n")


def test_a_pipeline_verifies():
    with (
        open(MIXED, "rb") as instance,
        started("optimize", "-", stdin=instance) as solver,
        started("verify", "-", "--json", stdin=solver.stdout, cwd="/") as checker,
    ):
        assert json.loads(checker.stdout.read())["valid"] is True
        assert solver.wait(PATIENCE) == checker.wait(PATIENCE) == 0


@pytest.mark.parametrize("words", [["optimize", MIXED], ["convert", MIXED, "-"], ["--help"]])
def test_a_closed_pipe_ends_quietly(words):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer) as pipe, started(*words, stdout=pipe) as process:
        assert (process.wait(PATIENCE), process.stderr.read()) == (141, "")


def test_a_solve_outlives_the_reader_of_its_messages():
    with started("optimize", MIXED, "-v", "-o", "c.json") as process:
        process.stderr.close()
        assert process.wait(PATIENCE) == 0
    assert sdpcli.verify("c.json").valid


def test_a_terminal_gets_a_live_display_and_a_file():
    code, screen = on_terminal(
        *ENDLESS, "--time-limit", 1.5, prelude="import sdpcli.solver.driver, rich.live"
    )
    live, summary = screen.rsplit("\x1b[?25h", 1)  # the cursor is shown again
    assert code == 3 and all(word in live for word in ("upper", "lower", "gap", "eps 0.01%"))
    assert "stopped" in summary and "mixed.cert.json" in summary and '"x"' not in screen
    assert sdpcli.verify("mixed.cert.json").valid


def modules_after(*words):
    prelude = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    with started(*words, prelude=prelude, stdout=subprocess.DEVNULL) as process:
        modules = set(process.stderr.read().splitlines()[-1].split())
        assert process.wait(PATIENCE) == 0 and "click" in modules
    return modules


@pytest.mark.parametrize("words", [["--help"], ["--version"], ["optimize", "-h"], ["make", "maxcut", "-h"]])
def test_help_loads_no_numerical_library(words):
    assert not modules_after(*words) & {"numpy", "scipy", "h5py", "rich"}


def test_small_runs_load_only_what_they_use():
    heavy = {"rich", "matplotlib", "highspy", "distributed", "scipy.optimize", "scipy.io"}
    assert not modules_after("optimize", MIXED, "-o", "c.json") & (heavy | {"scipy.sparse.linalg"})
    assert not modules_after("verify", "c.json") & (heavy | {"sdpcli.backends", "sdpcli.solver.driver"})


@pytest.mark.parametrize(("given", "used"), [("pop(name, None)", "4"), ("update({name: '20'})", "20")])
def test_idle_blas_threads_sleep_unless_the_user_says_otherwise(given, used):
    code = f"""
import atexit, os, runpy, sys
name = "OPENBLAS_THREAD_TIMEOUT"
os.environ.{given}
atexit.register(lambda: print(os.environ[name]))
sys.argv[1:] = ["--version"]
runpy.run_module("sdpcli", run_name="__main__")
"""
    assert python(code).split() == ["sdpcli", sdpcli.__version__, used]
