"""The geometry `kind = "finned_tube"`: an axisymmetric tube with annular fins."""

from typing import Literal

from inverse_fem.case.base import Size
from inverse_fem.case.body import Body
from inverse_fem.case.canvas import Canvas, Drawing
from inverse_fem.case.shape import BuiltIn
from inverse_fem.errors import InputError


class FinnedTube(BuiltIn):
    """Half a pitch of a finned tube, from the fin's mid-plane at z = 0; or, with no fin, a plain tube of `length`."""

    kind: Literal["finned_tube"] = "finned_tube"
    inner_radius: Size
    outer_radius: Size
    fin_radius: Size | None = None
    fin_thickness: Size | None = None
    fin_pitch: Size | None = None
    length: Size | None = None

    def _check(self) -> None:
        fin = (self.fin_radius, self.fin_thickness, self.fin_pitch)
        if any(fin) if self.length else not all(fin):
            raise InputError("give fin_radius, fin_thickness and fin_pitch, or else only length for a plain tube.")
        self._require_below("inner_radius", "outer_radius")
        if not self.length:
            self._require_below("outer_radius", "fin_radius")
            self._require_below("fin_thickness", "fin_pitch")

    def body(self, dimension: int = 2) -> Body:
        return Body("axisymmetric", ("r", "z"), copies=1 if self.length else 2)

    def extents(self) -> tuple[float, float]:
        wall, height = self.outer_radius - self.inner_radius, self._height()
        return min(wall, self.fin_thickness or height), max(height, (self.fin_radius or 0) - self.inner_radius)

    def _height(self) -> float:
        return self.length or (self.fin_pitch or 0) / 2

    def draw(self, canvas: Canvas) -> Drawing:
        bore, root, height = self.inner_radius, self.outer_radius, self._height()
        tube = canvas.rectangle(bore, 0, root, height)
        walls = ("inner", "x", bore), (None, "y", 0), (None, "y", height)
        if not (self.fin_radius and self.fin_thickness):
            return Drawing([("tube", tube)], canvas.planes(*walls, otherwise="outer"))
        tube, fin = canvas.occ.fragment(tube, canvas.rectangle(root, 0, self.fin_radius, self.fin_thickness / 2))[1]
        surface_at = canvas.planes(*walls, ("tip", "x", self.fin_radius), otherwise="outer")
        return Drawing([("tube", tube), ("fin", fin)], surface_at, [(root, self.fin_thickness / 2)])
