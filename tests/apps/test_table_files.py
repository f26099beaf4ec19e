"""One table and one matrix, in the forms that programs and people save."""

import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from sdpcli.base.arrays import to_dense
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.formats.io.numerals import parse_number
from sdpcli.formats.tables import sheets
from sdpcli.formats.tables.matrices import read_matrix
from sdpcli.formats.tables.read import read_table
from tests.apps.support import saved

pytestmark = pytest.mark.filterwarnings("ignore::sdpcli.base.errors.InputWarning")

PLAIN = "kind,dose,mass\né,0.5,1200.25\nb,-2,30\né,3,4\n"
TABLE = {"kind": ["é", "b", "é"], "dose": [0.5, -2, 3], "mass": [1200.25, 30, 4]}
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n"


def cells(folder, content, *format, **options):
    return {
        c.name: [None if v != v else c.levels[int(v)] if c.levels else v for v in c.values.tolist()]
        for c in read_table(saved(folder, content), *format, **options).columns
    }


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("cp1252"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", "|"),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "kind;dose;mass\né;0,5;1.200,25\nb;\u22122;30\né;3;4\n",
        'kind,dose,mass\n"é","0,5","1 200,25"\nb,-2,30\né,3,4\n',
        'kind,dose,mass\né,0.5,"$1,200.25"\nb,(2),$30\né,3,$4\n',
        "Trial 7,,\nExported on Monday\n,,\n" + PLAIN + ",,\n\n",
        "Trial 7, second batch\n" + PLAIN,
        "# a comment\n" + PLAIN.replace("b,", "# another\n\nb,"),
        PLAIN.replace("mass\n", "mass\n,mg,g\n"),
        PLAIN.replace("mass\n", "mass\n,-,-\n"),
        PLAIN.replace("-2", "2-").replace("0.5", "\uff10\uff0e\uff15"),
        PLAIN.replace("\n", ",,\n"),
        "".join(f",{line}\n" for line in PLAIN.splitlines()),
        PLAIN.replace("b,", "kind,dose,mass\nb,"),
        PLAIN + "Total,1.5,1234.25\nSource: the lab\n",
    ],
)
def test_forms_of_one_table(tmp_path, content):
    assert cells(tmp_path, content) == TABLE


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1,2\n3,4\n", {"column 1": [1, 3], "column 2": [2, 4]}),
        ("1,a\n3,b\n", {"column 1": [1, 3], "column 2": ["a", "b"]}),
        ("# a b\n1 2\n3 4\n", {"a": [1, 3], "b": [2, 4]}),
        ("A title\nx\n1\n2\n", {"x": [1, 2]}),
        ("x\n0,5\n1,25\n", {"x": [0.5, 1.25]}),
        ("a,a\n1,2\n", {"a": [1], "a (2)": [2]}),
        ('"a" "b"\n"r" 1 2\n"s" 3 4\n', {"column 1": ["r", "s"], "a": [1, 3], "b": [2, 4]}),
        (",0,1\n0,5,6\n1,7,8\n", {"column 1": [0, 1], "0": [5, 7], "1": [6, 8]}),
        ("p,q\nx,y\nz,y\n", {"p": ["x", "z"], "q": ["y", "y"]}),
        ("a,b\n#N/A,None\n-,NA\n3\n4,x\n", {"a": [None, None, 3, 4], "b": ["None", None, None, "x"]}),
        ("NA,2,3\n4,5,6\n", {"column 1": [None, 4], "column 2": [2, 5], "column 3": [3, 6]}),
        ('a,"b\nc"\n1,"x\ny"\n2,z\n', {"a": [1, 2], "b c": ["x\ny", "z"]}),
        (npy(np.array([[1, np.nan]])), {"column 1": [1], "column 2": [None]}),
    ],
)
def test_headers_and_missing_cells(tmp_path, content, expected):
    assert cells(tmp_path, content) == expected


def test_what_is_ambiguous_is_said_and_can_be_settled(tmp_path):
    with pytest.warns(InputWarning, match="'1,250' is read as having a decimal mark"):
        assert cells(tmp_path, "a;b\n1,250;2\n")["a"] == [1.25]
    with pytest.warns(InputWarning, match="'1,250' is read as having a thousands separator"):
        assert cells(tmp_path, 'a,b\n"1,250",2\n')["a"] == [1250]
    assert cells(tmp_path, "a;b\n1,250;2\n", decimal=".")["a"] == [1250]
    assert cells(tmp_path, "a;b\n1.250;2,5\n")["a"] == [1250]
    assert cells(tmp_path, "2020,2021\n1,2\n", header=True) == {"2020": [1], "2021": [2]}
    assert cells(tmp_path, "1,5\n2,5\n", "semicolon") == {"column 1": [1.5, 2.5]}


def test_text_far_down_a_column_of_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "CHUNK_CELLS", 100)
    first, second = read_table(saved(tmp_path, "a,b\n" + "1,2\n\n" * 500 + "3,4x\n5,6\n")).columns
    assert first.fault is None and first.values.sum() == 508
    assert "line 1002, 'b': '4x' is not a finite number" in second.fault


@pytest.mark.parametrize("cell", ["1_000", "1,5", "1.2.3", "inf", "1e999", "12 3", "2024-01-02", "e5", "."])
def test_what_is_no_number(cell):
    assert parse_number(cell, ".") is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3,4\n5,6,7\n8,9\n", "line 4: 3 cells"),
        ('a,b\n1,2\n3,"4\n5,6\n', "line 3: a quotation mark is not closed"),
        ("a,b\n", "no rows below its header"),
        (b"PK\x03\x04", "truncated or damaged"),
        ("a,b\n1,\n", "row 1, column 2 is missing"),
        ("a,b\n1,x\n2,y\n", "'b' holds text"),
        (npy(np.ones((3, 3)))[:-8], "cut short"),
        (npy(np.array([None])), "plain array of numbers"),
        (npy(np.ones((2, 2, 2))), "shape"),
        (MARKET + "2 2 3\n1 1 1\n2 1 1\n", "entry count is 3"),
        (MARKET + "2 2 1\n3 1 1\n", "line 3: row 3"),
        (MARKET + "2 2 2\n1 2 1\n2 1 1\n", "mirror image"),
        (MARKET + "2 3 0\n", "cannot be 2 by 3"),
        (MARKET + "2 2 1\n1 1 1,250\n", "decimal or a thousands comma"),
        ("%%MatrixMarket vector\n1\n", "line 1: expected"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_matrix(saved(tmp_path, content))


@pytest.mark.parametrize(
    "content",
    [
        "4,1.5\n1.5,3\n",
        ";a;b\na;4;1,5\nb;1,5;3\n",
        ",0,1\n0,4,1.5\n1,1.5,3\n",
        MARKET + "% note\n2 2 3\n1 1 4\n2 1 1,5\n2 2 0,3D1\n",
        npy(np.asfortranarray([[4, 1.5], [1.5, 3]], ">f4")),
    ],
)
def test_forms_of_one_matrix(tmp_path, content):
    assert to_dense(read_matrix(saved(tmp_path, content))).tolist() == [[4, 1.5], [1.5, 3]]


@pytest.mark.parametrize("layout", [np.asarray, sp.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_what_scipy_writes(tmp_path, layout, symmetry):
    a, b = np.random.default_rng(0).standard_normal((2, 4, 4))
    matrix = {"general": a[:, :3], "symmetric": a + a.T, "skew-symmetric": a - a.T}.get(
        symmetry, a + a.T + 1j * (b - b.T)
    )
    scipy.io.mmwrite(tmp_path / "matrix.mtx", layout(matrix), symmetry=symmetry)
    assert to_dense(read_matrix(tmp_path / "matrix.mtx")) == pytest.approx(matrix)
    assert (read_matrix(saved(tmp_path, npy(np.asfortranarray(matrix)))) == matrix).all()


@pytest.mark.parametrize(
    ("written", "levels", "positions"),
    [
        ("1.1 1.10 2.x 1.1 NA", ["1.1", "1.10", "2.x"], [0, 1, 2, 0, np.nan]),
        ("10 20 none 10 20", ["10", "20", "none"], [0, 1, 2, 0, 1]),
        ("20 0.5 NA 20.0 -0", ["0", "0.5", "20"], [2, 1, np.nan, 2, 0]),
        ("b a b c a", ["b", "a", "c"], [0, 1, 0, 2, 1]),
    ],
)
def test_any_column_can_be_a_category(tmp_path, written, levels, positions):
    text = "x,dose\n" + "".join(f"{k},{cell}\n" for k, cell in enumerate(written.split()))
    for source in saved(tmp_path, text), {"x": range(5), "dose": written.split()}:
        category = read_table(source).columns[1].as_category()
        assert (category.name, category.levels, category.fault) == ("dose", levels, None)
        np.testing.assert_array_equal(category.values, positions)
