"""The geometry `kind = "tube"`: a tube of circular, elliptic or square section."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.base import Size
from inverse_fem.case.body import Body
from inverse_fem.case.canvas import Canvas, Drawing, Outline
from inverse_fem.case.layers import Layer, stacked
from inverse_fem.case.shape import COPIES, BuiltIn, Symmetry
from inverse_fem.case.sweep import Sweep
from inverse_fem.errors import InputError


class Tube(BuiltIn):
    """The cross-section of a long tube, or a `length` of it from z = 0. Any section may have a round bore.

    A circular tube may have `layers`, from the bore outwards, in place of its outer radius. It becomes a `RadialTube`
    if nothing in its case varies with phi or z, unless `radial` is false.
    """

    kind: Literal["tube"] = "tube"
    section: Literal["circle", "ellipse", "square"] = "circle"
    inner_radius: Size | None = None
    outer_radius: Size | None = None
    inner_semi_axes: tuple[Size, Size] | None = None
    outer_semi_axes: tuple[Size, Size] | None = None
    inner_side: Size | None = None
    outer_side: Size | None = None
    layers: tuple[Layer, ...] = ()
    length: Size | None = None
    radial: bool | None = None
    symmetry: Symmetry = "none"

    def wall(self, side: str) -> Outline:
        """Return the outline of the "inner" or "outer" wall, with its half-widths along x and y."""
        if self.layers and side == "outer":
            return self._outlines()[-1]
        if radius := getattr(self, f"{side}_radius"):
            return "circle", radius, radius
        if length := getattr(self, f"{side}_side"):
            return "square", length / 2, length / 2
        along_x, along_y = getattr(self, f"{side}_semi_axes")
        return "ellipse", along_x, along_y

    def _outlines(self) -> list[Outline]:
        """Return the outlines of the bore, of the interfaces between layers, and of the outer wall."""
        if not self.layers:
            return [self.wall("inner"), self.wall("outer")]
        radii = itertools.accumulate((layer.thickness for layer in self.layers), initial=self.inner_radius or 0.0)
        return [("circle", radius, radius) for radius in radii]

    def _check(self) -> None:
        size = {"circle": "radius", "ellipse": "semi_axes", "square": "side"}[self.section]
        given = {key for key, value in self if key.startswith(("inner_", "outer_")) and value}
        if self.layers:
            if given != {"inner_radius"} or self.section != "circle":
                raise InputError("layers run outwards from a circular bore. Give inner_radius and no other size.")
        elif given not in ({f"inner_{size}", f"outer_{size}"}, {"inner_radius", f"outer_{size}"}):
            raise InputError(f'a tube with section = "{self.section}" needs inner_{size} and outer_{size}. Give both.')
        if any(inner >= outer for inner, outer in zip(self.wall("inner")[1:], self.wall("outer")[1:], strict=True)):
            raise InputError(f"the inner wall must lie inside the outer one. Check outer_{size}, and the units.")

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

        layers, edges = stacked(self.layers[::-1], float(np.abs(outer - inner).mean())), (None, None, "bottom", "top")
        return Sweep(layers, ("outer", "inner"), (turns * girth, self.length), edges, place, False, turns, bore / girth)

    def _around(self, side: str, angle: Array) -> Array:
        """Return the points of the inner or outer wall at these angles, as complex numbers x + iy."""
        kind, along_x, along_y = self.wall(side)
        x, y = np.cos(angle), np.sin(angle)
        return (along_x * x + 1j * along_y * y) / (np.maximum(np.abs(x), np.abs(y)) if kind == "square" else 1)

    def extents(self) -> tuple[float, float]:
        inner, outer = self.wall("inner")[1:], self.wall("outer")[1:]
        # A cell of length s bulges by s² / 8r, which must stay within the thinnest layer.
        bulges = [math.sqrt(8 * inner[0] * layer.thickness) for layer in self.layers]
        return min(outer[0] - inner[0], outer[1] - inner[1], *bulges), 2 * max(outer)

    def largest_surface_cell(self) -> float:
        return min(self.wall("inner")[1:]) / 5  # around a narrow bore

    def draw(self, canvas: Canvas) -> Drawing:
        regions = [name for name, _ in stacked(self.layers, None)]
        return canvas.ring(self._outlines(), regions, self.symmetry == "half", "inner", "outer")


@dataclass(frozen=True)
class _RadialBody(Body):
    """A tube's wall as a line along r. Its `thickness` is the tube's length if it is `finite`, or else 1 m."""

    finite: bool = False

    @property
    def heat_rate_kind(self) -> str:
        return "power" if self.finite else "power_per_length"

    @property
    def position_forms(self) -> list[tuple[str, ...]]:
        return [("r",), *((*form, *"z" * self.finite) for form in (("r", "phi"), ("x", "y")))]

    def reduced(self, position: Mapping[str, float]) -> dict[str, float]:
        return {"r": position["r"] if "r" in position else math.hypot(position["x"], position["y"])}


class RadialTube(Tube):
    """A circular tube whose temperature varies only with r, so that one line of cells represents it."""

    def body(self, dimension: int = 2) -> Body:
        return _RadialBody("axisymmetric", ("r",), self.length or 1.0, finite=bool(self.length))

    def sweep(self) -> None:
        return None

    def extents(self) -> tuple[float, float]:
        thickness = self.wall("outer")[1] - self.wall("inner")[1]
        return thickness, thickness

    def draw(self, canvas: Canvas) -> Drawing:
        return canvas.line(stacked(self.layers, self.extents()[0]), "inner", "outer", origin=self.wall("inner")[1])
