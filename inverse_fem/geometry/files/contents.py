"""What a reader finds in a file, before any of it is chosen or checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from inverse_fem.arrays import Array
from inverse_fem.geometry.cells import Group


@dataclass(frozen=True)
class Contents:
    """`body` holds every element of the highest dimension. `groups` may overlap, and need not cover it."""

    points: Array
    body: Sequence[Group]
    groups: Sequence[Group]
    faces: Sequence[Group] = ()
    """A geometry's own faces, named by their numbers."""
    node_sets: Mapping[str, Array] = field(default_factory=dict)
    unit: float | None = None
    """The unit of length in metres, where the file states one."""
    warnings: Sequence[str] = ()


def highest(elements: Sequence[Group]) -> list[Group]:
    dimension = max((group.dimension for group in elements if len(group.nodes)), default=0)
    return [group for group in elements if group.dimension == dimension and len(group.nodes)]
