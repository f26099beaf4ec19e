"""State an instance as a general program, with the user's objective, for the SDPA and MPS writers."""

from dataclasses import dataclass

import numpy as np

from sdpcli.base.arrays import Array, to_dense
from sdpcli.base.errors import InputError
from sdpcli.base.text import printable
from sdpcli.model.blocks import Block
from sdpcli.model.instance import Instance


@dataclass(frozen=True, eq=False)
class Constraint:
    """A(x) >= B if it `covers`, else A(x) <= B. If `scaled`, B is multiplied by the last variable."""

    block: Block
    covers: bool
    scaled: bool


@dataclass(frozen=True, eq=False)
class Statement:
    """Minimise or maximise costs'x + offset over x >= 0.

    `ratio` is "mu" or "1/mu" if the program has that as a last variable beyond the instance's own.
    """

    costs: Array
    offset: float
    maximise: bool
    constraints: list[Constraint]
    ratio: str | None
    labels: list[str] | None


def restate(instance: Instance) -> Statement:
    """Return the plainest program whose optimum is the instance's objective."""
    objective = instance.objective
    minimises_mu = objective.sense == "min"
    # With sense "max" the variables are x / mu, so 1 / mu multiplies just the bounds that mu did not.
    constraints = [Constraint(block, False, block.limit != minimises_mu) for block in instance.packing]
    constraints += [Constraint(block, True, not minimises_mu) for block in instance.covering]
    scaled = [constraint for constraint in constraints if constraint.scaled]
    costs = np.r_[np.zeros(instance.variables), objective.scale]
    ratio = "mu" if minimises_mu else "1/mu"
    row = scaled[0].block
    pure = len(scaled) == 1 and row.size == 1 and row.ignore is None and row.bound_diagonal()[0] > 0
    if pure and (weights := to_dense(row.diagonals()).ravel()).any():
        with np.errstate(over="ignore", invalid="ignore"):
            costs = objective.scale / row.bound_diagonal()[0] * weights + 0.0
        if not np.isfinite(costs).all():
            raise InputError("The objective overflows when it is written out; scale the instance down.")
        constraints.remove(scaled[0])
    has_ratio = len(costs) > instance.variables
    labels = None if instance.labels is None else list(map(printable, instance.labels))
    return Statement(
        costs,
        objective.offset,
        minimises_mu != (objective.scale > 0),
        constraints,
        ratio if has_ratio else None,
        None if labels is None else labels + [ratio] * has_ratio,
    )
