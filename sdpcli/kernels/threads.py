"""How many threads the kernels may use, and tasks in Python that share them."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeVar

from threadpoolctl import ThreadpoolController

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

Item = TypeVar("Item")
Result = TypeVar("Result")

THREADED_WORK = 1_000_000
"""Multiply-adds below which handing a task to another thread costs more than it saves."""


class _Cores:
    """The threads that a job may use, and how many of them no task holds."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.spare = count - 1
        self._lock = threading.Lock()

    def take(self, wanted: int) -> int:
        with self._lock:
            taken = max(0, min(wanted, self.spare))
            self.spare -= taken
        return taken

    def give(self, count: int) -> None:
        with self._lock:
            self.spare += count


_ALONE = _Cores(1)
_cores: ContextVar[_Cores] = ContextVar("cores", default=_ALONE)
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Let the kernels and tasks that this thread calls use `count` threads in all."""
    token = _cores.set(_Cores(count))
    try:
        yield
    finally:
        _cores.reset(token)


def free_threads() -> int:
    """Return the threads that a kernel may use now: its caller's, and those that no task holds."""
    return 1 + max(0, _cores.get().spare)


@cache
def blas_libraries() -> Any:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread while ours call it side by side.

    The limit is the whole process's, so the first caller sets it, and the last one lifts it.
    """
    if _cores.get().count == 1:
        yield
        return
    with _blas_lock:
        _blas_limits.append(None if _blas_limits else blas_libraries().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            if limit := _blas_limits.pop():
                limit.restore_original_limits()


@cache
def _pool(process: int) -> "ThreadPoolExecutor":
    """A forked process has none of its parent's threads, and so gets its own pool."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(available_cores(), "sdpcli")


def in_parallel(task: Callable[[Item], Result], items: Sequence[Item], work: float) -> list[Result]:
    """Map `task` over `items`, on threads if `work` repays them.

    Each thread takes the next item that is left. When none is, it leaves its core to the others' kernels.
    """
    cores = _cores.get()
    helpers = cores.take(int(min(len(items), 2 * work / THREADED_WORK)) - 1)
    if not helpers:
        return [task(item) for item in items]
    waiting = list(range(len(items)))[::-1]
    results = {}

    def run() -> None:
        try:
            while (index := _next(waiting)) is not None:
                results[index] = task(items[index])
        finally:
            waiting.clear()
            cores.give(1)

    futures = [_pool(os.getpid()).submit(copy_context().run, run) for _ in range(helpers)]
    try:
        run()
    finally:
        # Nothing may still be running when an exception leaves.
        errors = [future.exception() for future in futures if not future.cancel()]
        cores.give(helpers - len(errors) - 1)
    for error in filter(None, errors):
        raise error
    return [results[index] for index in range(len(items))]


def _next(waiting: list[int]) -> int | None:
    try:
        return waiting.pop()
    except IndexError:
        return None


def even_slices(length: int, count: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(length * i // count for i in range(count + 1))]
