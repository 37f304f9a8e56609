"""Averages a map across each of its two coordinates in turn, to give curves along the other."""

from typing import NamedTuple

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.grid import Axis, Grid, time_weights
from inverse_fem.results.gridded import Gridded, with_both_systems


class SpanAverage(NamedTuple):
    """`values` holds the mean at each knot, and then the means of the bands' ends. `across` is what was averaged."""

    knots: Array
    values: list[Array]
    across: str


def span_averages(estimate: Gridded) -> dict[str, SpanAverage]:
    """Return the means along each coordinate of a map, by area and over the run; nothing for any other estimate.

    The mean of the local bands is the band of the mean if the errors across the span go together, and else is wider.
    """
    grid = estimate._grid
    if len(grid.space) != 2 or "T" in estimate.coordinates:
        return {}
    weights, arrays = 1.0 * estimate._inside, estimate._with_bands()
    if polar := _polar_grid(estimate):
        grid, weights = polar, np.ones(polar.shape)
        arrays = estimate._with_bands(with_both_systems(polar.coordinates(), mirrored=False))
    for number, axis in enumerate(grid.axes):
        weights = weights * np.expand_dims(_weights(axis), tuple(n for n in range(len(grid.axes)) if n != number))
    found = {}
    for number, axis in enumerate(grid.space):
        others = tuple(n for n in range(len(grid.axes)) if n != number)
        whole = weights.sum(axis=others)
        sums = (np.where(weights > 0, weights * values, 0).sum(axis=others) for values in arrays)
        means, across = [s[whole > 0] / whole[whole > 0] for s in sums], " and ".join(grid.axes[n].name for n in others)
        found[axis.name] = SpanAverage(axis.knots[whole > 0], means, across)
    return found


def _polar_grid(estimate: Gridded) -> Grid | None:
    """Return a grid in r and phi for a map in x and y of an annular fin, whose spans are its radii and its circles."""
    body, grid = estimate._run.summary.get("case", {}).get("geometry", {}), estimate._grid
    if body.get("kind") != "fin" or {axis.name for axis in grid.space} != {"x", "y"}:
        return None
    angle = Axis("phi", 0, 180, 91) if body["symmetry"] == "half" else Axis("phi", 0, 360, 180, periodic=True)
    return Grid((angle, Axis("r", body["inner_radius"], body["outer_radius"], 41), *grid.axes[2:]))


def _weights(axis: Axis) -> Array:
    weights = np.ones(axis.count) if axis.periodic else time_weights(axis.knots)
    return weights * axis.knots if axis.name == "r" else weights
