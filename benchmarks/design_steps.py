"""Compare the steps and the time of designs: python -m benchmarks.design_steps CHECKOUT.

The two take turns, each in a process of its own on one thread. The fastest of the runs counts.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from itertools import combinations_with_replacement, product
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import scipy.sparse as sp

import sdpcli

CRITERIA = {"D": ("geometric", 1e-6), "A": ("harmonic", 1e-6), "I": ("harmonic", 1e-3), "E": ("least", 0.01)}
TURNS = 3


def quadratic(factors):
    products = [a * b for a, b in combinations_with_replacement(factors.T, 2)]
    return np.column_stack([np.ones(len(factors)), *factors.T, *products])


def designs():
    rng = np.random.default_rng(0)
    tables = {
        "cube": quadratic(np.array([*product(np.linspace(-1, 1, 7), repeat=5)])),
        "quadratic": quadratic(rng.standard_normal((5000, 10))),
        "gaussian": rng.standard_normal((200_000, 10)),
        "polynomial": np.vander(np.linspace(-1, 1, 2001), 7),
    }
    for (name, vectors), (letter, (mean, eps)) in product(tables.items(), CRITERIA.items()):
        count = len(vectors)
        total = {"matrices": np.ones(count)}
        caps = {"matrices": 100 * sp.eye_array(count)}
        covering = {"factors": vectors, "mean": mean}
        if letter == "I":
            covering["bound"] = vectors.T @ vectors / count
        if letter != "E":
            yield f"{name}, {letter}", sdpcli.from_arrays([total], covering), eps
        yield f"{name}, capped {letter}", sdpcli.from_arrays([total, caps], covering), eps


def measure():
    """Return each design's steps and seconds, by the package that this process has imported."""
    records = {}
    sdpcli.optimize(next(designs())[1], 0.1)  # so that no design pays for the imports
    for name, instance, eps in designs():
        start = time.process_time()
        found = sdpcli.optimize(instance, eps, threads=1)
        records[name] = found.solver.iterations, time.process_time() - start
        assert found.status == "optimal", name
    return records


def measure_in(checkout):
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    return json.loads(subprocess.check_output([sys.executable, __file__], env=environment))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, nargs="?", help="without it, print our own records as JSON")
    other = parser.parse_args().checkout
    if other is None:
        print(json.dumps(measure()))
        return
    turns = [(measure_in(other), measure_in(Path(__file__).parents[1])) for _ in range(TURNS)]
    print(f"{'design':<24}{'other steps':>12}{'our steps':>12}{'other ms':>12}{'our ms':>12}")
    ratios = []
    for name in turns[0][0]:
        theirs, ours = (np.min([turn[side][name] for turn in turns], axis=0) for side in (0, 1))
        ratios.append(ours / theirs)
        print(f"{name:<24}{theirs[0]:>12.0f}{ours[0]:>12.0f}{1e3 * theirs[1]:>12.1f}{1e3 * ours[1]:>12.1f}")
    steps, seconds = map(geometric_mean, zip(*ratios, strict=True))
    print(f"Ours over the other's, as geometric means: {steps:.2f} of the steps, {seconds:.2f} of the time.")


if __name__ == "__main__":
    main()
