"""The geometry `kind = "tube"`: a tube of circular, elliptic or square section."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from inverse_fem.arrays import Array
from inverse_fem.case.base import Size
from inverse_fem.case.body import Body
from inverse_fem.case.canvas import Canvas, Drawing, Outline
from inverse_fem.case.shape import COPIES, BuiltIn, Symmetry
from inverse_fem.case.sweep import Sweep
from inverse_fem.errors import InputError


class Tube(BuiltIn):
    """The cross-section of a long tube, or a `length` of it from z = 0. Any section may have a round bore."""

    kind: Literal["tube"] = "tube"
    section: Literal["circle", "ellipse", "square"] = "circle"
    inner_radius: Size | None = None
    outer_radius: Size | None = None
    inner_semi_axes: tuple[Size, Size] | None = None
    outer_semi_axes: tuple[Size, Size] | None = None
    inner_side: Size | None = None
    outer_side: Size | None = None
    length: Size | None = None
    symmetry: Symmetry = "none"

    def wall(self, side: str) -> Outline:
        """Return the outline of the "inner" or "outer" wall, with its half-widths along x and y."""
        if radius := getattr(self, f"{side}_radius"):
            return "circle", radius, radius
        if length := getattr(self, f"{side}_side"):
            return "square", length / 2, length / 2
        along_x, along_y = getattr(self, f"{side}_semi_axes")
        return "ellipse", along_x, along_y

    @model_validator(mode="after")
    def _walls_fit(self) -> Self:
        size = {"circle": "radius", "ellipse": "semi_axes", "square": "side"}[self.section]
        given = {key for key, value in self if key.startswith(("inner_", "outer_")) and value}
        if given not in ({f"inner_{size}", f"outer_{size}"}, {"inner_radius", f"outer_{size}"}):
            raise InputError(f'a tube with section = "{self.section}" needs inner_{size} and outer_{size}. Give both.')
        if any(inner >= outer for inner, outer in zip(self.wall("inner")[1:], self.wall("outer")[1:], strict=True)):
            raise InputError(f"the inner wall must lie inside the outer one. Check outer_{size}, and the units.")
        return self

    def body(self, dimension: int = 2) -> Body:
        if self.length:
            return Body("3d", ("x", "y", "z"), copies=COPIES[self.symmetry])
        return Body("plane", ("x", "y"), copies=COPIES[self.symmetry])

    def sweep(self) -> Sweep | None:
        if not self.length:
            return None
        turns, circle = 1 / COPIES[self.symmetry], np.linspace(0, 2 * np.pi, 361)
        outer, inner = (self._around(side, circle) for side in ("outer", "inner"))
        girth, bore = (float(np.abs(np.diff(outline)).sum()) for outline in (outer, inner))

        def place(along: Array, z: Array, depth: Array) -> Array:
            angle = 2 * np.pi * along / girth
            point = (1 - depth) * self._around("outer", angle) + depth * self._around("inner", angle)
            return np.stack(np.broadcast_arrays(point.real, point.imag, z), axis=-1)

        layers, edges = (("body", float(np.abs(outer - inner).mean())),), (None, None, "bottom", "top")
        return Sweep(layers, ("outer", "inner"), (turns * girth, self.length), edges, place, False, turns, bore / girth)

    def _around(self, side: str, angle: Array) -> Array:
        """Return the points of the inner or outer wall at these angles, as complex numbers x + iy."""
        kind, along_x, along_y = self.wall(side)
        x, y = np.cos(angle), np.sin(angle)
        return (along_x * x + 1j * along_y * y) / (np.maximum(np.abs(x), np.abs(y)) if kind == "square" else 1)

    def extents(self) -> tuple[float, float]:
        inner, outer = self.wall("inner")[1:], self.wall("outer")[1:]
        return min(outer[0] - inner[0], outer[1] - inner[1]), 2 * max(outer)

    def largest_surface_cell(self) -> float:
        return min(self.wall("inner")[1:]) / 5  # around a narrow bore

    def draw(self, canvas: Canvas) -> Drawing:
        return canvas.ring(self.wall("inner"), self.wall("outer"), self.symmetry == "half", "inner", "outer")
