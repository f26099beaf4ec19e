"""The back ends of one problem, chosen when first needed and shared by the search and its confirmation."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sdpcli.backends import tuning
from sdpcli.backends.choice import Choice, choose
from sdpcli.backends.iterative import IterativePencil
from sdpcli.backends.pencil import Pencil
from sdpcli.kernels.threads import in_parallel
from sdpcli.model.positive import PositiveSDP


class Backends:
    def __init__(self, problem: PositiveSDP, rng: np.random.Generator, margin: float = 0.0) -> None:
        self.problem = problem
        self._rng = rng
        self._margin = margin
        self._choices: list[Choice] | None = None

    @property
    def choices(self) -> list[Choice]:
        if self._choices is None:
            blocks = self.problem.blocks
            work = sum(sorted(block.nbytes for block in blocks)[:-1])  # what a second thread could take
            self._choices = in_parallel(partial(choose, margin=self._margin), blocks, work)
        return self._choices

    @property
    def are_quick(self) -> bool:
        """Whether a point is confirmed at once, however narrow the margin."""
        confirming = [choice.exact or choice for choice in self.choices]
        iterates = any(choice.name == IterativePencil.name for choice in confirming)
        return not iterates and sum(choice.nanoseconds for choice in confirming) < tuning.QUICK_NANOSECONDS

    def pencils(self, tick: Callable[[], None], *, confirming: bool = False) -> list[Pencil]:
        """Return a new pencil for each block, packing first."""
        pencils = []
        for k, (block, choice) in enumerate(zip(self.problem.blocks, self.choices, strict=True)):
            rng = np.random.default_rng(self._rng.integers(2**63))  # its own, as pencils may run side by side
            choice = choice.exact if confirming and choice.exact else choice
            pencils.append(choice.pencil(block, k >= len(self.problem.packing), rng))
            pencils[-1].tick = tick
        return pencils
