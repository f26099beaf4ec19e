"""Figures saved to files. matplotlib is an extra, and is imported only to draw."""

from __future__ import annotations

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from sdpcli.base.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

IMAGE_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "webp", "tif", "tiff", "eps", "ps")


def check_plot(path: str | os.PathLike[str]) -> None:
    """Raise `InputError` now if `figure(path)` would fail later. This does not import matplotlib."""
    from sdpcli.formats.io.output import check_writable

    if find_spec("matplotlib") is None:
        raise InputError(
            "plots need matplotlib; run pip install matplotlib, or in the checkout pip install '.[plot]'. "
            "With ./run, set SDPCLI_EXTRAS=plot"
        )
    if _image_format(path) not in IMAGE_FORMATS:
        raise InputError(f"{path}: the name gives no image format; end it in .png, .svg, .pdf or .jpg")
    check_writable(path)


@contextmanager
def figure(path: str | os.PathLike[str] | None, size: tuple[float, float] = (8.0, 4.5)) -> Iterator[Figure]:
    """Give an empty figure of `size` inches, and save it to any `path`, whole or not at all.

    Text is drawn as given: a `$` in a label starts no formula.
    """
    if path is not None:
        check_plot(path)
    # matplotlib logs that it is building its font cache, or that its settings folder is read-only.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, LogFormatter, NullFormatter

    from sdpcli.formats.io.output import atomic_write

    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        canvas = Figure(figsize=size, dpi=150, layout="constrained")
        yield canvas
        # The default ticks of a logarithmic axis are formulas, which would now be drawn as their source.
        for axis in (axis for axes in canvas.axes for axis in (axes.xaxis, axes.yaxis)):
            if isinstance(axis.get_major_formatter(), LogFormatter):
                low, high = sorted(axis.get_view_interval())
                plain = FuncFormatter(lambda value, _: f"{value:g}")
                axis.set_major_formatter(plain)
                axis.set_minor_formatter(plain if high < 10 * low else NullFormatter())
        if path is not None:
            with atomic_write(path) as file:
                canvas.savefig(file, format=_image_format(path))


def _image_format(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix[1:].lower()
