"""A body that is a mesh which DOLFINx already holds. It can be given only in Python."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer

from inverse_fem.case.shape import OwnMesh
from inverse_fem.errors import InputError

Held = Annotated[Any, PlainSerializer(lambda given: type(given).__name__, when_used="json")]


class DolfinxMesh(OwnMesh):
    """A `dolfinx.mesh.Mesh` in metres, with its `MeshTags`. It is used as it is, on its own communicator.

    `surfaces` names the values of `facet_tags`, and `regions` those of `cell_tags`. A name may have several values.
    """

    kind: Literal["dolfinx"] = "dolfinx"
    mesh: Held
    facet_tags: Held = None
    surfaces: dict[str, int | tuple[int, ...]] = Field(default_factory=dict)
    cell_tags: Held = None
    regions: dict[str, int | tuple[int, ...]] = Field(default_factory=dict)

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self  # it cannot change, and DOLFINx's objects cannot be copied

    def _check(self) -> None:
        super()._check()
        if not hasattr(self.mesh, "ufl_domain"):
            raise InputError('mesh must be a dolfinx.mesh.Mesh, given in Python. For a file, use kind = "mesh".')
        for key, names, below in (("facet_tags", self.surfaces, 1), ("cell_tags", self.regions, 0)):
            tags, dimension = getattr(self, key), self.mesh.topology.dim - below
            if names and not (getattr(tags, "dim", None) == dimension and _is_of(tags, self.mesh)):
                raise InputError(f"{key} must be this mesh's own MeshTags of dimension {dimension}. Give them.")


def _is_of(tags: Any, mesh: Any) -> bool:
    topology = getattr(tags.topology, "_cpp_object", tags.topology)
    return topology is mesh.topology._cpp_object
