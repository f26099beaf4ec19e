"""Name the rows and columns of a cone program, and what is refused, as the user wrote the model."""

import re
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms import EXP_ATOMS
from cvxpy.constraints import PSD, SOC, ExpCone, NonNeg, NonPos, Zero
from cvxpy.problems.problem_form import ProblemForm

from sdpcli.base.text import printable

LONGEST = 70
"""The characters of an expression that a message cites."""

TAKEN = {Zero, NonNeg, NonPos, PSD}

_CONSTANT = re.compile(r"\[[^\[\]]*(\.|\n)[^\[\]]*\]|\[(\s|\.\.\.|#)*\]")


def refusal(fault: str, *, linear: bool = False) -> cp.SolverError:
    other = "cp.HIGHS" if linear else "cp.CLARABEL, or cp.SCS if it is large"
    return cp.SolverError(
        f"SDPCLI takes only positive programs, and this is not one: {fault}. Use solver={other}."
    )


def require_cones(problem: cp.Problem) -> None:
    """Refuse a model that needs another cone, before it is compiled."""
    if not (cones := _other_cones(problem)):
        return
    parts = [("the objective", problem.objective, cp.Problem(problem.objective))]
    parts += [
        (f"constraints[{k}]", c, cp.Problem(cp.Minimize(0), [c])) for k, c in enumerate(problem.constraints)
    ]
    place = "the model"
    for name, part, alone in parts:
        if own := _other_cones(alone):
            place = f"{name} ({cited(part)})"
            cones = own
            break
    kind = "a second-order cone" if SOC in cones else "an exponential or power cone"
    raise refusal(f"{place} needs {kind}{_nearest(problem)}")


def _other_cones(problem: cp.Problem) -> set[type]:
    """The exponential cones of `log_det` are taken, if they are the only ones."""
    written = any(isinstance(each, ExpCone) for each in problem.constraints)
    exponential = {atom for atom in problem.atoms() if atom in EXP_ATOMS}
    of_determinants = exponential == {cp.log_det} and not written
    return set(ProblemForm(problem).cones() - TAKEN - ({ExpCone} if of_determinants else set()))


def _nearest(problem: cp.Problem) -> str:
    """Name what is taken, for the refused models that have such a neighbour."""
    atoms = {atom.__name__ for atom in problem.atoms()}
    if "log_det" in atoms and atoms & {"Pnorm", "PnormApprox", "quad_over_lin"}:
        return (
            ". For an ellipsoid around points, write quad_form(a, X) <= 1 if its centre is 0, or else run "
            "`sdpcli solve ellipsoid`"
        )
    if atoms & {"geo_mean", "GeoMean", "GeoMeanApprox", "log"}:
        return ". For a product or a sum of logarithms, write log_det(diag(...))"
    if atoms & {"inv_pos", "Power", "PowerApprox", "power"} and "quad_over_lin" not in atoms:
        return ". For a sum of reciprocals, write tr_inv(diag(...))"
    return ""


def cited(expression: Any) -> str:
    """Return an expression on one short line, without the numbers of its arrays."""
    text = str(expression)
    count = 1
    while count:
        text, count = _CONSTANT.subn("#", text)
    text = printable(" ".join(text.replace("#", "[...]").split()))
    return text if len(text) <= LONGEST else text[:LONGEST] + "..."


class Naming:
    """Names for the `compiled` program, which has the ids of the `model`'s variables and constraints."""

    def __init__(self, compiled: Any, model: cp.Problem) -> None:
        self._compiled, self._model = compiled, model
        self.written = {each.id: (place, each) for place, each in enumerate(model.constraints)}
        self._variables = sorted(compiled.variables, key=lambda v: compiled.var_id_to_col[v.id])
        self._columns = [compiled.var_id_to_col[v.id] for v in self._variables]
        self.constraint = cache(self._constraint)

    def variable(self, column: int) -> str:
        k = int(np.searchsorted(self._columns, column, "right")) - 1
        compiled = self._variables[k]
        entry = column - self._columns[k]
        # A variable with a sign or bounds is compiled as a new one of the same name.
        same = (
            each
            for each in self._model.variables()
            if compiled.id == each.id or compiled.name() == each.name()
        )
        own = next(same, None)
        if own is None:
            return "a variable that CVXPY adds"
        name = printable(own.name())
        if own.size == compiled.size:
            return name + _index(entry, own.shape)
        if own.ndim == 2 and 2 * compiled.size == own.size + own.shape[0]:  # only a triangle is compiled
            return name + str([int(indices[entry]) for indices in np.triu_indices(own.shape[0])])
        return f"an entry of {name}"

    def row(self, number: int, entry: int) -> str:
        shape = self._compiled.constraints[number].shape
        return (f"entry {index} of " if (index := _index(entry, shape)) else "") + self.constraint(number)

    def determinant(self) -> str:
        """Name the part of the model that has `log_det`."""
        parts = [(f"constraints[{place}]", each) for place, each in self.written.values()]
        parts.append(("the objective", self._model.objective))
        name, part = next((pair for pair in parts if cp.log_det in pair[1].atoms()), parts[-1])
        return f"{name} ({cited(part)})"

    def hint(self) -> str:
        """Point out a PSD matrix variable whose two triangles are separate variables."""
        for _, constraint in self.written.values():
            own = constraint.variables() if isinstance(constraint, PSD) else []
            if len(own) == 1 and own[0].shape == constraint.shape and not own[0].is_hermitian():
                kind = "hermitian" if own[0].is_complex() else "symmetric"
                return f". First try to declare {printable(own[0].name())} with {kind}=True"
        return ""

    def _constraint(self, number: int) -> str:
        compiled = self._compiled.constraints[number]
        if compiled.id in self.written:
            place, constraint = self.written[compiled.id]
            return f"constraints[{place}] ({cited(constraint)})"
        own = [each.id for each in compiled.variables()]
        for variable in self._model.variables():
            if own == [variable.id] and variable.shape == compiled.shape and variable.attributes["PSD"]:
                return f"{printable(variable.name())}'s attribute PSD=True"
        return f"a constraint that CVXPY adds for an atom or an attribute ({cited(compiled)})"


def _index(flat: int, shape: tuple[int, ...]) -> str:
    return str(list(map(int, np.unravel_index(flat, shape, order="F")))) if np.prod(shape) > 1 else ""
