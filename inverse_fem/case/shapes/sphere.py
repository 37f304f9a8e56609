"""The geometry `kind = "sphere"`: a solid ball, whose temperature varies only with the radius."""

from typing import Literal

from inverse_fem.case.body import Body
from inverse_fem.case.canvas import Canvas, Drawing
from inverse_fem.case.layers import Round, stacked


class Sphere(Round):
    """A sphere of one material, or of `layers` that are listed from the centre outwards."""

    kind: Literal["sphere"] = "sphere"

    def body(self, dimension: int = 2) -> Body:
        return Body("spherical", ("r",))

    def extents(self) -> tuple[float, float]:
        radius = sum(size for _, size in stacked(self.layers, self.radius))
        return radius, radius

    def draw(self, canvas: Canvas) -> Drawing:
        return canvas.line(stacked(self.layers, self.radius), None, "outer")
