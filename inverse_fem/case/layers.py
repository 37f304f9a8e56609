"""The layers of a wall, a plate, a rod, a tube or a sphere."""

from collections.abc import Sequence

from inverse_fem.case.base import Part, Size


class Layer(Part):
    """One layer of a body, made of the material that `[material.NAME]` describes."""

    thickness: Size
    material: str


def stacked(layers: Sequence[Layer], thickness: float | None) -> tuple[tuple[str, float], ...]:
    """Return the region and the thickness of each layer. A body with none is one region, "body", of `thickness`."""
    return tuple((layer.material, layer.thickness) for layer in layers) or (("body", thickness or 0.0),)
