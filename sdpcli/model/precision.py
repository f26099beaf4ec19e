"""The widest floating-point type, which is only double precision on Windows and on Apple silicon.

The environment variable SDPCLI_LONG_DOUBLE=off makes it so on any machine, to test what happens there.
"""

import os
from typing import Any

import numpy as np

_is_off = os.environ.get("SDPCLI_LONG_DOUBLE", "").strip().lower() == "off"

# A pair of doubles, which is the long double of some platforms, does not round as IEEE types do.
_is_wider = np.finfo(np.longdouble).nmant in (63, 112)

WIDEST: Any = np.longdouble if _is_wider and not _is_off else np.float64
"""x87 extended or IEEE quadruple precision where the platform has one, and otherwise double precision."""
