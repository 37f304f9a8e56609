"""Drawing primitives for the built-in shapes. They take metres, and build a Gmsh model scaled to unit size."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

type Entities = list[tuple[int, int]]
type Outline = tuple[str, float, float]
"""A closed curve: "circle", "ellipse" or "square", and its half-widths along x and y."""
type SurfaceAt = Callable[..., str | None]
"""A function that names the surface on which a boundary point lies, or returns None on a plane of symmetry."""


@dataclass(frozen=True)
class Drawing:
    """A drawn shape: its named regions, and the rule that names its surfaces.

    The mesh is refined towards `sharp_corners`. A `rectangular` shape gets a structured mesh unless it is graded.
    """

    regions: Sequence[tuple[str, Entities]]
    surface_at: SurfaceAt
    sharp_corners: Sequence[tuple[float, float]] = ()
    rectangular: bool = False


@dataclass(frozen=True)
class Canvas:
    """Gmsh's OpenCASCADE kernel `occ`, in which a length of 1 represents `unit` metres.

    The kernel's tolerances are absolute, so a body of millimetres drawn in metres would lose its small features.
    """

    occ: Any
    unit: float

    def rectangle(self, x: float, y: float, right: float, top: float) -> Entities:
        """Add the rectangle whose opposite corners are (x, y) and (right, top)."""
        unit = self.unit
        return [(2, self.occ.addRectangle(x / unit, y / unit, 0, (right - x) / unit, (top - y) / unit))]

    def outline(self, kind: str, a: float, b: float, x: float = 0, y: float = 0) -> Entities:
        """Add a filled circle, ellipse or square with half-widths `a` and `b`. Only a square ignores the centre."""
        if kind == "square":
            return self.rectangle(-a, -b, a, b)
        sizes = np.array([x, y, 0, max(a, b), min(a, b)]) / self.unit
        return [(2, self.occ.addDisk(*sizes, -1, [0, 0, 1], [1, 0, 0] if a >= b else [0, 1, 0]))]

    def ring(self, inner: Outline, outer: Outline, half: bool, *names: str) -> Drawing:
        """Draw the region between two outlines, or its `half` with y >= 0.

        `names` are the inner and outer surfaces'.
        """
        body = self.occ.cut(self.outline(*outer), self.outline(*inner))[0]
        if half:
            body = self.occ.cut(body, self.rectangle(-self.unit, -self.unit, self.unit, 0))[0]

        def surface_at(x: float, y: float, *_: float) -> str | None:
            for name, (kind, a, b) in zip(names, (inner, outer), strict=True):
                if abs((max if kind == "square" else math.hypot)(abs(x / a), abs(y / b)) - 1) < 1e-6:
                    return name
            return None

        return Drawing([("body", body)], surface_at)

    def line(self, layers: Sequence[tuple[str, float]], start: str | None, end: str) -> Drawing:
        """Draw a one-dimensional body from x = 0, as layers (region, thickness), and name its two ends."""
        points = [self.occ.addPoint(x / self.unit, 0, 0) for x in np.cumsum([0] + [size for _, size in layers])]
        lines = [[(1, self.occ.addLine(*ends))] for ends in itertools.pairwise(points)]
        regions = list(zip((name for name, _ in layers), lines, strict=True))
        return Drawing(regions, self.planes((start, "x", 0), otherwise=end))

    def planes(self, *named: tuple[str | None, str, float], otherwise: str) -> SurfaceAt:
        """Make a rule that names a boundary point by the plane on which it lies, given as (name, axis, position)."""

        def surface_at(*point: float) -> str | None:
            near = (name for name, axis, at in named if abs(point["xyz".index(axis)] - at) < 1e-7 * self.unit)
            return next(near, otherwise)

        return surface_at
