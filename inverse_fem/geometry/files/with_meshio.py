"""Reads the mesh formats that meshio knows, apart from those of Gmsh and Abaqus."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.data.reading import quoted_warnings
from inverse_fem.errors import InputError
from inverse_fem.geometry.cell_types import CELL_TYPES
from inverse_fem.geometry.cells import Group, unsupported
from inverse_fem.geometry.files.contents import Contents, highest


def read_with_meshio(path: Path) -> Contents:
    import meshio

    said = io.StringIO()
    try:
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            mesh = meshio.read(path)
    except (Exception, SystemExit) as error:  # each reader fails in its own way; meshio prints some, then exits
        reason = " ".join((said.getvalue() if isinstance(error, SystemExit) else str(error)).split())[:160]
        raise InputError(f"meshio cannot read it ({reason}). Save it as Gmsh .msh, Abaqus .inp or STEP.") from None
    messages = [text for text in re.split(r"(?:Warning|Info):", said.getvalue()) if text.strip()]
    elements, groups = [], []
    for number, block in enumerate(mesh.cells):
        if block.type not in CELL_TYPES:
            raise unsupported(block.type)
        elements.append(Group("", block.type, block.data.astype(np.int64)))
        groups += [elements[-1].only(rows, name) for name, rows in _sets_of_block(mesh, number).items()]
    points = np.pad(np.atleast_2d(mesh.points).astype(float), ((0, 0), (0, 3)))[:, :3]
    return Contents(
        points, highest(elements), groups, node_sets=mesh.point_sets, warnings=quoted_warnings("meshio", messages)
    )


def _sets_of_block(mesh: Any, number: int) -> dict[str, Any]:
    """Return the rows of a cell block in each group: the named sets, or else the values of integer cell data."""
    if sets := {name: rows[number] for name, rows in mesh.cell_sets.items() if not name.startswith("gmsh:")}:
        return {name: np.asarray(rows, dtype=int) for name, rows in sets.items() if rows is not None}
    markers = [key for key, data in mesh.cell_data.items() if data[0].dtype.kind in "iu"]
    if len(markers) > 1 and "gmsh:physical" not in markers:
        raise InputError(f"any of {', '.join(markers)} could mark the groups. Save the mesh with only one of them.")
    if not markers:
        return {}
    tags = mesh.cell_data["gmsh:physical" if len(markers) > 1 else markers[0]][number].ravel()
    known = {tuple(value): name for name, value in mesh.field_data.items() if np.shape(value) == (2,)}
    sets = {known.get((tag, mesh.cells[number].dim), str(tag)): tags == tag for tag in np.unique(tags)}
    for family, names in getattr(mesh, "cell_tags", {}).items():  # Salome's groups are unions of numbered families
        for name in names:
            sets[name] = sets.get(name, False) | (tags == family)
    return sets
