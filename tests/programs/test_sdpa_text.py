"""SDPA as people spell it, and as they get it wrong."""

import numpy as np
import pytest

from sdpcli.base.errors import InputError, InputWarning
from sdpcli.formats.instances.sdpa import looks_like
from tests.programs.reference import assert_same, matrices, parsed

PLAIN = """\
2
2
2 -2
1 0.5
0 1 1 1 1
0 1 1 2 0.001
0 1 2 2 1
1 1 1 1 2
1 1 1 2 0.5
1 1 2 2 1
2 1 2 2 1
1 2 1 1 1
2 2 2 2 1
"""
DENSE = """\
2 = mDIM
2 = nBLOCK
(2, -2) = bLOCKsTRUCT
{1, 0.5}
{ { {1, 0.001}, {0.001, 1} } {0, 0} }
{ { {2, 0.5},
    {0.5, 1} } {1, 0} }
{ { {0, 0}, {0, 1} } {0, 1} }
"""
SPELLINGS = {
    "header text": PLAIN.replace("2\n2\n2 -2\n1 0.5", "2 =mdim\n2=nblocks\n2 -2 the 2 sizes\n1 0.5 = c"),
    "punctuation": PLAIN.replace("2 -2\n1 0.5", "(2, -2)\n{+1.0,.5}").replace("1 1 1 1 2", "{1,1,1,1,2.}"),
    "comments": '"title\n* more\n' + PLAIN.replace("\n", "\n  * 1 2 3 4 5\n").replace("0.001", "0.001 * é"),
    "Fortran": PLAIN.replace("0.001", "1D-3").replace("0.5", "+5.0d-01"),
    "lower triangle": PLAIN.replace("1 1 1 2 0.5", "1 1 2 1 0.5"),
    "both triangles": PLAIN + "1 1 2 1 0.5\n",
    "zeros": PLAIN + "2 1 1 2 0\n0 2 1 1 -0.0\n",
    "any order": "\n".join(PLAIN.split("\n")[:4] + PLAIN.split("\n")[:3:-1]),
    "tabs and blank lines": PLAIN.replace(" ", "\t").replace("\n", " \n\n"),
    "indices with a point": PLAIN.replace("2 1 2 2 1", "2.0 1.0 2.0 2e0 1"),
    "header over lines": PLAIN.replace("2 -2\n1 0.5", "2\n-2\n1\n0.5"),
    "diagonal block with a positive size": PLAIN.replace("2 -2", "2 2"),
    "a huge block of empty rows": PLAIN.replace("2 -2", "2000000000 -2000000000"),
    "dense": DENSE,
    "dense without braces": DENSE.translate(str.maketrans("{},", "   ")),
}
MISTAKES = [
    (PLAIN + "1 1 2 1 0.25\n", r"line 14: entry \(1, 2\) of matrix 1, block 1 is 0.25, but line 9 gave"),
    (PLAIN.replace("0.001", "0.0o1"), "line 6: cannot read '0.0o1'"),
    (PLAIN.replace("0.001", "nan"), "line 6: cannot read 'nan'"),
    (PLAIN.replace("0.001", "1e999"), "line 6: cannot read '1e999'"),
    (PLAIN.replace("0.001", "1_0"), "line 6: cannot read '1_0'"),
    (PLAIN.replace("0.001", "2*3"), r"line 6: cannot read '2\*3'"),
    (PLAIN.replace("0.001", "\x1b[2J"), r"line 6: cannot read '\\x1b"),
    (PLAIN.replace("0.001", "0,001"), "line 6: .*decimals with a point"),
    (PLAIN + "*INTEGER\n*1\n", "line 14: .*integer variables"),
    (PLAIN + "3 1 1 1 1\n", "line 14: there is no matrix 3"),
    (PLAIN + "1 0 1 1 1\n", "line 14: there is no block 0"),
    (PLAIN + "* note\n\n1 1 3 1 1\n", "line 16: .*outside block 1"),
    (PLAIN + "1 1 0 0 1\n", "line 14: .*count from 1"),
    (PLAIN + "1 2 1 2 1\n", "line 14: .*off the diagonal"),
    (PLAIN + "1 1 1.5 2 1\n", "line 14: '1.5' is no index"),
    (PLAIN + "1 1 4294967297 2 1\n", "line 14: .* is no index"),
    (PLAIN[:-5], "line 13: .*cut short"),
    ("2\n2\n", "line 2: the block sizes .* ends after 0"),
    ("My problem\n" + PLAIN, r"line 1: .*'My'.*comment line with \*"),
    (PLAIN.replace("1 0.5\n0", "1\n0"), "line 5: the objective must be 2 numbers, but there are 6"),
    (PLAIN.replace("2 -2", "2 0"), "line 3: block 2 has the size 0"),
    ("99999999999" + PLAIN[1:], "line 1: the number of variables is 99999999999"),
    (DENSE.replace("{0.5, 1}", "{0.75, 1}"), "line 7: matrix 1, block 1 is not symmetric"),
    (DENSE.replace("{0, 1} }\n", "}\n"), "16 numbers, where the dense format needs 18"),
    (DENSE.replace("{1, 0}", "{1, x}"), "line 7: cannot read 'x'"),
]


@pytest.fixture(params=[1 << 20, 12], ids=["whole", "in pieces"])
def pieces(request, monkeypatch):
    monkeypatch.setattr("sdpcli.formats.io.number_text.PIECE_CHARACTERS", request.param)


def test_the_plain_file_holds_its_numbers():
    instance = parsed(PLAIN, "f")
    (costs,), (block,) = instance.packing, instance.covering
    assert costs.matrix.tolist() == [[1, 0.5]]
    assert matrices(block).tolist() == [[[2, 0.5], [0.5, 1]], [[0, 0], [0, 1]]]
    assert block.bound.tolist() == [[1, 0.001], [0.001, 1]]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_instance(spelling, pieces):
    assert looks_like(SPELLINGS[spelling])
    assert_same(parsed(SPELLINGS[spelling], "f"), parsed(PLAIN, "f"))


@pytest.mark.parametrize(("content", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_is_named_with_its_line(content, message, pieces):
    assert looks_like(content)
    with pytest.raises(InputError, match=message):
        parsed(content, "f")


def test_dense_rows_of_five_are_not_taken_for_entries():
    with pytest.warns(InputWarning, match="read as dense"):
        instance = parsed("2\n1\n-5\n1 1\n1 2 3 0 0\n1 2 3 1 0\n3 2 1 0 1\n", "f")
    assert instance.covering[0].matrix.tolist() == [[1, 3], [2, 2], [3, 1]]


@pytest.mark.parametrize("content", ["", "3 2\n1 2 1\n2 3 1\n", "a,b\n1,2\n", "NAME x\nROWS\n N c\n"])
def test_other_text_does_not_look_like_sdpa(content):
    assert not looks_like(content)


def test_thousands_of_diagonal_blocks_become_one():
    count = 3000
    lines = [count, 2 * count, "1 -1 " * count, "1 " * count]
    for i in range(1, count + 1):
        lines += [f"{i} {2 * i} 1 1 1", f"0 {2 * i - 1} 1 1 {i}"]
        lines += [f"{j} {2 * i - 1} 1 1 1" for j in (i, i % count + 1)]
    (block,) = parsed("\n".join(map(str, lines)), "f").covering
    assert block.is_rows
    np.testing.assert_array_equal(block.bound, np.arange(1, count + 1))
    np.testing.assert_array_equal(block.matrix @ np.ones(count), 2)
