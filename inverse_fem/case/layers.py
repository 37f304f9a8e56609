"""The layers of a wall, a plate, a rod, a tube or a sphere."""

from collections.abc import Sequence
from typing import ClassVar

from inverse_fem.case.base import Part, Size
from inverse_fem.case.shape import BuiltIn
from inverse_fem.errors import InputError


class Layer(Part):
    """One layer of a body, made of the material that `[material.NAME]` describes."""

    thickness: Size
    material: str


class Round(BuiltIn):
    """A solid body of one material and a `radius`, or of `layers` that are listed from its `middle` outwards."""

    radius: Size | None = None
    layers: tuple[Layer, ...] = ()

    middle: ClassVar[str] = "centre"

    def _check(self) -> None:
        if bool(self.radius) == bool(self.layers):
            raise InputError(f"give either radius, or layers from the {self.middle} outwards.")


def stacked(layers: Sequence[Layer], thickness: float | None) -> tuple[tuple[str, float], ...]:
    """Return the region and the thickness of each layer. A body with none is one region, "body", of `thickness`."""
    return tuple((layer.material, layer.thickness) for layer in layers) or (("body", thickness or 0.0),)
