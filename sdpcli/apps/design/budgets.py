"""What a plan may spend and repeat, as packing rows."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.design.choosing import Choosing
from sdpcli.apps.numerics.rounding import UNIT, is_short, product_error
from sdpcli.base.arrays import Array
from sdpcli.model.blocks import Block, DiagonalBlock, Mean
from sdpcli.model.positive import Whole

OVERDRAFT = 32 * UNIT
"""The share by which fractional costs may pass the budget, as ten doubles of 0.1 add up to more than 1."""


@dataclass(frozen=True, eq=False)
class Budget:
    """New runs cost at most `amount`, and none is made more than `cap` times. Either is 0 if it is not set.

    `spent` is what the runs that are done count for, or None if there are none. With blocks of these
    `sizes`, the candidates come once for each block, and the cap is on all copies together.
    """

    costs: Array
    amount: float
    cap: float
    spent: float | None
    sizes: tuple[int, ...] = ()

    @property
    def total(self) -> float:
        return self.amount + (self.spent or 0.0)

    @property
    def is_binding(self) -> bool:
        """Whether the relaxation depends on the amount."""
        return self.spent is not None or bool(self.cap) or bool(self.sizes)

    @property
    def error(self) -> float:
        """Bound the relative error of a value, from the rounding in the rows and from an overdraft."""
        numbers = np.r_[self.costs, self.amount, self.spent or 0.0]
        if (numbers % 1 == 0).all() and numbers.max() < 2**52 and is_short(np.array(self.total)):
            rows = product_error(self.total, self.costs) if self.is_binding else 0.0
            return rows and 2 * OVERDRAFT
        return 2 * OVERDRAFT

    @property
    def whole(self) -> Whole | None:
        return Whole("counts", self.total * (1 + self.error / 2)) if self.amount else None

    @property
    def blocks(self) -> tuple[Block, ...]:
        if not self.is_binding:
            return (DiagonalBlock(self.costs[None]),)
        done = int(self.spent is not None)
        copies = len(self.sizes) or 1
        candidates = len(self.costs) // copies
        if self.sizes:
            members = sp.kron(sp.eye_array(copies), np.full((1, candidates), self.total), format="csr")
            members.resize(copies, len(self.costs) + done)
            spending = DiagonalBlock(members, bound=np.array(self.sizes, float))
        else:
            prices = np.r_[self.total * self.costs, np.zeros(done)]
            spending = DiagonalBlock(prices[None], bound=np.array([self.amount]))
        capped = candidates * bool(self.cap)
        if not capped + done:
            return (spending,)
        rows = np.r_[np.tile(np.arange(capped), copies), np.full(done, capped)]
        columns = np.r_[np.arange(capped * copies), np.full(done, len(self.costs))]
        shape = capped + done, len(self.costs) + done
        repeats = sp.csr_array((np.full(len(rows), self.total), (rows, columns)), shape)
        return spending, DiagonalBlock(repeats, bound=np.r_[np.full(capped, self.cap), np.ones(done)])

    def choosing(self, vectors: Array, done: Array, bound: Array, mean: Mean) -> Choosing:
        amount = self.amount * (1 + self.error / 4)  # half of the overdraft, as a search's sums are rounded
        return Choosing(
            vectors, done.T @ done, bound, mean, self.costs, amount, self.cap or np.inf, self.sizes
        )

    def most_runs_for_even(self, done: int) -> float:
        """Return the most runs that a design has, over a count that every run can have in one design."""
        amount = self.amount or 1.0
        cap = self.cap or np.inf
        even = min(amount / self.costs.sum(), cap / (len(self.sizes) or 1), 1.0 if done else np.inf)
        even = min([even, *(size * len(self.sizes) / len(self.costs) for size in self.sizes)])
        return float((min(amount / self.costs.min(), cap * len(self.costs)) + done) / even)
