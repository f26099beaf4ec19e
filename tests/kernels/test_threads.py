"""Threads change no digit, hand on their errors, and survive a fork."""

import multiprocessing
import sys
import threading

import numpy as np
import pytest

from sdpcli.kernels import are_compiled, dense, sparse
from sdpcli.kernels.threads import blas_libraries, free_threads, in_parallel, one_blas_thread, using_threads
from tests.kernels.support import lattice


def passes(threads):
    matrix, block = lattice(200, 200), np.random.default_rng(0).standard_normal((40_000, 20), np.float32)
    with using_threads(threads):
        image = sparse.product(matrix, block)
        return (
            image,
            sparse.row_forms(matrix, block),
            dense.dot(image, block),
            dense.along(block.T[:3], image),
        )


@pytest.mark.parametrize("threads", [2, 5])
def test_threads_change_no_digit(threads):
    assert all(map(np.array_equal, passes(threads), passes(1)))


def test_callers_on_several_threads_share_the_pool():
    with using_threads(3):
        found = in_parallel(passes, [2, 3, 2, 4], 1e9)
    assert all(all(map(np.array_equal, each, passes(1))) for each in found)


@pytest.mark.skipif(not are_compiled(), reason="the kernels are not compiled")
def test_a_bad_index_on_a_helper_reaches_the_caller():
    matrix = lattice(200, 200)
    matrix.indices[-1] = 40_000
    with using_threads(2), pytest.raises(IndexError):
        sparse.product(matrix, np.ones((40_000, 16)))


@pytest.mark.parametrize("items", [[1, 0], [0, 1]])
def test_an_error_in_a_task_reaches_the_caller_and_frees_its_core(items):
    with using_threads(2):
        with pytest.raises(ZeroDivisionError):
            in_parallel(lambda item: 1 / item, items, work=1e9)
        assert free_threads() == 2


def test_tasks_side_by_side_have_a_thread_each():
    meeting = threading.Barrier(2, timeout=60)

    def task(item):
        meeting.wait()
        free = free_threads()
        meeting.wait()
        return item, free

    with using_threads(2):
        assert in_parallel(task, "ab", 1e9) == [("a", 1), ("b", 1)]


def test_the_last_caller_gives_blas_its_threads_back():
    def counts():
        return {library.num_threads for library in blas_libraries().select(user_api="blas").lib_controllers}

    with blas_libraries().limit(limits=2), using_threads(2):
        before, first, second = counts(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() <= {1}
        second.__exit__(None, None, None)
        assert counts() == before


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_starts_threads_of_its_own():
    expected = passes(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert all(map(np.array_equal, pool.apply_async(passes, (2,)).get(60), expected))
