"""What pandas, networkx, SciPy and openpyxl write is read as the data itself, or a message says why not."""

import itertools
import re
import warnings
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

from sdpcli.apps.observations import observations
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.formats.graphs.read import read_graph
from sdpcli.formats.tables.matrices import read_matrix, read_named_matrix
from sdpcli.formats.tables.read import read_table

SEEDS = range(4)
CSV = [
    {"sep": sep, "index": index, "header": header}
    for sep, index, header in itertools.product(",;\t", (True, False), (True, False))
]


def outcome(read):
    """Return what `read` gives, or None if it refuses, and all that it says."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", InputWarning)
        try:
            return read(), " ".join(str(warning.message) for warning in caught)
        except InputError as error:
            return None, str(error)


def check(read, expected, cause=None, note=None):
    """Only where there is a `cause` may the result differ, and then a message must match it."""
    found, said = outcome(read)
    assert found == expected or (cause and re.search(cause, said)), (note, said)


def random_graph(seed, kind=nx.Graph):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 10))
    names = [int(k) if seed % 4 < 2 else f"v{k}" for k in rng.permutation(size)]
    graph = kind()
    for a, b in itertools.combinations(range(size), 2):
        if b == a + 1 or rng.random() < 0.4:
            weight = {"weight": round(rng.uniform(0.1, 9), 3)} if seed % 2 else {}
            graph.add_edge(*[names[a], names[b]][:: rng.choice((1, -1))], **weight)
    return graph


def edges_of(graph):
    if isinstance(graph, nx.Graph):
        return {frozenset((str(u), str(v))): w for u, v, w in graph.edges(data="weight", default=1)}
    pairs = zip(graph.ends.tolist(), graph.weights.tolist(), strict=True)
    return {frozenset(graph.vertices[end] for end in ends): weight for ends, weight in pairs}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
def test_networkx_files_and_objects(tmp_path, seed, kind):
    graph, path = random_graph(seed, kind), tmp_path / "graph"
    for k, write in enumerate(
        [
            nx.write_graphml,
            nx.write_gml,
            nx.write_edgelist,
            nx.write_weighted_edgelist,
            lambda graph, path: nx.write_edgelist(graph, path, delimiter=","),
            lambda graph, path: nx.write_graphml(graph, path, named_key_ids=True, prettyprint=False),
        ]
    ):
        write(graph, path)
        check(lambda: edges_of(read_graph(path)), edges_of(graph), note=k)
    frame = nx.to_pandas_edgelist(graph)
    for k, data in enumerate(
        [graph, graph.edges, graph.edges(data=True), frame, frame.to_dict("list"), frame.to_dict("records")]
    ):
        check(lambda data=data: edges_of(read_graph(data)), edges_of(graph), note=k)


@pytest.mark.parametrize("seed", SEEDS)
def test_edge_lists_from_pandas(tmp_path, seed):
    graph, path = random_graph(seed), tmp_path / "graph"
    named = nx.to_pandas_edgelist(graph)
    for frame in (named, named.set_axis(range(named.shape[1]), axis=1)):
        check(lambda frame=frame: edges_of(read_graph(frame)), edges_of(graph))
        for options in CSV:
            frame.to_csv(path, **options)
            bare_index = options["index"] and not options["header"]
            bare_header = options["header"] and not options["index"] and frame is not named
            cause = "index|not a finite number" if bare_index else "give --header" if bare_header else None
            check(lambda: edges_of(read_graph(path)), edges_of(graph), cause, options)
            if bare_header:
                check(lambda: edges_of(read_graph(path, header=True)), edges_of(graph), note=options)
        frame.to_csv(path, sep=" ")
        check(lambda: edges_of(read_graph(path)), edges_of(graph))
    for write in (partial(named.to_excel, startcol=seed), named.to_parquet):
        with open(path, "wb") as file:
            write(file, index=seed % 3 == 0)
        check(lambda: edges_of(read_graph(path)), edges_of(graph), note=write)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_adjacency_matrices(tmp_path, seed, kind):
    graph, path = random_graph(seed, kind), tmp_path / "graph"
    frame, numbered = nx.to_pandas_adjacency(graph), edges_of(nx.convert_node_labels_to_integers(graph))
    check(lambda: edges_of(read_graph(frame)), edges_of(graph))
    for options in CSV:
        (frame if seed % 2 else frame.astype(int)).to_csv(path, **options)
        expected = edges_of(graph) if options["index"] or options["header"] else numbered
        cause = "index|adjacency" if options["index"] and not options["header"] else None
        check(lambda: edges_of(read_graph(path)), expected, cause, options)
        check(lambda: edges_of(read_graph(path, "adjacency")), expected, note=options)
    for write in (frame.to_excel, frame.rename(columns=str).to_parquet):
        with open(path, "wb") as file:
            write(file)
        check(lambda: edges_of(read_graph(path)), edges_of(graph), note=write)
    dense, sparse = frame.to_numpy(), nx.to_scipy_sparse_array(graph)
    for write, matrix in ((np.save, dense), (np.savetxt, dense), (np.savez, dense), (sp.save_npz, sparse)):
        with open(path, "wb") as file:
            write(file, matrix)
        for source in (path, matrix):
            check(lambda source=source: edges_of(read_graph(source)), numbered, note=write)


def random_frame(seed):
    rng = np.random.default_rng(seed)
    rows, width = int(rng.integers(6, 14)), 1 + seed % 4
    frame = pd.DataFrame(rng.normal(size=(rows, width)).round(4))
    if seed % 3:
        frame.columns = ["dose", "time", "heat", "speed"][:width]
    if seed % 3 == 2:
        frame["kind"], frame["dry"] = np.resize(["oil", "gas", "coal"], rows), np.arange(rows) % 2 == 0
    indices = [
        np.arange(rows),
        np.arange(rows) % 4,
        rng.permutation(rows) + 7,
        [f"#r{k}" for k in range(rows)],
    ]
    return frame.set_axis(indices[seed // 2 % 4])


def factors(source, **options):
    columns = observations(read_table(source, **options), None, None, categories=True).columns
    return [[c.levels[int(v)] if c.levels else v for v in c.values.tolist()] for c in columns]


@pytest.mark.parametrize("seed", range(16))
def test_tables_from_pandas(tmp_path, seed):
    frame, path = random_frame(seed), tmp_path / "table"
    expected = [[v if isinstance(v, float) else str(v).lower() for v in frame[key]] for key in frame]
    for source in (frame, frame.to_dict("list"), frame.to_records(index=False)):
        check(lambda source=source: factors(source), expected)
    for options in [*CSV, {"sep": ";", "decimal": ",", "index": True, "header": True}]:
        frame.to_csv(path, **options)
        bare_header = options["header"] and not options["index"] and not seed % 3
        cause = "give --header" if bare_header else None if options["header"] else "if it is an index"
        check(lambda: factors(path), expected, cause, options)
    indented = partial(frame.to_excel, startrow=seed % 2 * 3, startcol=seed % 2 * 2)
    for write in (indented, frame.rename(columns=str).to_parquet):
        with open(path, "wb") as file:
            write(file)
        check(lambda: factors(path), expected, note=write)


def dense(source):
    return sp.coo_array(read_matrix(source)).toarray().tolist()


@pytest.mark.parametrize("dtype", [float, np.float32, int, np.uint8, np.uint64, complex])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_matrices_from_scipy(tmp_path, dtype, symmetry):
    rng, path = np.random.default_rng(0), tmp_path / "matrix"
    if symmetry == "skew-symmetric" and np.dtype(dtype).kind == "u":
        return
    half = rng.integers(0, 4, (4, 4)).astype(dtype) * (1 + 2j if dtype is complex else 1)
    mirror = {"general": 0 * half, "symmetric": half.T, "hermitian": half.T.conj()}.get(symmetry)
    matrix = half - half.T if mirror is None else half + mirror
    for form, field in itertools.product((np.asarray, sp.coo_array), (None, "pattern")):
        if field and (dtype is complex or mirror is None or form is np.asarray):
            continue
        with open(path, "wb") as file:
            scipy.io.mmwrite(file, form(matrix), field=field, symmetry=symmetry)
        check(lambda: dense(path), (matrix != 0 if field else matrix).tolist(), note=path.read_text())
    for layout in ("csr", "csc", "coo", "bsr", "dia"):
        with open(path, "wb") as file:
            sp.save_npz(file, sp.coo_array(matrix).asformat(layout), compressed=layout < "d")
        check(lambda: dense(path), matrix.tolist(), note=layout)


@pytest.mark.parametrize("seed", range(4))
def test_matrices_from_pandas(tmp_path, seed):
    names, path = [None, list("abcd"), [5, 3, 9, 1], None][seed], tmp_path / "matrix"
    values = np.random.default_rng(seed).normal(size=(2, 2) if seed == 3 else (4, 4)).round(4)
    frame = pd.DataFrame(values, names, names)
    frame.to_csv(path)
    for source in (frame, path):
        found, _ = outcome(lambda source=source: read_named_matrix(source))
        assert found.values.tolist() == values.tolist()
        assert found.rows == found.columns == list(map(str, frame.index))
    for options in CSV if seed != 2 else []:
        frame.to_csv(path, **options)
        cause = "give --header" if options["header"] else "if it is an index"
        check(lambda: dense(path), values.tolist(), cause, options)
