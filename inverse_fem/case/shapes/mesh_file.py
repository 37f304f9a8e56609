"""The geometry `kind = "mesh"`: a body read from a file."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import model_validator

from inverse_fem.case.base import Size
from inverse_fem.case.body import Body
from inverse_fem.case.shape import COPIES, Shape, Symmetry
from inverse_fem.case.values import unit_of
from inverse_fem.errors import InputError


class MeshFile(Shape):
    """A body read from the user's own CAD model, Gmsh script or mesh file."""

    kind: Literal["mesh"] = "mesh"
    file: Path
    unit: Annotated[str, unit_of("length")] | None = None
    model: Literal["plane", "thin", "axisymmetric", "3d"] | None = None
    thickness: Size | None = None
    symmetry: Symmetry = "none"

    @model_validator(mode="after")
    def _thin_has_thickness(self) -> Self:
        if self.model is not None and (self.model == "thin") != bool(self.thickness):
            raise InputError('thickness goes with model = "thin", and only with it.')
        return self

    def body(self, dimension: int = 2) -> Body:
        copies = COPIES[self.symmetry]
        if self.thickness:
            return Body("thin", ("x", "y", "z")[:dimension], self.thickness, copies)
        if self.model == "axisymmetric":
            return Body("axisymmetric", ("r", "z"), copies=copies)
        return Body("3d" if dimension == 3 else "plane", ("x", "y", "z")[:dimension], copies=copies)
