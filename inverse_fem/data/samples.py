"""Reads values at scattered points, such as a CFD solver's h on a wall: from a table, or from a surface's mesh."""

import contextlib
import io
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.units import COORDINATES, convert
from inverse_fem.data.reading import reading, require_file
from inverse_fem.data.tables.cells import Kind
from inverse_fem.data.tables.table import read_table
from inverse_fem.errors import InputError, suggest

# How Fluent and ParaView head the coordinates.
_SPELLINGS = {name: re.compile(rf"{name}[-_ ]coord(inate)?|points?[:_ ]{n}", re.I) for n, name in enumerate("xyz")}
_NUSSELT = re.compile(r"nu|.*nusselt.*", re.I)
_H = re.compile(r"(.*\.)?h|.*htc.*|.*heat.?trans.*|alpha", re.I)


class Samples(NamedTuple):
    """`values` are in the product's unit, unless they are `nusselt` numbers."""

    points: dict[str, Array]
    values: Array
    nusselt: bool
    warnings: list[str]


def read_samples(path: Path, name: str, unit: str, column: str | None, length: float = 1.0) -> Samples:
    """Read the quantity with this name and unit. `length` is the unit, in m, of coordinates that state none."""
    require_file(path)
    if path.suffix.lower() == ".vtp":
        raise InputError(f"{path}: PolyData cannot be read. Save the surface's values as CSV, or in OpenFOAM as raw.")
    if path.suffix.lower() in (".vtu", ".vtk"):
        return _from_a_mesh(path, name, column, length)
    table = read_table(path)
    spelled = {axis: i for i, own in enumerate(table.names) for axis, form in _SPELLINGS.items() if form.fullmatch(own)}
    axes = spelled | table.coordinates()
    if not axes:
        raise InputError(f"{path}: no column is a coordinate. Give headers such as 'phi [deg]', 'x [m]' or 't [s]'.")
    numeric = [own for i, own in enumerate(table.names) if i not in axes.values() and table.kind(i) == Kind.NUMBER]
    index = table.find(_chosen(path, numeric, name, column))
    points = {
        axis: table.values(i, COORDINATES[axis])
        * (length if COORDINATES[axis] == "length" and not table.unit(i) else 1)
        for axis, i in axes.items()
    }
    nusselt = bool(_NUSSELT.fullmatch(table.names[index]))
    try:
        kind = "temperature" if unit == "degC" else f"[{unit}]"
        values = table.numbers(index) if nusselt else convert(table.numbers(index), table.unit(index), kind)
    except InputError:
        raise InputError(f"{path}, {table.label(index)}: it is not in a unit such as {unit}. Give --column.") from None
    return Samples(points, values, nusselt, table.warnings)


def _from_a_mesh(path: Path, name: str, column: str | None, length: float) -> Samples:
    import meshio

    with reading(path, "an unstructured grid of VTK"), contextlib.redirect_stderr(io.StringIO()):
        mesh = (meshio.vtu if path.suffix.lower() == ".vtu" else meshio.vtk).read(path)
    if any(block.dim == 3 for block in mesh.cells):
        raise InputError(f"{path}: it holds a volume. Save the surface alone.")
    centres = np.vstack([mesh.points[:0], *(mesh.points[block.data].mean(axis=1) for block in mesh.cells)])
    fields = {key: (centres, np.concatenate(blocks)) for key, blocks in mesh.cell_data.items()}
    fields |= {key: (mesh.points, values) for key, values in mesh.point_data.items()}
    chosen = _chosen(path, [key for key, (at, values) in fields.items() if values.size == len(at)], name, column)
    at, values = fields[chosen]
    points = dict(zip("xyz", length * at.T.astype(float), strict=False))
    return Samples(points, values.ravel().astype(float), bool(_NUSSELT.fullmatch(chosen)), [])


def _chosen(path: Path, names: list[str], wanted: str, column: str | None) -> str:
    """Return the column that was asked for; or else the only one that can be the quantity."""
    if not names:
        raise InputError(f"{path}: it has no values beside the coordinates. Add a column of them.")
    if column is not None:
        if column not in names:
            raise InputError(f"{path} has no values named '{column}'. {suggest(column, names)}")
        return column
    forms = (_H, _NUSSELT) if wanted.endswith(".h") else ()
    for found in ([n for n in names if n == wanted], *(list(filter(form.fullmatch, names)) for form in forms), names):
        if len(found) == 1:
            return found[0]
    raise InputError(f"{path}: several columns could be {wanted}. Give one with --column. {suggest('', names)}")
