"""Chooses the positions of a wall's nodes through its thickness.

With nodal quadrature, the discrete wall is a ladder network of heat capacities and resistances. The cell sizes, and the
fraction of each cell that is lumped at its first node, can be fitted to the exact wall's frequency response at its
faces. The error at the faces then falls exponentially with the number of nodes, as it does for the "optimal grids" of
finite differences.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inverse_fem.arrays import Array

_MOST_CELLS = 24
_SAMPLES = 10
_FINEST_GROWTH = 0.02
"""The relative growth from cell to cell of the very fine grid that serves as the exact wall."""
_IMPOSED_BIOT = 100.0
"""The Biot number by which an imposed temperature is approximated."""


class Slab(NamedTuple):
    """One layer of a wall: its thickness, its conductivity k, and its volumetric heat capacity rho c."""

    thickness: float
    conductivity: float
    capacity: float


class Face(NamedTuple):
    """The role of a face: heat crosses it (`driven`), it is measured (`watched`), or its T is imposed (`held`)."""

    driven: bool
    watched: bool
    held: bool


class DepthGrid(NamedTuple):
    """For each cell through the wall: its layer, its thickness, and the fraction of it lumped at its first node."""

    layers: Array
    sizes: Array
    shares: Array


@dataclass(frozen=True)
class Wall:
    """A layered wall, with the range of responses that its grid must reproduce.

    `rates` (1/s) and `wavenumbers` (1/m, along the wall) each hold the least and the greatest value that matters.
    `taper` is the ratio of the second face's area to the first's.
    """

    slabs: Sequence[Slab]
    faces: tuple[Face, Face]
    taper: float
    rates: tuple[float, float]
    wavenumbers: tuple[float, float]

    def graded(self, growth: float) -> DepthGrid:
        """Return a grid whose cells grow by the fraction `growth` each, away from the driven and measured faces."""
        along, density = self._density()
        return self._equidistributed(np.ceil(np.trapezoid(density, along) / growth).astype(int))

    def fitted(self, tolerance: float) -> DepthGrid:
        """Return the grid with the fewest cells whose response at the faces is within a relative `tolerance`."""
        from scipy.optimize import least_squares

        exact = self._responses(self.graded(_FINEST_GROWTH))
        weights = self._weights(np.abs(exact))
        along, density = self._density()
        needs, counts = np.trapezoid(density, along), np.ones(len(self.slabs), dtype=int)

        def errors(vector: Array) -> Array:
            misses = (self._responses(self._perturbed(start, vector)) - exact) * weights / tolerance
            # The last entries are a Tikhonov penalty, for cells that have no effect on the faces.
            return np.concatenate([misses.view(float).reshape(*vector.shape[:-1], -1), 0.1 * vector], axis=-1)

        def slopes(vector: Array) -> Array:
            return (errors(vector + 1e-6 * np.eye(len(vector))) - errors(vector)).T / 1e-6

        while True:
            start = self._equidistributed(counts)
            found = least_squares(errors, np.zeros(2 * counts.sum()), slopes, method="lm", ftol=1e-3, max_nfev=40)
            if np.abs(found.fun[: -len(found.x)]).max() < 1 or counts.sum() >= _MOST_CELLS:
                return self._perturbed(start, found.x)
            counts[np.argmax(needs / counts)] += 1

    def _density(self) -> tuple[Array, Array]:
        """Return sample depths within each layer, and the number of cells wanted per metre at each of them."""
        thickness, conductivity, capacity = np.array(self.slabs).T[..., None]
        along = thickness * (1 - np.cos(np.linspace(0, np.pi, 400))) / 2
        decay = np.sqrt(self.rates[1] * capacity / conductivity + self.wavenumbers[1] ** 2)
        # Depth is measured in decay lengths of the fastest thermal wave.
        reach = decay * along + np.cumsum(decay * thickness, axis=0) - decay * thickness
        density = np.full(along.shape, (0.5 + abs(math.log(self.taper))) / thickness.sum())
        for face, away in zip(self.faces, (reach, reach.max() - reach), strict=True):
            density += (1.0 if face.watched else 0.15 * face.driven) * decay / (1 + away)
        return along, density

    def _equidistributed(self, counts: Array) -> DepthGrid:
        """Divide each layer into its count of cells, so that each cell holds an equal integral of the density."""
        sizes = []
        for count, along, density in zip(counts, *self._density(), strict=True):
            cells = np.r_[0, np.cumsum(np.diff(along) * (density[1:] + density[:-1]))]
            sizes.append(np.diff(np.interp(np.linspace(0, cells[-1], count + 1), cells, along)))
        return DepthGrid(np.repeat(np.arange(len(counts)), counts), np.concatenate(sizes), np.full(counts.sum(), 0.5))

    def _perturbed(self, start: DepthGrid, vector: Array) -> DepthGrid:
        """Change a grid's cell sizes and lumping fractions by unbounded variables, keeping each layer's thickness."""
        stretch, lean = np.split(vector, 2, axis=-1)
        sizes, together = start.sizes * np.exp(3 * np.tanh(stretch / 3)), start.layers[:, None] == start.layers
        return DepthGrid(start.layers, sizes * (start.sizes @ together) / (sizes @ together), 0.5 + 0.4 * np.tanh(lean))

    def _responses(self, grid: DepthGrid) -> Array:
        """Return the ladder's thermal impedances, T / q, for each sampled frequency and wavenumber.

        The three rows are the first face's own impedance, the transfer impedance, and the second face's own impedance.
        """
        thickness, conductivity, capacity = np.array(self.slabs).T
        # Samples lie along the Bromwich line of the inverse Laplace transform, then at rising wavenumbers.
        swings = np.geomspace(self.rates[0] / 2, self.rates[1], _SAMPLES) if self.rates[1] else np.empty(0)
        rates = self.rates[0] + 1j * np.r_[swings, np.zeros(_SAMPLES)]
        squares = np.r_[np.zeros(len(rates) - _SAMPLES), np.geomspace(*self.wavenumbers, _SAMPLES) ** 2]
        sizes, shares = grid.sizes[..., None, :], grid.shares[..., None, :]
        far = 1 + (self.taper - 1) * np.cumsum(sizes, axis=-1) / thickness.sum()
        first, second = shares * (far - (self.taper - 1) * sizes / thickness.sum()), (1 - shares) * far
        links = conductivity[grid.layers] * (first + second) / sizes
        sinks = sizes * (np.outer(rates, capacity) + np.outer(squares, conductivity))[:, grid.layers]
        nodes = np.zeros((*sinks.shape[:-1], len(grid.layers) + 1), dtype=complex)
        nodes[..., :-1] += first * sinks
        nodes[..., 1:] += second * sinks
        nodes[..., [0, -1]] += (
            _IMPOSED_BIOT / np.sum(thickness / conductivity) * np.array([face.held for face in self.faces])
        )
        (own, across), (other, _) = (
            _ladder_impedances(nodes[..., ::-1], links[..., ::-1]),
            _ladder_impedances(nodes, links),
        )
        return np.stack([own, across, other], axis=-2)

    def _weights(self, sizes: Array) -> Array:
        """Weight each impedance's error by the geometric mean of its own magnitude and the largest of its row."""
        largest = sizes.max(axis=1)
        own = largest[[0, 2]]
        passed = np.clip(sizes[1] / np.sqrt(sizes[0] * sizes[2]), 0.01, 1)
        first, second = (np.maximum(face.watched, face.driven * passed) for face in self.faces)
        scales = np.sqrt(sizes * largest[:, None])
        scales[1] = np.maximum(scales[1], 0.2 * math.sqrt(own.prod()))
        across = any(a.driven and b.watched for a, b in (self.faces, self.faces[::-1]))
        return np.array(np.broadcast_arrays(first, across, second)) / scales


def _ladder_impedances(nodes: Array, links: Array) -> tuple[Array, Array]:
    """Return the temperatures of a ladder's last and first nodes when unit heat enters the last node."""
    admittance, passed = nodes[..., 0], np.ones(1)
    for cell in range(links.shape[-1]):
        part = links[..., cell] / (links[..., cell] + admittance)
        admittance, passed = nodes[..., cell + 1] + admittance * part, passed * part
    return 1 / admittance, passed / admittance
