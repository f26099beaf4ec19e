"""An instance from `make design`, taken apart again. Its description is checked against its blocks."""

import math
import re
from collections.abc import Sequence

import numpy as np

from sdpcli.apps.design.blocking import in_blocks
from sdpcli.apps.design.budgets import Budget
from sdpcli.apps.design.criteria import CODINGS, CRITERIA, HEADROOM, mean_square, with_block_effects
from sdpcli.apps.design.mixtures import MOST_MISS
from sdpcli.apps.numerics.rounding import UNIT, combined, information_change
from sdpcli.apps.observations import RowNames
from sdpcli.apps.reporting import shapes
from sdpcli.apps.reporting.answer import Solved
from sdpcli.base.arrays import Array, row_chunks, squared_row_norms, to_dense
from sdpcli.model.blocks import FactoredBlock

AGREEMENT = 1e-12
"""The share of its size within which a column of the blocks must be what the description says."""


class Design:
    """`count` is the number of `candidates`, times that of any blocks. `factors` has each candidate once.

    The I-criterion is a mean over the first `averaged` candidates, or if that is 0 over a whole grid.
    """

    def __init__(self, solved: Solved) -> None:
        block = shapes.factored(solved, solved.instance.covering[0])
        stored = solved.stored
        self.solved = solved
        self.block = block
        self.count = block.variables - ("spent" in stored)
        self.letter = solved.names("criterion", 1)[0] if "criterion" in stored else "E"
        solved.require(self.letter in CRITERIA and CRITERIA[self.letter].mean == block.mean, "criterion")
        vectors = to_dense(block.vectors)
        solved.require(np.isrealobj(vectors) and 0 < self.count <= len(vectors), "vectors")
        solved.require(bool(solved.x[: self.count].any()), "vectors")
        self.vectors, self.done = vectors[: self.count], vectors[self.count :]
        self.costs = solved.numbers("costs", self.count) if "costs" in stored else None
        self.budget = self._budget()
        self.candidates = self.count // (len(self.budget.sizes) or 1)
        self.roots = solved.numbers("roots", self.candidates + len(self.done)) if "roots" in stored else None
        self.averaged = (
            int(solved.indices("averaged", self.candidates + 1)) if "averaged" in stored else self.candidates
        )
        solved.require(self.averaged > 0 or "searched" in stored, "averaged")
        self.plan = solved.indices("plan", 2**53, self.count) if "plan" in stored else None
        self.start = solved.indices("start", self.count, None) if "start" in stored else None
        self._regressors = self._without_blocks()
        self._require_blocks()
        (self.coding,) = solved.names("coding", 1)
        self.terms = solved.names("terms", block.size)
        solved.require(self.coding in CODINGS, "coding")
        self.labels = solved.instance.labels or RowNames(
            np.arange(self.count) % self.candidates if self.budget.sizes else range(self.count)
        )
        self.factors = {name: self._factor(k) for k, name in enumerate(solved.names("factors"))}
        for name, (values, levels) in self.factors.items():
            agrees = (
                self._is_numeric_term(name, values) if levels is None else self._is_category(name, values)
            )
            solved.require(agrees, "factors")

    def _budget(self) -> Budget:
        solved = self.solved
        spent, amount, cap = (
            float(solved.numbers(name)) if name in solved.stored else 0.0
            for name in ("spent", "budget", "max_repeats")
        )
        costs = np.ones(self.count) if self.costs is None else self.costs
        solved.require(costs.min() > 0 and min(spent, amount, cap) >= 0, "budget")
        solved.require(self.costs is not None or spent == len(self.done), "spent")
        sizes = tuple(solved.indices("blocks", 2**53, None).tolist()) if "blocks" in solved.stored else ()
        if sizes:
            fits = min(sizes) > 0 and sum(sizes) == amount and self.count % len(sizes) == 0
            solved.require(fits and self.costs is None, "blocks")
        return Budget(costs, amount, cap, spent if "spent" in solved.stored else None, sizes)

    def _without_blocks(self) -> Array:
        """Return the vectors of each candidate once and of the runs that are done, less any block effects."""
        vectors = to_dense(self.block.vectors)
        sizes = self.budget.sizes
        done = len(self.done)
        if not sizes:
            return vectors
        width = self.block.size - (len(sizes) + bool(done) - 1)
        self.solved.require(width > 0, "blocks")
        once = np.r_[self.vectors[: self.candidates, :width], self.done[:, :width]]
        self.solved.require(np.array_equal(in_blocks(once, self.roots, sizes, done), vectors), "blocks")
        return once

    def _require_blocks(self) -> None:
        solved, block = self.solved, self.block
        owner = np.minimum(np.arange(self.count + len(self.done)), self.count) if len(self.done) else None
        bound = block.bound if self.letter == "I" else None
        expected = FactoredBlock(block.vectors, owner, bound=bound, mean=block.mean)
        shapes.require_blocks(solved, self.budget.blocks, (expected,))
        shapes.require_objective(solved, "max")
        solved.require(solved.instance.whole in (None, self.budget.whole), "budget")
        if self.letter == "I" and self.averaged:
            square = self._mean_square()
            allowed = (AGREEMENT + self.count * UNIT) * np.outer(*[np.sqrt(square.diagonal())] * 2)
            solved.require(bool((abs(to_dense(block.bound_matrix()) - square) <= allowed).all()), "criterion")

    def _mean_square(self) -> Array:
        rows = slice(self.averaged or self.candidates)
        square = mean_square(self._regressors[rows])[0]
        roots = None if self.roots is None else self.roots[rows]
        return with_block_effects(square, self.block.size - len(square), roots)

    def mean_variance(self, information: Array) -> float | None:
        """Return the mean of f' M^-1 f that the I-criterion takes, if the instance tells it."""
        if self.letter != "I" and "searched" in self.solved.stored:
            return None
        square = to_dense(self.block.bound_matrix()) if self.letter == "I" else self._mean_square()
        root = _inverse_root(information)
        return float(np.vdot(root, square @ root)) / len(square)

    def _factor(self, k: int) -> tuple[Array, Array | None]:
        """Return a factor's numbers, and the levels that they stand for if it is a category."""
        solved = self.solved
        if f"levels_{k}" in solved.stored:
            levels = np.array(solved.names(f"levels_{k}"), object)
            return solved.indices(f"values_{k}", len(levels), self.candidates), levels
        if f"coded_{k}" not in solved.stored:
            return solved.numbers(f"values_{k}", self.candidates), None
        column, centre, spread = solved.numbers(f"coded_{k}", 3)
        solved.require(0 <= column < self.block.size and spread > 0, f"coded_{k}")
        values = self.vectors[: self.candidates, int(column)]
        digits = 14 - math.ceil(math.log10(abs(centre) + spread))  # the coding has rounded the last ones
        return values if (centre, spread) == (0, 1) else np.round(centre + spread * values, digits), None

    def _is_numeric_term(self, name: str, values: Array) -> bool:
        """Tell whether the factor's own term, if it has one, is a coding of these values."""
        if name == "1" or self.terms.count(name) != 1:
            return True
        place = self.terms.index(name)
        solved = self.solved
        solved.require(place < self._regressors.shape[1], "terms")
        every, known = self._term(place)
        values = values[known]
        column = every[: len(values)]
        is_share = "uncoded" in solved.stored and name in solved.names("uncoded")
        if (is_share or "errors" not in solved.stored) and np.allclose(values, column, 2 * MOST_MISS, 0):
            return True
        if self.coding == "none" or not np.ptp(every):
            return np.allclose(values, column, rtol=0, atol=AGREEMENT * abs(column).max())
        if not np.ptp(values):
            return not np.ptp(column)
        slope = np.ptp(column) / np.ptp(values)
        misses = [abs(column - column.min() - slope * (values - values.min())).max()]
        if self.roots is None and "averaged" not in solved.stored:  # then these rows have set the coding
            is_range = self.coding == "range"
            misses += [every.min() + 1, every.max() - 1] if is_range else [every.mean(), every.std() - 1]
        return bool(np.abs(misses).max() <= AGREEMENT * (abs(every).max() + slope * abs(values).max()))

    def _is_category(self, name: str, codes: Array) -> bool:
        """Tell whether each of the factor's contrasts depends on the level alone."""
        own = re.compile(re.escape(name) + r"\[=?[0-9]+\]")
        for place in range(self._regressors.shape[1]):
            if own.fullmatch(self.terms[place]):
                every, known = self._term(place)
                levels = codes[known]
                contrast = np.zeros(codes.max() + 1)
                contrast[levels] = column = every[: len(levels)]
                if not np.allclose(contrast[levels], column, rtol=AGREEMENT, atol=0):
                    return False
        return True

    def _term(self, place: int) -> tuple[Array, Array | slice]:
        """Return a term's values without the roots, and the candidates whose roots allow that."""
        if self.roots is None:
            return self._regressors[:, place], slice(None)
        known = self.roots > 1e-200
        self.solved.require(bool(known[: self.candidates].any()), "roots")
        return self._regressors[known, place] / self.roots[known], known[: self.candidates]

    def settings(self, rows: Array | slice, taken: Sequence[str]) -> dict[str, Array]:
        if self.budget.sizes:
            rows = np.arange(self.count)[rows] % self.candidates
        return {
            f"{name} (factor)" if name in taken else name: values[rows]
            if levels is None
            else levels[values[rows]]
            for name, (values, levels) in self.factors.items()
        }

    def information(self, counts: Array, amount: float) -> Array:
        """Return the information for each run, or for each unit of cost, with the runs that are done."""
        used = np.flatnonzero(counts)
        new = (self.vectors[used].T * counts[used]) @ self.vectors[used]
        return (new + self.done.T @ self.done) / (amount + (self.budget.spent or 0.0))

    def error_at(self, point: Array) -> float:
        """Bound the relative error of the value at this point, which may be more than the optimum's."""
        solved = self.solved
        if "errors" not in solved.stored or not (errors := solved.numbers("errors", self.block.size)).any():
            return 0.0
        weights = point if self.block.owner is None else point[self.block.owner]
        rows = to_dense(self.block.vectors)[weights > 0] * np.sqrt(weights[weights > 0])[:, None]
        change = information_change(rows, errors, float(weights.sum()), 4 * UNIT)
        return min(combined(change, solved.instance.objective.relative_error / HEADROOM), 1.0)

    def shares(self, amount: float) -> Array:
        """Return the fractional counts that spend the amount."""
        x = self.solved.x[: self.count]
        return np.minimum(x * (amount / (x @ self.budget.costs)), self.budget.cap or np.inf)

    def variances(self, information: Array, rows: slice = slice(None)) -> Array:
        root = _inverse_root(information)
        vectors = self.vectors[rows]
        return np.concatenate([squared_row_norms(vectors[k] @ root) for k in row_chunks(*vectors.shape)])


def _inverse_root(information: Array) -> Array:
    scales = np.sqrt(information.diagonal())
    values, basis = np.linalg.eigh(information / np.outer(scales, scales))
    return basis / scales[:, None] / np.sqrt(np.maximum(values, 1e-300))
