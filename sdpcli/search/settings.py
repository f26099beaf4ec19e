"""What a solve is asked to do, checked once. Importing this loads no numerical library."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, Literal

from sdpcli.base.errors import InputError
from sdpcli.base.text import quoted

METHODS = ("auto", "paper")
ORACLES = ("auto", "exact", "polynomial", "rational")

_NUMBERS = {
    "eps": float,
    "mu": float,
    "time_limit": float,
    "max_iterations": int,
    "seed": int,
    "threads": int,
}


@dataclass(frozen=True)
class Settings:
    """`mu` is the threshold of `decide`, and `oracle` belongs to the paper's method."""

    problem: Literal["optimize", "decide"] = "optimize"
    eps: float = 0.05
    mu: float = 1.0
    method: str = "auto"
    oracle: str = "auto"
    time_limit: float | None = None
    max_iterations: int | None = None
    seed: int = 0
    threads: int | None = None

    def __post_init__(self) -> None:
        for name, kind in _NUMBERS.items():
            value = getattr(self, name)
            if value is not None or getattr(Settings, name) is not None:
                object.__setattr__(self, name, _plain(value, kind, name))
        if not 0 < self.eps < 1:
            raise InputError(f"eps is {self.eps:g}; give a value between 0 and 1, such as 0.05")
        if not 0 < self.mu < math.inf:
            raise InputError(f"mu is {self.mu:g}; give a positive, finite threshold, such as 1")
        if self.method not in METHODS:
            raise InputError(f"the method is {self.method!r}; choose one of {', '.join(METHODS)}")
        if self.oracle not in ORACLES:
            raise InputError(f"the oracle is {self.oracle!r}; choose one of {', '.join(ORACLES)}")
        if self.oracle != "auto" and self.method != "paper":
            raise InputError("an oracle belongs to the paper's method; add --method paper, or leave it out")
        if self.time_limit is not None and not self.time_limit >= 0:
            raise InputError(f"the time limit is {self.time_limit:g}; give a number of seconds, such as 60")
        if self.max_iterations is not None and self.max_iterations < 0:
            raise InputError(f"the iteration limit is {self.max_iterations}; give a count, such as 1000")
        if self.seed < 0:
            raise InputError(f"the seed is {self.seed}; give a whole number from 0")
        if self.threads is not None and self.threads < 1:
            raise InputError(f"threads is {self.threads}; give 1 or more")


def _plain(value: Any, kind: type, name: str) -> Any:
    """Return Python's own int or float. NumPy's would carry its precision into the solve, and is not JSON."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if not isinstance(value, numbers.Real) or (kind is int and value % 1 != 0):
        raise InputError(f"{name} is {quoted(value)}; give a {'whole ' * (kind is int)}number")
    return kind(value)
