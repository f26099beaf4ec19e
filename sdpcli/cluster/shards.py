"""What runs on the workers. A shard is one block of one range of variables."""

import os
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix, stored_bytes
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.formats.io.source import display_name, file_digest, open_input
from sdpcli.model.blocks import Block
from sdpcli.model.validation.checks import as_diagonal
from sdpcli.version import __version__

_READING = threading.Lock()  # warnings are caught for a whole process at a time


class Call:
    """A function and its last arguments. Dask would search plain containers for tasks, and not this."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self, *first: Any) -> Any:
        return self.function(*first, *self.arguments)


@dataclass(frozen=True)
class Shard:
    """A block on a worker, and the warnings that reading it gave."""

    block: Block
    warnings: tuple[str, ...] = ()

    def __sizeof__(self) -> int:
        """Dask weighs this before it moves a shard to another worker."""
        return self.block.nbytes


@dataclass(frozen=True)
class Description:
    """What the client needs to know of a shard. `empty` is the block without its variables."""

    empty: Block | None
    variables: int
    is_complex: bool
    could_be_rows: bool
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Identity:
    """How one process sees a file. Equal stamps mean the same file, on a file system that is shared."""

    size: int
    stamp: tuple[int, int]
    version: str


def identify(path: str) -> Identity:
    with open_input(path) as file:
        status = os.fstat(file.fileno())
    return Identity(status.st_size, (status.st_ino, status.st_mtime_ns), __version__)


def probe(path: str, expected: Identity) -> Identity:
    """Refuse what can be seen at once to be another file, or another version of this program."""
    try:
        seen = identify(path)
    except InputError:
        raise InputError(
            f"{_worker()} cannot read {display_name(path)}; every worker needs the file at that path, on a "
            "shared file system or as a copy."
        ) from None
    if seen.version != expected.version:
        raise InputError(f"{_worker()} has sdpcli {seen.version}; install {expected.version} there, as here.")
    if seen.size != expected.size:
        raise _different(path)
    return seen


def load(path: str, expected: Identity, digest: str, start: int, stop: int) -> tuple[Shard, ...]:
    from sdpcli.formats.instances.hdf5 import read_range

    seen = probe(path, expected)
    with _READING, warnings.catch_warnings(record=True, action="always") as caught:
        if seen != expected and file_digest(path) != digest:
            raise _different(path)
        blocks = read_range(path, start, stop).blocks
    if identify(path) != seen:
        raise _different(path)
    messages = tuple(str(warning.message) for warning in caught or () if warning.category is InputWarning)
    return tuple(Shard(block, messages) for block in blocks)


def pick(shards: tuple[Shard, ...], index: int) -> Shard:
    return shards[index]


def describe(shard: Shard, first: bool) -> Description:
    block = shard.block
    empty = block.select(np.empty(0, int)) if first else None
    return Description(empty, block.variables, block.is_complex, as_diagonal(block).is_rows, shard.warnings)


def transform(
    shard: Shard, function: Callable[..., Block], conditions: dict[str, Any], *arrays: Array
) -> Shard:
    return Shard(function(replace(shard.block, **conditions), *arrays))


def combine(shard: Shard, searching: bool, values: Array, used: Array | None) -> Matrix:
    """Return the sum for the weights `values`, which belong to the variables `used` if those are given."""
    block = _form(shard, searching)
    return (block if used is None else block.select(used)).combine(values)


def inner(shard: Shard, searching: bool, part: Array) -> Array:
    return _form(shard, searching).inner(part)


def diagonals(shard: Shard) -> Matrix:
    return shard.block.diagonals()


def select(shard: Shard, indices: Array) -> Block:
    return replace(shard.block.select(indices), bound=None, ignore=None, directions=None)


def timed(call: Call, shard: Shard) -> tuple[Any, float]:
    began = time.thread_time()
    with np.errstate(all="ignore"):  # as in the solver, which checks its results
        return call(shard), time.thread_time() - began


def payload_bytes(value: Any) -> int:
    """Return the bytes of the arrays in `value`."""
    if isinstance(value, Block):
        return value.nbytes
    if isinstance(value, np.ndarray) or sp.issparse(value):
        return stored_bytes(value)
    if isinstance(value, Description):
        return payload_bytes(value.empty)
    items = value.values() if isinstance(value, dict) else value if isinstance(value, tuple | list) else ()
    return sum(map(payload_bytes, items))


def _form(shard: Shard, searching: bool) -> Block:
    return shard.block.for_search if searching else shard.block


def _worker() -> str:
    from distributed import get_worker

    return f"the worker at {get_worker().address}"


def _different(path: str) -> InputError:
    return InputError(
        f"{_worker()} sees other contents at {display_name(path)} than this machine did; give every worker "
        "the same file, and leave it unchanged during the solve."
    )
