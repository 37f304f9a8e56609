"""The geometric model by which a mesh of one, two or three dimensions represents a solid body."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from inverse_fem.arrays import Array


@dataclass(frozen=True)
class Body:
    """The relation between a mesh and the body that it represents.

    `model` is "plane", "thin", "axisymmetric", "spherical" or "3d", and `axes` names the mesh's coordinates.
    `thickness` is the body's extent across the mesh. `copies` is the number of mirror images of the mesh that make up
    the whole body.
    """

    model: str
    axes: tuple[str, ...]
    thickness: float = 1.0
    copies: int = 1

    @property
    def faces(self) -> dict[str, float]:
        """The faces of a thin body, which cover its cells, each with its area per unit size of the mesh."""
        return {"front": 1.0, "back": 1.0} if self.model == "thin" else {}

    @property
    def polar(self) -> bool:
        """Whether the mesh has x and y axes, so that a position can also be given by r and phi."""
        return self.axes[:2] == ("x", "y")

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        """The coordinates that a sensor's position or a formula may use on this body."""
        return (*self.axes, "r", "phi") if self.polar else self.axes

    @property
    def heat_rate_kind(self) -> str:
        """The kind of a heat rate: in W for a finite body, W/m for a long section, and W/m2 for an infinite wall."""
        implied = {"thin": 1, "axisymmetric": 1, "spherical": 2}.get(self.model, 0)
        return ("power", "power_per_length", "flux")[max(3 - len(self.axes) - implied, 0)]

    @property
    def revolution(self) -> tuple[float, float, float]:
        """The (a, b, c) of the weight a + b r + c r² in integrals: 2πr about an axis, 4πr² about a centre, or 1."""
        weights = {"axisymmetric": (0.0, 2 * math.pi, 0.0), "spherical": (0.0, 0.0, 4 * math.pi)}
        return weights.get(self.model, (1.0, 0.0, 0.0))

    @property
    def position_forms(self) -> list[tuple[str, ...]]:
        """The sets of coordinates by which a sensor's position may be given."""
        return [self.axes, ("r", "phi", *self.axes[2:])] if self.polar else [self.axes]

    def reduced(self, position: Mapping[str, float]) -> dict[str, float]:
        """Return a position, given in one of the `position_forms`, without the coordinates that the model ignores."""
        return dict(position)

    def coordinates(self, points: Array) -> dict[str, Array]:
        """Return every coordinate of the mesh points by name, with phi in degrees from 0 to 360."""
        named = {name: points[:, axis] for axis, name in enumerate(self.axes)}
        if self.polar:
            # The shift keeps round-off below the x axis from turning 0 into 360.
            angle = (np.degrees(np.arctan2(named["y"], named["x"])) + 1e-7) % 360 - 1e-7
            named |= {"r": np.hypot(named["x"], named["y"]), "phi": np.maximum(angle, 0)}
        return named

    def point(self, position: Mapping[str, float]) -> Array:
        """Convert a position, given by named coordinates, to a point on the mesh's axes."""
        if self.polar and "phi" in position:
            angle, radius = math.radians(position["phi"]), position["r"]
            position = {**position, "x": radius * math.cos(angle), "y": radius * math.sin(angle)}
        return np.array([position[name] for name in self.axes])
