"""Loads STEP, IGES and BREP files, joins their solids into one body, and sets a default cell size."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.errors import InputError
from inverse_fem.geometry.files.cad_units import IGES, STEP

SUFFIXES = (*STEP, *IGES, ".brep", ".brp")

_CELLS_ALONG = {2: 30, 3: 12}
_CELLS_PER_CIRCLE = {2: 32, 3: 12}
_FINEST = 1 / 6
"""The smallest cell as a fraction of the usual size, so that small fillets and holes do not multiply the cells."""
_SEWING_GAP = 1e-3
"""The widest gap between faces that is closed, in mm."""


def load(gmsh: Any, path: Path) -> float | None:
    """Load the file, with a numbered region for each solid. Return its unit in metres, if the format has one."""
    occ, suffix = gmsh.model.occ, path.suffix.lower()
    form = "step" if suffix in STEP else "iges" if suffix in IGES else "brep"
    with _quietly():
        _import_in_millimetres(gmsh, path, form)
        if form == "iges":
            _sew(gmsh)
    dimension = 3 if occ.getEntities(3) else 2
    if not (parts := occ.getEntities(dimension)):
        raise InputError("it holds no solid or face. Export the body as a solid.")
    pieces = occ.fragment(parts, [])[1] if len(parts) > 1 else [parts]
    if sum(map(len, pieces)) > len({piece for own in pieces for piece in own}):
        raise InputError("two of its solids overlap, so the material there is not known. Cut one from the other.")
    occ.synchronize()
    for number, own in enumerate(pieces, 1):
        gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in own], name=str(number) if len(parts) > 1 else "body")
    _set_sizes(gmsh, dimension)
    return None if form == "brep" else 1e-3


def _import_in_millimetres(gmsh: Any, path: Path, form: str) -> None:
    """Import the shapes in mm, whatever unit an earlier script left OpenCASCADE set to."""
    gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
    try:
        gmsh.model.occ.importShapes(str(path), format=form)
    except Exception as error:  # Gmsh raises nothing narrower
        if "target unit" not in str(error):
            raise
        # The setting does not exist until a process first starts a reader. It then has its default, which is mm.
        gmsh.option.setString("Geometry.OCCTargetUnit", "")
        gmsh.model.occ.importShapes(str(path), format=form)


def _sew(gmsh: Any) -> None:
    """Join loose faces along their edges, and fill them if they close. Most IGES files hold only a body's faces."""
    occ = gmsh.model.occ
    if len(occ.getEntities(2)) < 2 or occ.getEntities(3):
        return
    occ.healShapes([], _SEWING_GAP, False, False, False, sewFaces=True, makeSolids=False)
    occ.synchronize()
    if all(len(gmsh.model.getAdjacencies(*edge)[0]) == 2 or _is_seam(gmsh, edge) for edge in occ.getEntities(1)):
        occ.healShapes([], _SEWING_GAP, False, False, False, sewFaces=True, makeSolids=True)


def _is_seam(gmsh: Any, edge: tuple[int, int]) -> bool:
    """Tell whether an edge joins a face to itself, as along a cylinder, or has no length, as at a sphere's pole."""
    faces = [(2, face) for face in gmsh.model.getAdjacencies(*edge)[0]]
    uses = sum(abs(tag) == edge[1] for _, tag in gmsh.model.getBoundary(faces, combined=False))
    return uses == 2 or gmsh.model.occ.getMass(*edge) < _SEWING_GAP


def _set_sizes(gmsh: Any, dimension: int) -> None:
    occ = gmsh.model.occ
    volume, area = (sum(occ.getMass(*part) for part in occ.getEntities(own)) for own in (dimension, dimension - 1))
    longest = np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0).max()
    coarsest = longest / _CELLS_ALONG[dimension]
    # 2 V / A is the thickness of a wall. One quadratic cell spans it, unless the wall is a thin sheet.
    size = float(np.clip(2 * volume / area, coarsest / 2, coarsest))
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeMin", size * _FINEST)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _CELLS_PER_CIRCLE[dimension])


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Discard the process's standard output, to which OpenCASCADE prints directly."""
    sys.stdout.flush()
    kept = os.dup(1)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 1)
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
