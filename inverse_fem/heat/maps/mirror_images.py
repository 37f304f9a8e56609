"""The method of images, which lets cosine waves on a rectangle mimic conduction in a body with holes and rims."""

import numpy as np
import scipy  # loads ndimage only when it is needed
from scipy import sparse
from scipy.spatial import cKDTree

from inverse_fem.arrays import Array
from inverse_fem.controls import Control
from inverse_fem.geometry.rendering import skin_of
from inverse_fem.grid import Grid, corners
from inverse_fem.physics.assembly.binding import Patch
from inverse_fem.physics.balance import Balance
from inverse_fem.runtime.parallel import extent, joined, total
from inverse_fem.runtime.stack import dolfinx

_POINTS_PER_FACET = 8
"""A node is mirrored in the nearest of so many points on each edge of a rim, which errs by an eighth of a cell."""


def with_images(balance: Balance, control: Control, patch: Patch) -> sparse.csr_array:
    """Returns the matrix that puts a source at each node, and its mirror image in the nearest rim, on the knots.

    It is all the knots x this rank's nodes of the patch.
    """
    space, grid = balance.space, control.grid
    shape = len(patch.nodes), grid.size // grid.depth
    direct = sparse.csr_array(
        (control.spread.data.copy(), control.knots[control.spread.indices], control.spread.indptr.copy()), shape
    )
    direct.eliminate_zeros()
    low, high = extent(space.comm, patch.coordinates.get("z", np.zeros(1)))
    if {axis.name for axis in grid.space} != {"x", "y"} or high - low > 1e-6 * grid.space[0].spacing:
        return direct.T.tocsr()
    names = space.domain.body.axes
    order = [names.index(axis.name) for axis in grid.space]
    void = total(space.comm, direct.sum(axis=0)).reshape(grid.shape[:2]) == 0
    rim, signs = _rim(balance, order, grid, low) if void.any() else np.empty((2, 0))
    if not len(rim):
        return direct.T.tocsr()
    # An image fades out before it leaves the void behind its rim.
    labels, voids = scipy.ndimage.label(void)
    inward = scipy.ndimage.distance_transform_edt(void, sampling=[axis.spacing for axis in grid.space])
    depths = np.asarray(scipy.ndimage.maximum(inward, labels, np.arange(voids + 1))) + grid.space[0].spacing
    knots = np.stack(np.meshgrid(*(axis.knots for axis in grid.space), indexing="ij"), axis=-1)
    rim_depth = depths[labels[void][cKDTree(knots[void]).query(rim)[1]]]
    points = space.points[patch.nodes][:, order]
    distance, nearest = map(np.asarray, cKDTree(rim).query(points, distance_upper_bound=rim_depth.max()))
    near = np.flatnonzero(np.isfinite(distance))
    nearest = nearest[near]
    strength = signs[nearest] * np.cos(np.pi / 2 * np.minimum(distance[near] / rim_depth[nearest], 1)) ** 2
    mirrored = 2 * rim[nearest] - points[near]
    folded = {a.name: a.stop - abs(a.stop - a.start - abs(mirrored[:, i] - a.start)) for i, a in enumerate(grid.space)}
    # Source and image would warm twice the area that the body has.
    shares = np.ones(len(points))
    shares[near] = 1 / np.sqrt(1 + np.abs(strength))
    for index, weight in corners(grid.space, folded):
        direct = direct + sparse.csr_array((strength * weight, (near, index)), shape=direct.shape)
    return direct.multiply(shares[:, None]).T.tocsr()


def held_edges(balance: Balance, control: Control, patch: Patch) -> list[tuple[sparse.csr_array, Array]]:
    """Returns, for each edge of the grid with an imposed temperature, its sinks and the nodes' distances from it.

    Cosines take every edge as insulated. A sink on it, beside each source, draws off what the edge would absorb. The
    sinks are a matrix of all the knots x nodes.
    """
    grid, comm, found = control.grid, balance.space.comm, []
    fixed, nodes = np.isin(patch.nodes, balance.fixed), np.arange(len(patch.nodes))
    for axis in (axis for axis in grid.space if axis.name != "phi"):
        for edge in (axis.start, axis.stop):
            distances = np.abs(patch.coordinates[axis.name] - edge)
            on_it = distances < 1e-6 * axis.spacing
            held, count = total(comm, np.array([np.sum(on_it & fixed), on_it.sum()]))
            if held > max(count / 2, 2):  # a round rim only touches the edge
                beside = corners(grid.space, {**patch.coordinates, axis.name: np.full(len(nodes), edge)})
                shape = grid.size // grid.depth, len(nodes)
                first, *others = (sparse.csr_array((weight, (index, nodes)), shape) for index, weight in beside)
                found.append((sum(others, first), distances))
    return found


def _rim(balance: Balance, order: list[int], grid: Grid, height: float) -> tuple[Array, Array]:
    """Returns points along the edges that are not the grid's own, and the sign of an image in each.

    The sign is -1 where the temperature is imposed, and 1 elsewhere.
    """
    space = balance.space
    mesh = space.domain.mesh
    if mesh.topology.dim == 2:
        facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        ends = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, 1, facets)[:, :2]]
    else:  # the top edges of the walls
        triangles = skin_of(space.domain).corners
        level = np.abs(triangles[..., 2] - height) < 1e-6 * grid.space[0].spacing
        ends = triangles[level & (level.sum(axis=1) == 2)[:, None]]
    ends = joined(space.comm, ends[..., order].reshape(-1, 2, 2))
    for i, axis in enumerate(grid.space):
        for edge in (axis.start, axis.stop):
            ends = ends[np.abs(ends[..., i] - edge).max(axis=1) > 1e-6 * axis.spacing]
    signs = np.ones(len(ends))
    fixed = joined(space.comm, space.points[balance.fixed][:, order])
    if len(fixed) and len(ends):
        signs[np.asarray(cKDTree(fixed).query(ends)[0]).max(axis=1) < 1e-6 * grid.space[0].spacing] = -1
    along = (np.arange(_POINTS_PER_FACET)[:, None] + 0.5) / _POINTS_PER_FACET
    points = ends[:, None, 0] * (1 - along) + ends[:, None, 1] * along
    return points.reshape(-1, 2), np.repeat(signs, _POINTS_PER_FACET)
