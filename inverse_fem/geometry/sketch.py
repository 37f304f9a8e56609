"""Extracts line segments from a domain, so that it can be plotted without DOLFINx."""

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.geometry.domain import Domain
from inverse_fem.runtime.parallel import joined
from inverse_fem.runtime.stack import dolfinx

_MOST_SEGMENTS = 12_000


def sketch(domain: Domain) -> dict[str, Array]:
    """Return line segments for the outline, for each named surface and, unless it is too fine to see, for the mesh.

    The rim of a flat body, and that of each surface of a solid, is whole, so that a map can be cut along it.
    Each array has the shape (segments, 2 ends, axes).
    """
    mesh, topology = domain.mesh, domain.mesh.topology
    dimension = topology.dim

    def segments(entities: Array, of_dimension: int) -> Array:
        topology.create_connectivity(1, dimension)
        if of_dimension > 1:
            topology.create_connectivity(of_dimension, 1)
            entities, of_dimension = dolfinx.mesh.compute_incident_entities(topology, entities, of_dimension, 1), 1
        nodes = dolfinx.mesh.entities_to_geometry(mesh, of_dimension, entities.astype(np.int32))
        ends = joined(domain.comm, _ends(domain, nodes[:, [0, of_dimension]]))
        return ends[:: len(ends) // _MOST_SEGMENTS + 1]

    exterior = dolfinx.mesh.exterior_facet_indices(topology)
    drawn = {"outline": segments(exterior, dimension - 1)}
    drawn |= {f"surface {name}": segments(facets, dimension - 1) for name, facets in domain.boundaries.items()}
    if dimension < 3 and 2 * domain.cell_count < _MOST_SEGMENTS:
        drawn["mesh"] = segments(np.concatenate(list(domain.regions.values())), dimension)
    if len(domain.body.axes) == dimension == 2:
        drawn["rim"] = _rim(domain, exterior)
    for name, facets in domain.boundaries.items() if dimension == 3 else ():
        topology.create_connectivity(2, 1)
        edges = topology.connectivity(2, 1)
        of_facets = edges.array[np.repeat(np.isin(np.arange(edges.num_nodes), facets), np.diff(edges.offsets))]
        drawn[f"rim of {name}"] = _rim(domain, np.flatnonzero(np.bincount(of_facets, minlength=1) == 1))
    return drawn


def _ends(domain: Domain, nodes: Array) -> Array:
    return domain.mesh.geometry.x[nodes][..., : len(domain.body.axes)].astype(np.float32)


def _rim(domain: Domain, edges: Array) -> Array:
    """Return the segments of some edges, through their middle nodes. One that two ranks give is no rim, and goes."""
    nodes = dolfinx.mesh.entities_to_geometry(domain.mesh, 1, edges.astype(np.int32))
    pairs = nodes[:, [[0, 2], [2, 1]]].reshape(-1, 2) if nodes.shape[1] == 3 else nodes
    ends = joined(domain.comm, _ends(domain, pairs))
    _, first, counts = np.unique(ends.sum(axis=1), axis=0, return_index=True, return_counts=True)
    return ends[first[counts == 1]]
