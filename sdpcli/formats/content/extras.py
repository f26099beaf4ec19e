"""The libraries that only some formats need."""

from importlib import import_module
from typing import Any

from sdpcli.base.errors import InputError


def library(module: str, extra: str, what: str) -> Any:
    """Import `module`, or say how to install it. `what` names the file and its format."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{what}, which needs {module.partition('.')[0]}; run pip install {module.partition('.')[0]}, or "
            f"in the checkout pip install '.[{extra}]'; or save it as CSV."
        ) from None
