"""Draws an estimate in the form that suits its geometry."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from inverse_fem.arrays import Array
from inverse_fem.results.estimates import Estimate, with_both_systems
from inverse_fem.results.result import Result
from inverse_fem.results.style import BLUE, panels, pretty, shown

_SLIDER_FRAMES = 11


def estimate_figure(result: Result, estimate: Estimate) -> Figure:
    """One still picture; a map that changes in time is shown half way through the run."""
    grid = estimate._grid
    if len(grid.axes) == 1:
        figure, (axes,) = panels()
        _profile(axes, estimate, grid.axes[0].name, grid.axes[0].knots, estimate.value, estimate.low, estimate.high)
        axes.legend()
        return figure
    if len(grid.space) == 1:
        return _space_and_time(estimate)
    return _at_instant(result, estimate, grid.history.stop / 2 if grid.history else None)


def slider_frames(result: Result, estimate: Estimate) -> Iterator[tuple[float, Figure]]:
    if (history := estimate._grid.history) and estimate._grid.space:
        for time in np.linspace(history.start, history.stop, min(_SLIDER_FRAMES, history.count)):
            yield float(time), _at_instant(result, estimate, float(time))


def _label(estimate: Estimate) -> str:
    return f"{estimate.name} [{pretty(estimate.unit)}]"


def _limits(estimate: Estimate) -> dict[str, float]:
    low, high = np.percentile(estimate.value[estimate._inside], [0.1, 99.9])
    return {"vmin": low, "vmax": high}


def _profile(
    axes: Any, estimate: Estimate, name: str, at: Array, value: Array, low: Array, high: Array, **style: Any
) -> None:
    factor, label = shown(name) if name != "s" else (1e3, "distance along the surface [mm]")
    colour = style.get("color", BLUE)
    axes.fill_between(
        at * factor, low, high, color=colour, alpha=0.22, linewidth=0, label=None if style else "95 % band"
    )
    axes.plot(at * factor, value, **({"color": BLUE, "label": "estimate"} | style))
    axes.set(xlabel=label, ylabel=_label(estimate), xlim=(at[0] * factor, at[-1] * factor))
    axes.grid(alpha=0.25)
    least, most = estimate.value[estimate._inside].min(), estimate.value[estimate._inside].max()
    if estimate._link.logarithmic and most > 50 * least > 0:
        axes.set(yscale="log", ylim=(max(least / 2, most * 1e-5), 2 * most))
        axes.yaxis.set_major_formatter("{x:g}")
    elif high.max() - low.min() > 6 * (most - least) > 6 * np.median(high - low):
        axes.set_ylim(least - (most - least) / 2, most + (most - least) / 2)


def _space_and_time(estimate: Estimate) -> Figure:
    space, history = estimate._grid.axes
    figure, (left, right) = panels(2)
    factor, label = shown(space.name)
    image = left.pcolormesh(space.knots * factor, history.knots, estimate.value.T, shading="gouraud", rasterized=True)
    left.set(xlabel=label, ylabel="t [s]")
    figure.colorbar(image, ax=left).ax.set_title(pretty(estimate.unit))
    left.set_title(estimate.name)
    for part, colour in zip((0.15, 0.5, 0.9), colormaps["plasma"]([0.05, 0.45, 0.75]), strict=True):
        knot = round(part * (history.count - 1))
        columns = (values[:, knot] for values in (estimate.value, estimate.low, estimate.high))
        _profile(
            right, estimate, space.name, space.knots, *columns, color=colour, label=f"t = {history.knots[knot]:.3g} s"
        )
    right.set_title("with 95 % bands")
    right.legend()
    return figure


def _at_instant(result: Result, estimate: Estimate, time: float | None) -> Figure:
    grid, names = estimate._grid, result.summary["model"]["axes"]
    when = {} if time is None else {"t": np.array(time)}
    title = "" if time is None else f" at t = {time:.3g} s"
    on_points = dict(zip(names, estimate._points.T, strict=False))
    if len(grid.space) == 1 or (len(names) == 2 and len(estimate._points) and not estimate.name.endswith("source")):
        figure, (axes,) = panels()
        if len(grid.space) == 1:
            name, at = grid.space[0].name, grid.space[0].knots
            values = estimate._at({name: at} | when)
        else:
            name, at = "s", np.r_[0, np.cumsum(np.linalg.norm(np.diff(estimate._points, axis=0), axis=1))]
            values = estimate._at(with_both_systems(on_points, False) | when)
            start, end = (
                ", ".join(f"{n} = {x * 1e3:.3g}" for n, x in zip(names, estimate._points[i], strict=True))
                for i in (0, -1)
            )
            title += f" from {start} mm to {end} mm"
        _profile(axes, estimate, name, at, *values)
        axes.set_title(estimate.name + title)
        if time is not None:
            axes.set_ylim(
                *np.percentile([estimate.low[estimate._inside], estimate.high[estimate._inside]], [0.2, 99.8])
            )
        axes.legend()
        return figure
    if len(names) == 3 and len(grid.space) == 2 and np.ptp(estimate._points, axis=0).min() < 1e-9:
        # A flat face of a solid is drawn as a map of its own.
        names, on_points = (
            [name for name, span in zip(names, np.ptp(estimate._points, axis=0), strict=True) if span >= 1e-9],
            {},
        )
    solid = len(names) == 3
    figure, pair = panels(2, height=4.2, **({"projection": "3d"} if solid else {}))
    space = np.meshgrid(*(np.r_[axis.knots, [axis.stop] * axis.periodic] for axis in grid.space), indexing="ij")
    at = with_both_systems(
        on_points or {axis.name: knots for axis, knots in zip(grid.space, space, strict=True)}, False
    )
    value, low, high = estimate._at(at | when)
    half = (estimate.high - estimate.low)[estimate._inside] / 2
    drawn = (
        (value, estimate.name + title, "viridis", _limits(estimate)),
        ((high - low) / 2, "half-width of the 95 % band", "magma", {"vmin": 0, "vmax": np.percentile(half, 99)}),
    )
    for axes, (values, heading, colours, limits) in zip(pair, drawn, strict=True):
        places = [at[name] * 1e3 for name in names]
        if on_points:
            image = axes.scatter(*places, c=values, s=7, cmap=colours, rasterized=True, linewidths=0, **limits)
        else:
            inside = estimate._inside[..., 0] if grid.history else estimate._inside
            inside = np.pad(inside, [(0, int(axis.periodic)) for axis in grid.space], mode="wrap")
            shading = "gouraud" if grid.space[0].name in ("r", "phi") else "nearest"
            image = axes.pcolormesh(
                *places, np.where(inside, values, np.nan), shading=shading, cmap=colours, rasterized=True, **limits
            )
            if result._details["outline"].shape[2] == 2:
                axes.add_collection(
                    LineCollection(list(result._details["outline"] * 1e3), colors="black", linewidths=0.7)
                )
        axes.set(
            title=heading,
            aspect="equal",
            **{f"{letter}label": shown(name)[1] for letter, name in zip("xyz", names, strict=False)},
        )
        axes.locator_params(nbins=3 if solid else 6)
        figure.colorbar(image, ax=axes, shrink=0.75, pad=0.16 if solid else 0.05).ax.set_title(pretty(estimate.unit))
    return figure
