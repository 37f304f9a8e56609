"""The geometry `kind = "wall"`: a one-dimensional slab."""

from typing import Literal

from inverse_fem.case.base import Size
from inverse_fem.case.body import Body
from inverse_fem.case.canvas import Canvas, Drawing
from inverse_fem.case.layers import Layer, stacked
from inverse_fem.case.shape import BuiltIn
from inverse_fem.errors import InputError


class Wall(BuiltIn):
    """A slab of one or several layers, with its front at x = 0, whose temperature varies only with x."""

    kind: Literal["wall"] = "wall"
    thickness: Size | None = None
    layers: tuple[Layer, ...] = ()

    def _check(self) -> None:
        if bool(self.thickness) == bool(self.layers):
            raise InputError("give either thickness or layers.")

    def body(self, dimension: int = 2) -> Body:
        return Body("plane", ("x",))

    def extents(self) -> tuple[float, float]:
        thickness = self.thickness or sum(layer.thickness for layer in self.layers)
        return thickness, thickness

    def draw(self, canvas: Canvas) -> Drawing:
        return canvas.line(stacked(self.layers, self.thickness), "front", "back")
