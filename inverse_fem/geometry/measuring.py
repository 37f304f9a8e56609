"""Computes the area and the bounding box of parts of a mesh by quadrature, without compiling a form."""

from dataclasses import dataclass

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.body import Body
from inverse_fem.geometry.cell_types import CELL_TYPES
from inverse_fem.geometry.cells import Group, dolfinx_order
from inverse_fem.geometry.domain import Domain
from inverse_fem.runtime.parallel import extent, total
from inverse_fem.runtime.stack import basix, dolfinx


@dataclass(frozen=True)
class Measured:
    """An area on the whole body, per unit length of any infinite direction, and its (low, high) along each axis."""

    area: float
    spans: Array


def measure_group(points: Array, group: Group, body: Body) -> Measured:
    """Measure a group of facets of a mesh that has not been distributed."""
    nodes = points[dolfinx_order(group)]
    area = _size(nodes, *CELL_TYPES[group.cell_type][:2], body) * body.thickness
    return Measured(area, np.column_stack([nodes.min(axis=(0, 1)), nodes.max(axis=(0, 1))])[: len(body.axes)])


def measure(domain: Domain, entities: Array, facets: bool) -> Measured:
    """Measure some facets of a distributed mesh, or one face of a thin body over some of its cells."""
    mesh, body = domain.mesh, domain.body
    dimension = mesh.topology.dim - facets
    mesh.topology.create_connectivity(dimension, mesh.topology.dim)
    nodes = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, dimension, entities.astype(np.int32))]
    cell = basix.cell.subentity_types(mesh.basix_cell())[dimension][0].name
    size = float(total(domain.comm, _size(nodes, cell, domain.order, body)))
    spans = np.array([extent(domain.comm, nodes[..., axis]) for axis in range(len(body.axes))])
    return Measured(size * (body.thickness if facets else 1.0), spans)


def _size(nodes: Array, cell: str, order: int, body: Body) -> float:
    """Integrate 1 over the cells with these nodes, for all mirror images and revolved about any axis of symmetry."""
    if cell == "point":
        sizes, x = np.ones((len(nodes), 1)), nodes[..., 0]
    else:
        kind = basix.CellType[cell]
        element = basix.create_element(basix.ElementFamily.P, kind, order, basix.LagrangeVariant.equispaced)
        places, weights = basix.make_quadrature(kind, 2 * order)
        table = element.tabulate(1, places)[..., 0]
        tangents = np.einsum("dqn,enx->eqdx", table[1:], nodes)
        sizes = np.sqrt(np.abs(np.linalg.det(tangents @ tangents.swapaxes(2, 3)))) * weights
        x = nodes[..., 0] @ table[0].T
    return float(np.sum(sizes * np.polyval(body.revolution[::-1], x))) * body.copies
