"""A certificate: the claims of a solve, and the evidence for them."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from sdpcli.base.arrays import Array
from sdpcli.model.objective import Objective, ObjectiveBounds
from sdpcli.model.source import Source

Question = Literal["optimize", "decide"]
Status = Literal["optimal", "feasible", "infeasible", "unbounded", "stopped"]

LOOSENESS = 1e-9
"""The share of its own terms by which x may miss a row where the rows leave no room. The verdict says so."""


@dataclass(frozen=True, eq=False)
class Witness:
    """(Y, Z): one PSD matrix for each packing block and each covering block.

    A part is (n,) nonnegative weights w, meaning diag(w), or an (n, k) factor W, meaning W W* once W is
    projected off the block's ignored directions. A large factor may be float32.
    """

    packing: tuple[Array, ...]
    covering: tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The dual solution of an SDPA or MPS file, in the file's own rows.

    Attributes:
        rows: for each linear row, how much the optimum rises with its right-hand side.
        factors: for each matrix inequality, an (n, k) array W. Its multiplier is W W' times its weight.
        cutoff: if given, the bound leans on those that the rows imply for an x with costs'x at most this.
    """

    rows: Array
    factors: tuple[Array, ...]
    weights: Array
    cutoff: float | None = None


@dataclass(frozen=True, eq=False)
class WholeAnswer:
    """A cut, an assignment, a plan, a cover or a set of edges, as a `point` of the instance.

    `value` is what it reaches, in the units of the objective.
    """

    point: Array = field(repr=False)
    value: float


@dataclass(frozen=True)
class ProvedValue:
    """A whole answer's value, and two numbers that it is proved to lie between.

    `efficiency` is the least ratio of the smaller to the larger of the value and the bound on every answer.
    It is None unless both are positive.
    """

    value: float
    lower: float
    upper: float
    efficiency: float | None


@dataclass(frozen=True, eq=False)
class ProvedAnswer(ProvedValue):
    """The same with the point. `randomised` says that a block was too large to factor."""

    point: Array = field(repr=False)
    randomised: bool = False


@dataclass(frozen=True)
class SolverReport:
    """How a certificate was found. No claim rests on it."""

    method: str
    iterations: int
    seconds: float
    seed: int
    version: str
    detail: str | None = None  # the algorithm or specialisation that ran
    conditional_bound: bool = False  # the bound from the multipliers rests on an assumption

    def stated(self) -> dict[str, Any]:
        """Return the fields for JSON, which has `conditional_bound` only where it is true."""
        fields = asdict(self)
        if not self.conditional_bound:
            del fields["conditional_bound"]
        return fields


@dataclass(frozen=True, eq=False)
class Certificate:
    """The result of `optimize` or `decide`.

    Attributes:
        mu: the threshold of `decide`.
        lower: the witness shows mu* >= lower. It is 0 without a witness, and may be infinite.
        upper: x shows mu* <= upper. None without x.
        x: scaled to cover, in the variables of the instance's file.
        excess: the factor by which x may exceed a limit: 1, or at most 1 + 1e-9 where the limits leave no
            room. None without limits or without x.
        reason: why a solve is `stopped`.
        multipliers: for an SDPA or MPS file, the evidence for the end of `objective` that x does not show.
        ray: if `unbounded`, a direction in which x stays feasible and the objective improves.
        mu_scale: with `multipliers`, how `objective` follows from mu. None if the file has no objective.
        answer: a whole answer, which `sdpcli solve` stores.
    """

    problem: Question
    status: Status
    eps: float
    mu: float | None
    lower: float
    upper: float | None
    objective: ObjectiveBounds | None
    x: Array | None = field(repr=False)
    witness: Witness | None = field(repr=False)
    solver: SolverReport | None = None
    instance: Source | None = None
    excess: float | None = None
    reason: str | None = None
    multipliers: Multipliers | None = field(default=None, repr=False)
    ray: Array | None = field(default=None, repr=False)
    mu_scale: Objective | None = field(default=None, repr=False)
    answer: WholeAnswer | None = None
