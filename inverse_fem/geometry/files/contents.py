"""Holds what a reader finds in a mesh file, before any of it is chosen or checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from inverse_fem.arrays import Array
from inverse_fem.geometry.cells import Group


@dataclass(frozen=True)
class Contents:
    """A file's mesh. `body` holds every element of the highest dimension; `groups` may overlap or leave gaps."""

    points: Array
    body: Sequence[Group]
    groups: Sequence[Group]
    faces: Sequence[Group] = ()
    """The faces of the CAD model or the script, each named by its number."""
    node_sets: Mapping[str, Array] = field(default_factory=dict)
    unit: float | None = None
    """The unit of length in metres, where the file states one."""
    warnings: Sequence[str] = ()


def highest(elements: Sequence[Group]) -> list[Group]:
    """Return the non-empty groups of the highest dimension."""
    dimension = max((group.dimension for group in elements if len(group.nodes)), default=0)
    return [group for group in elements if group.dimension == dimension and len(group.nodes)]
