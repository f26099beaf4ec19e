"""Build the benchmark's instances from public files and seeds: python -m benchmarks.suite OUT [NAME ...].

A name is that of an instance, or of a group: suite (the default), wider, resized, large or sparse. A public
file may be anywhere below the data folder. If it is missing, its instance is skipped, with its source.
"""

import argparse
import sys
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np

import sdpcli
from benchmarks import graphs, instances, problems
from sdpcli.apps.numerics.laplacians import incidence
from sdpcli.formats.discrete.orlib import read_orlib
from sdpcli.formats.graphs.read import read_graph
from sdpcli.formats.tables.matrices import read_matrix
from sdpcli.formats.tables.read import read_table

_GSET = "Gset, at github.com/NicolasBoumal/maxcut"
_ORLIB = "OR-Library, at github.com/pinam45/USCP_instances"
_HARWELL_BOEING = "the Harwell-Boeing group of the SuiteSparse Matrix Collection"
PUBLISHED = {
    **dict.fromkeys(["G1.txt", "G22.txt", "G55.txt", "G81.txt"], _GSET),
    **dict.fromkeys(["rail507.txt", "scpnrg1.txt"], _ORLIB),
    **dict.fromkeys(["1138_bus.mtx", "bcsstk14.mtx", "well1033.mtx"], _HARWELL_BOEING),
    **dict.fromkeys(["4elt.graph", "power.graph"], "the DIMACS10 graphs, in METIS format"),
    "facebook_combined.txt": "SNAP, the Stanford network collection",
    "diamonds.csv": "github.com/mwaskom/seaborn-data",
    "digits.csv": "scikit-learn's data sets (the UCI digits)",
    "winequality-white.csv": "github.com/jbrownlee/Datasets (the UCI wine quality table)",
}


def _gset_cut(path):
    graph = read_graph(path, "gset")
    return problems.cut(incidence(len(graph.vertices), graph.ends), graph.weights)


def _connectivity(path):
    graph = read_graph(path, "metis" if path.suffix == ".graph" else "edges")
    return problems.connectivity(incidence(len(graph.vertices), graph.ends))


def _cover(path):
    sets = read_orlib(path)
    return problems.cover(sets.costs, sets.members)


def _scaling(path):
    return problems.symmetric_scaling(read_matrix(path))


def _scores(path, columns=None):
    """Return the numeric columns that vary, among the first `columns`, with mean 0 and variance 1."""
    numeric = [column.values for column in read_table(path).columns[:columns] if column.levels is None]
    return np.column_stack([(each - each.mean()) / each.std() for each in numeric if np.ptp(each)])


def _quadratic_design(factors):
    products = [a * b for a, b in combinations_with_replacement(factors.T, 2)]
    return problems.design(np.column_stack([np.ones(len(factors)), *factors.T, *products]))


SPARSE_FAMILIES = {
    "average": lambda rows: problems.averaging(graphs.neighbours(rows, 8, seed=3)),
    "grid3d": lambda rows: problems.connectivity(graphs.lattice(*[round(rows ** (1 / 3))] * 3)),
    "mesh": lambda rows: problems.connectivity(graphs.neighbours(rows, 8, seed=3)),
    "mixed": lambda rows: instances.scattered(10 * rows, rows, seed=3),
    "powerlaw": lambda rows: problems.connectivity(graphs.power_law(rows, 3 * rows, seed=3)),
    "random": lambda rows: problems.connectivity(graphs.chorded_ring(rows, seed=3)),
    "reweight": lambda rows: instances.thinned_graph(rows, seed=3),
}

# Each instance has its builder and the builder's arguments. One that is in PUBLISHED stands for that file.
GROUPS = {
    "suite": {
        "connect-power": (_connectivity, "power.graph"),
        **{f"cover-{name}": (_cover, f"{name}.txt") for name in ("rail507", "scpnrg1")},
        **{f"cut-{name}": (_gset_cut, f"{name}.txt") for name in ("G1", "G22", "G55", "G81")},
        "design-diamonds": (lambda path: _quadratic_design(_scores(path)), "diamonds.csv"),
        "design-poly7": (instances.polynomial_design, 2003, 7),
        "design-wine": (lambda path: _quadratic_design(_scores(path, 11)), "winequality-white.csv"),
        "mixed-100": (instances.opposed_spectra, 3000, 100, 0),
        "reweight-2k": (instances.thinned_graph, 2000),
        "robust-digits": (lambda path: problems.robust_weights(_scores(path, 64)), "digits.csv"),
        "rows-well1033": (lambda path: problems.row_scaling(read_matrix(path)), "well1033.mtx"),
        "scale-1138bus": (_scaling, "1138_bus.mtx"),
    },
    "wider": {
        "average-2k": (lambda: problems.averaging(graphs.neighbours(2000, 8, seed=1)),),
        "blocks-2000": (instances.blocks, 2000),
        "connect-grid3d": (lambda: problems.connectivity(graphs.lattice(20, 20, 20)),),
        "connect-powerlaw": (lambda: problems.connectivity(graphs.power_law(3000, 6000)),),
        "cut-dense": (instances.dense_cut, 1500),
        "cut-powerlaw": (lambda: problems.cut(graphs.power_law(50_000, 200_000)),),
        "design-400": (instances.gaussian_design, 20_000, np.ones(400)),
        "knockoff-1000": (instances.knockoffs, 1000),
        "mixed-400": (instances.opposed_spectra, 4000, 400, 1),
        "mixed-sparse": (instances.scattered, 20_000, 2000),
        "robust-200": (instances.contaminated, 18_000, 2000, 200),
        "scale-bcsstk14": (_scaling, "bcsstk14.mtx"),
    },
    "resized": {
        "average-3500": (lambda: problems.averaging(graphs.neighbours(3500, 6, seed=7)),),
        "blocks-700": (instances.blocks, 700, 1800, 20),
        "connect-brick": (lambda: problems.connectivity(graphs.lattice(12, 16, 27)),),
        "connect-powerlaw-5k": (lambda: problems.connectivity(graphs.power_law(5000, 8000, seed=7)),),
        "cut-dense-2200": (instances.dense_cut, 2200),
        "cut-powerlaw-120k": (lambda: problems.cut(graphs.power_law(120_000, 360_000, seed=7)),),
        "design-280": (instances.gaussian_design, 33_000, np.ones(280)),
        "knockoff-1400": (instances.knockoffs, 1400, 12),
        "mixed-520": (instances.opposed_spectra, 3300, 520, 7),
        "mixed-sparse-1300": (instances.scattered, 16_000, 1300),
        "robust-140": (instances.contaminated, 27_000, 3000, 140),
    },
    "large": {
        "connect-4elt": (_connectivity, "4elt.graph"),
        "connect-facebook": (_connectivity, "facebook_combined.txt"),
        "connect-random-50k": (lambda: problems.connectivity(graphs.chorded_ring(50_000)),),
        "cut-100k": (lambda: problems.cut(graphs.chorded_ring(100_000)),),
        "cut-1m": (lambda: problems.cut(graphs.chorded_ring(1_000_000)),),
        "design-1m": (instances.gaussian_design, 1_000_000, np.logspace(0, -1, 50)),
    },
    "sparse": {
        f"{family}-{thousands}k": (builder, 1000 * thousands)
        for family, builder in SPARSE_FAMILIES.items()
        for thousands in (3, 30, 300)
    },
}
RECIPES = {name: recipe for group in GROUPS.values() for name, recipe in group.items()}


class MissingFile(Exception):
    """A public file is not in the data folder."""


def build(name, data):
    builder, *arguments = RECIPES[name]
    return builder(*(_find(each, data) if isinstance(each, str) else each for each in arguments))


def _find(file, data):
    if found := sorted(data.rglob(file)):
        return found[0]
    raise MissingFile(f"{file} is not in {data}; it is published in {PUBLISHED[file]}")


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Instances: {', '.join(RECIPES)}.")
    parser.add_argument("out", type=Path, metavar="OUT", help="the folder to write to")
    parser.add_argument("names", nargs="*", default=["suite"], metavar="NAME", help="groups and instances")
    parser.add_argument("--data", type=Path, default=Path("data"), metavar="FOLDER", help="the public files")
    arguments = parser.parse_intermixed_args(words)
    names = dict.fromkeys(name for word in arguments.names for name in GROUPS.get(word, [word]))
    if unknown := [name for name in names if name not in RECIPES]:
        parser.error(f"no group or instance is called {', '.join(unknown)}; --help lists them")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in names:
        try:
            sdpcli.write(build(name, arguments.data), path := arguments.out / f"{name}.h5")
            print(path, flush=True)
        except MissingFile as reason:
            print(f"skipped {name}: {reason}", file=sys.stderr)


if __name__ == "__main__":
    main()
