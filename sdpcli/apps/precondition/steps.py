"""The steps that conjugate gradients take under a scaling.

They depend on how the whole spectrum clusters, and a condition number knows only its ends. So the scaling of
least condition number often needs more of them than Jacobi's.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from sdpcli.apps.reporting.answer import Fact
from sdpcli.base.arrays import Array, Matrix

RESIDUAL = 1e-8
"""Where the count stops, relative to the right side."""

NANOSECONDS, STEP_NANOSECONDS = 1e9, 3e4
"""The modelled time of one count, and of a step apart from its product."""


def step_facts(matrix: Matrix, scaling: Array, jacobi: Array) -> list[Fact]:
    """Compare two scalings S of a definite M, by solving M y = b with the preconditioner S^2."""
    most = int(NANOSECONDS / (STEP_NANOSECONDS + matrix.size + 10 * len(scaling)))
    most = min(most, 100 + 20 * len(scaling))
    ours, theirs = (_steps(matrix, each, most) for each in (scaling, jacobi))
    if min(ours, theirs) > most:
        return [("CG steps", f"more than {most:,}, with this scaling and with Jacobi's")]
    said = [f"about {steps:,}" if steps <= most else f"more than {most:,}" for steps in (ours, theirs)]
    advice = "; for conjugate gradients, use Jacobi's" * (theirs < ours)
    return [("CG steps", f"{said[0]} with this scaling, and {said[1]} with Jacobi's{advice}")]


def _steps(matrix: Matrix, scaling: Array, most: int) -> int:
    """Return more than `most` if so many are not enough."""
    steps: list[None] = []
    right = np.random.default_rng(0).standard_normal(len(scaling))
    preconditioner = sp.diags_array(scaling**2)
    cg(
        matrix,
        right,
        rtol=RESIDUAL,
        maxiter=most + 1,
        M=preconditioner,
        callback=lambda _: steps.append(None),
    )
    return len(steps)
