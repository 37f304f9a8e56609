"""The geometry `kind = "rod"`: a solid cylinder."""

import itertools
import math
from typing import ClassVar, Literal

from inverse_fem.case.base import Size
from inverse_fem.case.body import Body
from inverse_fem.case.canvas import Canvas, Drawing
from inverse_fem.case.layers import Round, stacked


class Rod(Round):
    """A solid cylinder of one material, or of `layers` from the axis outwards.

    Its temperature varies with r alone, or with r and z from z = 0 if it has a `length`.
    """

    kind: Literal["rod"] = "rod"
    length: Size | None = None

    cells_across: ClassVar[float] = 5
    middle: ClassVar[str] = "axis"

    @property
    def outer_radius(self) -> float:
        return sum(size for _, size in stacked(self.layers, self.radius))

    def body(self, dimension: int = 2) -> Body:
        return Body("axisymmetric", ("r", "z") if self.length else ("r",))

    def extents(self) -> tuple[float, float]:
        return min(self.outer_radius, self.length or math.inf), max(self.outer_radius, self.length or 0)

    def draw(self, canvas: Canvas) -> Drawing:
        layers = stacked(self.layers, self.radius)
        if not self.length:
            return canvas.line(layers, None, "side")
        radii = itertools.pairwise(itertools.accumulate((size for _, size in layers), initial=0.0))
        parts = canvas.bonded([canvas.rectangle(inner, 0, outer, self.length) for inner, outer in radii])
        ends = canvas.planes((None, "x", 0), ("bottom", "y", 0), ("top", "y", self.length), otherwise="side")
        return Drawing([(name, part) for (name, _), part in zip(layers, parts, strict=True)], ends)
