"""How the input check names a block and its matrices, in the terms of the file that they came from."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """`block` names a block, `matrix(i)` its matrix for variable i, and `advice` ends a refusal."""

    block: str
    matrix: Callable[[int], str]
    advice: str = "Correct the data, or use a general SDP solver."


def numbered(side: str, index: int, first_variable: int) -> Place:
    """Name blocks and variables by their numbers, from 0."""
    block = f"{side} block {index}"
    return Place(block, lambda variable: f"{block}, variable {first_variable + variable}")
