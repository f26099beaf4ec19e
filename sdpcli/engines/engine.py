"""What the driver needs of each stage of its plan, and what the plan needs of an engine."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from enum import Enum
from typing import TYPE_CHECKING, ClassVar

from sdpcli.base import memory
from sdpcli.model.positive import PositiveSDP
from sdpcli.search.search import Search

if TYPE_CHECKING:
    from sdpcli.search.bracket import Bracket


class Ending(Enum):
    """Why an engine ended. The value completes a sentence about it, in a stopped solve's reason."""

    FINISHED = "finished"
    ROUNDING = "found that floating point could not close the gap any further"
    PATIENCE = "gave up when the gap stopped closing"
    ALLOWANCE = "reached the work or the size that it is allowed"


class Stage(ABC):
    """One way to improve the bounds in a `ledger`. Making one costs nothing until it is attempted."""

    ledger: Search | Bracket

    @property
    def title(self) -> str | None:
        """What `width` calls it. A stage that only prepares or repairs has none."""
        return None

    @abstractmethod
    def is_needed(self) -> bool:
        """Whether it has anything to add, once the stages before it are over."""

    @abstractmethod
    def attempt(self) -> None:
        """Offer what it finds to the ledger."""


class Engine(Stage):
    """A method for a presolved positive SDP."""

    name: ClassVar[str]

    def __init__(self, search: Search, allowance: float = math.inf) -> None:
        """An engine that counts its work hands over after `allowance` modelled nanoseconds."""
        self.search = self.ledger = search
        self.problem = search.problem
        self.allowance = allowance

    @property
    def title(self) -> str:
        return self.name

    def is_needed(self) -> bool:
        return not self.search.is_over

    def attempt(self) -> None:
        """Run, if there is the memory. The first engine must have it."""
        search = self.search
        needed = self.problem.nbytes + self.memory_bytes()
        if not search.endings:
            memory.require_memory(needed, "this solve")
        elif needed >= memory.memory_bytes():
            search.endings[self.name] = f"was skipped, as it needs {memory.format_bytes(needed)} of memory"
            return
        else:  # a stop may find this engine inside one long call, and then has only what is confirmed
            search.confirm_all(seconds=math.inf)
            if search.is_over:
                return
            search.tick()
        search.clock.engine = self.name
        search.endings[self.name] = self.run().value
        search.try_to_finish()

    @staticmethod
    def applies(problem: PositiveSDP) -> bool:
        return not problem.has_means

    def nanoseconds(self) -> float:
        """Model the cost of a whole run on one core. It is infinite where the iterations have no model."""
        return math.inf

    @abstractmethod
    def memory_bytes(self) -> int:
        """Model the peak memory of a run, beyond the problem's own."""

    @abstractmethod
    def run(self) -> Ending:
        """Offer points and witnesses until `search.try_to_finish()`, or until there is no more to gain."""
