"""Sketches each built-in body, with the names of its surfaces in blue and its coordinates in black."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Arc, Circle, Ellipse, Polygon, Rectangle

from inverse_fem.results.charts.marks import BLUE
from inverse_fem.results.stills.style import styled
from scripts.manual.pictures import save

_SOLID: Any = {"facecolor": "#dfe3e8", "edgecolor": "#444", "linewidth": 1.1}
_HOLE: Any = _SOLID | {"facecolor": "white"}
_CENTRED: Any = {"ha": "center", "va": "center"}

type Point = tuple[float, float]


def _name(axes: Any, text: str, on: Point, at: Point) -> None:
    axes.annotate(text, on, at, color=BLUE, arrowprops={"arrowstyle": "-", "color": BLUE, "shrinkB": 0}, **_CENTRED)
    axes.plot(*on, ".", color=BLUE, markersize=5, zorder=5)


def _arrows(axes: Any, origin: Point, **tips: Point) -> None:
    for name, tip in tips.items():
        axes.annotate("", tip, origin, arrowprops={"arrowstyle": "-|>", "color": "black", "shrinkA": 0, "shrinkB": 0})
        way = np.subtract(tip, origin)
        axes.text(*tip + 0.13 * way / np.linalg.norm(way), name, style="italic", **_CENTRED)


def _ring(axes: Any, bore: float, inside: str, outside: str) -> None:
    axes.add_patch(Circle((0, 0), 1, **_SOLID))
    axes.add_patch(Circle((0, 0), bore, **_HOLE))
    _arrows(axes, (0, 0), x=(1.3, 0), y=(0, 1.2), r=(0.92, 0.92))
    axes.add_patch(Arc((0, 0), 2.2, 2.2, theta2=45))
    axes.text(1.25, 0.47, "phi", style="italic", fontsize=9, **_CENTRED)
    _name(axes, inside, (-0.6 * bore, -0.8 * bore), (-1.1, -1.1))
    _name(axes, outside, (-0.7, 0.714), (-1.15, 1.1))


def tube(axes: Any) -> None:
    _ring(axes, 0.68, "inner", "outer")


def fin(axes: Any) -> None:
    _ring(axes, 0.33, "base", "tip")
    _name(axes, "faces", (0.45, -0.55), (1.15, -1.1))


def finned_tube(axes: Any) -> None:
    corners = [(-0.6, -0.5), (1.1, -0.5), (1.1, -0.25), (-0.2, -0.25), (-0.2, 0.7), (-0.6, 0.7)]
    axes.add_patch(Polygon(corners, **_SOLID))
    _arrows(axes, (-1.4, -0.5), r=(-0.9, -0.5), z=(-1.4, 1.0))
    _name(axes, "inner", (-0.6, 0.3), (-0.9, 1.05))
    _name(axes, "outer", (-0.2, 0.3), (0.45, 0.5))
    _name(axes, "outer", (0.45, -0.25), (0.45, 0.5))
    _name(axes, "tip", (1.1, -0.37), (1.35, 0.1))
    axes.text(0, -0.85, "half a pitch, turned about z", fontsize=8, **_CENTRED)


def plate(axes: Any) -> None:
    axes.add_patch(Rectangle((-1, -0.7), 2, 1.4, **_SOLID))
    axes.add_patch(Circle((0.4, 0), 0.28, **_HOLE))
    _arrows(axes, (-1, -0.7), x=(1.3, -0.7), y=(-1, 1.05))
    _name(axes, "left", (-1, 0), (-1.35, 0.35))
    _name(axes, "right", (1, 0), (1.35, 0.4))
    _name(axes, "top", (-0.3, 0.7), (-0.3, 1.1))
    _name(axes, "bottom", (0, -0.7), (0, -1.1))
    _name(axes, "holes", (0.4, 0.28), (0.6, 1.1))
    axes.text(-0.43, 0, "front\n(back is\nbehind)", color=BLUE, fontsize=9, **_CENTRED)


def rod(axes: Any) -> None:
    axes.add_patch(Ellipse((0, -0.8), 1, 0.35, **_SOLID))
    axes.add_patch(Rectangle((-0.5, -0.8), 1, 1.5, **_SOLID | {"linewidth": 0}))
    axes.vlines([-0.5, 0.5], -0.8, 0.7, color="#444", linewidth=1.1)
    axes.add_patch(Ellipse((0, 0.7), 1, 0.35, **_SOLID))
    _arrows(axes, (0, -0.8), r=(1, -0.8), z=(0, 1.2))
    _name(axes, "side", (-0.5, 0), (-1.1, 0))
    _name(axes, "top", (0.25, 0.7), (1, 1))
    _name(axes, "bottom", (-0.25, -0.95), (-1, -1.2))


def sphere(axes: Any) -> None:
    axes.add_patch(Circle((0, 0), 0.9, **_SOLID))
    axes.add_patch(Arc((0, 0), 1.8, 0.55, theta1=180, theta2=360, color="#888"))
    _arrows(axes, (0, 0), r=(0.88, 0.88))
    _name(axes, "outer", (-0.63, 0.643), (-1.15, 1.05))


def pin(axes: Any) -> None:
    axes.add_patch(Rectangle((-1.3, -0.7), 0.25, 1.4, fill=False, hatch="///", edgecolor="#888", linewidth=0))
    axes.add_patch(Rectangle((-1.05, -0.17), 2, 0.34, **_SOLID))
    _arrows(axes, (-1.05, 0), x=(1.35, 0))
    _name(axes, "base", (-1.05, -0.1), (-0.55, -0.75))
    _name(axes, "side", (0, 0.17), (0, 0.7))
    _name(axes, "tip", (0.95, -0.1), (1.2, -0.7))


def wall(axes: Any) -> None:
    axes.add_patch(Rectangle((-0.45, -1), 0.9, 2, **_SOLID | {"linewidth": 0}))
    axes.vlines([-0.45, 0.45], -1, 1, color="#444", linewidth=1.1)
    _arrows(axes, (-0.45, -0.4), x=(1, -0.4))
    _name(axes, "front", (-0.45, 0.4), (-1.1, 0.6))
    _name(axes, "back", (0.45, 0.4), (1.1, 0.6))


SKETCHES = (tube, fin, finned_tube, plate, rod, sphere, pin, wall)


def draw(path: Path) -> None:
    with styled():
        figure = Figure((9.5, 5), layout="constrained")
        for axes, sketch in zip(figure.subplots(2, 4).flat, SKETCHES, strict=True):
            sketch(axes)
            axes.set(xlim=(-1.6, 1.6), ylim=(-1.4, 1.45), aspect="equal")
            axes.set_title(f'kind = "{sketch.__name__}"', family="monospace")
            axes.set_axis_off()
        save(figure, path)
