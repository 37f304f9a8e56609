"""The geometry `kind = "pin"`: a one-dimensional pin fin."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from inverse_fem.case.base import Size, in_units
from inverse_fem.case.body import Body
from inverse_fem.case.canvas import Canvas, Drawing
from inverse_fem.case.shape import BuiltIn
from inverse_fem.errors import InputError

_SECTIONS = (("diameter",), ("radius",), ("side",), ("width", "thickness"), ("area", "perimeter"))
_SEGMENTS = 5
"""The pin gets as many cells as this many walls would, which resolves a decay within a twentieth of its length."""


@dataclass(frozen=True)
class _PinBody(Body):
    """The one-dimensional fin model, in which `thickness` holds the area of the cross-section."""

    perimeter: float = 0.0

    @property
    def faces(self) -> dict[str, float]:
        return {"side": self.perimeter}

    @property
    def heat_rate_kind(self) -> str:
        return "power"


class Pin(BuiltIn):
    """A slender fin of any section, whose temperature varies only along x, from its base at x = 0 to its tip."""

    kind: Literal["pin"] = "pin"
    length: Size
    diameter: Size | None = None
    radius: Size | None = None
    side: Size | None = None
    width: Size | None = None
    thickness: Size | None = None
    area: Annotated[float, Field(gt=0), in_units("area")] | None = None
    perimeter: Size | None = None

    def _check(self) -> None:
        if tuple(key for keys in _SECTIONS for key in keys if getattr(self, key)) not in _SECTIONS:
            raise InputError(f"give the section in one way: {', or '.join(' and '.join(keys) for keys in _SECTIONS)}.")
        area, perimeter = self._area_and_perimeter()
        if 4 * math.pi * area > 1.05 * perimeter**2:  # a circle's, with room for rounding
            raise InputError(
                f"no section of perimeter {perimeter:g} m holds {area:g} m2. Check both, and their units, as in "
                'area = "36 mm2".'
            )

    @property
    def section(self) -> str:
        return "circle" if self.diameter or self.radius else "other"

    @property
    def breadth(self) -> float:
        """The width that a cross-flow meets; for an unknown shape, the diameter of a circle of the same perimeter."""
        return self.side or self.width or self._area_and_perimeter()[1] / math.pi

    def body(self, dimension: int = 2) -> Body:
        area, perimeter = self._area_and_perimeter()
        return _PinBody("thin", ("x",), area, perimeter=perimeter)

    def extents(self) -> tuple[float, float]:
        return self.length / _SEGMENTS, self.length

    def draw(self, canvas: Canvas) -> Drawing:
        return canvas.line([("body", self.length)], "base", "tip")

    def _area_and_perimeter(self) -> tuple[float, float]:
        if self.area and self.perimeter:
            return self.area, self.perimeter
        if diameter := self.diameter or 2 * (self.radius or 0):
            return math.pi * diameter**2 / 4, math.pi * diameter
        width, thickness = (self.side or own or 0 for own in (self.width, self.thickness))
        return width * thickness, 2 * (width + thickness)
