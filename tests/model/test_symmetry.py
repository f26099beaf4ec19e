"""Mirrored entries are judged by their own size and their own diagonal entries."""

import numpy as np
import pytest
import scipy.sparse as sp

from sdpcli.apps.precondition import instance as precondition
from sdpcli.base.errors import InputError
from sdpcli.model.blocks import DenseBlock, DiagonalBlock, SparseBlock
from sdpcli.model.validation.canonical import canonical
from sdpcli.model.validation.places import numbered

PLACE = numbered("covering", 0, 0)


def as_entries(matrix):
    row, col = np.nonzero(matrix)
    return SparseBlock(np.zeros(len(row), int), row, col, matrix[row, col], (1, 3))


FORMS = [
    as_entries,
    lambda matrix: DenseBlock(matrix[None]),
    lambda matrix: DenseBlock(np.eye(3)[None], bound=matrix),
    lambda matrix: DenseBlock(np.eye(3)[None], bound=sp.csr_array(matrix)),
]


def beside_a_large_entry(upper, lower):
    return np.array([[1e15, 0, 0], [0, 100, upper], [0, lower, 100]])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("pair", [(1, 50), (1 + 5j, 1 + 5j)])
def test_a_large_entry_elsewhere_excuses_nothing(form, pair):
    with pytest.raises(InputError, match=r"entry \(1, 2\)"):
        canonical(form(beside_a_large_entry(*pair)), PLACE)


@pytest.mark.parametrize("form", FORMS)
def test_rounding_beside_the_diagonal_passes(form):
    block = canonical(form(beside_a_large_entry(1e-14, -1e-14)), PLACE)
    for matrix in (block.combine(np.ones(1)), block.bound_matrix()):
        assert abs(matrix - matrix.T).max() == 0


def test_a_complex_diagonal_is_judged_entry_by_entry():
    matrix = np.diag([1e15, 1 + 1j, 1])
    for block in (*(form(matrix) for form in FORMS), DiagonalBlock(sp.csr_array(matrix))):
        with pytest.raises(InputError, match="Hermitian"):
            canonical(block, PLACE)


@pytest.mark.parametrize("stored", [np.array, sp.csr_array])
def test_a_matrix_to_precondition(stored):
    lopsided = precondition.build(stored(beside_a_large_entry(1, 50)), "matrix", "both")
    assert lopsided.application.data["scale"] == [precondition.TWO_SIDED]
    rounded = precondition.build(stored(beside_a_large_entry(1e-14, 0)), "matrix", "both")
    assert rounded.application.data["scale"] == ["both"]
