"""The geometry `kind = "rod"`: a solid cylinder."""

import math
from typing import ClassVar, Literal

from inverse_fem.case.base import Size
from inverse_fem.case.body import Body
from inverse_fem.case.canvas import Canvas, Drawing
from inverse_fem.case.shape import BuiltIn


class Rod(BuiltIn):
    """A solid cylinder. Its temperature varies with r alone, or with r and z from z = 0 if it has a `length`."""

    kind: Literal["rod"] = "rod"
    radius: Size
    length: Size | None = None

    cells_across: ClassVar[float] = 5

    def body(self, dimension: int = 2) -> Body:
        return Body("axisymmetric", ("r", "z") if self.length else ("r",))

    def extents(self) -> tuple[float, float]:
        return min(self.radius, self.length or math.inf), max(self.radius, self.length or 0)

    def draw(self, canvas: Canvas) -> Drawing:
        if not self.length:
            return canvas.line([("body", self.radius)], None, "side")
        ends = canvas.planes((None, "x", 0), ("bottom", "y", 0), ("top", "y", self.length), otherwise="side")
        return Drawing([("body", canvas.rectangle(0, 0, self.radius, self.length))], ends)
