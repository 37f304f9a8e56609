"""Predicts how many cells Gmsh will make, so that a mesh over the limit is refused before Gmsh sets out on it."""

import math
from typing import Any

import numpy as np

from inverse_fem import limits
from inverse_fem.errors import InputError
from inverse_fem.runtime.memory import available_bytes

_CELLS_IN_A_CUBE = {1: 1.0, 2: 2.3, 3: 4.7}
"""The number of simplices that Gmsh puts in a line, square or cube whose side is the cell size."""
_LEAST_BYTES_PER_CELL = 400
_TRIAL_FACTORS = (1e6, 1e4, 1e2, 1.0)
_COARSE_CELLS_ALONG = 16


def require_few_cells(cells: float, remedy: str = "Raise mesh.size, or lower mesh.refine.") -> None:
    """Refuse a number of cells that is over the limit, or that cannot fit in the memory."""
    if cells > limits.MESH_CELLS:
        raise InputError(f"the mesh has about {cells:.1e} cells, over the limit of {limits.MESH_CELLS:,}. {remedy}")
    if cells * _LEAST_BYTES_PER_CELL > (memory := available_bytes()):
        raise InputError(
            f"the mesh has about {cells:.1e} cells, which need over {cells * _LEAST_BYTES_PER_CELL / 1e9:.2g} GB, "
            f"and the limit of memory here is {memory / 1e9:.2g} GB. {remedy}"
        )


def require_coarse_enough(gmsh: Any, scripted: bool = False) -> None:
    """Refuse the unmeshed Gmsh model if its cell sizes, or a script's own, would give too many cells."""
    option, dimension = gmsh.option.getNumber, gmsh.model.getDimension()
    if dimension < 1:
        return
    size = option("Mesh.MeshSizeMax") * option("Mesh.MeshSizeFactor")
    if scripted and option("Mesh.MeshSizeExtendFromBoundary"):
        size = min(size, _size_on_curves(gmsh))
    extents = np.sort(np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0))
    per_measure = _CELLS_IN_A_CUBE[dimension] / size**dimension
    try:
        require_few_cells(per_measure * extents[-1] ** dimension)
    except InputError:  # a cube round the body would be too much, so the body itself must be measured
        require_few_cells(per_measure * _measure(gmsh, dimension, extents[-1] / _COARSE_CELLS_ALONG / size))


def _size_on_curves(gmsh: Any) -> float:
    """Return the longest edge that the curves will get, from ever finer trials, or infinity if they get only a few."""
    before = math.inf
    for factor in _TRIAL_FACTORS:
        lengths = _trial_mesh(gmsh, 1, factor)
        if len(lengths) > 20 * before:  # so the size decides their number, and not the shape
            return float(lengths.max()) / factor
        before = len(lengths)
    return math.inf


def _measure(gmsh: Any, dimension: int, coarsening: float) -> float:
    """Return the body's area or volume. Only OpenCASCADE knows it; with Gmsh's own kernel, a coarse mesh tells it."""
    known = gmsh.model.occ.getEntities(dimension)
    if len(known) >= len(gmsh.model.getEntities(dimension)):
        return float(sum(gmsh.model.occ.getMass(*entity) for entity in known))
    try:
        return float(np.abs(_trial_mesh(gmsh, dimension, max(coarsening, 1))).sum())
    except Exception:  # a thin wall may have no coarse mesh, and yet a fine one
        return 0.0


def _trial_mesh(gmsh: Any, dimension: int, factor: float) -> Any:
    """Return the measure of each cell of a mesh whose sizes are `factor` times as large. It leaves no mesh behind."""
    mesh, kept = gmsh.model.mesh, gmsh.option.getNumber("Mesh.MeshSizeFactor")
    gmsh.option.setNumber("Mesh.MeshSizeFactor", kept * factor)
    try:
        mesh.generate(dimension)
        cells = np.concatenate([np.empty(0, np.uint64), *mesh.getElements(dimension)[1]])
        return mesh.getElementQualities(cells, "volume") if len(cells) else np.empty(0)
    finally:
        mesh.clear()
        gmsh.option.setNumber("Mesh.MeshSizeFactor", kept)
