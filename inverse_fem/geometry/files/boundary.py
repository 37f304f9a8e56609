"""Finds the boundary of a mesh on one rank, and divides it into numbered faces."""

import math
from collections.abc import Sequence

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.errors import InputError
from inverse_fem.geometry.cell_types import CELL_TYPES, FACET_CELLS, facets_of, nodes_of_part, type_of
from inverse_fem.geometry.cells import Cells, Group, components, keys_of, row_keys

_CREASE = math.cos(math.radians(40))
"""The cosine of the feature angle. A chamfer is then a face of its own, and a bore of ten facets is one face."""
_MOST_PIECES = 500


def boundary_of(cells: Cells) -> Group:
    """Return the facets that belong to only one cell. A body whose pieces touch without being joined is refused."""
    bulk = cells.of_dimension(cells.dimension)
    body = Group("", bulk[0].cell_type, np.concatenate([group.nodes for group in bulk]))
    alone, pairs = _neighbours(body)
    _require_joined(cells.points, body, components(len(body.nodes), pairs))
    facets = facets_of(body.cell_type)
    facet_type = type_of(FACET_CELLS[len(facets[0])], CELL_TYPES[body.cell_type][1])
    nodes = [
        body.nodes[own][:, nodes_of_part(body.cell_type, f, facet_type)] for f, own in zip(facets, alone, strict=True)
    ]
    return Group("", facet_type, np.concatenate(nodes))


def face_numbers(points: Array, boundary: Group, faces: Sequence[Group], named: Sequence[Group]) -> Array:
    """Number each boundary facet by the geometry's own face, or else by its smooth patch within the same groups."""
    keys, numbers = row_keys(boundary.corners), np.zeros(len(boundary.nodes), dtype=int)
    for face in faces:
        numbers[np.isin(keys, keys_of([face]))] = int(face.name)
    if numbers.all():
        return numbers
    first, second = _neighbours(boundary)[1]
    corners = points[boundary.corners]
    along = corners[:, 1] - corners[:, 0]
    directions = along if boundary.dimension == 1 else np.cross(along, corners[:, 2] - corners[:, 0])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    smooth = np.abs(np.sum(directions[first] * directions[second], axis=1)) > _CREASE
    for name in {group.name for group in named}:
        inside = np.isin(keys, keys_of(group for group in named if group.name == name))
        smooth &= inside[first] == inside[second]
    labels = components(len(keys), np.array([first[smooth], second[smooth]]))
    # Numbered by place, so that a finer mesh of the same body keeps the numbers.
    low, high = (np.round(bound / np.ptp(corners), 2) for bound in _boxes(corners, labels))
    return np.argsort(np.lexsort(np.hstack([low, high]).T[::-1]))[labels] + 1


def _neighbours(group: Group) -> tuple[Array, Array]:
    """Mark the facets that no other element shares, as facets x elements, and list the pairs that share one."""
    keys = np.array([row_keys(group.nodes[:, facet]) for facet in facets_of(group.cell_type)])
    order = np.argsort(keys, axis=None)
    shared = np.flatnonzero(np.diff(keys.ravel()[order]) == 0)
    pairs, alone = np.array([order[shared], order[shared + 1]]), np.ones(keys.size, dtype=bool)
    alone[pairs] = False
    return alone.reshape(keys.shape), pairs % keys.shape[1]


def _boxes(corners: Array, labels: Array) -> tuple[Array, Array]:
    low, high = np.full((labels.max() + 1, 3), np.inf), np.full((labels.max() + 1, 3), -np.inf)
    np.minimum.at(low, labels, corners.min(axis=1))
    np.maximum.at(high, labels, corners.max(axis=1))
    return low, high


def _require_joined(points: Array, body: Group, pieces: Array) -> None:
    if not pieces.any():
        return
    low, high = (bound[:_MOST_PIECES] for bound in _boxes(points[body.corners], pieces))
    reaches = (low[:, None] <= high + 1e-6 * np.ptp(points, axis=0).max()).all(axis=2)
    if (touching := np.argwhere(np.triu(reaches & reaches.T, 1))).size:
        place = ", ".join(f"{value:.4g}" for value in low[touching[0]].max(axis=0) * 1e3)
        raise InputError(
            f"the body is in {pieces.max() + 1} pieces, and no heat would pass between those near ({place}) mm. "
            "Mesh them with common nodes where they meet: in Gmsh, add Coherence; or BooleanFragments."
        )
