"""Draws a chart with Matplotlib."""

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from inverse_fem.results.charts.marks import Band, Bars, Chart, Line, Panel, Shades
from inverse_fem.results.result import Result
from inverse_fem.results.stills.sensors_figure import sensors_figure
from inverse_fem.results.stills.style import DOTS_PER_INCH, WIDTH, styled

_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.4},
    "thin": {"linewidth": 0.7},
    "dashed": {"linestyle": "--"},
    "joined": {"marker": "."},
    "dots": {"linestyle": "", "marker": ".", "markersize": 3.5, "alpha": 0.6},
    "circles": {"linestyle": "", "marker": "o"},
    "ticks": {"linestyle": "", "marker": "_", "markersize": 14, "markeredgewidth": 2},
    "crosses": {"linestyle": "", "marker": "x", "markersize": 5},
}
_PALETTES = {"value": "viridis", "width": "cividis", "signed": "RdBu_r"}
_MOST_NAMES, _LONGEST_NAME = 20, 44
_LEFT, _RIGHT, _BELOW, _ABOVE, _LEGEND_ROW, _COLOUR_BAR, _BAR_NAMES = 0.95, 0.25, 0.55, 0.35, 0.22, 0.8, 2.4
"""The margins, in inches. They are fixed, since fitting them would take as long as the drawing."""


def save_all(pictures: Mapping[str, Chart | Result], folder: Path) -> None:
    """Save each picture as PNG and SVG, under its name. The picture of a result is that of its sensors."""
    folder.mkdir(exist_ok=True)
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for name, picture in pictures.items():
            figure = _figure(picture) if isinstance(picture, Chart) else sensors_figure(picture)
            figure.savefig(folder / f"{name}.svg", metadata={"Date": None})
            figure.savefig(folder / f"{name}.png", pil_kwargs={"compress_level": 1})


def warm_up() -> None:
    """Load the fonts and the writers, which the first figure would otherwise wait for."""
    with styled():
        figure = _figure(Chart([Panel(["x", "y"], [Line(np.arange(2), np.arange(2), "line")])]))
        for kind in ("svg", "png"):
            figure.savefig(io.BytesIO(), format=kind)


def _figure(chart: Chart) -> Figure:
    rows = chart.rows()
    figure = Figure(figsize=(WIDTH, chart.height * len(rows)), dpi=DOTS_PER_INCH)
    for number, row in enumerate(rows[::-1]):
        for column, panel in enumerate(row):
            _panel(figure, panel, column * WIDTH / len(row), number * chart.height, WIDTH / len(row), chart.height)
    return figure


def _panel(figure: Figure, panel: Panel, left: float, bottom: float, width: float, height: float) -> None:
    def box(*inches: float) -> Any:
        return np.array(inches) / np.tile(figure.get_size_inches(), 2)

    first, solid = panel.marks[0], len(panel.labels) == 3
    keyed = [mark for mark in panel.marks if isinstance(mark, Line | Band) and mark.in_legend and mark.label]
    keyed.sort(key=lambda mark: isinstance(mark, Band) * (1 + getattr(mark, "outer", 0)))
    longest = max((len(mark.label[:_LONGEST_NAME]) for mark in keyed), default=0)
    abreast = max(int(width / (0.5 + 0.062 * longest)) - 1, 2 if longest < 24 else 1)
    legend = _LEGEND_ROW * -(-len(keyed) // abreast)
    margin = _LEFT + _BAR_NAMES * isinstance(first, Bars)
    width, height = width - margin - _RIGHT - _COLOUR_BAR * isinstance(first, Shades), height - _BELOW - _ABOVE - legend
    axes: Any = figure.add_axes(box(left + margin, bottom + _BELOW, width, height), projection="3d" if solid else None)
    drawn = {id(mark): _mark(axes, mark) for mark in panel.marks}
    axes.set(**{f"{letter}label": label for letter, label in zip("xyz", panel.labels, strict=False)})
    axes.set_title(panel.title, y=1 + legend / height)
    if keyed:
        labels = [f" {mark.label[:_LONGEST_NAME]}" for mark in keyed]  # one that began with _ would be left out
        handles = [drawn[id(mark)] for mark in keyed]
        axes.legend(handles, labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=abreast)
    if isinstance(first, Shades):
        if panel.to_scale:
            axes.set_aspect("equal")
            axes.apply_aspect()
        edge = axes.get_position().x1 * WIDTH + (0.5 if solid else 0.2)
        bar = figure.add_axes(box(edge, bottom + _BELOW + 0.05 * height, 0.13, 0.8 * height))
        figure.colorbar(drawn[id(first)], cax=bar)
        bar.set_title(first.unit, y=1.02, loc="left", fontsize=9)
    else:
        axes.grid(axis="x" if isinstance(first, Bars) else "both", alpha=0.25)
        if not isinstance(first, Bars):
            axes.yaxis.set_label_coords(-0.75 / width, 0.5)
        axes.xaxis.set_label_coords(0.5, -0.3 / height)
    _scales(axes, panel)


def _scales(axes: Any, panel: Panel) -> None:
    if len(panel.labels) == 3:
        axes.locator_params(nbins=3)
    if isinstance(first := panel.marks[0], Line) and first.x.dtype.kind == "i":
        axes.locator_params(axis="x", integer=True)
    if panel.limits:
        axes.set_ylim(panel.limits)
    for letter in panel.logarithmic:
        axes.set(**{f"{letter}scale": "log"})
        low, high = getattr(axes, f"get_{letter}lim")()
        steps = (1,) if high > 300 * low else (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 4, 5, 6, 8)
        axis = getattr(axes, f"{letter}axis")
        axis.set(major_locator=LogLocator(subs=steps), major_formatter="{x:g}", minor_locator=NullLocator())
    if names := panel.names:
        stride = len(names) // _MOST_NAMES + 1
        axes.set_xticks(range(0, len(names), stride), [name[:9] for name in names[::stride]], fontsize=8)
        axes.set_xlim(-0.5, len(names) - 0.5)


def _mark(axes: Any, mark: Line | Band | Bars | Shades) -> Any:
    match mark:
        case Line():
            return axes.plot(mark.x, mark.y, color=mark.colour, **_STYLES[mark.style])[0]
        case Band(apart=True):
            width = 4 if mark.outer else 8
            return axes.vlines(mark.x, mark.low, mark.high, color=mark.colour, alpha=mark.opacity, linewidth=width)
        case Band():
            return axes.fill_between(mark.x, mark.low, mark.high, color=mark.colour, alpha=mark.opacity, linewidth=0)
        case Bars():
            at = -np.arange(len(mark.names))
            axes.set_yticks(at, [name[:_LONGEST_NAME] for name in mark.names], fontsize=9)
            return axes.barh(at, mark.lengths, color=mark.colours)
    scale = {"cmap": _PALETTES[mark.palette], "vmin": mark.limits[0], "vmax": mark.limits[1], "rasterized": True}
    if mark.values.ndim == 1:
        return axes.scatter(*mark.places, c=mark.values, s=7, linewidths=0, **scale)
    (left, right), (bottom, top) = (
        at[[0, -1]] + np.array([-0.5, 0.5]) * np.ptp(at) / max(len(at) - 1, 1) for at in mark.places
    )
    return axes.imshow(
        mark.values, origin="lower", extent=(left, right, bottom, top), aspect="auto", interpolation="nearest", **scale
    )
