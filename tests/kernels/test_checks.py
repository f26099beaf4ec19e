"""A compiled kernel refuses what would take it outside its arrays. scripts/sanitize watches it do so."""

import numpy as np
import pytest
from hypothesis import strategies as st

from sdpcli.kernels import are_compiled, loops
from sdpcli.kernels.sparse import rows_of
from tests.kernels.support import for_any, lattice

pytestmark = pytest.mark.skipif(not are_compiled(), reason="the kernels are not compiled")

SIZE = 12


def solve(pointers, indices, order, values, pivots, right, out, sums, counts):
    factor = loops.Factor(pointers, indices, order)
    factor.update(values, pivots, True, 2)
    factor.solve(right, out, 2)
    factor.root_times(right, out, 2)
    factor.magnitudes(sums, counts, np.empty(SIZE))


def calls():
    """Return each kernel with sound arguments."""

    def matrix(dtype=np.float64):
        return rows_of(lattice(3, 4), dtype)

    def ones(*shape, dtype=np.float64):
        return np.ones(shape or SIZE, dtype)

    def rows():
        return np.arange(SIZE, dtype=np.int32)

    def relaxed():
        panels = tuple(ones(SIZE, 8, dtype=np.float32) for _ in range(6))
        splitting = matrix(np.float32), matrix(np.float32), ones(dtype=np.float32)
        return splitting, ones(2, SIZE, dtype=np.float32), panels

    pattern, classes = matrix()[:2], np.array([0, 5, SIZE], np.int32)
    return {
        loops.product: (matrix(), ones(SIZE, 3), ones(SIZE, 3), False, 2),
        loops.scores: (matrix(), ones(SIZE, 3), ones(), False, 2),
        loops.rescale: (matrix(), ones(), ones(), matrix()[2], 2),
        loops.add_transposed_product: (matrix(), ones(), ones()),
        loops.take_rows: (matrix(), rows(), matrix(), 2),
        loops.transpose: (matrix(), matrix()),
        loops.dot: (ones(), ones(), 2),
        loops.combine: (1.0, ones(), 1.0, ones(), ones(), 2),
        loops.multiply_add: (1.0, ones(), ones(), 1.0, ones(), ones(), 2),
        loops.scale_rows: (ones(SIZE, 3), ones(), ones(SIZE, 3), 2),
        loops.along: (ones(2, SIZE), ones(SIZE, 3), ones(2, 3), 2),
        loops.add_outer: (ones(2, SIZE), ones(2, 3), ones(SIZE, 3), 2),
        loops.relaxed_start: (*relaxed(), True),
        loops.relaxed_step: (*relaxed(), 0.5, 1.0),
        loops.sweep: (matrix(), classes, ones(), ones(), ones(SIZE, 3), ones(), 2),
        loops.anneal: (matrix(), ones(), ones(2 * SIZE), rows(), ones()),
        loops.tabu: (matrix(), ones(), rows(), 0.0, ones(), ones()),
        loops.colour: (*pattern, rows()),
        loops.breadth_first: (*pattern, rows(), rows(), rows()),
        loops.minimum_degree: (*pattern, rows(), np.inf, rows()),
        solve: (*pattern, rows(), matrix()[2], ones(), ones(SIZE, 3), ones(SIZE, 3), ones(), ones()),
    }


def arrays_in(arguments):
    if isinstance(arguments, tuple):
        return [array for each in arguments for array in arrays_in(each)]
    return [arguments] if isinstance(arguments, np.ndarray) else []


def replaced(arguments, old, new):
    if isinstance(arguments, tuple):
        return tuple(replaced(each, old, new) for each in arguments)
    return new if arguments is old else arguments


def test_every_kernel_is_tried_here():
    public = {name for name in vars(loops) if name[0] != "_" and callable(getattr(loops, name))}
    assert public - {kernel.__name__ for kernel in calls()} == {"Factor", "instructions", "restrict"}


@pytest.mark.parametrize("kernel", calls() if are_compiled() else [], ids=lambda kernel: kernel.__name__)
def test_an_array_of_the_wrong_length_or_type_is_refused(kernel):
    kernel(*calls()[kernel])
    for place in range(len(arrays_in(calls()[kernel]))):
        for spoil in (lambda a: a[..., :-1].copy(), lambda a: a.astype(np.int64), lambda a: a[::-1]):
            arguments = calls()[kernel]
            array = arrays_in(arguments)[place]
            spoilt = spoil(array)
            # Fewer classes, seeds or columns are as good as more.
            unbound = (loops.sweep, 3), (loops.sweep, 6), (loops.breadth_first, 2), (loops.scores, 3)
            if (kernel, place) in unbound and spoilt.size < array.size:
                continue
            with pytest.raises((ValueError, IndexError)):
                kernel(*replaced(arguments, array, spoilt))


@for_any(value=st.sampled_from([-1, -(2**31), 1000, 2**31 - 1]))
def test_an_index_outside_its_range_is_refused(rng, value):
    # The places of the arrays of integers that are only written or copied, or that hold no indices.
    free = {loops.take_rows: [1, 5], loops.transpose: [3, 4], loops.colour: [2], loops.breadth_first: [3, 4]}
    free[loops.minimum_degree] = [2, 3]
    for kernel, sound in calls().items():
        for place, array in enumerate(arrays_in(sound)):
            if array.dtype == np.int32 and place not in free.get(kernel, []):
                spoilt = array.copy()
                spoilt[rng.integers(len(array))] = value
                with pytest.raises((ValueError, IndexError)):
                    kernel(*replaced(sound, array, spoilt))


@for_any()
def test_a_pattern_that_is_not_symmetric_is_refused(rng):
    pointers, indices, _ = rows_of(lattice(3, 4), float)
    place = rng.integers(len(indices))
    indices[place] = (indices[place] + rng.integers(1, SIZE)) % SIZE
    order = np.arange(SIZE, dtype=np.int32)
    with pytest.raises(ValueError, match="symmetric"):
        loops.Factor(pointers, indices, order)
    with pytest.raises(ValueError, match="symmetric"):
        loops.minimum_degree(pointers, indices, 0 * order, np.inf, order)


def test_a_result_is_not_written_into_an_array_that_is_read_only():
    out = np.zeros(3)
    out.flags.writeable = False
    with pytest.raises(ValueError, match="read-only"):
        loops.combine(1.0, np.ones(3), 1.0, np.ones(3), out, 1)


def test_a_factor_solves_nothing_before_it_has_values():
    factor = loops.Factor(*rows_of(lattice(3, 4), float)[:2], np.arange(SIZE, dtype=np.int32))
    with pytest.raises(ValueError, match="no matrix"):
        factor.solve(np.ones(SIZE), np.ones(SIZE), 1)
