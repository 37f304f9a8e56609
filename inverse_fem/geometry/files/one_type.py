"""Converts a mesh to a single type of cell that DOLFINx accepts, keeping its curved surfaces."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.geometry.cell_types import CELL_TYPES, facets_of, nodes_of_part, spans, type_of
from inverse_fem.geometry.cells import Cells, Group, row_keys

_SIMPLICES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


def of_one_type(points: Array, regions: Sequence[Group]) -> Cells:
    """Return the regions in one cell type. Prisms, pyramids and mixed or collapsed cells are cut into simplices."""
    order = min(CELL_TYPES[group.cell_type][1] for group in regions)
    points, regions = _completed(points, regions) if order == 2 else (points, list(map(linear, regions)))
    cells = {CELL_TYPES[group.cell_type][0] for group in regions}
    if len(cells) > 1 or cells & {"prism", "pyramid"} or any(_is_collapsed(group).any() for group in regions):
        regions = [simplices(group) for group in regions]
    return Cells(points, tuple(regions))


def linear(group: Group) -> Group:
    return Group(group.name, type_of(CELL_TYPES[group.cell_type][0], 1), group.corners)


def merged(groups: Sequence[Group]) -> list[Group]:
    """Return one group for each name and cell type, with no element twice."""
    rows = defaultdict(list)
    for group in groups:
        rows[group.name, group.cell_type].append(group.nodes)
    whole = (Group(*key, np.concatenate(parts)) for key, parts in rows.items())
    return [group.only(np.unique(row_keys(group.corners), return_index=True)[1]) for group in whole]


def simplices(group: Group) -> Group:
    """Cut cells into simplices, by joining each cell's lowest-numbered vertex to the facets that lack it.

    Each of those facets is cut from its own lowest vertex, so neighbours cut their common facet alike (Dompierre and
    others, 1999).
    """
    cell, order, dimension, _ = CELL_TYPES[group.cell_type]
    simplex = type_of(_SIMPLICES[dimension], order)
    if cell == _SIMPLICES[dimension]:
        return group.only(~_is_collapsed(group))
    apexes, pieces = group.corners.argmin(axis=1), []
    for facet in facets_of(group.cell_type):
        halves = (
            [[facet]] if len(facet) < 4 else [[facet[:3], [*facet[2:], facet[0]]], [facet[1:], [facet[3], *facet[:2]]]]
        )
        diagonals = group.nodes[:, facet].argmin(axis=1) % len(halves)
        for apex in set(range(group.corners.shape[1])) - set(facet):
            for diagonal, bases in enumerate(halves):
                nodes = group.nodes[(apexes == apex) & (diagonals == diagonal)]
                pieces += [nodes[:, nodes_of_part(group.cell_type, [apex, *base], simplex)] for base in bases]
    cut = Group(group.name, simplex, np.concatenate(pieces))
    return cut.only(~_is_collapsed(cut))


def _is_collapsed(group: Group) -> Array:
    return (np.diff(group.vertices, axis=1) == 0).any(axis=1)


def _completed(points: Array, groups: Sequence[Group]) -> tuple[Array, list[Group]]:
    """Add the nodes that serendipity cells lack, at the centres of their faces and of their interior."""
    keys, places = [], []
    for group in groups:
        own = spans(group.cell_type)
        for span in own[group.nodes.shape[1] :]:
            corners = group.nodes[:, sorted(span)]
            edges = group.nodes[:, [node for node, edge in enumerate(own) if len(edge) == 2 and edge < span]]
            keys.append(row_keys(corners))
            places.append(points[edges].sum(axis=1) * 2 / len(span) - points[corners].sum(axis=1) / 4)
    if not keys:
        return points, list(groups)
    _, first, numbers = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
    columns = iter(np.split(len(points) + numbers, np.cumsum(list(map(len, keys)))))
    whole = []
    for group in groups:
        added = [next(columns) for _ in spans(group.cell_type)[group.nodes.shape[1] :]]
        whole.append(
            Group(group.name, type_of(CELL_TYPES[group.cell_type][0], 2), np.column_stack([group.nodes, *added]))
        )
    return np.vstack([points, np.concatenate(places)[first]]), whole
