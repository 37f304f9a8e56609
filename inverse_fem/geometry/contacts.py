"""Duplicates the nodes between regions that have a contact resistance, so that the temperature can jump there."""

import itertools
from collections.abc import Mapping

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.errors import InputError, suggest
from inverse_fem.geometry.cell_types import FACET_CELLS, facets_of, type_of
from inverse_fem.geometry.cells import Cells, Group, components, row_keys


def side_name(contact: str, side: int) -> str:
    """Name the group of a contact's facets on its first (0) or second (1) region, in a way that no mesh file can."""
    return f"\0{side}{contact}"


def cut_open(cells: Cells, contacts: Mapping[str, tuple[str, str]]) -> Cells:
    """Give each side of each contact its own nodes, except where a third region is bonded to both sides."""
    bulk, count = cells.of_dimension(cells.dimension), len(cells.points)
    regions = list(dict.fromkeys(group.name for group in bulk))
    for name, region in ((name, region) for name, pair in contacts.items() for region in pair if region not in regions):
        raise InputError(f"contact.{name}.between: the geometry has no region '{region}'. {suggest(region, regions)}")
    nodes = {name: np.unique(np.concatenate([g.nodes.ravel() for g in bulk if g.name == name])) for name in regions}
    start = {name: number * count for number, name in enumerate(regions)}
    bonds = [np.empty((2, 0), dtype=int)]
    for pair in itertools.combinations(regions, 2):
        if set(pair) not in map(set, contacts.values()):
            bonds.append(np.intersect1d(nodes[pair[0]], nodes[pair[1]]) + np.array([[start[name]] for name in pair]))
    labels = components(len(regions) * count, np.hstack(bonds))
    points = np.empty((labels.max() + 1, cells.points.shape[1]))
    points[labels] = np.tile(cells.points, (len(regions), 1))
    facets = {name: np.concatenate([_facets(g) for g in bulk if g.name == name]) for name in regions}

    def within(region: str, name: str, vertices: Array) -> Group:
        return Group(name, type_of(FACET_CELLS[vertices.shape[1]], 1), labels[start[region] + vertices])

    groups = [Group(group.name, group.cell_type, labels[start[group.name] + group.nodes]) for group in bulk]
    for group, region in itertools.product(cells.of_dimension(cells.dimension - 1), regions):
        if (own := np.isin(row_keys(group.vertices), row_keys(facets[region]))).any():
            groups.append(within(region, group.name, group.vertices[own]))
    for name, pair in contacts.items():
        shared = facets[pair[0]][np.isin(row_keys(facets[pair[0]]), row_keys(facets[pair[1]]))]
        if not len(shared):
            raise InputError(f"contact.{name}.between: '{pair[0]}' and '{pair[1]}' do not touch. Name two that do.")
        groups += [within(region, side_name(name, side), shared) for side, region in enumerate(pair)]
    return Cells(points, tuple(groups), cells.warnings)


def _facets(group: Group) -> Array:
    """Return the vertices of every facet of every cell in the group."""
    return np.concatenate([group.nodes[:, facet] for facet in facets_of(group.cell_type)])
