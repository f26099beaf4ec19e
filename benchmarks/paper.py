"""Iterations of both methods against eps, n and width, for docs/paper.md.

python -m benchmarks.paper            count the default method's iterations
python -m benchmarks.paper --paper    count the paper's iterations that paper.json lacks (delete it for all)
"""

import argparse
import json
import statistics
import time

import numpy as np

from benchmarks.planted import planted
from benchmarks.tables import ROOT, markdown, rewrite_section
from sdpcli.engines.multipliers import MultiplierMethod
from sdpcli.search.settings import Settings
from sdpcli.solver import driver
from sdpcli.verify import verify

PAGE = ROOT / "docs" / "paper.md"
PLOT = ROOT / "docs" / "paper.png"
COUNTS = ROOT / "benchmarks" / "paper.json"

SEEDS = range(3)
BASE = {"eps": 0.2, "n": 4, "width": 1e3}
SWEEPS = {"eps": [0.4, 0.2, 0.1, 0.05], "n": [2, 4, 8, 16], "width": [1, 1e3, 1e6, 1e9, 1e12]}
METHODS = {"paper": "--method paper", "multipliers": "multipliers engine", "auto": "default method"}


def key(method, case, seed):
    return f"{method} eps={case['eps']:g} n={case['n']} width={case['width']:g} seed={seed}"


def count(method, case, seed):
    """Return the iterations of one `optimize`, whose certificate must verify and bracket the optimum."""
    instance = planted(case["n"], 1.0, case["width"], seed)
    settings = Settings(eps=case["eps"], method="paper" if method == "paper" else "auto", threads=1)
    certificate = driver.solve(
        instance, settings, engines=[MultiplierMethod] if method == "multipliers" else ()
    )
    right = certificate.status == "optimal" and certificate.lower <= 1 <= certificate.upper
    if not (right and verify(certificate, instance).valid):
        raise SystemExit(f"{key(method, case, seed)}: no proved answer in {certificate}")
    return certificate.solver.iterations


def update_counts(methods, seconds):
    """Count anew for the default method, and only what is missing for the paper's."""
    counts = json.loads(COUNTS.read_text()) if COUNTS.exists() else {}
    began = time.monotonic()
    cases = [BASE | {name: value} for name, values in SWEEPS.items() for value in values]
    # Every sweep passes through BASE, which has one key and so is solved once.
    runs = {key(m, case, seed): (m, case, seed) for m in methods for seed in SEEDS for case in cases}
    for name, (method, case, seed) in runs.items():
        if (method != "paper" or name not in counts) and time.monotonic() - began < seconds:
            counts[name] = count(method, case, seed)
            print(name, counts[name], flush=True)
            COUNTS.write_text(json.dumps(counts, indent=0, sort_keys=True) + "\n")
    return counts


def samples(counts, method, name, value):
    keys = (key(method, BASE | {name: value}, seed) for seed in SEEDS)
    return [counts[each] for each in keys if each in counts]


def summary(values):
    return f"{statistics.median(values):,.0f} ({min(values):,} to {max(values):,})" if values else "-"


def write_iterations(counts):
    from matplotlib.figure import Figure

    rows = [
        [f"{name} = {value:g}", *(summary(samples(counts, method, name, value)) for method in METHODS)]
        for name, values in SWEEPS.items()
        for value in values
    ]
    rewrite_section(PAGE, "iterations", markdown(["varied", *METHODS.values()], rows))

    canvas = Figure(figsize=(10, 3.8), dpi=110, layout="constrained")
    panels = canvas.subplots(1, len(SWEEPS), sharey=True)
    for axes, (name, values) in zip(panels, SWEEPS.items(), strict=True):
        for method, label in METHODS.items():
            found = {value: each for value in values if (each := samples(counts, method, name, value))}
            (line,) = axes.plot(list(found), [np.median(each) for each in found.values()], "o-", label=label)
            ends = ([end(each) for each in found.values()] for end in (min, max))
            axes.fill_between(list(found), *ends, color=line.get_color(), alpha=0.2, linewidth=0)
        fixed = ", ".join(f"{other} = {value:g}" for other, value in BASE.items() if other != name)
        axes.set(xscale="log", yscale="log", xlabel=name, title=fixed)
        axes.set_xticks(values, [f"{value:g}".replace("+0", "").replace("+", "") for value in values])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    panels[0].invert_xaxis()
    panels[0].set_ylabel("iterations of optimize")
    panels[0].legend(loc="center left", bbox_to_anchor=(0, 0.55))
    canvas.savefig(PLOT)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--paper", action="store_true", help="count the paper's iterations")
    parser.add_argument("--seconds", type=float, default=float("inf"), help="start no solve after this long")
    options = parser.parse_args()
    write_iterations(update_counts(["paper"] if options.paper else ["multipliers", "auto"], options.seconds))


if __name__ == "__main__":
    main()
