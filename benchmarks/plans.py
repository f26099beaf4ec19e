"""Compare plans with plain coordinate exchange: python -m benchmarks.plans. Exits 1 if one of ours is worse.

Both values are computed here from the runs. Seconds are the processor's, from factors to a proved plan.
"""

import argparse
import sys
import time
import warnings
from itertools import combinations_with_replacement

import numpy as np

import sdpcli
from benchmarks.tables import figure, markdown

TWO, THREE, FINE = (-1, 1), (-1, 0, 1), tuple(np.linspace(-1, 1, 21).round(1))

# Factors, their levels, the degree, runs and the criterion. FINE is given to sdpcli as a continuous range.
CASES = [
    (11, TWO, 1, 12, "A"),
    (13, TWO, 1, 14, "D"),
    (19, TWO, 1, 20, "D"),
    (23, TWO, 1, 26, "D"),
    (30, TWO, 1, 40, "D"),
    (6, THREE, 2, 28, "D"),
    (7, THREE, 2, 50, "A"),
    (4, FINE, 2, 18, "D"),
]


def terms(settings, degree):
    """Return the full polynomial of each row."""
    padded = np.c_[np.ones(len(settings)), settings]
    return padded[:, list(combinations_with_replacement(range(padded.shape[1]), degree))].prod(axis=2)


def value(settings, degree, criterion):
    rows = terms(settings, degree)
    values = np.linalg.eigvalsh(rows.T @ rows / len(rows))
    if values[0] < 1e-12:
        return 0.0
    return np.exp(np.log(values).mean()) if criterion == "D" else 1 / np.mean(1 / values)


def coordinate_exchange(factors, levels, degree, runs, criterion, rng):
    """One random start of Meyer and Nachtsheim's method, with updates of rank two. Return its value."""
    settings = rng.choice(np.array(levels, float), (runs, factors))
    rows = terms(settings, degree)
    inverse = np.linalg.inv(rows.T @ rows + 1e-6 * np.eye(rows.shape[1]))
    for _ in range(50):
        before = settings.copy()
        for run, factor in np.ndindex(runs, factors):
            trials = np.repeat(settings[[run]], len(levels), axis=0)
            trials[:, factor] = levels
            options = terms(trials, degree)
            old, new = inverse @ rows[run], options @ inverse
            out, into, cross = old @ rows[run], (new * options).sum(axis=1), options @ old
            growth = (1 - out) * (1 + into) + cross**2
            gains = growth - 1
            if criterion == "A":
                gains = (
                    (1 - out) * (new * new).sum(axis=1) + 2 * cross * (new @ old) - (1 + into) * (old @ old)
                )
                gains = np.where(growth > 1e-9, gains / np.maximum(growth, 1e-9), -1)
            if gains[best := gains.argmax()] > 1e-9 and trials[best, factor] != settings[run, factor]:
                settings[run], rows[run] = trials[best], options[best]
                inverse = np.linalg.inv(rows.T @ rows + 1e-6 * np.eye(rows.shape[1]))
        if np.array_equal(before, settings):
            break
    return value(settings, degree, criterion)


def ours(factors, levels, degree, runs, criterion):
    grid = {f"x{k}": "-1:1" if levels is FINE else levels for k in range(factors)}
    instance = sdpcli.problems.design(factors=grid, degree=degree, runs=runs, criterion=criterion)
    columns = sdpcli.answer(sdpcli.optimize(instance, 1e-3), instance).columns
    settings = np.repeat(np.column_stack([columns[name] for name in grid]), columns["count"], axis=0)
    return value(settings, degree, criterion)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=2.0, help="for coordinate exchange, on each case")
    seconds, rng, rows, losses = parser.parse_args().seconds, np.random.default_rng(0), [], 0
    warnings.simplefilter("ignore")
    for case in CASES:
        began = time.process_time()
        found = ours(*case)
        taken, theirs = time.process_time() - began, 0.0
        while time.process_time() < began + taken + seconds:
            theirs = max(theirs, coordinate_exchange(*case, rng))
        losses += found < theirs * (1 - 1e-9)
        factors, levels, degree, runs, criterion = case
        grid = f"[-1, 1]^{factors}" if levels is FINE else f"{len(levels)}^{factors}"
        rows.append((grid, degree, runs, criterion, f"{theirs:.5f}", f"{found:.5f}", figure(taken)))
    print(markdown(["grid", "degree", "runs", "criterion", "coordinate exchange", "ours", "seconds"], rows))
    sys.exit(bool(losses))


if __name__ == "__main__":
    main()
