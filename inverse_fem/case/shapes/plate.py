"""The geometry `kind = "plate"`: a rectangular plate, thin or three-dimensional, which may have round holes."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from inverse_fem.arrays import Array
from inverse_fem.case.base import Length, Part, Size
from inverse_fem.case.body import Body
from inverse_fem.case.canvas import Canvas, Drawing
from inverse_fem.case.layers import Layer, stacked
from inverse_fem.case.shape import COPIES, BuiltIn, Symmetry
from inverse_fem.case.sweep import Sweep
from inverse_fem.errors import InputError

_OTHER_SURFACES = ("front", "back", "faces", "left", "right", "bottom", "top", "body")


class Hole(Part):
    """A round hole through the plate, centred at (x, y). It may cut an edge or a corner.

    Its rim belongs to the surface `name`, which several holes may share, or else to the surface "holes".
    """

    x: Length
    y: Length
    radius: Size
    name: Annotated[str, Field(pattern=r"^[^.\x00]+$")] | None = None


class Plate(BuiltIn):
    """A rectangle with a corner at (0, 0) and its `length` along x.

    In three dimensions its back is at z = 0, and its `layers` are listed from the front.
    """

    kind: Literal["plate"] = "plate"
    length: Size
    width: Size
    thickness: Size | None = None
    model: Literal["thin", "3d"] = "thin"
    layers: tuple[Layer, ...] = ()
    holes: tuple[Hole, ...] = ()
    symmetry: Symmetry = "none"

    def _check(self) -> None:
        if self.layers and self.model == "thin":
            raise InputError('a thin plate has no layers. Set model = "3d".')
        if bool(self.thickness) == bool(self.layers):
            raise InputError("give either thickness or layers." if self.model == "3d" else "give its thickness.")
        for number, hole in enumerate(self.holes, 1):
            gap = complex(max(-hole.x, hole.x - self.length, 0), max(-hole.y, hole.y - self.width, 0))
            reach = complex(max(hole.x, self.length - hole.x), max(hole.y, self.width - hole.y))
            if not abs(gap) < hole.radius < abs(reach):
                raise InputError(f"hole {number} misses the plate or covers it. Check its units: plain numbers are m.")
            if hole.name in _OTHER_SURFACES:
                raise InputError(f"hole {number}: '{hole.name}' already names a part of the plate. Choose another.")

    def check_surfaces(self, used: set[str]) -> None:
        for name in (hole.name for hole in self.holes if hole.name and "holes" in used and hole.name not in used):
            raise InputError(
                f"surface: 'holes' covers only the holes that have no name, so '{name}' has no condition. Add "
                f"[surface.{name}], left empty if it is insulated, or list it in a surface's `on`."
            )

    def fin_roots(self) -> set[str]:
        return {hole.name or "holes" for hole in self.holes}

    def body(self, dimension: int = 2) -> Body:
        if self.model == "thin" and self.thickness:
            return Body("thin", ("x", "y"), self.thickness, COPIES[self.symmetry])
        return Body("3d", ("x", "y", "z"), copies=COPIES[self.symmetry])

    def sweep(self) -> Sweep | None:
        if self.model == "thin":
            return None
        thickness = self.thickness or sum(layer.thickness for layer in self.layers)
        layers = stacked(self.layers, thickness)

        def place(x: Array, y: Array, depth: Array) -> Array:
            return np.stack(np.broadcast_arrays(x, y, thickness * (1 - depth)), axis=-1)

        edges = "left", "right", None if self.symmetry == "half" else "bottom", "top"
        return Sweep(layers, ("front", "back"), (self.length, self.width), edges, place, pierced=bool(self.holes))

    def extents(self) -> tuple[float, float]:
        return min(self.length, self.width), max(self.length, self.width)

    def draw(self, canvas: Canvas) -> Drawing:
        body = canvas.rectangle(0, 0, self.length, self.width)
        for hole in self.holes:
            body = canvas.occ.cut(body, canvas.outline("circle", hole.radius, hole.radius, hole.x, hole.y))[0]
        bottom = None if self.symmetry == "half" else "bottom"
        edges = ("left", "x", 0), ("right", "x", self.length), (bottom, "y", 0), ("top", "y", self.width)
        edge_at = canvas.planes(*edges, otherwise="")

        def surface_at(x: float, y: float, *_: float) -> str | None:
            if (edge := edge_at(x, y)) != "":
                return edge
            return (
                min(self.holes, key=lambda hole: abs(math.hypot(x - hole.x, y - hole.y) - hole.radius)).name or "holes"
            )

        return Drawing([("body", body)], surface_at, rectangular=not self.holes)
