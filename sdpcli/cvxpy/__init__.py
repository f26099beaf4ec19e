"""A solver for CVXPY: `problem.solve(solver=SDPCLI())`. See docs/cvxpy.md."""

from importlib.util import find_spec

if find_spec("cvxpy") is None:
    raise ModuleNotFoundError(
        "sdpcli.cvxpy needs CVXPY; run pip install cvxpy, or in the checkout pip install '.[cvxpy]'",
        name="cvxpy",
    )

# The engines load with the solver, as CVXPY's other solvers do, and not during the first solve.
import sdpcli.engines.conic
import sdpcli.solver.driver  # noqa: F401
from sdpcli.cvxpy.solver import SDPCLI

__all__ = ["SDPCLI"]
