"""The robust mean beside scikit-learn's MinCovDet: python -m benchmarks.robust [--seeds 5] [--speed]."""

import argparse
import time
import warnings
from itertools import product

import numpy as np

import sdpcli
from benchmarks.tables import markdown

PATTERNS = ("shifted", "clustered", "scattered", "clean")


def contaminated(rng, count, columns, correlation, pattern, distance=6.0, share=0.1):
    """Return normal rows about 0, of which the first are outliers, and the root of their covariance."""
    rows, bad = rng.standard_normal((count, columns)), int(share * count)
    direction = rng.standard_normal(columns)
    shift = distance * direction / np.linalg.norm(direction)
    outliers = {
        "shifted": rows[:bad] + shift,
        "clustered": 0.1 * rows[:bad] + shift,
        "scattered": distance / 2 * rows[:bad] + shift / 2,
        "clean": rows[:bad],
    }
    rows[:bad] = outliers[pattern]
    root = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(columns)).T
    return rows @ root, root


def ours(rows, **options):
    instance = sdpcli.problems.robust_mean(rows, **options)
    return sdpcli.answer(sdpcli.optimize(instance), instance)


def theirs(rows):
    from sklearn.covariance import MinCovDet

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return MinCovDet(random_state=0).fit(rows).location_


def error(mean, root):
    """The Mahalanobis distance from the true mean."""
    return float(np.linalg.norm(np.linalg.solve(root.T, mean)))


def accuracy(seeds):
    table = []
    for (count, columns), pattern in product([(200, 2), (400, 10), (1000, 50)], PATTERNS):
        errors = []
        for seed in range(seeds):
            rows, root = contaminated(np.random.default_rng(seed), count, columns, 0.9, pattern)
            means = ours(rows).estimates["mean"], theirs(rows), rows.mean(axis=0)
            errors.append([error(mean, root) for mean in means])
        table.append([f"{count:,} x {columns}", pattern, *(f"{e:.3f}" for e in np.median(errors, axis=0))])
    return markdown(["table", "outliers", "sdpcli", "MinCovDet", "plain mean"], table)


def speed():
    rows, root = contaminated(np.random.default_rng(0), 20_000, 50, 0.9, "shifted")
    table = []
    for name, estimate in (
        ("sdpcli", lambda: ours(rows).estimates["mean"]),
        ("MinCovDet", lambda: theirs(rows)),
    ):
        began = time.perf_counter()
        mean = estimate()
        table.append([name, f"{time.perf_counter() - began:.2f}", f"{error(mean, root):.3f}"])
    return markdown(["20,000 x 50", "seconds", "error"], table)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="errors are medians over so many tables")
    parser.add_argument("--speed", action="store_true", help="time one large table instead")
    arguments = parser.parse_args()
    print(speed() if arguments.speed else accuracy(arguments.seeds))


if __name__ == "__main__":
    main()
