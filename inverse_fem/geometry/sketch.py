"""Extracts line segments from a domain, so that it can be plotted without DOLFINx."""

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.geometry.domain import Domain
from inverse_fem.runtime.parallel import joined
from inverse_fem.runtime.stack import dolfinx

_MOST_SEGMENTS = 12_000


def sketch(domain: Domain) -> dict[str, Array]:
    """Return line segments for the outline, for each named surface and, unless it is too fine to see, for the mesh.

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
        ends = mesh.geometry.x[nodes[:, [0, of_dimension]]][..., : len(domain.body.axes)]
        ends = joined(domain.comm, ends.astype(np.float32))
        return ends[:: len(ends) // _MOST_SEGMENTS + 1]

    exterior = dolfinx.mesh.exterior_facet_indices(topology)
    drawn = {"outline": segments(exterior, dimension - 1)}
    drawn |= {f"surface {name}": segments(facets, dimension - 1) for name, facets in domain.boundaries.items()}
    if dimension < 3 and 2 * domain.cell_count < _MOST_SEGMENTS:
        drawn["mesh"] = segments(np.concatenate(list(domain.regions.values())), dimension)
    return drawn
