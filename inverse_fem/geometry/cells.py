"""A mesh held as plain arrays on one rank, before it is distributed, and its extraction from Gmsh."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from inverse_fem.arrays import Array
from inverse_fem.errors import InputError, RunError
from inverse_fem.geometry.cell_types import CELL_TYPES, spans
from inverse_fem.runtime.signals import keeping_signal_handlers
from inverse_fem.runtime.stack import dolfinx

GMSH_TYPES = dict(zip((15, 1, 8, 2, 9, 3, 16, 10, 4, 11, 5, 17, 12, 6, 18, 13, 7, 19, 14), CELL_TYPES, strict=True))


@dataclass(frozen=True)
class Group:
    """The elements of one type in one named group. Each row of `nodes` is an element, in VTK's node order."""

    name: str
    cell_type: str
    nodes: Array

    @property
    def dimension(self) -> int:
        return CELL_TYPES[self.cell_type][2]

    @property
    def corners(self) -> Array:
        """The vertex nodes of each element, without its mid-side nodes."""
        return self.nodes[:, : CELL_TYPES[self.cell_type][3]]

    @property
    def vertices(self) -> Array:
        """The vertex nodes of each element in ascending order, so that two copies of a facet compare equal."""
        return np.sort(self.corners, axis=1)

    def only(self, rows: Array, name: str | None = None) -> "Group":
        """Return the group of the selected elements, under a new name if one is given."""
        return Group(self.name if name is None else name, self.cell_type, self.nodes[rows])


@dataclass(frozen=True)
class Cells:
    """The coordinates of a mesh's nodes, with its groups of cells and of boundary facets."""

    points: Array
    groups: tuple[Group, ...]
    warnings: tuple[str, ...] = ()
    """What the user should know about the file that the cells came from."""

    @property
    def dimension(self) -> int:
        return max(group.dimension for group in self.groups)

    def of_dimension(self, dimension: int) -> list[Group]:
        return [group for group in self.groups if group.dimension == dimension]


def row_keys(rows: Array) -> Array:
    """Hash each row of node numbers to one integer, whatever their order, by summing SplitMix64 hashes."""
    mixed = (rows.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed.sum(axis=1)


def keys_of(groups: Iterable[Group]) -> Array:
    """Return the hash of every element of the groups, as `row_keys` computes it from the vertices."""
    return np.concatenate([np.empty(0, np.uint64), *(row_keys(group.corners) for group in groups)])


def components(count: int, pairs: Array) -> Array:
    """Label each of `count` items by its connected component. Each column of `pairs` links two items."""
    links = sparse.coo_array((np.ones(pairs.shape[1], dtype=bool), tuple(pairs)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def dolfinx_order(group: Group) -> Array:
    """Return the group's nodes, permuted from VTK's order to DOLFINx's."""
    cell = dolfinx.mesh.to_type(CELL_TYPES[group.cell_type][0])
    return group.nodes[:, dolfinx.io.utils.cell_perm_vtk(cell, group.nodes.shape[1])]


@contextmanager
def gmsh_session() -> Iterator[Any]:
    """Start a silent Gmsh session that leaves the process's signal handlers as they were, and end it on exit."""
    try:
        import gmsh
    except OSError as error:
        raise RunError(
            f"Gmsh cannot be loaded ({error}). It needs libGLU and X libraries. On Debian or Ubuntu: "
            "sudo apt-get install libglu1-mesa libgl1 libxcursor1 libxinerama1 libxft2 libxrender1 libgomp1"
        ) from None
    with keeping_signal_handlers():
        gmsh.initialize([], readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh
    finally:
        with keeping_signal_handlers():
            gmsh.finalize()


def cells_from_gmsh(gmsh: Any, named: Iterable[tuple[str, int, int]] | None = None) -> Cells:
    """Extract the current Gmsh mesh: the entities `named` as (name, dimension, tag), or else the physical groups."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    by_tag = np.argsort(tags)
    groups = []
    for name, dimension, entity in physical_entities(gmsh) if named is None else named:
        for number, elements, nodes in zip(*gmsh.model.mesh.getElements(dimension, entity), strict=True):
            if number not in GMSH_TYPES:
                raise unsupported(gmsh.model.mesh.getElementProperties(number)[0])
            rows, cell_type = np.searchsorted(tags, nodes, sorter=by_tag).reshape(len(elements), -1), GMSH_TYPES[number]
            in_vtk_order = [spans(cell_type, gmsh=True).index(span) for span in spans(cell_type)[: rows.shape[1]]]
            groups.append(Group(name, cell_type, rows[:, in_vtk_order]))
    return Cells(coordinates.reshape(-1, 3)[by_tag], tuple(groups))


def physical_entities(gmsh: Any) -> list[tuple[str, int, int]]:
    """Return the (name, dimension, tag) of every entity that belongs to a Gmsh physical group."""
    return [
        (gmsh.model.getPhysicalName(dimension, tag) or str(tag), dimension, entity)
        for dimension, tag in gmsh.model.getPhysicalGroups()
        for entity in gmsh.model.getEntitiesForPhysicalGroup(dimension, tag)
    ]


def unsupported(cell_type: str) -> InputError:
    return InputError(f"cells of type '{cell_type}' are not supported. Mesh with cells of order 1 or 2.")
