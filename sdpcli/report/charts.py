"""Draw an answer's charts side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sdpcli.apps.numerics.layout import layout
from sdpcli.apps.reporting.answer import Bars, Chart, Curve, Network, Points
from sdpcli.base.arrays import Array
from sdpcli.base.text import printable
from sdpcli.report.plots import figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#b4b4b4"
MOST_POINTS = 20_000
MOST_EDGES = 200_000
NAMED_VERTICES = 60


def drawn(charts: list[Chart], path: str | None = None) -> Figure:
    charts = [c for c in charts if not (isinstance(c, Network) and len(c.background) > MOST_EDGES)]
    with figure(path, (3.0 + 4.0 * len(charts), 5.0)) as canvas:
        for axes, chart in zip(canvas.subplots(1, len(charts), squeeze=False)[0], charts, strict=True):
            axes.set_title(chart.title)
            axes.spines[["top", "right"]].set_visible(False)
            match chart:
                case Bars():
                    _bars(axes, chart)
                case Curve():
                    _curve(axes, chart)
                case Points():
                    _points(axes, chart)
                case Network():
                    _network(axes, chart)
    return canvas


def _label(text: str, longest: int = 28) -> str:
    text = printable(text)
    return text if len(text) <= longest else text[: longest - 3] + "..."


def _bars(axes: Axes, chart: Bars) -> None:
    places = np.arange(len(chart.values))
    bars = axes.barh(places, chart.values, height=0.7, color=BLUE, log=chart.logarithmic)
    axes.bar_label(bars, [f"{value:.4g}" for value in chart.values], padding=3, fontsize=8)
    axes.set_yticks(places, [_label(label) for label in chart.labels])
    axes.invert_yaxis()
    axes.margins(x=0.12, y=0.02)
    if chart.logarithmic:
        axes.locator_params("x", numticks=6)
        axes.set_xlim(1, 1.1 * chart.values.max() ** 1.15)
    else:
        axes.locator_params("x", nbins=6, integer=chart.values.dtype.kind == "i")
    axes.set_xlabel(chart.quantity)


def _curve(axes: Axes, chart: Curve) -> None:
    values = chart.values
    axes.plot(np.arange(1, len(values) + 1), values, color=BLUE, marker="." if len(values) <= 100 else None)
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    # Where a few entries hold the weight, a linear axis would press them against its edge.
    if len(values) > 100 and values[0] == values.max() and values[len(values) // 20] < 0.05 * values[0]:
        axes.set_xscale("log")
    axes.axhline(0, color=GREY, linewidth=0.8, zorder=0)  # which also keeps 0 in view
    axes.set(xlabel=chart.axes[0], ylabel=chart.axes[1])
    axes.grid(alpha=0.3)


def _thinned(points: Array) -> Array:
    return points[:: -(-len(points) // MOST_POINTS) or 1]


def _points(axes: Axes, chart: Points) -> None:
    size = float(np.clip(6000 / sum(map(len, chart.groups.values())), 3, 30))
    for k, (name, points) in enumerate(chart.groups.items()):
        last = k == len(chart.groups) - 1
        points = _thinned(points)
        areas: float | Array = size if not (last and chart.highlight) else max(size, 10)
        if last and chart.areas is not None:
            areas = 3 + 300 * _thinned(chart.areas) / chart.areas.max()
        colour = ORANGE if last else GREY if chart.highlight else BLUE
        axes.scatter(points[:, 0], points[:, 1], areas, colour, alpha=0.75, linewidths=0, label=name)
    axes.set(xlabel=_label(chart.axes[0], 50), ylabel=_label(chart.axes[1], 50))
    if not chart.highlight:
        axes.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), aspect="equal")  # unit vectors, seen in a plane
        axes.locator_params(nbins=5)
    axes.margins(0.07)
    legend = axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, frameon=False)
    for handle in legend.legend_handles:
        handle.set_sizes([30])  # type: ignore[union-attr]


def _network(axes: Axes, chart: Network) -> None:
    from matplotlib.collections import LineCollection

    places = layout(len(chart.vertices), chart.background)
    widest = float(np.clip(80 / np.sqrt(len(chart.ends)), 1.5, 4))
    widths = widest * chart.weights / chart.weights.max()
    axes.add_collection(LineCollection(list(places[chart.background]), colors=GREY, linewidths=0.6))
    axes.add_collection(
        LineCollection(list(places[chart.ends]), colors=ORANGE, linewidths=widths, capstyle="round")
    )
    if len(places) <= NAMED_VERTICES:
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": BLUE, "linewidth": 0.6}
        for (across, up), name in zip(places, chart.vertices, strict=True):
            axes.text(across, up, _label(name, 14), fontsize=7, ha="center", va="center", bbox=box)
    elif len(places) <= 1000:
        axes.scatter(places[:, 0], places[:, 1], 4, BLUE, zorder=3)
    axes.margins(0.08)
    axes.set_aspect("equal", "datalim")
    axes.autoscale_view()
    axes.set_axis_off()
