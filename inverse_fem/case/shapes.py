"""The `[geometry]` table: one class for each kind of body."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from inverse_fem.case.base import Length, Part, Size
from inverse_fem.case.values import unit_of
from inverse_fem.errors import InputError, suggest

type Symmetry = Literal["none", "half"]


def _require_below(part: Part, smaller: str, larger: str) -> None:
    low, high = getattr(part, smaller), getattr(part, larger)
    if low >= high:
        raise InputError(f"{smaller} ({low:g} m) must be below {larger} ({high:g} m). Check both, and their units.")


class Tube(Part):
    """The cross-section of a long tube. Its bore may be round whatever the section."""

    kind: Literal["tube"] = "tube"
    section: Literal["circle", "ellipse", "square"] = "circle"
    inner_radius: Size | None = None
    outer_radius: Size | None = None
    inner_semi_axes: tuple[Size, Size] | None = None
    outer_semi_axes: tuple[Size, Size] | None = None
    inner_side: Size | None = None
    outer_side: Size | None = None
    symmetry: Symmetry = "none"

    def wall(self, side: str) -> tuple[str, float, float]:
        """The outline of the inner or outer wall, and its half-extents along x and y."""
        if radius := getattr(self, f"{side}_radius"):
            return "circle", radius, radius
        if length := getattr(self, f"{side}_side"):
            return "square", length / 2, length / 2
        along_x, along_y = getattr(self, f"{side}_semi_axes")
        return "ellipse", along_x, along_y

    @model_validator(mode="after")
    def _walls_fit(self) -> Self:
        size = {"circle": "radius", "ellipse": "semi_axes", "square": "side"}[self.section]
        given = {key for key, value in self if key.startswith(("inner_", "outer_")) and value}
        if given not in ({f"inner_{size}", f"outer_{size}"}, {"inner_radius", f"outer_{size}"}):
            raise InputError(f'a tube with section = "{self.section}" needs inner_{size} and outer_{size}. Give both.')
        if any(inner >= outer for inner, outer in zip(self.wall("inner")[1:], self.wall("outer")[1:], strict=True)):
            raise InputError(f"the inner wall must lie inside the outer one. Check outer_{size}, and the units.")
        return self


class Fin(Part):
    """A thin annular fin."""

    kind: Literal["fin"] = "fin"
    inner_radius: Size
    outer_radius: Size
    thickness: Size
    symmetry: Symmetry = "none"

    @model_validator(mode="after")
    def _radii_fit(self) -> Self:
        _require_below(self, "inner_radius", "outer_radius")
        return self


class Hole(Part):
    x: Length
    y: Length
    radius: Size


class Plate(Part):
    """A thin rectangle from (0, 0), with `length` along x."""

    kind: Literal["plate"] = "plate"
    length: Size
    width: Size
    thickness: Size
    holes: tuple[Hole, ...] = ()
    symmetry: Symmetry = "none"

    @model_validator(mode="after")
    def _holes_cut_the_plate(self) -> Self:
        for number, hole in enumerate(self.holes, 1):
            gap = complex(max(-hole.x, hole.x - self.length, 0), max(-hole.y, hole.y - self.width, 0))
            reach = complex(max(hole.x, self.length - hole.x), max(hole.y, self.width - hole.y))
            if not abs(gap) < hole.radius < abs(reach):
                raise InputError(f"hole {number} misses the plate or covers it. Check its units: plain numbers are m.")
        return self


class FinnedTube(Part):
    """Half a pitch of a finned tube, from the fin's mid-plane; without the fin's keys, a plain tube of `length`."""

    kind: Literal["finned_tube"] = "finned_tube"
    inner_radius: Size
    outer_radius: Size
    fin_radius: Size | None = None
    fin_thickness: Size | None = None
    fin_pitch: Size | None = None
    length: Size | None = None

    @model_validator(mode="after")
    def _finned_or_plain(self) -> Self:
        fin = (self.fin_radius, self.fin_thickness, self.fin_pitch)
        if any(fin) if self.length else not all(fin):
            raise InputError("give fin_radius, fin_thickness and fin_pitch, or else only length for a plain tube.")
        _require_below(self, "inner_radius", "outer_radius")
        if not self.length:
            _require_below(self, "outer_radius", "fin_radius")
            _require_below(self, "fin_thickness", "fin_pitch")
        return self


class Rod(Part):
    """A solid cylinder: radial only, or axisymmetric from z = 0 to `length`."""

    kind: Literal["rod"] = "rod"
    radius: Size
    length: Size | None = None


class Layer(Part):
    thickness: Size
    material: str


class Wall(Part):
    """A slab with its front at x = 0."""

    kind: Literal["wall"] = "wall"
    thickness: Size | None = None
    layers: tuple[Layer, ...] = ()

    @model_validator(mode="after")
    def _plain_or_layered(self) -> Self:
        if bool(self.thickness) == bool(self.layers):
            raise InputError("give either thickness or layers.")
        return self


class MeshFile(Part):
    """The user's own geometry or mesh, with physical groups as surfaces and regions."""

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


type Shape = Tube | Fin | Plate | FinnedTube | Rod | Wall | MeshFile

SHAPES: dict[str, type[Shape]] = {
    "tube": Tube, "fin": Fin, "plate": Plate, "finned_tube": FinnedTube, "rod": Rod, "wall": Wall, "mesh": MeshFile,
}  # fmt: skip


def read_shape(given: Any) -> Shape:
    if isinstance(given, Tube | Fin | Plate | FinnedTube | Rod | Wall | MeshFile):
        return given
    kind = str(given.get("kind", "")) if isinstance(given, dict) else ""
    if kind not in SHAPES:
        raise InputError(f"kind {f'{kind!r} is not known' if kind else 'is missing'}. {suggest(kind, SHAPES)}")
    return SHAPES[kind].model_validate(given)
