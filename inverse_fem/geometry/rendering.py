"""Finds which part of a body's surface each pixel shows, by z-buffer rasterisation across all the ranks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.geometry.domain import Domain
from inverse_fem.runtime.parallel import Comm
from inverse_fem.runtime.stack import MPI, basix, dolfinx

_ON_THE_EDGE = 1e-7


@dataclass(frozen=True)
class Skin:
    """This rank's part of the body's surface, as flat triangles.

    Each triangle lies on one of the `facets` (for a shell, on a cell) and belongs to one of the `cells`. `corners` are
    its vertices in space, and `references` the same in the reference cell. `normals` may point inwards or outwards.
    """

    facets: Array
    cells: Array
    corners: Array
    references: Array
    normals: Array

    def __getitem__(self, chosen: Array) -> "Skin":
        return Skin(*(values[chosen] for values in vars(self).values()))

    def with_mirror_image(self) -> "Skin":
        """Return the surface of the whole body, of which only the half with y >= 0 is meshed."""
        half = self[np.abs(self.corners[..., 1]).max(axis=1) > 1e-9 * np.abs(self.corners).max(initial=0)]
        flip = np.array([1, -1, 1])
        image = Skin(half.facets, half.cells, half.corners * flip, half.references, half.normals * flip)
        return Skin(*(np.concatenate(pair) for pair in zip(vars(half).values(), vars(image).values(), strict=True)))


class Hits(NamedTuple):
    """The surface that is visible at one sample point in each pixel.

    `owner` is the rank of the nearest triangle (-1 for none) and `depth` its distance. For the `samples` that this rank
    owns, `triangles` and `weights` give the triangle and the barycentric coordinates in it.
    """

    owner: Array
    depth: Array
    samples: Array
    triangles: Array
    weights: Array


def skin_of(domain: Domain) -> Skin:
    """Triangulate this rank's exterior facets, or its cells if the body is a shell."""
    mesh, topology = domain.mesh, domain.mesh.topology
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    cell_type = element.cell_type
    sides = np.array(basix.topology(cell_type)[2])
    if topology.dim == 2:
        facets = cells = np.arange(topology.index_map(2).size_local)
        vertices = np.repeat(sides, len(cells), axis=0)
    else:
        facets = dolfinx.mesh.exterior_facet_indices(topology)
        topology.create_connectivity(3, 2)
        owners = topology.connectivity(2, 3)
        cells = owners.array[owners.offsets[facets]]
        of_cells = topology.connectivity(3, 2).array.reshape(-1, len(sides))[cells]
        vertices = sides[np.argmax(of_cells == facets[:, None], axis=1)]
    if sides.shape[1] == 4:
        facets, cells, vertices = np.repeat(facets, 2), np.repeat(cells, 2), vertices[:, [0, 1, 3, 0, 3, 2]]
    vertices, nodes = vertices.reshape(-1, 3), mesh.geometry.dofmaps[0][cells]
    corners = mesh.geometry.x[np.take_along_axis(nodes, vertices, axis=1)]
    references = basix.geometry(cell_type)[vertices]
    if element.degree > 1 and len(cells):  # four flat triangles follow a curved one four times as closely
        references = np.concatenate([references, (references + references[:, [1, 2, 0]]) / 2], axis=1)
        references = references[:, [0, 3, 5, 3, 1, 4, 5, 4, 2, 3, 4, 5]].reshape(-1, 3, topology.dim)
        facets, cells, nodes = (np.repeat(values, 4, axis=0) for values in (facets, cells, nodes))
        shapes = element.tabulate(0, references.reshape(-1, topology.dim))[0, ..., 0]
        corners = shapes.reshape(len(cells), 3, -1) @ mesh.geometry.x[nodes]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return Skin(facets, cells, corners, references, normals)


def render(comm: Comm, mapped: Array, depths: Array, shape: tuple[int, int], offset: tuple[float, float]) -> Hits:
    """Rasterise the triangles at one sample in each pixel, placed at `offset` (down, across) within the pixel.

    `mapped` holds the homogeneous image coordinates of the triangles' corners, and `depths` their distances.
    """
    ahead = np.flatnonzero(mapped[..., 2].min(axis=1) > 0)
    places = mapped[ahead, :, 1::-1] / mapped[ahead, :, 2:] - offset
    first = np.ceil(np.clip(places.min(axis=1) - _ON_THE_EDGE, 0, shape)).astype(int)
    sizes = np.floor(np.clip(places.max(axis=1) + _ON_THE_EDGE + 1, 0, shape)).astype(int) - first
    counts = sizes.clip(0).prod(axis=1)
    which = np.repeat(np.arange(len(ahead)), counts)
    within = np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts, counts)
    pixels = first[which] + np.column_stack(np.divmod(within, sizes[which, 1]))
    arms = places[which] - pixels[:, None]
    weights = arms[:, [1, 2, 0], 0] * arms[:, [2, 0, 1], 1] - arms[:, [1, 2, 0], 1] * arms[:, [2, 0, 1], 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        weights /= weights.sum(axis=1, keepdims=True)
    inside = (weights > -_ON_THE_EDGE).all(axis=1) & np.isfinite(weights).all(axis=1)
    samples, triangles = pixels[inside] @ (shape[1], 1), ahead[which[inside]]
    weights = weights[inside].clip(0) / mapped[triangles, :, 2]  # perspective-correct interpolation
    weights /= weights.sum(axis=1, keepdims=True)
    found = np.einsum("sc,sc->s", weights, depths[triangles])
    depth = np.full(shape[0] * shape[1], np.inf)
    np.minimum.at(depth, samples, found)
    comm.Allreduce(MPI.IN_PLACE, depth, MPI.MIN)
    nearest, owner = np.flatnonzero(found == depth[samples]), np.full(len(depth), -1)
    owner[samples[nearest]] = comm.rank
    comm.Allreduce(MPI.IN_PLACE, owner, MPI.MAX)
    nearest = nearest[np.unique(samples[nearest], return_index=True)[1]]
    nearest = nearest[owner[samples[nearest]] == comm.rank]
    return Hits(owner, depth, samples[nearest], triangles[nearest], weights[nearest])
