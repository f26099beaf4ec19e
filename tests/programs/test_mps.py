"""MPS files with optima that can be worked out by hand."""

import pytest

import sdpcli
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.formats.instances.mps import looks_like
from tests.programs.reference import optimum, parsed, value

# min x + 3 y with 2 x + y >= 4
COVER = """\
NAME cover
ROWS
 N cost
 G need
COLUMNS
 x cost 1 need 2
 y cost 3 need 1
RHS
 rhs need 4
ENDATA
"""
FIXED = """\
NAME          COVER
ROWS
 N  MY COST
 G  MY NEED
COLUMNS
    X ONE     MY COST            1.0   MY NEED            2.0
    Y TWO     MY COST            3.0   MY NEED            1.0
RHS
    RHS       MY NEED            4.0
ENDATA
"""
PACK = COVER.replace(" G ", " L ")


def ending(section, content=COVER):
    return content.replace("ENDATA", f"{section}\nENDATA")


def sense(words, content=PACK):
    return content.replace("ROWS", f"{words}\nROWS")


FILES = {
    "free": (COVER, 2, [2, 0]),
    "fixed, with spaces in names": (FIXED, 2, [2, 0]),
    "comments and tabs": ("* é\n\n" + COVER.replace("need 2", "need\t2D0 $ note\n* more\n"), 2, [2, 0]),
    "lower case": (COVER.replace("ROWS", "rows").replace("ENDATA", "endata"), 2, [2, 0]),
    "constant": (ending(" rhs cost -10"), 12, [2, 0]),
    "upper bound": (ending("BOUNDS\n UP b x 1"), 7, [1, 2]),
    "lower bound": (ending("BOUNDS\n LO b y 1"), 4.5, [1.5, 1]),
    "negative bound": (ending("BOUNDS\n LO b y -2"), -3, [3, -2]),
    "fixed column": (ending("BOUNDS\n FX b y 3"), 9.5, [0.5, 3]),
    "equality": (COVER.replace(" G ", " E "), 2, [2, 0]),
    "range": (ending("RANGES\n r need 1", PACK), 1.5, [1.5, 0]),
    "sense below": (sense("OBJSENSE\n    MAX"), 12, [0, 4]),
    "sense beside": (sense("OBJSENSE MAXIMIZE"), 12, [0, 4]),
    "sense in PuLP's comment": ("*SENSE:Maximize\n" + PACK, 12, [0, 4]),
    "sense before the name": ("OBJSENSE\n MAX\n" + PACK, 12, [0, 4]),
    "no names of sets": (ending("BOUNDS\n UP x 1\n PL y", COVER.replace("rhs need", "need")), 7, [1, 2]),
    "a row called name": (COVER.replace("rhs need", "need").replace("need", "name"), 2, [2, 0]),
    "range below an equality": (ending("RANGES\n r need -1", COVER.replace(" G ", " E ")), 1.5, [1.5, 0]),
    "lazy rows": (COVER.replace(" G need", "LAZYCONS\n G need"), 2, [2, 0]),
    "negative costs": (PACK.replace("cost 1", "cost -1").replace("cost 3", "cost -3"), -12, [0, 4]),
    "packing with bounds": (ending("BOUNDS\n UP b y 1\n LO b x 1", sense("OBJSENSE MAX")), 4.5, [1.5, 1]),
}


@pytest.mark.parametrize("name", FILES)
def test_the_optimum_is_in_the_files_own_terms(name):
    content, expected, point = FILES[name]
    assert looks_like(content)
    instance = parsed(content, "f")
    assert value(instance) == pytest.approx(expected, abs=1e-6)
    assert instance.file_variables.to_file(*optimum(instance)) == pytest.approx(point, abs=1e-5)
    assert instance.objective.bounds(1, 1).sense == ("max" if "MAX" in content.upper() else "min")
    assert instance.labels == (["X ONE", "Y TWO"] if content is FIXED else ["x", "y"])


NOTED = [
    (ending(" other need 8"), 2, "line 10: only the first RHS set, 'rhs', is used, and not 'other'"),
    (ending("BOUNDS\n UP a x 1\n UP b y 1"), 7, "line 12: only the first BOUNDS set, 'a', .* not 'b'"),
    (ending("RANGES\n a need 1\n b need 2", PACK), 1.5, "first RANGES set"),
    (ending(" rhs more 9", COVER.replace(" G ", " N more\n G ")), 2, "line 4: .* not used: 'more'"),
    (sense("OBJNAME cost", COVER.replace(" N ", " N more\n N ")), 2, "the objective is 'cost'"),
    ("*SENSE:Minimize\n" + sense("OBJSENSE MAX"), 12, "OBJSENSE MAX is followed"),
    (sense("OBJSENCE MAX", COVER), 2, "line 2: the text under NAME is not read"),
    (COVER + " UP b x 1\n", 2, "line 11: the text after ENDATA"),
    (ending("BOUNDS\n PL b x 7"), 2, "PL takes no value"),
]


@pytest.mark.parametrize(("content", "expected", "message"), NOTED, ids=[case[2] for case in NOTED])
def test_what_is_not_used_is_named(content, expected, message):
    with pytest.warns(InputWarning, match=message):
        assert value(parsed(content, "f")) == pytest.approx(expected, abs=1e-6)


def test_fortran_exponents_in_fixed_columns():
    assert value(parsed(FIXED.replace("   4.0", "0.4D+1"), "f")) == pytest.approx(2)


def test_an_equality_is_a_covering_row_and_a_limit():
    instance = parsed(FILES["equality"][0], "f")
    limit, covering = instance.packing[1], instance.covering[0]
    assert limit.limit
    assert limit.matrix.tolist() == covering.matrix.tolist() == [[2, 1]]


def test_integers_are_relaxed_with_a_warning():
    content = COVER.replace(" x cost", " m 'MARKER' 'INTORG'\n x cost")
    content = ending("BOUNDS\n UP b x 9", content.replace(" y cost", " m 'MARKER' 'INTEND'\n y cost"))
    with pytest.warns(InputWarning, match="1 of 2 variables are integer"):
        assert value(parsed(content.replace("need 4", "need 3"), "f")) == pytest.approx(1.5)


def test_a_free_column_is_free_unless_nonnegative_is_given():
    content = ending("BOUNDS\n FR b y")
    assert sdpcli.optimize(parsed(content, "f")).status == "unbounded"
    assert value(parsed(content, "f", nonnegative=True)) == pytest.approx(2)


MISTAKES = [
    (COVER.replace("need 1", "need -1"), "row 'need' has mixed signs: column 'x' and column 'y'"),
    (COVER.replace("need 2", "need 2,5"), r"line 6: '2,5' is not a finite number"),
    (COVER.replace("need 2", "need nan"), "line 6: .*'nan'"),
    (COVER.replace("cost 1", "cost inf"), "finite|inf"),
    (COVER.replace("need 1", "nead 1"), "line 7: the row 'nead' is not in ROWS"),
    (COVER.replace("rhs need", "rhs nead"), "line 9: the row 'nead' is not in ROWS"),
    (COVER.replace("RHS", " y need 5\nRHS"), "duplicate"),
    (COVER.replace("need 4", "need 4 cost"), "line 9: 'rhs need 4 cost' cannot be read"),
    (COVER.replace("need 4", "need 4,000"), "line 9: '4,000' is not a number"),
    (COVER.replace("need 4", "need 4_0"), "line 9: '4_0' is not a number"),
    (COVER.replace("need 4", "need 1e30"), "row 'need' can be met by no finite number"),
    (COVER.replace("need 1", "need"), "line 7: 'y cost 3 need' cannot be read"),
    (COVER.replace(" G ", " X "), "line 4: the type of row 'need' is unknown"),
    (COVER.replace(" G need", " G need\n L need"), "line 5: 'need' is a second row"),
    (COVER.replace("RHS", " x cost 1\nRHS"), "line 8: 'x' comes again"),
    (FIXED.replace("    Y TWO", " Y TWO"), "line 7: .* the columns of fixed MPS"),
    (FIXED.replace("3.0", "3,0"), "line 7: '3,0' is not a finite number"),
    (ending("BOUND\n UP b x 1"), "line 10: 'BOUND' is no section"),
    (ending("BOUNDS\n UP b x"), "line 11: 'UP b x' cannot be read"),
    (ending("BOUNDS\n UP b x 1\n FX b x 2"), "line 12: this is a duplicate upper bound on 'x'"),
    (ending(" rhs need 5"), "line 10: this is a duplicate RHS value"),
    (COVER + "QUADOBJ\n x x 1\n", "line 11: a QUADOBJ section"),
    (COVER.replace("ENDATA", ""), "cut short"),
    (ending("BOUNDS\n UP b z 1"), "line 11: the column 'z' is not in COLUMNS"),
    (ending("BOUNDS\n SC b x 5"), "column 'x' is semi-continuous"),
    (ending("QUADOBJ\n x x 1"), "line 10: a QUADOBJ section"),
    (ending("RHS\n rhs need 1"), "line 10: this is the second RHS"),
    (sense("OBJSENSE MOST"), "line 2: OBJSENSE is 'MOST'"),
    (sense("OBJNAME need"), "line 2: OBJNAME is 'need'"),
    ("NAME\nROWS\n N c\nCOLUMNS\nENDATA\n", "no columns"),
]


@pytest.mark.parametrize(("content", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_is_named(content, message, capfd):
    with pytest.raises(InputError, match=message):
        parsed(content, "f")
    assert capfd.readouterr() == ("", "")
