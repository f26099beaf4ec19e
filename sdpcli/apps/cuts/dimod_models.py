"""Binary quadratic models in the forms that dimod gives them. dimod itself is not needed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from sdpcli.base.errors import InputError
from sdpcli.formats.discrete.qubo import LARGEST, Coefficients, read_coefficients


@dataclass(frozen=True, eq=False)
class Terms:
    """`terms` maps pairs of variables to numbers. A variable's own term is that of its pair with itself."""

    terms: Mapping[Any, Any]
    spins: bool
    offset: Any = 0.0

    def coefficients(self) -> Coefficients:
        if not (isinstance(self.offset, Real) and abs(float(self.offset)) <= LARGEST):
            raise InputError(f"the model's offset is {self.offset!a}; give a number.")
        return replace(read_coefficients(self.terms), spins=self.spins, offset=float(self.offset))


def dimod_terms(model: Any) -> Terms | None:
    """Read a binary quadratic model, (h, J), (h, J, offset) or (Q, offset). Return None for anything else."""
    if all(hasattr(model, part) for part in ("linear", "quadratic", "offset", "vartype", "to_ising")):
        return Terms(_joined(model.linear, model.quadratic), model.vartype.name == "SPIN", model.offset)
    match model:
        case (fields, Mapping() as couplings, *offset) if len(offset) <= 1:
            return Terms(_joined(fields, couplings), True, *offset)
        case (Mapping() as terms, offset):
            return Terms(terms, False, offset)
    return None


def _joined(fields: Any, couplings: Mapping[Any, Any]) -> dict[Any, Any]:
    if not isinstance(fields, Iterable):
        raise InputError(f"h is {fields!a}; give a dictionary from variables to numbers, or a list.")
    for pair in couplings:
        if not (isinstance(pair, tuple) and len(pair) == 2 and pair[0] != pair[1]):
            raise InputError(f"J has the key {pair!a}; give pairs of two different variables.")
    named = fields.items() if hasattr(fields, "items") else enumerate(fields)
    return {(variable, variable): field for variable, field in named} | dict(couplings)
