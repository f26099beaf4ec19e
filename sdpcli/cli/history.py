"""The bounds of a solve over time, for --log and --plot."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from sdpcli.search.progress import Progress

if TYPE_CHECKING:
    from sdpcli.model.certificate import Certificate

MOST_ROWS = 20_000
"""Past this, every other row is dropped, and half as many are taken from then on."""


class History:
    """The solver's reports, at most one an iteration."""

    def __init__(self) -> None:
        self.rows: list[Progress] = []
        self._stride = 1

    def add(self, progress: Progress) -> None:
        if self.rows and progress.iterations < self.rows[-1].iterations + self._stride:
            return
        self.rows.append(progress)
        if len(self.rows) > MOST_ROWS:
            self.rows, self._stride = self.rows[::2], 2 * self._stride

    def closed_by(self, certificate: Certificate, gap: float) -> list[Progress]:
        """Return the rows, which are estimates, and then the certificate's own bounds."""
        upper = math.inf if certificate.upper is None else certificate.upper
        last = Progress(0, 0.0, certificate.lower, upper, gap, "certificate")
        if solver := certificate.solver:
            last = replace(last, iterations=solver.iterations, seconds=solver.seconds)
        return [*self.rows, last]


def write_log(rows: list[Progress], path: str) -> None:
    import csv
    import io

    from sdpcli.formats.io.output import atomic_write

    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(("iteration", "seconds", "lower", "upper", "gap", "stage"))
    for row in rows:
        bounds = (float(value) for value in (row.lower, row.upper, row.gap))
        table.writerow((row.iterations, f"{row.seconds:.6f}", *bounds, row.stage))
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def write_plot(rows: list[Progress], certificate: Certificate, name: str, path: str) -> None:
    """Draw both bounds above, and their gap against eps below."""
    from sdpcli.report.plots import figure

    def drawable(value: float) -> float:
        return value if 0 < value < math.inf else math.nan

    iterations = [row.iterations for row in rows]
    style = {"drawstyle": "steps-post", "marker": "o", "markevery": [len(rows) - 1], "markersize": 4}
    with figure(path, (8.0, 6.0)) as canvas:
        bounds, gaps = canvas.subplots(2, sharex=True)
        for axes, field, label, colour in (
            (bounds, "upper", "upper bound", "C3"),
            (bounds, "lower", "lower bound", "C0"),
            (gaps, "gap", "gap", "C2"),
        ):
            values = [drawable(getattr(row, field)) for row in rows]
            axes.plot(iterations, values, label=label, color=colour, **style)
            if any(value > 0 for value in values):
                axes.set_yscale("log")
        if certificate.mu is not None:
            bounds.axhline(certificate.mu, color="0.3", linestyle="--", label="threshold")
        gaps.axhline(certificate.eps, color="0.3", linestyle="--", label=f"eps = {certificate.eps:g}")
        bounds.set(ylabel="mu", title=f"{name}: {certificate.status}")
        gaps.set(ylabel="relative gap", xlabel="iteration")
        gaps.xaxis.get_major_locator().set_params(integer=True)
        for axes in (bounds, gaps):
            axes.grid(alpha=0.3)
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
