"""Describes a three-dimensional wall as a surface that is extruded (swept) through its thickness."""

from collections.abc import Callable
from dataclasses import dataclass

from inverse_fem.arrays import Array


@dataclass(frozen=True)
class Sweep:
    """A wall whose surface is a rectangle with sides `spans` in coordinates (u, v), extruded through `layers`.

    If the wall is `pierced` by holes, its surface is whatever the shape draws, in place of the rectangle.
    """

    layers: tuple[tuple[str, float], ...]
    """The region's name and the thickness of each layer, in order from the first face to the second."""
    faces: tuple[str, str]
    spans: tuple[float, float]
    edges: tuple[str | None, str | None, str | None, str | None]
    """The names of the edges at least u, greatest u, least v and greatest v; None on a plane of symmetry or a seam."""
    place: Callable[[Array, Array, Array], Array]
    """The map from u, v and a fraction of the thickness to (x, y, z), which run along the result's last axis."""
    pierced: bool = False
    turns: float = 0.0
    """The number of turns that u makes around an axis: 0 for a flat wall, and 1 for a closed tube."""
    taper: float = 1.0
    """The ratio of the second face's area to the first's."""
