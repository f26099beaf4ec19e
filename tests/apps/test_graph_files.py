"""One graph, in every format and in the forms that people save."""

import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpcli.base.errors import InputError, InputWarning
from sdpcli.formats.discrete.orlib import read_orlib
from sdpcli.formats.graphs.read import read_graph
from sdpcli.formats.io import number_text
from sdpcli.formats.tables import sheets
from tests.apps.support import saved

pytestmark = pytest.mark.filterwarnings("ignore::sdpcli.base.errors.InputWarning")

PLAIN = "1 2 1.5\n1 3 2\n2 3 5\n3 4 1\n"
EDGES = {("1", "2"): 1.5, ("1", "3"): 2, ("2", "3"): 5, ("3", "4"): 1}
COMMAS = PLAIN.replace(" ", ",")


def edges(folder, content, *format, **options):
    graph = read_graph(saved(folder, content), *format, **options)
    return {
        (graph.vertices[u], graph.vertices[v]): w for (u, v), w in zip(graph.ends, graph.weights, strict=True)
    }


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.rstrip(),
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(PLAIN.encode()),
        PLAIN.replace(".", ","),
        PLAIN.replace(" ", "\t"),
        PLAIN.replace(" ", ";").replace(".", ","),
        "# a comment, with commas\n% another\n\n1 2 1.5 # why\n  1\t3   2\n// more\n2 3 5\n3 4\n",
        "My graph of 2024\n\n" + PLAIN,
        "Links,,\n,,\nFrom,To,Weight\n" + COMMAS + ",,\n",
        "u v cost\n" + PLAIN,
        "```\nEnds,,Size\nfrom,to,weight\n" + COMMAS + "```\n",
        "Weight,Type,Target,Source\n1.5,x,1,2\n2,x,1,3\n5,x,2,3\n1,x,3,4\n",
        ",a,b,weight\n0,1,2,1.5\n1,1,3,2\n2,2,3,5\n3,3,4,1\n",
        "1 2 {'weight': 1.5}\n1 3 {'colour': 'red', 'weight': 2}\n2 3 {'weight': 5}\n3 4 {}\n",
        "1.0e+00 2.0e+00 1.5\n1.0e+00 3.0e+00 2\n2.0e+00 3.0e+00 5\n3.0e+00 4.0e+00 1\n",
        PLAIN + "2 1 1.5\n3 1 2\n3 2 5\n4 3 1\n",
        "1 2 1\n2 1 0.5\n1 3 2\n2 3 5\n3 4 1\n4 4 9\n1 4 0\n",
        "4 4\n" + PLAIN,
        "4,4,\n" + COMMAS,
        "% METIS\n4 4 1\n2 1.5 3 2\n% between\n1 1.5 3 5\n1 2 2 5 4 1\n3 1\n",
        "4 4 011 2\n7 7 2 1.5 3 2\n7 7 1 1.5 3 5\n7 7 1 2 2 5 4 1\n7 7 3 1\n",
        "c DIMACS\np edge 4 4\nn 1 7\n" + "".join(f"e {line}\n" for line in PLAIN.splitlines()),
        "%%MatrixMarket matrix coordinate real symmetric\n4 4 4\n" + PLAIN,
        "%%MatrixMarket matrix array real symmetric\n4 4\n0\n1.5\n2\n0\n0\n5\n0\n0\n1\n0\n",
    ],
)
def test_forms_of_one_graph(tmp_path, content):
    assert edges(tmp_path, content) == EDGES


def test_names(tmp_path):
    expected = {("New York", "Zürich"): 1, ("007", "7"): 1, ("7", "Zürich"): 1}
    for text in ("Zürich,New York\n007,7\n7,Zürich\n", 'Zürich "New York"\n007 7\n7 Zürich\n'):
        assert edges(tmp_path, text) == edges(tmp_path, text.encode("cp1252")) == expected


def test_names_that_look_alike(tmp_path):
    assert len(edges(tmp_path, "Zürich,a b\nZu\u0308rich,a\u00a0b\n")) == 1
    with pytest.warns(InputWarning, match="'Oslo' and 'OSLO' are taken as different"):
        assert len(edges(tmp_path, "Oslo Rome\nOSLO Rome\n")) == 2


def test_first_row_of_names(tmp_path):
    text = "mentor pupil\nann bob\nbob cy\ncy dee\n"
    with pytest.warns(InputWarning, match="'mentor pupil' is read as an edge"):
        assert len(edges(tmp_path, text)) == 4
    assert len(edges(tmp_path, text, header=True)) == 3
    assert len(edges(tmp_path, "from to\nto ann\n", header=False)) == 2


def test_ambiguous_first_line(tmp_path):
    with pytest.warns(InputWarning, match="taken as the numbers of vertices and edges.*--format edges"):
        assert len(edges(tmp_path, "3 2\n1 2\n1 3\n")) == 2
    assert len(edges(tmp_path, "3 2\n1 2\n1 3\n", "edges")) == len(edges(tmp_path, "1 2\n2 3\n3 1\n")) == 3
    with pytest.warns(InputWarning, match="read as METIS"):
        assert len(edges(tmp_path, "4 4\n2 4\n1 3\n2 4\n1 3\n")) == 4


def test_isolated_vertices_and_counting_from_zero(tmp_path):
    assert read_graph(saved(tmp_path, "4 1\n\n3\n2\n")).vertices == ["1", "2", "3", "4"]
    assert read_graph(saved(tmp_path, "3 1\n0 2 7\n")).vertices == ["0", "1", "2"]


def test_repeats(tmp_path):
    assert edges(tmp_path, "a b\nb a\na b\n") == {("a", "b"): 1}
    assert edges(tmp_path, "a b\nb a\na b\n", repeats="sum") == {("a", "b"): 3}
    assert edges(tmp_path, "a b 2\nb a 5\n", repeats="first") == {("a", "b"): 2}
    assert edges(tmp_path, "a b noon\nb c dusk\n", weighted=False) == {("a", "b"): 1, ("b", "c"): 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("4 5\n" + PLAIN, "line 1: the edge count is 5, but the file has 4, so it may be cut short"),
        ("3 2\n1 2 1\n1 9 1\n2 3 1\n", "edge count is 2"),
        ("4 2\n1 2 1\n1 9 1\n", "line 3: vertex 9 is not a whole number from 1 to 4"),
        ("4 2\n1 2 1\n1 3 x\n", "line 3: 'x' is not a finite number"),
        ("3 2\n2 3\n1\n2\n", "line 2: vertex 1 lists 3, but not the other way"),
        ("p edge 3 3\ne 1 2\ne 2 3\n", "cut short"),
        ("a b 1\nb c inf\n", "line 2: the weight 'inf'"),
        ("a b\nb c\nc\n", "line 3: an edge needs two vertices"),
        ("a a\n", "no edges"),
        ("# nothing\n", "no rows"),
        ("source,target\n", "no edges below its header"),
        ("<gexf>\n", "export the graph as an edge list"),
        ("%%MatrixMarket matrix coordinate real general\n2 3 1\n1 2 1\n", "real square"),
        ("2000000000 1\n1 2 1\n", "memory"),
        ("0 1 1 0 1 1 0\n1 0 1 0 1 1 0\n", "nor is it a square matrix"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        edges(tmp_path, content)


@pytest.mark.parametrize("head", ["", "41 40\n"])
def test_line_numbers_across_pieces(tmp_path, monkeypatch, head):
    monkeypatch.setattr(number_text, "PIECE_CHARACTERS", 20)
    monkeypatch.setattr(sheets, "CHUNK_CELLS", 10)
    text = head + "".join(f"{k} {k + 1} {k}\n\n# note\n" for k in range(1, 41))
    assert edges(tmp_path, text) == {(str(k), str(k + 1)): k for k in range(1, 41)}
    with pytest.raises(InputError, match=f"line {88 + bool(head)}:"):
        edges(tmp_path, text.replace("30 31 30", "30 31 x"))


def test_both_layouts_of_a_cover(tmp_path):
    for text in ("2 3\n4 5 6\n2 1 3\n3 2 3 3\n", "2 3 4 1 1 5 1\n2 6 2 1 2"):
        cover = read_orlib(saved(tmp_path, text))
        assert cover.costs.tolist() == [4, 5, 6] and cover.members.toarray().tolist() == [
            [1, 0, 1],
            [0, 1, 1],
        ]
    with pytest.warns(InputWarning, match="fits both layouts"):
        read_orlib(saved(tmp_path, "1 1 5 1 1"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("2 3\n4 5 6\n2 1 3\n3 2", "line 4: the file ends in row 2 of 2"),
        ("2 3\n4 5 6\n2 1 3\n2 2 7", "line 4: column 7 is not a whole number from 1 to 3"),
        ("2 3\n4 -5 6\n2 1 3\n2 2 3", "line 2: column 2 has the negative cost -5"),
        ("2 2000000000 1", "cut short"),
    ],
)
def test_faults_in_a_cover(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_orlib(saved(tmp_path, content))


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.lists(st.sampled_from([*"0123ab", "-1", "1.5", "#", ",", '"', "e", "p"]), max_size=4), max_size=6
    )
)
def test_any_text_is_a_graph_or_one_error(tmp_path_factory, rows):
    try:
        found = edges(tmp_path_factory.getbasetemp(), "\n".join(map(" ".join, rows)))
    except InputError as error:
        assert "input.txt" in str(error)
    else:
        assert all(u != v and weight != 0 for (u, v), weight in found.items())
