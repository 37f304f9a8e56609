"""Holds what all figures share: their size, their settings and the wording of their axes."""

from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

from inverse_fem.results.names import shown

WIDTH, DOTS_PER_INCH, PRINTED_DOTS_PER_INCH = 9.5, 110, 300
_SETTINGS: Any = {
    "text.parse_math": False,  # a user's name may hold a dollar sign
    "text.hinting": "no_hinting",  # the font's hinting program would run again for every letter
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # many journals refuse Type 3 fonts
    "svg.hashsalt": "inverse_fem",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.borderaxespad": 0.1,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.3,
    "axes.titley": 1.0,  # else every tick is measured to place the title
    "axes.axisbelow": True,
}


def styled() -> Any:
    """Return a context with Matplotlib's defaults and these settings, whatever the user's matplotlibrc says."""
    return style.context(_SETTINGS, after_reset=True)


def single_axes(height: float, solid: bool = False) -> tuple[Figure, Any]:
    """Return a figure and its axes. The margins are fixed, since fitting them takes as long as the drawing."""
    figure = Figure(figsize=(WIDTH, height), dpi=DOTS_PER_INCH)
    margins = {"left": 0.085, "right": 0.94, "bottom": 0.55 / height, "top": 1 - 0.35 / height}
    return figure, figure.subplots(gridspec_kw=margins, subplot_kw={"projection": "3d"} if solid else {})


def label_axes(axes: Any, names: list[str]) -> None:
    axes.set(**{f"{letter}label": shown(name)[1] for letter, name in zip("xyz", names, strict=False)})
