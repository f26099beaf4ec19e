"""QUBOs beside the annealer of dwave-samplers, given the same time: python -m benchmarks.qubo [--seeds 1]."""

import argparse
import time

import numpy as np

import sdpcli
from benchmarks.tables import markdown


def one_each(size):
    """Return Q with x'Qx + 2 size = 0 if x is a permutation matrix, and at least 2 otherwise."""
    ones, each = np.ones((size, size)), np.eye(size)
    return np.kron(each, ones) + np.kron(ones, each) - 4 * np.eye(size * size)


def tour(rng, cities, penalty=None):
    """Return Q and the constant with which x'Qx is the length of a tour. A variable is a city at a time."""
    places = rng.uniform(0, 100, (cities, 2))
    distances = np.rint(np.linalg.norm(places[:, None] - places, axis=2))
    penalty = penalty or distances.max()
    legs = np.kron(distances, np.roll(np.eye(cities), 1, axis=1))
    return legs + penalty * one_each(cities), 2 * cities * penalty


def assignment(rng, size, penalty):
    return np.diag(rng.integers(1, 100, size * size)) + penalty * one_each(size), 2 * size * penalty


def quadratic_assignment(rng, size):
    flows, distances = (np.triu(rng.integers(0, 10, (size, size)), 1) for _ in range(2))
    return np.kron(flows, distances + distances.T) + 30 * size * one_each(size), 60 * size * size


def knapsack(rng, items):
    """The last variables are the bits of the slack."""
    weights, values = rng.integers(1, 50, (2, items))
    capacity = int(weights.sum() // 3)
    weights = np.r_[weights, 2 ** np.arange(capacity.bit_length())]
    linear = -2 * 50 * capacity * weights - np.pad(values, (0, len(weights) - items))
    return 50.0 * np.outer(weights, weights) + np.diag(linear), 50 * capacity**2


def independent_set(rng, size, density):
    return 2.0 * np.triu(rng.random((size, size)) < density, 1) - np.eye(size), 0


def dense(rng, size):
    return np.triu(rng.integers(-100, 101, (size, size))).astype(float), 0


MODELS = {
    "tour of 10": lambda rng: tour(rng, 10),
    "tour of 20": lambda rng: tour(rng, 20),
    "tour of 12, penalty 1e5": lambda rng: tour(rng, 12, 1e5),
    "assignment of 12, penalty 200": lambda rng: assignment(rng, 12, 200),
    "assignment of 25, penalty 1e7": lambda rng: assignment(rng, 25, 1e7),
    "quadratic assignment of 12": lambda rng: quadratic_assignment(rng, 12),
    "knapsack of 50": lambda rng: knapsack(rng, 50),
    "independent set of 500": lambda rng: independent_set(rng, 500, 0.05),
    "dense, 200": lambda rng: dense(rng, 200),
    "dense, 1,000": lambda rng: dense(rng, 1000),
}


def annealer(matrix, seconds, seed):
    """Return the least value of the reads that fit in the time, at the annealer's own defaults."""
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    model = dimod.BinaryQuadraticModel(matrix, "BINARY")
    end = time.perf_counter() + seconds
    reads = SimulatedAnnealingSampler().sample(
        model, num_reads=10_000, seed=seed, interrupt_function=lambda: time.perf_counter() > end
    )
    return reads.first.energy


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1, help="how many models of each kind")
    table = []
    for seed in range(parser.parse_args().seeds):
        for name, model in MODELS.items():
            matrix, constant = model(np.random.default_rng(seed))
            began = time.perf_counter()
            instance = sdpcli.problems.qubo(matrix)
            value = sdpcli.answer(sdpcli.optimize(instance), instance).value
            seconds = time.perf_counter() - began
            values = value + constant, annealer(matrix, seconds, seed) + constant
            table.append([name, *(f"{each:,.0f}" for each in values), f"{seconds:.2f}"])
    print(markdown(["model", "sdpcli", "annealer", "seconds each"], table))


if __name__ == "__main__":
    main()
