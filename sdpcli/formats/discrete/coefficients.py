"""A QUBO or an Ising model, as every format of them is read."""

from dataclasses import dataclass

from sdpcli.base.arrays import Array


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Entry k is the term `values[k]` times the variables `ends[k]`, or times one if they are the same.

    `spins` is what the file says its variables are, and `maximize` its direction, if it says either.
    `offset` is the objective's constant. With `symmetric` it lists one triangle, and pairs count twice.
    """

    name: str
    variables: list[str]
    ends: Array
    values: Array
    spins: bool | None = None
    offset: float = 0.0
    maximize: bool | None = None
    symmetric: bool = False
