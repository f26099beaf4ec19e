"""The back end for a covering block with a mean. Each mean has a file, and a line in `table.py`."""

from sdpcli.backends.means.pencil import MeanPencil
from sdpcli.backends.means.table import mass, mass_error

__all__ = ["MeanPencil", "mass", "mass_error"]
