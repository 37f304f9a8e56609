"""The geometry `kind = "mesh"`: a body read from a file."""

from pathlib import Path
from typing import Annotated, Literal

from inverse_fem.case.shape import OwnMesh
from inverse_fem.case.values import unit_of


class MeshFile(OwnMesh):
    """A body read from the user's own CAD model, Gmsh script or mesh file."""

    kind: Literal["mesh"] = "mesh"
    file: Path
    unit: Annotated[str, unit_of("length")] | None = None
