"""The base classes of the `[geometry]` table. Each kind of geometry is one file in the `shapes` folder."""

import math
from typing import ClassVar, Literal

from inverse_fem.case.base import Part, Size
from inverse_fem.case.body import Body
from inverse_fem.case.canvas import Canvas, Drawing
from inverse_fem.case.sweep import Sweep
from inverse_fem.errors import InputError

type Symmetry = Literal["none", "half"]

COPIES = {"none": 1, "half": 2}


class Shape(Part):
    """A kind of geometry, whether built in or read from the user's own file."""

    kind: str

    def body(self, dimension: int = 2) -> Body:
        """Return the geometric model. Only the user's own mesh needs `dimension`, which it alone can tell."""
        raise NotImplementedError

    def check_surfaces(self, used: set[str]) -> None:
        """Refuse a set of surfaces with conditions that would leave part of the body insulated by mistake."""

    def fin_roots(self) -> set[str]:
        """Return the surfaces through which a fin is joined to its wall or to its tubes."""
        return {"base", "holes"}

    def _require_below(self, smaller: str, larger: str) -> None:
        low, high = getattr(self, smaller), getattr(self, larger)
        if low >= high:
            raise InputError(f"{smaller} ({low:g} m) must be below {larger} ({high:g} m). Check both, and their units.")


class OwnMesh(Shape):
    """A geometry that the user supplies, with the model by which its mesh stands for the body."""

    model: Literal["plane", "thin", "axisymmetric", "3d"] | None = None
    thickness: Size | None = None
    symmetry: Symmetry = "none"

    def _check(self) -> None:
        if self.model is not None and (self.model == "thin") != bool(self.thickness):
            raise InputError('thickness goes with model = "thin", and only with it.')

    def body(self, dimension: int = 2) -> Body:
        copies = COPIES[self.symmetry]
        if self.thickness:
            return Body("thin", ("x", "y", "z")[:dimension], self.thickness, copies)
        if self.model == "axisymmetric":
            return Body("axisymmetric", ("r", "z")[:dimension], copies=copies)
        return Body("3d" if dimension == 3 else "plane", ("x", "y", "z")[:dimension], copies=copies)


class BuiltIn(Shape):
    """A geometry that is defined by a few dimensions, and is drawn and meshed by the product."""

    cells_across: ClassVar[float] = 3.5
    """The default number of quadratic cells across the smallest extent of a solid section."""

    def extents(self) -> tuple[float, float]:
        """Return the smallest and the largest length of the body that the mesh must resolve, in metres."""
        raise NotImplementedError

    def largest_surface_cell(self) -> float:
        """Return the largest cell size, in metres, that still resolves the curvature of the surfaces."""
        return math.inf

    def sweep(self) -> Sweep | None:
        """Return how to extrude the mesh through the thickness of a 3D wall, or None for any other body."""
        return None

    def draw(self, canvas: Canvas) -> Drawing:
        """Draw the shape in Gmsh, and name its regions and surfaces."""
        raise NotImplementedError
