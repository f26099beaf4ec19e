"""The positive SDP that a program is read as, and how their variables correspond."""

from dataclasses import dataclass

from sdpcli.base.arrays import Array
from sdpcli.model.positive import PositiveSDP


@dataclass(frozen=True, eq=False)
class FileVariables:
    """How a positive SDP was made of the program in an SDPA or MPS file. No proof rests on it.

    Variable `index[i]` of the file is `shift[index[i]] + sign[i] * x[i]`, where x is first divided by mu if
    `per_mu` (a pure packing problem). Variable `mu_index`, if any, is `mu_sign * mu`, or `mu_sign / mu` if
    `per_mu`. The others are fixed at their shift.

    `rows` gives each block's rows in the program, or None for a block that is none of the file's constraints.
    A `relaxed` SDP lacks some of those constraints.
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
class Reduced:
    problem: PositiveSDP
    variables: FileVariables
