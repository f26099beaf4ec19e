"""The multipliers engine: multiplicative steps on a barrier whose multipliers are the witness.

The barrier is Polyak's modified one (1992), as Kocvara and Stingl (2003) apply it to matrices. Each stage
takes a few L-BFGS steps in log x, offers the bounds, and makes the witness the next multiplier.
"""

from sdpcli.backends.dense import DensePencil
from sdpcli.backends.pencil import RowsPencil
from sdpcli.engines.engine import Ending, Engine
from sdpcli.engines.multipliers import tuning
from sdpcli.engines.multipliers.curvature import memory_for
from sdpcli.engines.multipliers.run import Run


class MultiplierMethod(Engine):
    name = "multipliers"

    def memory_bytes(self) -> int:
        """It is that of the back ends, and of the vectors over the variables."""
        problem = self.problem
        d = self.problem.variables
        choices = self.search.backends.choices
        screened = all(choice.name in (DensePencil.name, RowsPencil.name) for choice in choices)
        active = min(d, 100 * sum(block.size for block in problem.blocks)) if screened else d
        copies = problem.nbytes * active // d if screened else 0
        vectors = 72 * d + 16 * (memory_for(active) + 12) * active
        averaged = 8 * min(tuning.MOST_AVERAGED * 2 * d, tuning.AVERAGED_ENTRIES)
        return sum(choice.memory_bytes for choice in choices) + copies + vectors + averaged

    def run(self) -> Ending:
        return Run(self.search).finish(self.allowance)
