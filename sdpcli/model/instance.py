"""An instance: min mu subject to P(x) <= mu B in packing blocks, C(x) >= B in covering blocks, x >= 0."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

import numpy as np

from sdpcli.model.arrays import Array
from sdpcli.model.blocks import Block, DiagonalBlock
from sdpcli.model.errors import InputError
from sdpcli.model.objective import Objective
from sdpcli.model.program import Program
from sdpcli.model.rewriting import Rewriting


@dataclass(frozen=True)
class Source:
    """The file that an instance came from.

    `embedded` is its bytes, where they travel with a certificate. `nonnegative` says that x >= 0 was added
    to an SDPA file that does not state it. `format` is that of a text file, where it was given, not detected.
    """

    path: str | None
    sha256: str
    embedded: bytes | None = field(default=None, repr=False)
    nonnegative: bool = False
    format: str | None = None


@dataclass(frozen=True)
class Subject:
    """The instance that a report is about. `path` is None unless it was read from a file."""

    description: str
    path: str | None
    sha256: str | None


@dataclass(frozen=True, eq=False)
class FileVariables:
    """How an instance was made of the program in an SDPA or MPS file. No proof rests on it.

    Variable `index[i]` of the file is `shift[index[i]] + sign[i] * x[i]`, where x is first divided by mu if
    `per_mu` (a pure packing problem). Variable `mu_index`, if any, is `mu_sign * mu`, or `mu_sign / mu` if
    `per_mu`. The others are fixed at their shift.

    `rows` gives each block's rows in the program, or None for a block that is none of the file's constraints.
    A `relaxed` instance lacks some of those constraints.
    """

    index: Array  # (d,)
    sign: Array  # (d,), each +1 or -1
    shift: Array  # one entry for each variable of the file
    per_mu: bool = False
    mu_index: int | None = None
    mu_sign: float = 1.0
    rows: tuple[Array | None, ...] = ()
    relaxed: bool = False

    def to_file(self, x: Array, mu: float) -> Array:
        values = self.shift.copy()
        values[self.index] += self.sign * (x / mu if self.per_mu and mu > 0 else x)
        if self.mu_index is not None:
            values[self.mu_index] = self.mu_sign * (1 / mu if self.per_mu and mu > 0 else mu)
        return values

    def from_file(self, values: Array, mu: float) -> Array:
        """Invert `to_file`. Each entry is within two roundings of its exact value."""
        x = self.sign * (values[self.index] - self.shift[self.index])
        return x * mu if self.per_mu and mu > 0 else x


@dataclass(frozen=True, eq=False)
class Application:
    """What `sdpcli make` leaves for `sdpcli show`: numbers, strings, arrays and lists of strings."""

    kind: str
    data: Mapping[str, Any] = field(default_factory=dict)
    originals: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """The objects that labels stand for, such as a graph's nodes. They are not written to a file."""


@dataclass(frozen=True)
class Whole:
    """Which points of an instance are whole answers. formats/instance.md defines their values.

    "signs" are a witness of rank one with entries of 1 and -1, such as a cut. "counts" are an x of whole
    numbers, such as a cover; or, where the objective is 1 / mu, one with P(x) <= `total` B, such as a plan.
    """

    kind: Literal["signs", "counts"]
    total: float = 1.0


@dataclass(frozen=True, eq=False)
class Instance:
    """A positive SDP, with at least one block on each side.

    `labels` names the entries of a certificate's x: the file's own variables, if `program` is set. That is
    what an SDPA or MPS file states, and what claims are about. The blocks are then its reduction, or are
    empty if `file_variables` is None.
    """

    packing: tuple[Block, ...]
    covering: tuple[Block, ...]
    objective: Objective = field(default_factory=Objective)
    labels: Sequence[str] | None = None
    file_variables: FileVariables | None = None
    application: Application | None = None
    source: Source | None = None
    program: Program | None = field(default=None, repr=False)
    rewriting: Rewriting | None = field(default=None, repr=False)  # of a `program` that has no reduction
    whole: Whole | None = None

    @staticmethod
    def unreduced(program: Program) -> "Instance":
        """Return the instance of a program that is taken as it is. mu is its minimum, or 1 / its maximum."""
        empty = DiagonalBlock(np.zeros((1, program.variables)), bound=np.zeros(1))
        objective = Objective("max" if program.maximise else "min", governs_eps=True)
        return Instance((empty,), (empty,), objective, program.labels, program=program)

    def require_reduced(self, job: str) -> None:
        """Refuse a job that needs the blocks to be the whole problem, if they are not."""
        if self.program is not None and (self.file_variables is None or self.file_variables.relaxed):
            raise InputError(
                f"{self.program.names.file} has no equivalent in packing and covering form, which {job} "
                "needs; `optimize` solves the file as it is."
            )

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
    def outline(self) -> "Instance":
        """The instance without its variables: sizes, bounds, ignored directions and objective."""
        none = np.empty(0, int)
        return replace(
            self,
            packing=tuple(block.select(none) for block in self.packing),
            covering=tuple(block.select(none) for block in self.covering),
        )

    def select(self, indices: Array) -> "Instance":
        """Return the instance of the variables at `indices`."""
        return Instance(
            tuple(block.select(indices) for block in self.packing),
            tuple(block.select(indices) for block in self.covering),
            self.objective,
        )

    def chunks(self) -> Iterator[tuple[int, "Instance"]]:
        yield 0, self


class Chunked(Protocol):
    """An instance that can be visited a range of variables at a time. `Instance` is one, of one range."""

    @property
    def variables(self) -> int: ...

    @property
    def outline(self) -> Instance: ...

    def chunks(self) -> Iterator[tuple[int, Instance]]:
        """Yield (first variable, instance of that range), in order. It may be called more than once."""
        ...
