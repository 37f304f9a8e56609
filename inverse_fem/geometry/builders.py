"""Gmsh models of the built-in bodies. Each is drawn at unit size, where Gmsh's tolerances are safe."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from inverse_fem.case import shapes
from inverse_fem.geometry.cells import Cells, cells_from_gmsh, gmsh_session

type BuiltIn = shapes.Tube | shapes.Fin | shapes.Plate | shapes.FinnedTube | shapes.Rod | shapes.Wall

_GROWTH = 0.35
_CELLS_PER_CIRCLE = {1: 72, 2: 32}


@dataclass(frozen=True)
class Sizing:
    """Cell sizes in the bulk and on the listed surfaces, and the polynomial order."""

    size: float
    order: int
    surface_size: float = math.inf
    surfaces: frozenset[str] = frozenset()
    refine: float = 1.0


@dataclass(frozen=True)
class _Drawing:
    """Regions by name, and the name of the surface on which a boundary point (in m) lies."""

    regions: list[tuple[str, list[tuple[int, int]]]]
    surface_at: Callable[[float, float], str | None]
    sharp_corners: list[tuple[float, float]] = field(default_factory=list)


def extents(shape: BuiltIn) -> tuple[float, float]:
    """The smallest and the largest length of the body that the mesh must resolve."""
    match shape:
        case shapes.Tube():
            inner, outer = shape.wall("inner")[1:], shape.wall("outer")[1:]
            return min(outer[0] - inner[0], outer[1] - inner[1]), 2 * max(outer)
        case shapes.Fin():
            return shape.outer_radius - shape.inner_radius, 2 * shape.outer_radius
        case shapes.Plate():
            return min(shape.length, shape.width), max(shape.length, shape.width)
        case shapes.FinnedTube():
            wall = shape.outer_radius - shape.inner_radius
            height = shape.length or (shape.fin_pitch or 0) / 2
            return min(wall, shape.fin_thickness or height), max(height, (shape.fin_radius or 0) - shape.inner_radius)
        case shapes.Rod():
            return min(shape.radius, shape.length or math.inf), max(shape.radius, shape.length or 0)
        case shapes.Wall():
            thickness = shape.thickness or sum(layer.thickness for layer in shape.layers)
            return thickness, thickness


def build(shape: BuiltIn, sizing: Sizing) -> Cells:
    unit = max(extents(shape))
    with gmsh_session() as gmsh:
        drawing = _draw(gmsh.model.occ, shape, unit)
        gmsh.model.occ.synchronize()
        dimension = gmsh.model.getDimension()
        _add_groups(gmsh, dimension, [(name, tag) for name, parts in drawing.regions for _, tag in parts])
        boundary = [tag for _, tag in gmsh.model.getBoundary(gmsh.model.getEntities(dimension), oriented=False)]
        named = [(drawing.surface_at(*_middle(gmsh, dimension - 1, tag) * unit), tag) for tag in boundary]
        _add_groups(gmsh, dimension - 1, [(name, tag) for name, tag in named if name])
        _set_sizes(gmsh, sizing, unit, [tag for name, tag in named if name in sizing.surfaces], drawing.sharp_corners)
        if isinstance(shape, shapes.Plate) and not shape.holes and sizing.surface_size >= sizing.size:
            _make_regular(gmsh, boundary, sizing.size / sizing.refine / unit)
        gmsh.model.mesh.generate(dimension)
        gmsh.model.mesh.setOrder(sizing.order)
        cells = cells_from_gmsh(gmsh)
    return replace(cells, points=cells.points * unit)


def _draw(occ: Any, shape: BuiltIn, unit: float) -> _Drawing:
    def rectangle(x: float, y: float, right: float, top: float) -> list[tuple[int, int]]:
        return [(2, occ.addRectangle(x / unit, y / unit, 0, (right - x) / unit, (top - y) / unit))]

    def outline(kind: str, a: float, b: float, x: float = 0, y: float = 0) -> list[tuple[int, int]]:
        if kind == "square":
            return rectangle(-a, -b, a, b)
        long_axis = [1, 0, 0] if a >= b else [0, 1, 0]
        return [(2, occ.addDisk(x / unit, y / unit, 0, max(a, b) / unit, min(a, b) / unit, -1, [0, 0, 1], long_axis))]

    def near(a: float, b: float) -> bool:
        return abs(a - b) < 1e-7 * unit

    def ring(inner: tuple[str, float, float], outer: tuple[str, float, float], half: bool, *names: str) -> _Drawing:
        body = occ.cut(outline(*outer), outline(*inner))[0]
        if half:
            body = occ.cut(body, rectangle(-unit, -unit, unit, 0))[0]

        def surface_at(x: float, y: float) -> str | None:
            for name, (kind, a, b) in zip(names, (inner, outer), strict=True):
                if abs((max if kind == "square" else math.hypot)(abs(x / a), abs(y / b)) - 1) < 1e-6:
                    return name
            return None

        return _Drawing([("body", body)], surface_at)

    def line(layers: list[tuple[str, float]], start: str | None, end: str) -> _Drawing:
        points = [occ.addPoint(x / unit, 0, 0) for x in np.cumsum([0] + [size for _, size in layers])]
        lines = [[(1, occ.addLine(*ends))] for ends in itertools.pairwise(points)]
        regions = list(zip((name for name, _ in layers), lines, strict=True))
        return _Drawing(regions, lambda x, y: start if near(x, 0) else end)

    def sides(*tests: tuple[str | None, str, float], otherwise: str) -> Callable[[float, float], str | None]:
        return lambda x, y: next((name for name, axis, at in tests if near(x if axis == "x" else y, at)), otherwise)

    match shape:
        case shapes.Tube():
            return ring(shape.wall("inner"), shape.wall("outer"), shape.symmetry == "half", "inner", "outer")
        case shapes.Fin(inner_radius=base, outer_radius=tip):
            return ring(("circle", base, base), ("circle", tip, tip), shape.symmetry == "half", "base", "tip")
        case shapes.Plate():
            body = rectangle(0, 0, shape.length, shape.width)
            for hole in shape.holes:
                body = occ.cut(body, outline("circle", hole.radius, hole.radius, hole.x, hole.y))[0]
            bottom = None if shape.symmetry == "half" else "bottom"
            edges = ("left", "x", 0), ("right", "x", shape.length), (bottom, "y", 0), ("top", "y", shape.width)
            return _Drawing([("body", body)], sides(*edges, otherwise="holes"))
        case shapes.FinnedTube(inner_radius=bore, outer_radius=root):
            height = shape.length or (shape.fin_pitch or 0) / 2
            tube = rectangle(bore, 0, root, height)
            walls = ("inner", "x", bore), (None, "y", 0), (None, "y", height)
            if not (shape.fin_radius and shape.fin_thickness):
                return _Drawing([("tube", tube)], sides(*walls, otherwise="outer"))
            tube, fin = occ.fragment(tube, rectangle(root, 0, shape.fin_radius, shape.fin_thickness / 2))[1]
            surface_at = sides(*walls, ("tip", "x", shape.fin_radius), otherwise="outer")
            return _Drawing([("tube", tube), ("fin", fin)], surface_at, [(root, shape.fin_thickness / 2)])
        case shapes.Rod(length=float(length)):
            ends = (None, "x", 0), ("bottom", "y", 0), ("top", "y", length)
            return _Drawing([("body", rectangle(0, 0, shape.radius, length))], sides(*ends, otherwise="side"))
        case shapes.Rod():
            return line([("body", shape.radius)], None, "side")
        case shapes.Wall():
            layers = [(layer.material, layer.thickness) for layer in shape.layers]
            return line(layers or [("body", unit)], "front", "back")


def _middle(gmsh: Any, dimension: int, tag: int) -> Any:
    parameter = [np.mean(gmsh.model.getParametrizationBounds(1, tag))] if dimension else []
    return gmsh.model.getValue(dimension, tag, parameter)[:2]


def _add_groups(gmsh: Any, dimension: int, named: list[tuple[str, int]]) -> None:
    for name in dict.fromkeys(name for name, _ in named):
        gmsh.model.addPhysicalGroup(dimension, [tag for other, tag in named if other == name], name=name)


def _set_sizes(gmsh: Any, sizing: Sizing, unit: float, graded: list[int], corners: list[tuple[float, float]]) -> None:
    bulk, fine = sizing.size / unit, min(sizing.surface_size, sizing.size) / unit
    gmsh.option.setNumber("Mesh.MeshSizeMax", bulk)
    gmsh.option.setNumber("Mesh.MeshSizeFactor", 1 / sizing.refine)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _CELLS_PER_CIRCLE[sizing.order])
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
    for curve in curves:
        gmsh.model.mesh.setTransfiniteCurve(curve, math.ceil(gmsh.model.occ.getMass(1, curve) / size - 1e-6) + 1)
    gmsh.model.mesh.setTransfiniteSurface(gmsh.model.getEntities(2)[0][1])
