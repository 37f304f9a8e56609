"""The geometry `kind = "fin"`: a thin annular fin on a tube."""

from typing import Literal

from inverse_fem.case.base import Size
from inverse_fem.case.body import Body
from inverse_fem.case.canvas import Canvas, Drawing
from inverse_fem.case.shape import COPIES, BuiltIn, Symmetry


class Fin(BuiltIn):
    """An annular fin in the x-y plane, thin enough for its temperature to be uniform through its thickness."""

    kind: Literal["fin"] = "fin"
    inner_radius: Size
    outer_radius: Size
    thickness: Size
    symmetry: Symmetry = "none"

    def _check(self) -> None:
        self._require_below("inner_radius", "outer_radius")

    def body(self, dimension: int = 2) -> Body:
        return Body("thin", ("x", "y"), self.thickness, COPIES[self.symmetry])

    def extents(self) -> tuple[float, float]:
        return self.outer_radius - self.inner_radius, 2 * self.outer_radius

    def draw(self, canvas: Canvas) -> Drawing:
        base, tip = (("circle", radius, radius) for radius in (self.inner_radius, self.outer_radius))
        return canvas.ring([base, tip], ["body"], self.symmetry == "half", "base", "tip")
