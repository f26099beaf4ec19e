"""What the stages of a program share."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.certify.conic.duals import Dual
from sdpcli.engines.conic.path import Candidate, Conic
from sdpcli.engines.engine import Stage
from sdpcli.linalg.simplex import LinearProgram
from sdpcli.search.bracket import Bracket

QUICK_ENTRIES = 30_000
QUICK_NANOSECONDS = 3e8
"""An LP with so few entries, or an SDP with so little work, is not worth a first-order method."""


class ProgramStage(Stage):
    """`step` counts an iteration, and may raise to end the solve."""

    def __init__(self, bracket: Bracket, step: Callable[..., None]) -> None:
        self.bracket = self.ledger = bracket
        self.program = bracket.program
        self.step = step

    @property
    def lp(self) -> LinearProgram:
        return self.bracket.ranged.lp

    @property
    def conic(self) -> Conic:
        return Conic(self.lp, self.program.matrices, self.bracket.checker.sizes)

    def is_quick(self) -> bool:
        if len(self.program.entries) > QUICK_ENTRIES:
            return False
        return not self.program.matrices or self.conic.cost()[0] <= QUICK_NANOSECONDS


class Finisher(ProgramStage):
    """A method for the whole program. Unless `only_if_open`, it also improves on an answer that will do."""

    name: ClassVar[str]

    def __init__(self, bracket: Bracket, step: Callable[..., None], only_if_open: bool) -> None:
        super().__init__(bracket, step)
        self._only_if_open = only_if_open

    @property
    def title(self) -> str:
        return self.name

    def is_needed(self) -> bool:
        return self.bracket.status == "stopped" if self._only_if_open else not self.bracket.done

    def attempt(self) -> None:
        self.step(0, self.name)
        guide, lower = self.bracket.guide, self.lp.lower
        self.run(None if guide is None else np.where(np.isinf(lower), 0.0, guide - lower))

    @abstractmethod
    def run(self, merit: Array | None) -> None:
        """Solve the program. Where only some variables can be taken at first, `merit` ranks them."""

    def _dual(self, duals: Array, candidate: Candidate | None = None) -> Dual:
        dual = replace(Dual.zero(self.program), rows=self.bracket.ranged.weights(duals))
        return (
            dual if candidate is None else replace(dual, factors=candidate.factors, weights=dual.weights + 1)
        )
