"""The values that an inversion moves, on which a model and its inversion agree.

A `Control` describes one: its grid, its link and the nodes on which it acts. It holds no values.
"""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from inverse_fem.arrays import Array, Nodal
from inverse_fem.grid import Grid, corners
from inverse_fem.links import Link

type Levels = dict[str, Array]
"""A direction of change, as an array of levels for each control's key."""


class Control:
    """An unknown whose levels lie on its own grid, are interpolated to the nodes, and pass through its link.

    Coefficients are (this rank's `knots` in space) x (knots in history), where history is time or temperature.
    Levels are (knots in history) x (nodes), with a single column if the unknown is uniform in space.

    A control is `local` if at each instant it acts only through its own values then, as a load or a boundary value
    does. An initial value is not, and nor is a property that is integrated over T.
    """

    def __init__(self, key: str, grid: Grid, link: Link, nodes: Mapping[str, Array], local: bool = True) -> None:
        self.key, self.grid, self.link, self.nodes, self.local = key, grid, link, nodes, local
        self._history = grid.history
        self._in_time = self._history is not None and self._history.name == "t"
        self.varies_with_temperature = self._history is not None and not self._in_time
        self.knots, self.spread = _interpolation(grid, nodes)
        self._by_node = np.arange(self.spread.shape[0]) if grid.space and self.varies_with_temperature else 0

    def changed(self, grid: Grid | None = None, link: Link | None = None) -> "Control":
        """Returns a control for the same value and nodes, on another grid or with another link."""
        other = copy.copy(self)
        Control.__init__(other, self.key, grid or self.grid, link or self.link, self.nodes, self.local)
        return other

    def zeros(self) -> Array:
        """Returns levels that are zero everywhere."""
        return np.zeros((self.grid.depth, self.spread.shape[0]))

    def levels(self, on_grid: Array) -> Array:
        """Returns the levels at the nodes, given those at every knot of the grid."""
        return self.to_nodes(on_grid.reshape(-1, self.grid.depth)[self.knots])

    def on_grid(self, coefficients: Array) -> Array:
        """Returns coefficients as an array over the whole grid, with zeros at the knots that are not this rank's."""
        whole = np.zeros((self.grid.size // self.grid.depth, self.grid.depth))
        whole[self.knots] = coefficients
        return whole

    def to_nodes(self, coefficients: Array) -> Array:
        """Interpolates coefficients in space, which gives levels."""
        levels = np.empty((self.grid.depth, self.spread.shape[0]))
        for row, column in zip(levels, coefficients.T, strict=True) if self.grid.space else ():
            row[:] = self.spread @ column
        return levels if self.grid.space else coefficients.T.copy()

    def to_knots(self, levels: Array) -> Array:
        """Applies the transpose of `to_nodes`."""
        gather = self.spread.T
        return np.stack([gather @ row for row in levels], axis=1) if self.grid.space else levels.T

    def stencil(self, time: Nodal, temperature: Array) -> tuple[tuple[int | Array, Nodal], ...]:
        """Returns the knots in history that act at this time or temperature, each with its weight."""
        if self._history is None:
            return ((0, 1.0),)
        if self._in_time and isinstance(time, float):
            position = min(max((time - self._history.start) / self._history.spacing, 0), self._history.count - 1)
            knot = min(int(position), self._history.count - 2)
            return (knot, knot + 1 - position), (knot + 1, position - knot)
        lower, upper, fraction = self._history.bracket(time if self._in_time else temperature)
        if self._in_time and lower.ndim:
            lower, upper = lower[:, 0], upper[:, 0]
        return (lower, 1 - fraction), (upper, fraction)

    def blend(self, levels: Array, time: Nodal, temperature: Array) -> Array:
        """Interpolates levels in history, which gives one level at each node."""
        if self._history is None:
            return levels[0]
        (lower, low), (upper, high) = self.stencil(time, temperature)
        return low * levels[self.index(lower)] + high * levels[self.index(upper)]

    def index(self, knots: int | Array) -> Any:
        """Returns the index into the levels for knots in history. In T, each node is at a knot of its own."""
        return knots if self._in_time else (knots, self._by_node)

    def unblend(self, load: Array, levels: Array, time: Nodal, temperature: Array) -> None:
        """Adds the transpose of `blend`, applied to a load on the nodes, to `levels`."""
        if not (self.grid.space or (self._history and not self._in_time)):
            load = load.sum(axis=-1, keepdims=True)
        for knot, weight in self.stencil(time, temperature):
            if isinstance(knot, int):
                levels[knot] += weight * (load if load.ndim == 1 else load.sum(axis=0))
            else:
                np.add.at(levels, self.index(knot), weight * load)


class Gradient(dict[str, Array]):
    """A derivative with respect to the levels of each control, which the adjoint problem adds up."""

    def of(self, control: Control) -> Array:
        """Returns the control's own array, which is zero until something is added to it."""
        if control.key not in self:
            self[control.key] = control.zeros()
        return self[control.key]


def _interpolation(grid: Grid, nodes: Mapping[str, Array]) -> tuple[Array, sparse.csr_array]:
    """Returns the knots that lie beside any of the nodes, and the matrix from those knots to the nodes."""
    if not grid.space:
        return np.zeros(1, dtype=int), sparse.csr_array(np.ones((1, 1)))
    indices, weights = (np.stack(part, axis=1) for part in zip(*corners(grid.space, nodes), strict=True))
    knots, columns = np.unique(indices, return_inverse=True)
    starts = np.arange(0, indices.size + 1, indices.shape[1], dtype=np.int32)
    shape = len(indices), len(knots)
    return knots, sparse.csr_array((weights.ravel(), columns.ravel().astype(np.int32), starts), shape=shape)
