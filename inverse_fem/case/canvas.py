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
        return [(2, self.occ.addRectangle(*np.array([x, y, 0, right - x, top - y]) / self.unit))]

    def outline(self, kind: str, a: float, b: float, x: float = 0, y: float = 0) -> Entities:
        """Add a filled circle, ellipse or square with half-widths `a` and `b`. Only a square ignores the centre."""
        if kind == "square":
            return self.rectangle(-a, -b, a, b)
        sizes = np.array([x, y, 0, max(a, b), min(a, b)]) / self.unit
        return [(2, self.occ.addDisk(*sizes, -1, [0, 0, 1], [1, 0, 0] if a >= b else [0, 1, 0]))]

    def bonded(self, parts: Sequence[Entities]) -> list[Entities]:
        """Join adjoining faces, one in each part, so that their meshes share the nodes between them."""
        faces = [face for part in parts for face in part]
        return self.occ.fragment(faces[:1], faces[1:])[1] if len(parts) > 1 else list(parts)

    def ring(self, outlines: Sequence[Outline], regions: Sequence[str], half: bool, *names: str) -> Drawing:
        """Draw the `regions` between nested outlines, or their `half` with y >= 0.

        The outlines are listed from the inside outwards, and `names` are those of the innermost and outermost surfaces.
        """
        parts = [self.occ.cut(self.outline(*b), self.outline(*a))[0] for a, b in itertools.pairwise(outlines)]
        if half:
            parts = [self.occ.cut(part, self.rectangle(-self.unit, -self.unit, self.unit, 0))[0] for part in parts]

        def surface_at(x: float, y: float, *_: float) -> str | None:
            for name, (kind, a, b) in zip(names, (outlines[0], outlines[-1]), strict=True):
                if abs((max if kind == "square" else math.hypot)(abs(x / a), abs(y / b)) - 1) < 1e-6:
                    return name
            return None

        return Drawing(list(zip(regions, self.bonded(parts), strict=True)), surface_at)

    def line(self, layers: Sequence[tuple[str, float]], start: str | None, end: str, origin: float = 0) -> Drawing:
        """Draw a one-dimensional body from x = `origin`, as layers (region, thickness), and name its two ends."""
        points = [self.occ.addPoint(x / self.unit, 0, 0) for x in np.cumsum([origin] + [size for _, size in layers])]
        lines = [[(1, self.occ.addLine(*ends))] for ends in itertools.pairwise(points)]
        regions = list(zip((name for name, _ in layers), lines, strict=True))
        return Drawing(regions, self.planes((start, "x", origin), otherwise=end))

    def planes(self, *named: tuple[str | None, str, float], otherwise: str) -> SurfaceAt:
        """Make a rule that names a boundary point by the plane on which it lies, given as (name, axis, position)."""

        def surface_at(*point: float) -> str | None:
            near = (name for name, axis, at in named if abs(point["xyz".index(axis)] - at) < 1e-7 * self.unit)
            return next(near, otherwise)

        return surface_at
