"""Draws frames as the cameras saw them, for bodies on which a frame cannot be laid flat."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from inverse_fem.arrays import Array
from inverse_fem.results.stills.style import single_axes

_OUTLINE, _USED, _MARKS = "#00c8ff", "#39e75f", "#1f5fa8"


def outline_figure(details: Mapping[str, Array]) -> Figure:
    """Draw the first frame under the outline that the case gives the body, so that the two can be compared."""
    figure, axes = single_axes(height=4.6)
    rows, columns = details["image shape"]
    axes.set(xlabel="column [pixels]", ylabel="row [pixels]")
    image = axes.imshow(
        details["image"], extent=(-0.5, columns - 0.5, rows - 0.5, -0.5), interpolation="nearest", cmap="inferno"
    )
    figure.colorbar(image, ax=axes, label="first frame [°C]", shrink=0.8)
    parts = np.pad(details["image parts"], 1)
    steps = details["image shape"] / details["image parts"].shape
    down, across = ((np.arange(count) - 0.5) * step - 0.5 for count, step in zip(parts.shape, steps, strict=True))
    keys = []
    for level, colour, name in ((1, _OUTLINE, "the body's outline"), (2, _USED, "pixels used")):
        axes.contour(across, down, 1.0 * (parts >= level), [0.5], colors=colour, linewidths=2.6 / level)
        keys.append(Line2D([], [], color=colour, label=name))
    if len(marks := details["image marks"] - 0.5):
        keys += axes.plot(*marks.T[::-1], "o", color=_MARKS, markeredgecolor="white", label="camera.points")
    figure.legend(handles=keys, loc="upper center", ncols=3)
    return figure
