"""A positive SDP: min mu subject to P(x) <= mu B in packing blocks, C(x) >= B in covering ones, x >= 0."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.model.blocks import Block
from sdpcli.model.objective import Objective


@dataclass(frozen=True)
class Whole:
    """Which points of an instance are whole answers. formats/instance.md defines their values.

    "signs" are a witness of rank one with entries of 1 and -1, such as a cut. "counts" are an x of whole
    numbers, such as a cover; or, where the objective is 1 / mu, one with P(x) <= `total` B, such as a plan.
    """

    kind: Literal["signs", "counts"]
    total: float = 1.0


@dataclass(frozen=True, eq=False)
class PositiveSDP:
    """It has at least one block on each side. This is all that the solver and the verifier see of it."""

    packing: tuple[Block, ...]
    covering: tuple[Block, ...]
    objective: Objective = field(default_factory=Objective)
    whole: Whole | None = field(default=None, kw_only=True)

    @property
    def variables(self) -> int:
        return self.covering[0].variables

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.packing + self.covering

    @property
    def has_limits(self) -> bool:
        return any(block.limit for block in self.packing)

    @property
    def has_means(self) -> bool:
        return any(block.has_mean for block in self.covering)

    def require_no_means(self, job: str, remedy: str) -> None:
        for k, block in enumerate(self.covering):
            if block.has_mean:
                raise InputError(
                    f"covering block {k} asks for the {block.mean} mean of its eigenvalues, which {job} "
                    f"cannot take; {remedy}."
                )

    @property
    def nbytes(self) -> int:
        return sum(block.nbytes for block in self.blocks)

    @property
    def outline(self) -> "PositiveSDP":
        """The problem without its variables: sizes, bounds, ignored directions and objective."""
        none = np.empty(0, int)
        return replace(
            self,
            packing=tuple(block.select(none) for block in self.packing),
            covering=tuple(block.select(none) for block in self.covering),
        )

    def select(self, indices: Array) -> "PositiveSDP":
        """Return the problem of the variables at `indices`."""
        return PositiveSDP(
            tuple(block.select(indices) for block in self.packing),
            tuple(block.select(indices) for block in self.covering),
            self.objective,
        )

    def chunks(self) -> Iterator[tuple[int, "PositiveSDP"]]:
        yield 0, self


class Chunked(Protocol):
    """A problem that can be visited a range of variables at a time. `PositiveSDP` is one, of one range."""

    @property
    def variables(self) -> int: ...

    @property
    def outline(self) -> PositiveSDP: ...

    def chunks(self) -> Iterator[tuple[int, PositiveSDP]]:
        """Yield (first variable, problem of that range), in order. It may be called more than once."""
        ...
