"""Algorithm 1 of the paper, line by line.

Source: Jambulapati, Lee, Li, Padmanabhan and Tian, "Positive Semidefinite Programming: Mixed, Parallel, and
Width-Independent", arXiv 2002.04830. Its bound on the number of iterations is withdrawn, so nothing here
counts on one. docs/paper.md lists the departures.
"""

import math
from dataclasses import dataclass
from enum import Enum

from sdpcli.engines.paper.form import StandardForm
from sdpcli.engines.paper.oracle import Oracle

LARGEST_EPS = 1 / 20
"""The largest eps that Algorithm 1 takes as input."""


class Ending(Enum):
    """Why a run is over. The first two are Algorithm 1's own; the others are certificates found sooner."""

    THRESHOLD = "line 16"
    EMPTY_UPDATE = "line 10"
    POINT = "an iterate"
    WITNESS = "one iteration's witness"
    AVERAGE = "the averaged witness"


@dataclass(frozen=True)
class Constants:
    """Line 1: `threshold` is K and `step_size` is alpha."""

    eps: float
    threshold: float
    step_size: float

    @classmethod
    def of(cls, form: StandardForm, eps: float) -> "Constants":
        # Appendix C.2: the width is left out where the covering matrices commute. Elsewhere it is at least
        # 1 and n at least 2, which the paper assumes and which keeps K positive.
        width = 1.0 if form.commutes else max(form.width, 1.0)
        threshold = 4 * math.log(max(form.size, 2) * form.variables * width) / eps
        return cls(eps, threshold, 1 / (8 * threshold))


class Run:
    """The state of Algorithm 1. Between calls, both oracles stand at the iterate `x`, of shape (d,)."""

    def __init__(self, form: StandardForm, constants: Constants, packing: Oracle, covering: Oracle) -> None:
        self.constants = constants
        self.packing = packing
        self.covering = covering
        self.x = form.first_point()  # line 2
        self.iterations = 0  # line 3
        packing.evaluate(self.x)
        covering.evaluate(self.x)

    def advance(self, steps: int) -> Ending | None:
        """Take `steps` iterations, or fewer if the algorithm ends."""
        packing = self.packing
        covering = self.covering
        x = self.x
        threshold = self.constants.threshold
        step_size = self.constants.step_size
        cutoff = 1 - self.constants.eps / 2
        for _ in range(steps):
            if packing.exceeds(threshold) or covering.exceeds(threshold):  # line 4
                return Ending.THRESHOLD  # line 16

            # Lines 7 and 8. Rounding can leave a gradient just below zero, or both at zero: the absolute
            # value and the strict inequality keep delta within [0, 1/2] even then.
            packing_gradient = abs(packing.gradient)
            covering_gradient = covering.gradient
            updated = (packing_gradient < cutoff * covering_gradient).nonzero()[0]  # line 9
            if not len(updated):
                return Ending.EMPTY_UPDATE  # line 10
            ratio = packing_gradient[updated] / covering_gradient[updated]
            x[updated] *= (1 + step_size / 2) - (step_size / 2) * ratio  # lines 12 and 13: 1 + alpha delta
            self.iterations += 1  # line 14

            packing.remember()  # for the average of Lemma 5.2
            covering.remember()
            packing.evaluate(x)  # line 5
            covering.evaluate(x)  # line 6
        return None
