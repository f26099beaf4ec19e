"""A solver for positive semidefinite programs, with certificates that can be proved.

The names in `__all__` are the public interface; docs/python.md describes them. Each is imported on first
use, so that the command line starts without numpy.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from sdpcli.base.errors import CertificateError, InputError, InputWarning
from sdpcli.version import __version__

if TYPE_CHECKING:
    from sdpcli import problems
    from sdpcli.api import decide, from_arrays, optimize, read, read_certificate, verify, width, write
    from sdpcli.model.certificate import Certificate
    from sdpcli.model.instance import Instance
    from sdpcli.report.notebook import answer
    from sdpcli.search.progress import Progress
    from sdpcli.solver.width import WidthReport
    from sdpcli.verify import Verdict

__all__ = [
    "Certificate",
    "CertificateError",
    "InputError",
    "InputWarning",
    "Instance",
    "Progress",
    "Verdict",
    "WidthReport",
    "__version__",
    "answer",
    "decide",
    "from_arrays",
    "optimize",
    "problems",
    "read",
    "read_certificate",
    "verify",
    "width",
    "write",
]

_HOMES = {
    "answer": "report.notebook",
    "Certificate": "model.certificate",
    "Instance": "model.instance",
    "Progress": "search.progress",
    "Verdict": "verify",
    "WidthReport": "solver.width",
}


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'sdpcli' has no attribute {name!r}")
        if name == "problems":
            return import_module("sdpcli.problems")
        return getattr(import_module(f"sdpcli.{_HOMES.get(name, 'api')}"), name)

    def __setattr__(self, name: str, value: object) -> None:
        # Importing the subpackage `sdpcli.verify` binds it here, which would hide the function.
        if not (name == "verify" and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return list(__all__)


sys.modules[__name__].__class__ = _Package
