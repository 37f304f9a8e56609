"""Replaces the ticks of a finished figure by a few plain lines and texts, which look the same.

Matplotlib makes five artists for every tick, and places and measures them again for every format in which a figure is
saved. That takes a fifth of the time of a simple chart.
"""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import NullLocator

from inverse_fem.arrays import Array

_POINTS_PER_INCH = 72


def freeze_ticks(figure: Figure) -> None:
    """Freeze the ticks of all flat axes. Their limits and sizes must not change afterwards."""
    renderer = FigureCanvasAgg(figure).get_renderer()
    for axes in figure.axes:
        if axes.name == "rectilinear":
            locator: Any = axes.get_axes_locator()
            axes.apply_aspect(locator(axes, renderer) if locator else None)  # the number of ticks depends on the size
            _freeze(axes.xaxis, 0)
            _freeze(axes.yaxis, 1)


def _freeze(axis: Any, along: int) -> None:
    """Copy the axis's first tick to the place of each. `along` is 0 for x and 1 for y."""
    places, formatter = np.asarray(axis.get_majorticklocs()), axis.get_major_formatter()
    words = formatter.format_ticks(places)
    low, high = sorted(axis.get_view_interval())
    shown = np.abs(places - places.clip(low, high)) <= 1e-10 * (high - low)
    if not shown.any() or formatter.get_offset():  # a factor such as 1e6 is written only beside real ticks
        return
    (tick,), texts = axis.get_major_ticks(1), list[Text]()
    for line in (tick.gridline, tick.tick1line, tick.tick2line):
        if line.get_visible():
            _add(axis, _repeated(line, places[shown], along), line, clipped=line is tick.gridline)
    for label in (tick.label1, tick.label2):
        if label.get_visible():
            for number in np.flatnonzero(shown):
                position = list(label.get_position())
                position[along] = places[number]
                texts.append(_add(axis, Text(position[0], position[1], words[number]), label))
    axis.set_major_locator(NullLocator())
    if axis.get_label_text() and axis.label.get_transform() is not axis.axes.transAxes:
        # This axis's label has no place of its own, and would now move up to the axis.
        pixels = max(text.get_window_extent().size[1 - along] for text in texts)
        axis.labelpad += tick.get_tick_padding() + tick.get_pad() + pixels * _POINTS_PER_INCH / axis.figure.dpi


def _repeated(line: Line2D, places: Array, along: int) -> Line2D:
    """Return one line that passes through the given line's points at each place, with gaps between the places."""
    across = [*np.asarray(line.get_xydata())[:, 1 - along], np.nan]
    columns = [np.repeat(places, len(across)), np.tile(across, len(places))]
    return Line2D(columns[along], columns[1 - along])


def _add(axis: Any, artist: Any, model: Any, clipped: bool = False) -> Any:
    artist.update_from(model)
    artist.set_clip_on(clipped)
    artist.set_zorder(axis.get_zorder())
    return axis.axes.add_artist(artist)
