"""Doubtful lines, attributes, pose graphs, workbooks and archives: what is said, and what is refused."""

import io
import subprocess
import sys
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.sparse as sp

from benchmarks import fuzz_data
from sdpcli.base.errors import InputError
from sdpcli.formats.graphs.read import read_graph
from sdpcli.formats.io import limits
from sdpcli.formats.tables.matrices import read_matrix
from sdpcli.formats.tables.read import read_table
from tests.apps.support import ROOT, run, saved
from tests.apps.test_round_trips import edges_of, outcome


def graph_in(folder, content, **options):
    """Return the edges as 'ab2 bc1', and what is said."""
    source = saved(folder, content) if isinstance(content, str | bytes) else content
    edges, said = outcome(lambda: edges_of(read_graph(source, **options)))
    return edges and " ".join(sorted(f"{''.join(sorted(ends))}:{w:g}" for ends, w in edges.items())), said


TWO = "a b {'cost': 2, 'time': 5}\nb c {'cost': 3, 'time': 7}\n"
TAGS = "a,b,1\n#c,a,2\nb,d,3\nd,a,4\n"


@pytest.mark.parametrize(
    ("content", "options", "edges", "message"),
    [
        ("a b {'capacity': 7.0}\nb c {}\n", {}, "ab:7 bc:1", "'capacity' is taken as the weight"),
        ('a b {"weight": 2}\nb c {"weight": 3}\n', {}, "ab:2 bc:3", ""),
        ("a b {'weight': (1, 2)}\n", {}, None, "not a finite number"),
        (TWO, {}, None, "say which is the weight"),
        (TWO, {"weight": "time"}, "ab:5 bc:7", ""),
        (TWO, {"weight": "size"}, None, "give one of 'cost', 'time'"),
        (TWO, {"weighted": False}, "ab:1 bc:1", ""),
        (TWO.replace("cost", "weight"), {}, "ab:2 bc:3", "left out the edges' 'time'"),
        ("source,target,weight,year\na,b,2,1999\n", {}, "ab:2", "left out 'year'"),
        ("a b 2 5\nb c 3 7\n", {"weight": "4"}, "ab:5 bc:7", ""),
        ("a b\nb c\n", {"weight": "cost"}, "ab:1 bc:1", "does not apply"),
        ("u,v\na,b\nb,c\n", {}, "ab:1 bc:1", "'u v' is taken as the header"),
        ("u,v\nv,w\nw,u\n", {}, "uv:1 uw:1 vw:1", ""),
        ("0,1\na,b\nb,c\n", {}, "ab:1 bc:1", "taken as the header"),
        ("0,1\n1,2\n2,3\n", {}, "01:1 12:1 23:1", "the header that pandas writes"),
        (",0,1\n0,5,6\n1,6,7\n", {}, "56:1 67:1", ""),
        (",0,1,2\n0,5,6,2\n1,6,7,3\n2,7,5,4\n", {}, "56:2 57:4 67:3", ""),
        (TAGS, {}, "#ca:2 ab:1 ad:4 bd:3", "give --comments"),
        (TAGS, {"comments": True}, "ab:1 ad:4 bd:3", ""),
        ("1 2\n# 2 3\n2 4\n", {}, "12:1 24:1", "give --no-comments"),
        ("0 1 1\n1 0 0\n1 0 0\n", {}, "01:1 02:1", "give --format edges"),
        ("1 2 3\n2 3 1\n3 1 2\n", {}, "12:3 13:2 23:1", "give --format adjacency"),
        (",2,3\n2,,0\n3,0,\n", {"header": False}, "01:2 02:3", "3 empty cells"),
        (",A,B,C\nc,0,3,0\na,0,2,0\nb,2,0,3\n", {}, "AB:2 BC:3", ""),
        (",source,x,target\nsource,0,2,0\nx,2,0,3\ntarget,0,3,0\n", {}, "sourcex:2 targetx:3", ""),
        (",a,b,c\na,0,2,0\nb,2,0,x\nc,0,3,0\n", {}, None, "line 3: 'x' is not a finite number"),
        (",a,b,c\na,0,2,0\nb,2,0,3\nc,0,3,0\ntotal,2,5,3\n", {}, None, "keep only the square"),
        ("0,1.5,2,1\n1.5,0,3,1\n2,3,0,1\n", {}, None, "nor is it a square matrix"),
        (fuzz_data.GRAPHML[0], {}, "n0n1:2 n1n2:1.5", "left out the vertices' 'name'"),
        (fuzz_data.GML[0], {}, "2b:1 bcafé:2.5", "directions are dropped"),
        ('<!DOCTYPE graphml [<!ENTITY a "b">]><graphml>&a;</graphml>', {}, None, "never expanded"),
        ("<graphml>" + "<a>" * 99, {}, None, "nested more than 64"),
        ("<graphml><graph><hyperedge/>", {}, None, "<hyperedge> is not read"),
        ("graph [" + " a [" * 99, {}, None, "nested more than 64"),
        ("graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ] ]", {}, None, "line 3: no node has the id '2'"),
        ("EDGE_SE2 0 1 0 0 0 1 0 0 1 0\n", {}, None, "line 1: EDGE_SE2 needs 11 numbers"),
        ("EDGE_SE2 0 1 0 0 0 1 0 0 1 0 -1\n", {}, None, "not positive definite"),
        ("EDGE_SE2 0 1 0 0 0 1 0 0 1 0 4\nEDGE_SE2_XY 0 7 1 1 1 0 1\n", {}, "01:4", "'EDGE_SE2_XY'"),
        ([("a", "b"), ("b", "c", 2)], {}, "ab:1 bc:2", "weight 1 is assumed"),
        ([("a", "b"), ("b", None)], {}, None, "row 2: an edge needs two vertices"),
        ({"a": ["b", "c"], "b": ["a", "c"], "c": ["a", "b"]}, {"weighted": False}, None, "vertices for keys"),
        (nx.Graph([(1, "1")]), {}, None, "both written '1'"),
        (pd.DataFrame({"source": ["a"], "target": ["b"], "w": [2]}).set_index("source"), {}, "ab:2", ""),
        (pd.DataFrame([[5, 6], [6, 7]], index=[1, 0]), {}, "56:1 67:1", ""),
        (3.5, {}, None, "type float cannot be read"),
    ],
)
def test_graphs_and_what_is_said(tmp_path, content, options, edges, message):
    found, said = graph_in(tmp_path, content, **options)
    assert found == edges and (message in said if message else not said), said


def test_pose_graphs(tmp_path):
    plane = read_graph(saved(tmp_path, fuzz_data.G2O[0]))
    assert plane.weights.tolist() == [9, 7, 8] and plane.odometry.tolist() == [True, False, True]
    path, rotation = saved(tmp_path, fuzz_data.G2O[1]), [[4, 1, 0], [1, 4, 0], [0, 0, 2]]
    assert read_graph(path).weights == pytest.approx([1.5 / np.trace(np.linalg.inv(rotation))])
    assert read_graph(path, weight="tau").weights == pytest.approx([9])


@pytest.mark.parametrize(
    ("text", "options", "rows", "message"),
    [
        ("name,x\na,1\n#b,2\nc,3\n", {}, 3, "give --comments"),
        ("name,x\na,1\n# b,2\nc,3\n", {}, 2, "give --no-comments"),
        ("name,x\na,1\n# b,2\nc,3\n", {"comments": False}, 3, ""),
        ("x,y\n1,1\n#2,2\n3,3\n", {"comments": True}, 2, ""),
        ("x,y\n1,1\n#2.5,2\n3,3\n", {}, 2, "line 3"),
        ("x,y\n1,1\n# checked, twice\n3,3\n", {}, 2, ""),
    ],
)
def test_rows_with_a_comment_sign(tmp_path, text, options, rows, message):
    table, said = outcome(lambda: read_table(saved(tmp_path, text), **options))
    assert table.rows == rows and (message in said if message else not said), said


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_sheets(tmp_path):
    path = saved(tmp_path, workbook(runs=[["Trial"], [], ["x", "y"], [1.234, 2], [3, 4]], more=[["z"], [7]]))
    table, said = outcome(lambda: read_table(path))
    assert table.columns[0].values.tolist() == [1.234, 3] and "'runs' is read, and not 'more'" in said
    assert read_matrix(path, sheet="More").tolist() == read_matrix(path, sheet="3").tolist() == [[7]]
    with pytest.raises(InputError, match="no sheet 'other'"):
        read_table(path, sheet="other")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "never expanded"),
        (b'<row r="2"', b'<row r="2000000000"', "size cap for a sheet"),
        (b"<sheetData>", b"<sheetData>" + b" " * 3_000_000, "expands to more than"),
    ],
    ids=["entity", "rows", "size"],
)
def test_caps_on_workbooks(tmp_path, monkeypatch, old, new, message):
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", 1 << 20)
    monkeypatch.setattr(limits, "MAX_SHEET_ROWS", 100)
    with (
        zipfile.ZipFile(io.BytesIO(fuzz_data.workbooks()[0])) as source,
        zipfile.ZipFile(tmp_path / "book", "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for name in source.namelist():
            archive.writestr(name, source.read(name).replace(old, new))
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "book")


def test_cap_on_a_sparse_table():
    with pytest.raises(InputError, match="size cap"):
        read_table(sp.coo_array(([1.0], ([0], [0])), shape=(2, 10**7)))


def test_cap_on_parquet(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", 1 << 20)
    monkeypatch.setattr(limits, "MAX_ARRAY_EXPANSION", 100)
    pd.DataFrame({"x": np.zeros(500_000)}).to_parquet(tmp_path / "zeros")
    with pytest.raises(InputError, match="size cap"):
        read_table(tmp_path / "zeros")


@pytest.mark.parametrize(("indices", "pointers"), [([0, 9], [0, 1, 2]), ([0, 1], [0, 5, 0])])
def test_wrong_indices_in_a_sparse_archive(tmp_path, indices, pointers):
    np.savez(tmp_path / "m.npz", format="csr", shape=(2, 2), data=[1, 1], indices=indices, indptr=pointers)
    with pytest.raises(InputError, match="damaged"):
        read_matrix(tmp_path / "m.npz")


@pytest.mark.parametrize(
    ("kind", "module", "extra"),
    [("workbook", "openpyxl", "excel"), ("parquet", "pyarrow.parquet", "parquet")],
)
def test_extras_say_how_to_install_them(tmp_path, monkeypatch, kind, module, extra):
    path = saved(tmp_path, fuzz_data.SAMPLES[kind]()[0])
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install '\.\[{extra}\]'"):
        read_table(path)


def test_optional_libraries_stay_unloaded():
    code = (
        "import sys; from sdpcli.formats.graphs.read import read_graph; read_graph([(1, 2), (2, 3)]);"
        "assert not {'pandas', 'networkx', 'openpyxl', 'pyarrow'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


def test_a_sparse_matrix_is_left_as_it_was():
    matrix = sp.coo_array(([1.0, 2.0], ([0, 0], [1, 1])), shape=(2, 2))
    assert read_matrix(matrix).toarray().tolist() == [[0, 3], [0, 0]] and matrix.nnz == 2


@pytest.mark.parametrize(
    ("kind", "text", "line"),
    [
        ("maxcut", "source,target,weight\na,b,2\nb,c,3\n", "3 vertices, 2 edges, weights from 'weight'"),
        ("design", "run,x\na,-1\nb,0\nc,1\n", "3 rows, 1 factor ('x'), labels from 'run'"),
        ("maxcut", "1 2\n1 3\n", "3 vertices, 2 edges, no weights"),
        ("precondition", "2 1\n1 3\n", "a matrix of 2 by 2"),
    ],
)
def test_make_says_what_it_read(tmp_path, kind, text, line):
    path = saved(tmp_path, text)
    assert run("make", kind, path).stderr == f"read {path}: {line}\n"
    assert run("make", kind, path, "-q").stderr == ""
