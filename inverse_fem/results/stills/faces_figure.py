"""Draws the boundary of a user's geometry, with each face's number on it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from inverse_fem.arrays import Array
from inverse_fem.results.stills.style import label_axes, single_axes

# From alternate corners of a cube: every flat face is turned towards one of these.
_VIEWS = np.array([[1, -1.3, 1], [-1, 1.3, 1], [1, 1.3, -1], [-1, -1.3, -1]])
_MOST_LABELS, _TRIES = 200, 40
_MOST_POLYGONS = 50_000
_LABEL_GAP = 0.1
_LABEL: Any = {"ha": "center", "va": "center", "fontsize": 9, "zorder": 5}


def faces_figure(drawn: Mapping[str, Array]) -> Figure:
    facets, numbers = drawn["facets"] * 1e3, drawn["numbers"]
    colours = colormaps["tab20"](np.unique(numbers, return_inverse=True)[1] * 7 % 20)
    if facets.shape[2] == 2:
        figure, axes = single_axes(height=4.6)
        axes.add_collection(LineCollection(list(facets), colors=colours, linewidths=3))
        _label(axes, facets.mean(axis=1), numbers, colours, lambda _: True)
        label_axes(axes, drawn["axes"].tolist())
        axes.set(aspect="equal", title="face numbers")
        axes.autoscale()
        return figure
    figure = Figure(figsize=(9.5, 8), dpi=110)
    figure.suptitle("face numbers, from four sides", fontsize=10)
    grid = figure.subplots(2, 2, gridspec_kw={"left": 0.02, "right": 0.98, "bottom": 0.02, "top": 0.94, "wspace": 0.05})
    for axes, view in zip(grid.flat, _VIEWS, strict=True):
        _solid(axes, view / np.linalg.norm(view), facets, numbers, colours)
    return figure


def _solid(axes: Any, view: Array, facets: Array, numbers: Array, colours: Array) -> None:
    right = np.cross([0, 0, 1], view) / np.hypot(*view[:2])
    turn = np.array([right, np.cross(view, right), view]).T
    seen = facets @ turn
    middles = seen.mean(axis=1)
    if seen.shape[1] == 2:  # the edges of a shell
        axes.add_collection(LineCollection(list(seen[..., :2]), colors=colours, linewidths=3))
        _label(axes, middles[:, :2], numbers, colours, lambda _: True)
    else:
        normals = np.cross(seen[:, 1] - seen[:, 0], seen[:, 2] - seen[:, 0])
        light = 0.55 + 0.45 * np.abs(normals[:, 2:]) / np.linalg.norm(normals, axis=1, keepdims=True)
        order, shaded = np.argsort(middles[:, 2]), colours[:, :3] * light
        if len(order) < _MOST_POLYGONS:
            colour = shaded[order]
            axes.add_collection(
                PolyCollection(seen[order, :, :2], facecolors=colour, edgecolors=colour, linewidths=0.3)
            )
        else:
            order = order[:: len(order) // _MOST_POLYGONS]
            axes.scatter(*middles[order, :2].T, c=shaded[order], s=20, linewidths=0)
        _label(axes, middles[:, :2], numbers, colours, _visibility_test(seen, middles))
    corner, length = seen.min(axis=(0, 1))[:2], 0.12 * np.ptp(seen[..., :2], axis=(0, 1)).max()
    for name, direction in zip("xyz", turn[:, :2] * length, strict=True):
        axes.plot(*np.transpose([corner, corner + direction]), color="black", linewidth=0.8)
        axes.text(*corner + 1.25 * direction, name, **_LABEL)
    axes.set_aspect("equal")
    axes.autoscale()
    axes.set_axis_off()


def _visibility_test(seen: Array, middles: Array) -> Callable[[int], bool]:
    """Return a function that tells whether a facet's middle is visible, with no nearer facet over it."""
    from scipy.spatial import cKDTree  # slow to load, and the process that draws a report needs no SciPy

    tree, reach = cKDTree(middles[:, :2]), np.linalg.norm(seen - middles[:, None], axis=2).max()

    def in_sight(facet: int) -> bool:
        near = np.array(tree.query_ball_point(middles[facet, :2], reach))
        to_corners = seen[near[middles[near, 2] > middles[facet, 2]], :, :2] - middles[facet, :2]
        following = np.roll(to_corners, 1, axis=1)
        sides = to_corners[..., 0] * following[..., 1] - to_corners[..., 1] * following[..., 0]
        return not np.any((sides >= 0).all(axis=1) | (sides <= 0).all(axis=1))

    return in_sight


def _label(axes: Any, middles: Array, numbers: Array, colours: Array, in_sight: Callable[[int], bool]) -> None:
    """Label each face near its centre, in sight and clear of other labels. Small faces go first, having less room."""
    faces, gap = np.unique(numbers)[:_MOST_LABELS], _LABEL_GAP * np.ptp(middles, axis=0).max()
    placed = np.full((1, 2), np.inf)
    for own in sorted((np.flatnonzero(numbers == face) for face in faces), key=lambda own: middles[own].var(0).sum()):
        own = own[np.argsort(np.linalg.norm(middles[own] - middles[own].mean(axis=0), axis=1))]
        own = own[np.argsort(np.linalg.norm(middles[own, None] - placed, axis=2).min(axis=1) < gap, kind="stable")]
        if (facet := next(filter(in_sight, own[:: len(own) // _TRIES + 1]), None)) is not None:
            box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": colours[facet]}
            axes.text(*middles[facet], str(numbers[facet]), bbox=box, **_LABEL)
            placed = np.vstack([placed, middles[facet]])
