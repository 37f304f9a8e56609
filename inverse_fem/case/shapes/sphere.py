"""The geometry `kind = "sphere"`: a solid ball, whose temperature varies only with the radius."""

from typing import Literal, Self

from pydantic import model_validator

from inverse_fem.case.base import Size
from inverse_fem.case.body import Body
from inverse_fem.case.canvas import Canvas, Drawing
from inverse_fem.case.layers import Layer, stacked
from inverse_fem.case.shape import BuiltIn
from inverse_fem.errors import InputError


class Sphere(BuiltIn):
    """A sphere of one material, or of `layers` that are listed from the centre outwards."""

    kind: Literal["sphere"] = "sphere"
    radius: Size | None = None
    layers: tuple[Layer, ...] = ()

    @model_validator(mode="after")
    def _plain_or_layered(self) -> Self:
        if bool(self.radius) == bool(self.layers):
            raise InputError("give either radius, or layers from the centre outwards.")
        return self

    def body(self, dimension: int = 2) -> Body:
        return Body("spherical", ("r",))

    def extents(self) -> tuple[float, float]:
        radius = sum(size for _, size in stacked(self.layers, self.radius))
        return radius, radius

    def draw(self, canvas: Canvas) -> Drawing:
        return canvas.line(stacked(self.layers, self.radius), None, "outer")
