"""Makes the domain of a mesh that DOLFINx already holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.schema import Case
from inverse_fem.case.shapes.dolfinx_mesh import DolfinxMesh
from inverse_fem.errors import InputError
from inverse_fem.geometry.domain import Domain
from inverse_fem.runtime.stack import dolfinx


def adopted(case: Case, shape: DolfinxMesh) -> Domain:
    """Return the domain of the user's mesh. It holds only this rank's own cells and facets, and none of its ghosts."""
    mesh, topology = shape.mesh, shape.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    cells = np.arange(topology.index_map(topology.dim).size_local, dtype=np.int32)
    regions = _named(mesh, "regions", shape.regions, shape.cell_tags) or {"body": cells}
    if mesh.comm.allreduce(not np.array_equal(np.sort(np.concatenate(list(regions.values()))), cells)):
        raise InputError("geometry.regions: every cell must lie in exactly one. Name every value of cell_tags once.")
    facets, exterior = (
        _named(mesh, "surfaces", shape.surfaces, shape.facet_tags),
        dolfinx.mesh.exterior_facet_indices(topology),
    )
    interior = frozenset(name for name, own in facets.items() if mesh.comm.allreduce(not np.isin(own, exterior).all()))
    boundaries = {name: np.intersect1d(own, exterior) for name, own in facets.items()}
    domain = Domain(mesh, shape.body(mesh.geometry.dim), regions, boundaries, interior)
    _require_suitable(case, shape, domain)
    return domain


def _named(mesh: Any, key: str, names: Mapping[str, int | tuple[int, ...]], tags: Any) -> dict[str, Array]:
    found = {}
    for name, values in names.items():
        if absent := [v for v in np.ravel(values) if not mesh.comm.allreduce(v in tags.values)]:
            raise InputError(f"geometry.{key}.{name}: nothing is tagged {absent[0]}. Give one of the tags' values.")
        found[name] = tags.indices[
            np.isin(tags.values, values) & (tags.indices < mesh.topology.index_map(tags.dim).size_local)
        ]
    return found


def _require_suitable(case: Case, shape: DolfinxMesh, domain: Domain) -> None:
    dimension, bounds = shape.mesh.topology.dim, domain.bounds()
    low = dict(zip(domain.body.axes, bounds[:, 0] + 1e-8 * np.ptp(bounds), strict=True))
    faults = {
        "contact: a DolfinxMesh cannot be cut open. Give the mesh as a file, or use a thin layer.": case.contact,
        "mesh: a DolfinxMesh cannot be resized. Remove mesh.size and mesh.refine.": case.mesh.size
        or case.mesh.refine != 1,
        "surface: `faces` and `where` are for mesh files. Tag the facets, and name them in geometry.surfaces.": any(
            surface.faces or surface.where for surface in case.surface.values()
        ),
        'geometry.model: give "3d" for a mesh of volumes, and "plane", "thin" or "axisymmetric" for any other.': (
            (shape.model or ("thin" if shape.thickness else "3d")) == "3d"
        )
        != (dimension == 3),
        f"geometry.mesh: its cells have {dimension} dimensions, and its points more. Make it with gdim={dimension}, "
        'or set model = "thin" for a shell.': shape.mesh.geometry.dim > dimension and not shape.thickness,
        "geometry.mesh: an axisymmetric mesh has its radius along x, which cannot be negative. Move it.": low.get(
            "r", 0
        )
        < 0,
        'geometry.mesh: with symmetry = "half" it must lie in y >= 0. Give half the body, or remove the key.': (
            shape.symmetry == "half" and low.get("y", 0) < 0
        ),
    }
    for message in (message for message, holds in faults.items() if holds):
        raise InputError(message)
