"""Meshes a built-in body with Gmsh."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inverse_fem.case.canvas import Canvas
from inverse_fem.case.shape import BuiltIn
from inverse_fem.geometry.cells import Cells, cells_from_gmsh, gmsh_session
from inverse_fem.geometry.files.cell_count import require_coarse_enough

_GROWTH = 0.35
"""The growth of the cell size per unit of distance from a refined surface."""
_CELLS_PER_CIRCLE = {1: 72, 2: 32}


@dataclass(frozen=True)
class Sizing:
    """The cell size in the bulk and on the listed `surfaces`, the element order, and a factor that divides sizes."""

    size: float
    order: int
    surface_size: float = math.inf
    surfaces: frozenset[str] = frozenset()
    refine: float = 1.0
    quadrilaterals: bool = False
    contacts: bool = False
    """Whether the mesh is also refined towards the interfaces between regions."""


def build(shape: BuiltIn, sizing: Sizing) -> Cells:
    """Mesh the shape on this rank alone, and return its cells and named boundary facets, in metres."""
    unit = max(shape.extents())
    with gmsh_session() as gmsh:
        drawing = shape.draw(Canvas(gmsh.model.occ, unit))
        gmsh.model.occ.synchronize()
        dimension = gmsh.model.getDimension()
        _add_groups(gmsh, dimension, [(name, tag) for name, parts in drawing.regions for _, tag in parts])
        boundary = [tag for _, tag in gmsh.model.getBoundary(gmsh.model.getEntities(dimension), oriented=False)]
        named = [(drawing.surface_at(*_middle(gmsh, dimension - 1, tag) * unit), tag) for tag in boundary]
        _add_groups(gmsh, dimension - 1, [(name, tag) for name, tag in named if name])
        graded = [tag for name, tag in named if name in sizing.surfaces]
        graded += [tag for _, tag in gmsh.model.getEntities(dimension - 1) if sizing.contacts and tag not in boundary]
        _set_sizes(gmsh, sizing, unit, graded, drawing.sharp_corners)
        if drawing.rectangular and sizing.surface_size >= sizing.size:
            _make_regular(gmsh, boundary, sizing.size / sizing.refine / unit)
        if sizing.quadrilaterals:  # pairing triangles leaves a few, so cells of twice the size are then split
            for option, value in (("RecombineAll", 1), ("SubdivisionAlgorithm", 1), ("MeshSizeFactor", 2)):
                gmsh.option.setNumber(f"Mesh.{option}", value)
        require_coarse_enough(gmsh)
        gmsh.model.mesh.generate(dimension)
        gmsh.model.mesh.setOrder(sizing.order)
        cells = cells_from_gmsh(gmsh)
    return replace(cells, points=cells.points * unit)


def _middle(gmsh: Any, dimension: int, tag: int) -> Any:
    """Return the x and y of a Gmsh point, or of the middle of a Gmsh curve."""
    parameter = [np.mean(gmsh.model.getParametrizationBounds(1, tag))] if dimension else []
    return gmsh.model.getValue(dimension, tag, parameter)[:2]


def _add_groups(gmsh: Any, dimension: int, named: list[tuple[str, int]]) -> None:
    for name in dict.fromkeys(name for name, _ in named):
        gmsh.model.addPhysicalGroup(dimension, [tag for other, tag in named if other == name], name=name)


def _set_sizes(
    gmsh: Any, sizing: Sizing, unit: float, graded: list[int], corners: Sequence[tuple[float, float]]
) -> None:
    """Set Gmsh's size fields, so that cells grow from the `graded` boundaries and sharp corners into the bulk."""
    bulk, fine = sizing.size / unit, min(sizing.surface_size, sizing.size) / unit
    gmsh.option.setNumber("Mesh.MeshSizeMax", bulk)
    gmsh.option.setNumber("Mesh.MeshSizeFactor", 1 / sizing.refine)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _CELLS_PER_CIRCLE[sizing.order])
    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-5)  # at 1e-9, placing nodes on curves takes the longest
    fields = gmsh.model.mesh.field

    def grading(entities: str, tags: list[int], size: float) -> int:
        distance, threshold = fields.add("Distance"), fields.add("Threshold")
        fields.setNumbers(distance, entities, tags)
        fields.setNumber(distance, "Sampling", min(4 / size, 20_000))
        ramp = {"InField": distance, "SizeMin": size, "SizeMax": bulk, "DistMin": 0, "DistMax": (bulk - size) / _GROWTH}
        for key, value in ramp.items():
            fields.setNumber(threshold, key, value)
        return threshold

    gradings = []
    if graded and fine < bulk:
        gradings.append(grading("PointsList" if gmsh.model.getDimension() == 1 else "CurvesList", graded, fine))
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    for corner in corners:
        points = [tag for _, tag in gmsh.model.getEntities(0) if np.allclose(_middle(gmsh, 0, tag) * unit, corner)]
        gradings.append(grading("PointsList", points, fine / 10))
    if gradings:
        smallest = fields.add("Min")
        fields.setNumbers(smallest, "FieldsList", gradings)
        fields.setAsBackgroundMesh(smallest)


def _make_regular(gmsh: Any, curves: list[int], size: float) -> None:
    """Give a rectangle a structured (transfinite) mesh."""
    for curve in curves:
        gmsh.model.mesh.setTransfiniteCurve(curve, math.ceil(gmsh.model.occ.getMass(1, curve) / size - 1e-6) + 1)
    gmsh.model.mesh.setTransfiniteSurface(gmsh.model.getEntities(2)[0][1])
