"""The input check on many small sparse blocks, which it examines together."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sdpcli.base.arrays import to_dense
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.model.instance import Instance
from sdpcli.model.validation.checks import checked
from sdpcli.model.validation.places import numbered
from tests.verify.cases import as_kind, total


def vectors():
    rng = np.random.default_rng(0)
    drawn = [rng.standard_normal((6, 1, 2 + k % 3)) * 10.0 ** (k - 20) for k in range(40)]
    return [each * (np.arange(6) != k % 6)[:, None, None] for k, each in enumerate(drawn)]


def test_each_block_gets_its_own_factors():
    given, x = vectors(), np.arange(1.0, 7)
    instance = checked(Instance((total(6),), tuple(as_kind("sparse", each) for each in given)))
    for block, each in zip(instance.covering, given, strict=True):
        expected = np.einsum("i,irj,irk->jk", x, each, each)
        assert_allclose(to_dense(block.factors.combine(x)), expected, atol=1e-12 * expected.max())


@pytest.mark.parametrize(
    ("growth", "outcome"), [(1e-6, pytest.warns(InputWarning)), (1, pytest.raises(InputError))]
)
def test_an_indefinite_matrix_among_many_is_named(growth, outcome):
    blocks = [as_kind("sparse", each) for each in vectors()]
    block = blocks[21]
    blocks[21] = replace(
        block, value=block.value * (1 + growth * ((block.variable == 4) & (block.row != block.col)))
    )
    with outcome as caught:
        checked(Instance((total(6),), tuple(blocks)))
    message = str(caught.value if growth == 1 else caught[0].message)
    assert message.startswith(numbered("covering", 21, 0).matrix(4))
