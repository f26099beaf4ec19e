"""E-optimal design on one and on two workers: time, memory and traffic. Rewrites docs/cluster.md. For Linux.

Run it as `python -m benchmarks.cluster`.
"""

import argparse
import json
import re
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

from benchmarks.measure import SDPCLI, run
from benchmarks.tables import ROOT, figure, hardware, markdown, megabytes, rewrite_section
from sdpcli import api
from sdpcli.cluster import connect, traffic
from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance
from sdpcli.search.progress import Hooks
from sdpcli.search.settings import Settings

COLUMNS, EPS = 50, 0.05
FAR_WORKERS, FAR_VARIABLES, FAR_BYTES_PER_SECOND = 100, 10**9, 1.25e9


def write_design(path: Path, rows: int) -> int:
    """Write a design problem with badly scaled Gaussian rows, and return the bytes of its matrices."""
    vectors = np.random.default_rng(0).standard_normal((rows, COLUMNS))
    vectors *= np.logspace(0, -1, COLUMNS)
    instance = Instance((DiagonalBlock(np.ones((1, rows))),), (FactoredBlock(vectors),))
    api.write(instance, path)
    return instance.nbytes


def solve(path: str, workers: int) -> dict:
    """Solve on a new local cluster. This runs in a process of its own, so that the peaks are its own."""

    def peak() -> int:
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    with connect("local", path, threads=workers) as instance:
        before = asdict(traffic(instance))
        certificate = api.solve(instance, Settings(eps=EPS, threads=1), Hooks(), None)
        figures = {name: value - before[name] for name, value in asdict(traffic(instance)).items()}
        figures["worker_peak"] = max(instance.covering[0].session.client.run(peak).values())
        figures |= {"client_peak": peak(), "seconds": certificate.solver.seconds}
    if certificate.status != "optimal":
        raise SystemExit(f"the solve ended as {certificate.status}")
    api.write(certificate, f"{path}.json")
    return figures | {"iterations": certificate.solver.iterations}


def measured(path: Path, workers: int) -> dict:
    command = [sys.executable, "-m", "benchmarks.cluster", "--solve", path, workers]
    return json.loads(re.search(r"\{.*\}", run(command, cwd=ROOT).checked().output)[0])


def report(rows: int, data: int, idle: dict, runs: dict[int, dict], verify_peak: int) -> str:
    def line(title, value):
        return [title, *(value(own, workers) for workers, own in runs.items())]

    def each(own, total):
        return figure(total / own["iterations"])

    table = [
        line("solve, s", lambda own, _: figure(own["seconds"])),
        line("of one worker's time", lambda own, _: figure(own["seconds"] / runs[1]["seconds"])),
        line("in calls to the workers, s", lambda own, _: figure(own["waited_seconds"])),
        line("computing on the slowest worker, s", lambda own, _: figure(own["slowest_seconds"])),
        line("iterations", lambda own, _: own["iterations"]),
        line("calls", lambda own, _: own["calls"]),
        line("sent an iteration, kB", lambda own, _: each(own, own["sent_bytes"] / 1e3)),
        line("received an iteration, kB", lambda own, _: each(own, own["received_bytes"] / 1e3)),
        line("workers' compute an iteration, ms", lambda own, _: each(own, own["compute_seconds"] * 1e3)),
        line("a worker's share of the data, MB", lambda _, workers: megabytes(data / workers)),
        line("largest peak of a worker, MB", lambda own, _: megabytes(own["worker_peak"])),
        line(
            "that peak less start-up, in shares",
            lambda own, workers: figure((own["worker_peak"] - idle["worker_peak"]) * workers / data),
        ),
        line("peak of client and scheduler, MB", lambda own, _: megabytes(own["client_peak"])),
    ]
    two, growth = runs[2], FAR_VARIABLES / rows
    moved = growth * (two["sent_bytes"] + two["received_bytes"])
    state = (two["client_peak"] - idle["client_peak"]) / rows
    estimate = [
        ["data on each worker, GB", figure(growth * data / FAR_WORKERS / 1e9)],
        ["compute on each worker, s", figure(growth * two["compute_seconds"] / FAR_WORKERS)],
        ["traffic through the client, GB", figure(moved / 1e9)],
        ["its time at 10 Gbit/s, s", figure(moved / FAR_BYTES_PER_SECOND)],
        ["the client's own compute, at most, s", figure(growth * (two["seconds"] - two["waited_seconds"]))],
        ["the client's memory, GB", figure(state * FAR_VARIABLES / 1e9)],
    ]
    return (
        f"E-optimal design with {rows:,} rows of {COLUMNS} columns, at eps = {EPS}.\n{hardware()}.\n\n"
        f"{markdown(['', '1 worker', '2 workers'], table)}\n\n"
        f"A worker starts at {megabytes(idle['worker_peak'])} MB. "
        f"The client's peak grows by {state:.0f} bytes "
        f"a variable.\n`sdpcli verify` peaks at {megabytes(verify_peak)} MB.\n\n"
        f"**An estimate, not a measurement:** the same solve with {FAR_VARIABLES:,} rows on {FAR_WORKERS} "
        "workers, if it takes\nas many calls and every cost grows in proportion to the rows.\n\n"
        f"{markdown(['for the whole solve', 'estimate'], estimate)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**6)
    parser.add_argument("--repeats", type=int, default=3, help="report the fastest of this many solves")
    parser.add_argument("--dry-run", action="store_true", help="print the tables, and leave the docs alone")
    parser.add_argument("--solve", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.solve:
        print(json.dumps(solve(options.solve[0], int(options.solve[1]))))
        return
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.h5"), Path(folder, "large.h5")
        write_design(small, 2 * COLUMNS)
        data, idle = write_design(large, options.rows), measured(small, 1)
        runs = {
            workers: min(
                (measured(large, workers) for _ in range(options.repeats)), key=lambda r: r["seconds"]
            )
            for workers in (1, 2)
        }
        verify_peak = run([*SDPCLI, "verify", f"{large}.json"]).checked().peak_bytes
    text = report(options.rows, data, idle, runs, verify_peak)
    print(text)
    if not options.dry_run:
        rewrite_section(ROOT / "docs" / "cluster.md", "cluster", text)


if __name__ == "__main__":
    main()
