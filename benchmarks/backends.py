"""Where the back ends cross over, and their memory against its estimate: python -m benchmarks.backends."""

import math
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import sdpcli
from benchmarks import instances
from benchmarks.runs import run_ours
from benchmarks.tables import ROOT, figure, hardware, markdown, megabytes, rewrite_section
from sdpcli.backends.choice import choose
from sdpcli.backends.tuning import PROBES

PAGE = ROOT / "docs" / "backends.md"
NAMES = ("dense", "sketched", "sketched, iterative")
GRAPHS = {
    "square mesh": (instances.mesh, (49, 100, 196, 400, 1600, 10_000)),
    "random, degree 6": (instances.connectivity, (50, 100, 200, 400, 800, 1600, 3200, 6400)),
}
LARGEST_DENSE = 3200
MEMORY = {
    "cover of 500,000 sets": lambda: instances.cover(500_000),
    "design of 200,000 x 30": lambda: instances.design(200_000),
    "mixed, n = 500": lambda: instances.mixed(1000, 500),
    "mesh of 40,000 vertices": lambda: instances.mesh(40_000),
    "random graph of 20,000": lambda: instances.connectivity(20_000),
    "cut of 200,000 vertices": lambda: instances.cut(200_000),
}


def evaluation_milliseconds(block, name):
    """Form C(x), factor its slack, solve for the probes and take the inner products. The best of five."""
    rng, x, best = np.random.default_rng(0), np.ones(block.variables), math.inf
    choice = choose(block, only=name)
    if choice.name != name or (name == "dense" and block.size > LARGEST_DENSE):
        return None
    pencil = choice.pencil(block, True, rng)
    pencil.load(x)
    pencil.accuracy = 5e-4
    level, right = 1.15 * pencil.largest_eigenvalue(), rng.standard_normal((block.size, PROBES))
    for _ in range(5):
        began = time.perf_counter()
        pencil.load(x)
        pencil.factor(level)
        if (solution := pencil.solve(right)) is None:
            return None
        pencil.inner(solution)
        best = min(best, time.perf_counter() - began)
    return 1e3 * best


def crossovers():
    for family, (make, sizes) in GRAPHS.items():
        for size in sizes:
            (block,) = make(size).covering
            times = [evaluation_milliseconds(block, name) for name in NAMES]
            yield [family, f"{size:,}", *map(figure, times), choose(block).name]


def peak_bytes(instance):
    with tempfile.TemporaryDirectory() as folder:
        sdpcli.write(instance, path := Path(folder, "instance.h5"))
        record = run_ours(path, 0.05, repeats=0)
    if record["outcome"] != "solved":
        raise SystemExit(f"{record['outcome']} {record.get('detail', '')}")
    return record["peak_bytes"]


def memory(idle):
    for name, make in MEMORY.items():
        report, measured = sdpcli.width(instance := make()), peak_bytes(instance) - idle
        sizes = megabytes(report.memory_bytes), megabytes(measured), f"{measured / report.memory_bytes:.2f}"
        yield [name, report.blocks[-1].backend, *sizes]


def main():
    with threadpool_limits(1):
        table = markdown(["graph", "n", *NAMES, "chosen"], crossovers())
    legend = "A dash: too large to try, or the solve failed."
    rewrite_section(PAGE, "crossovers", f"{table}\n\nOn one thread, of {hardware()}.\n{legend}")
    print(table)
    idle = peak_bytes(instances.design(100, 3))
    table = markdown(["instance", "back end", "estimate MB", "measured MB", "ratio"], memory(idle))
    text = (
        f"{table}\n\nThe whole process's peak at eps = 0.05, less the {megabytes(idle)} MB of a tiny solve."
    )
    rewrite_section(PAGE, "memory", text)
    print(text)


if __name__ == "__main__":
    main()
