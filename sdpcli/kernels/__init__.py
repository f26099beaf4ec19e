"""Inner loops: compiled where the install found a compiler, and otherwise plain SciPy.

`loops` is the module in use, `compiled` or `plain`. The modules `sparse`, `dense` and `factor` call it, and
the rest of the package calls them. The environment variable SDPCLI_KERNELS may ask for `plain`, or for no
wider instructions than `baseline` or `avx2`. With the compiled loops, importing this loads no numpy.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

INSTRUCTIONS = ("baseline", "avx2", "avx512")

_asked = os.environ.get("SDPCLI_KERNELS", "").strip().lower()


def _load() -> Any:
    if _asked != "plain":
        try:
            compiled = import_module("sdpcli.kernels.compiled")
        except ImportError:
            pass
        else:
            if _asked in INSTRUCTIONS:
                compiled.restrict(_asked)
            return compiled
    return import_module("sdpcli.kernels.plain")


if TYPE_CHECKING:
    from sdpcli.kernels import plain as loops
else:
    loops = _load()


def are_compiled() -> bool:
    return loops.instructions() != "plain"


def why_plain() -> str:
    """Say what the plain loops cost, and how to get the compiled ones."""
    cause, remedy = "were not built", "install a C++ compiler, and then install sdpcli again"
    if _asked == "plain":
        cause, remedy = "are switched off", "unset SDPCLI_KERNELS"
    return f"the compiled kernels {cause}, so large sparse problems take several times as long; {remedy}"
