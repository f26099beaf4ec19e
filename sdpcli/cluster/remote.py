"""A block whose matrices stay with the workers, each of which holds a range of the variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.cluster import shards
from sdpcli.cluster.joining import join
from sdpcli.cluster.session import Handle, Session, Traffic
from sdpcli.cluster.shards import Call, Description
from sdpcli.model.blocks import Block, DiagonalBlock
from sdpcli.model.instance import Instance

MOSTLY_ZERO = 8
"""A point is sent as indices and values when at most one entry in this many is not zero."""


@dataclass(frozen=True, eq=False)
class RemoteBlock(Block):
    """The block whose shard k holds the variables from `starts[k]` to `starts[k + 1]` - 1.

    `empty` is a local block of the same kind and size, without variables. With `searching`, the two maps
    use each shard's `for_search`. `nbytes` counts only what this process holds.
    """

    kind: ClassVar[str] = "remote"
    session: Session
    handles: tuple[Handle, ...]
    starts: Array
    empty: Block
    complex_matrices: bool
    searching: bool = False

    @classmethod
    def described(
        cls, session: Session, handles: Sequence[Handle], parts: list[Description]
    ) -> "RemoteBlock":
        empty = parts[0].empty
        assert empty is not None
        starts = np.cumsum([0, *(part.variables for part in parts)])
        is_complex = any(part.is_complex for part in parts)
        return cls(session, tuple(handles), starts, empty, is_complex, **_conditions(empty))

    @property
    def size(self) -> int:
        return self.empty.size

    @property
    def variables(self) -> int:
        return int(self.starts[-1])

    @property
    def members(self) -> dict[str, Matrix]:
        return {}

    @property
    def is_local(self) -> bool:
        return False

    @property
    def is_rows(self) -> bool:
        return isinstance(self.empty, DiagonalBlock) and replace(self.empty, **_conditions(self)).is_rows

    @property
    def is_complex(self) -> bool:
        return self.complex_matrices or super().is_complex

    @property
    def for_search(self) -> "RemoteBlock":
        return self if self.searching or not hasattr(self.empty, "factors") else replace(self, searching=True)

    def combine(self, x: Array) -> Matrix:
        calls = []
        for own in self._cut(x):
            used = np.flatnonzero(own) if MOSTLY_ZERO * np.count_nonzero(own) <= len(own) else None
            calls.append(Call(shards.combine, self.searching, own if used is None else own[used], used))
        return reduce(add, self.session.ask(calls, self.handles))

    def inner(self, part: Array) -> Array:
        calls = [Call(shards.inner, self.searching, part)] * len(self.handles)
        return np.concatenate(self.session.ask(calls, self.handles))

    def diagonals(self) -> Matrix:
        parts = self.session.ask([Call(shards.diagonals)] * len(self.handles), self.handles)
        return sp.hstack(parts, format="csr") if sp.issparse(parts[0]) else np.hstack(parts)

    def select(self, indices: Array) -> Block:  # type: ignore[override]
        """Fetch these variables, as a local block."""
        if len(indices) == 0:
            return replace(self.empty, **_conditions(self))
        order = np.argsort(indices)
        ascending = indices[order]
        cuts = np.searchsorted(ascending, self.starts)
        held = np.flatnonzero(np.diff(cuts))
        calls = [Call(shards.select, ascending[cuts[k] : cuts[k + 1]] - self.starts[k]) for k in held]
        block = join(self.session.ask(calls, [self.handles[k] for k in held]))
        if not np.array_equal(ascending, indices):
            block = block.select(np.argsort(order))
        return replace(block.for_search if self.searching else block, **_conditions(self))

    def mapped(self, function: Callable[..., Block], *per_variable: Array) -> "RemoteBlock":
        pieces = [self._cut(array) for array in per_variable]
        calls = [
            Call(shards.transform, function, _conditions(self), *(piece[k] for piece in pieces))
            for k in range(len(self.handles))
        ]
        handles = self.session.keep(calls, self.handles)
        return self.described(self.session, handles, describe(self.session, handles))

    def _cut(self, array: Array) -> list[Array]:
        return [array[start:stop] for start, stop in pairwise(self.starts)]


def describe(session: Session, handles: Sequence[Handle]) -> list[Description]:
    return session.ask([Call(shards.describe, k == 0) for k in range(len(handles))], handles)


def traffic(instance: Instance) -> Traffic:
    """Return what has travelled so far for an instance that `connect` gave."""
    remote = (block for block in instance.blocks if isinstance(block, RemoteBlock))
    return next((replace(block.session.traffic) for block in remote), Traffic())


def _conditions(block: Block) -> dict[str, Any]:
    return {name: getattr(block, name) for name in ("bound", "ignore", "limit", "mean", "directions")}
