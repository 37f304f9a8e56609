"""Finds the cell that holds each point, also in curved cells and on the surface, and assigns it to one rank."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from inverse_fem.arrays import Array
from inverse_fem.geometry.domain import Domain
from inverse_fem.runtime.stack import MPI, basix

_CANDIDATES = (1, 4, 48)
_CHUNK = 100_000
_ON_SURFACE = 0.02
"""A point within this many cell sizes of a cell counts as inside it, as facets only approximate a curved wall."""


@dataclass(frozen=True)
class Located:
    """The rank that owns each point (-1 if outside the body), the indices of this rank's points, and their cells."""

    owner: Array
    mine: Array
    cells: Array


class Locator:
    """Locates points by testing the cells whose centres are nearest, which a k-d tree provides."""

    def __init__(self, domain: Domain) -> None:
        self._comm = domain.comm
        self._element = domain.mesh.ufl_domain().ufl_coordinate_element().basix_element
        self._points = domain.mesh.geometry.x[:, : len(domain.body.axes)]
        self._nodes = domain.mesh.geometry.dofmaps[0][: sum(map(len, domain.regions.values()))]  # no ghost cells
        self._middle = basix.geometry(self._element.cell_type).mean(axis=0)
        self._simplex = self._element.cell_type.name in ("interval", "triangle", "tetrahedron")

    @cached_property
    def _sizes(self) -> Array:
        return np.ptp(self._points[self._nodes], axis=1).max(axis=1)

    @cached_property
    def _tree(self) -> Any:
        return cKDTree(self._points[self._nodes].mean(axis=1), balanced_tree=False)

    def locate(self, points: Array) -> Located:
        """Find the owning rank and the cell of each point. Every rank must call this with the same points."""
        cells, gaps = np.zeros(len(points), dtype=int), np.full(len(points), np.inf)
        if len(points) and self._tree.n:
            for start in range(0, len(points), _CHUNK):
                part = slice(start, start + _CHUNK)
                self._search(points[part], cells[part], gaps[part])
        least = gaps.copy()
        self._comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
        owner = np.where((gaps == least) & (gaps < _ON_SURFACE), self._comm.rank, -1)
        self._comm.Allreduce(MPI.IN_PLACE, owner, MPI.MAX)
        mine = np.flatnonzero(owner == self._comm.rank)
        return Located(owner, mine, cells[mine])

    def reference(self, points: Array, cells: Array) -> Array:
        """Find the points' coordinates in the reference cell by Newton's method, extrapolating outside the cell."""
        nodes = self._points[self._nodes[cells]]
        reference = np.tile(self._middle, (len(points), 1))
        for _ in range(1 if self._simplex and self._element.degree == 1 else 6):
            table = self._element.tabulate(1, reference)[..., 0]
            miss = points - np.einsum("pn,pnx->px", table[0], nodes)
            if np.abs(miss).max(initial=0) < 1e-13 * np.abs(points).max(initial=0):
                break
            jacobian = np.einsum("rpn,pnx->pxr", table[1:], nodes)
            if points.shape[1] > len(self._middle):  # a shell: its nearest point
                miss, jacobian = np.einsum("pxr,px->pr", jacobian, miss), jacobian.swapaxes(1, 2) @ jacobian
            singular = np.abs(np.linalg.det(jacobian)) < 1e-300
            jacobian[singular] = np.eye(len(self._middle))
            reference = np.clip(reference + np.linalg.solve(jacobian, miss[..., None])[..., 0], -3, 4)
        return reference

    def _search(self, points: Array, cells: Array, gaps: Array) -> None:
        """Fill in the nearest cell of each point and its distance, trying more cells for points not yet found."""
        pending, tried = np.arange(len(points)), 0
        for count in _CANDIDATES:
            nearest: Any = self._tree.query(
                points[pending], list(range(tried + 1, count + 1)), distance_upper_bound=1.5 * self._sizes.max()
            )[1]
            for column in nearest.T:
                active = (column < self._tree.n) & (gaps[pending] > 0)
                if active.any():
                    which, candidates = pending[active], column[active]
                    gap = self._gap(points[which], candidates)
                    better = gap < gaps[which]
                    cells[which[better]], gaps[which[better]] = candidates[better], gap[better]
            pending, tried = pending[(gaps[pending] > 0) & (nearest[:, -1] < self._tree.n)], count

    def _gap(self, points: Array, cells: Array) -> Array:
        """Return the distance from each point to its cell, in units of that cell's size."""
        reference = np.clip(self.reference(points, cells), 0, 1)
        if self._simplex:
            reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
        shapes = self._element.tabulate(0, reference)[0, ..., 0]
        nearest = np.einsum("pn,pnx->px", shapes, self._points[self._nodes[cells]])
        gap = np.linalg.norm(points - nearest, axis=1) / self._sizes[cells]
        return np.where(gap < 1e-9, 0.0, gap)
