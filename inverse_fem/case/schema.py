"""A whole case, and the tables that state its physics and its numerical options."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, PrivateAttr, TypeAdapter, field_validator, model_validator

from inverse_fem.case.base import Count, Duration, Instant, Length, Part, Positive, Size, in_units
from inverse_fem.case.flow import Flow
from inverse_fem.case.instruments import Camera, Measurements, Sensors
from inverse_fem.case.shapes import Shape, read_shape
from inverse_fem.case.values import AS_GIVEN, Value, physical, read_value
from inverse_fem.errors import InputError

FORMAT = 1

SURFACE_KINDS = {
    "temperature": "temperature",
    "h": "h",
    "fluid_temperature": "temperature",
    "flux": "flux",
    "emissivity": "fraction",
    "surroundings_temperature": "temperature",
}
Temperature = Annotated[Value | None, physical("temperature"), AS_GIVEN]
Angle = Annotated[float, in_units("angle")]


def _read_conductivity(given: Any) -> Value | tuple[Value, ...]:
    if isinstance(given, list | tuple):
        return tuple(read_value(part, "conductivity") for part in given)
    return read_value(given, "conductivity")


class Material(Part):
    """A list of conductivities is orthotropic, along the mesh's axes."""

    conductivity: Annotated[Value | tuple[Value, ...], PlainValidator(_read_conductivity), AS_GIVEN]
    density: Annotated[Value | None, physical("density"), AS_GIVEN] = None
    specific_heat: Annotated[Value | None, physical("specific_heat"), AS_GIVEN] = None
    source: Annotated[Value | None, physical("source"), AS_GIVEN] = None


class HeatRate(Part):
    """The measured heat that leaves the whole body through a surface. Its unit depends on the geometry."""

    value: float | str
    std: float | str


class Surface(Part):
    """An imposed temperature, or any mix of convection, flux and radiation."""

    on: tuple[str, ...] = ()
    temperature: Temperature = None
    h: Annotated[Value | None, physical("h"), AS_GIVEN] = None
    fluid_temperature: Temperature = None
    flux: Annotated[Value | None, physical("flux"), AS_GIVEN] = None
    emissivity: Annotated[Value | None, physical("fraction"), AS_GIVEN] = None
    surroundings_temperature: Temperature = None
    heat_rate: HeatRate | None = None

    @model_validator(mode="after")
    def _conditions_combine(self) -> Self:
        given = {key for key in SURFACE_KINDS if getattr(self, key) is not None}
        if "temperature" in given and len(given) > 1:
            other = min(given - {"temperature"})
            raise InputError(f"an imposed temperature leaves no room for {other}. Keep one of the two.")
        for pair in ({"h", "fluid_temperature"}, {"emissivity", "surroundings_temperature"}):
            if len(pair & given) == 1:
                raise InputError(f"{min(pair & given)} needs {min(pair - given)}. Add it.")
        if self.heat_rate and not given - {"temperature"}:
            raise InputError("heat_rate goes on a surface with h, flux or emissivity. Move it there.")
        return self


class Time(Part):
    """Makes the case transient."""

    initial_temperature: Annotated[Value, physical("temperature"), AS_GIVEN]
    end: Duration | None = None
    interval: Duration | None = None
    step: Duration | None = None
    scheme: Literal["sdirk2", "crank_nicolson", "implicit_euler"] = "sdirk2"


class Mesh(Part):
    """Overrides the default mesh."""

    size: Size | None = None
    refine: Positive = 1.0
    order: Literal[1, 2] | None = None


class Inversion(Part):
    method: Literal["gauss_newton", "bfgs", "cg", "series", "lumped", "integral", "flux_first", "sequential"] = (
        "gauss_newton"
    )
    stop: Literal["optimum", "discrepancy"] = "optimum"
    cg_formula: Literal["polak_ribiere", "fletcher_reeves"] = "polak_ribiere"
    max_iterations: Count = 500
    sectors: Count | None = None
    end_terms: bool = False
    match_radii: bool = False
    smoothing: Size | None = None
    future_steps: Count | None = None


class Solver(Part):
    memory: Annotated[float, Field(gt=0), in_units("memory")] | None = None
    petsc: dict[str, bool | int | float | str] = Field(default_factory=dict)


class Zone(Part):
    """Ranges of coordinates over which an unknown is averaged."""

    x: tuple[Length, Length] | None = None
    y: tuple[Length, Length] | None = None
    z: tuple[Length, Length] | None = None
    r: tuple[Length, Length] | None = None
    phi: tuple[Angle, Angle] | None = None
    t: tuple[Instant, Instant] | None = None


class Plan(Part):
    """What `inverse-fem plan` assumes, and the positions that it may choose from."""

    candidates: Sensors = ()
    choose: Count | None = None
    variation: Annotated[float, Field(gt=0), in_units("fraction")] = 0.3


def _read_materials(given: Any) -> Material | dict[str, Material]:
    by_region = isinstance(given, dict) and given and not given.keys() & Material.model_fields.keys()
    if by_region and all(isinstance(part, dict | Material) for part in given.values()):
        return TypeAdapter(dict[str, Material]).validate_python(given)
    return Material.model_validate(given)


class Case(Part):
    """An experiment: the body, its surfaces and what was measured."""

    format: int = FORMAT
    title: str = ""
    geometry: Annotated[Shape, PlainValidator(read_shape), AS_GIVEN]
    material: Annotated[Material | dict[str, Material], PlainValidator(_read_materials), AS_GIVEN]
    surface: dict[str, Surface] = Field(default_factory=dict)
    time: Time | None = None
    measurements: Measurements | None = None
    camera: Camera | None = None
    mesh: Mesh = Field(default_factory=Mesh)
    inversion: Inversion = Field(default_factory=Inversion)
    solver: Solver = Field(default_factory=Solver)
    zone: dict[str, Zone] = Field(default_factory=dict)
    flow: Flow | None = None
    plan: Plan = Field(default_factory=Plan)

    _file: Path | None = PrivateAttr(default=None)

    @field_validator("format")
    @classmethod
    def _format_is_known(cls, number: int) -> int:
        if number != FORMAT:
            raise InputError(f"this release reads format {FORMAT}, not {number}. Upgrade inverse-fem, or correct it.")
        return number


def case_file(case: Case) -> Path | None:
    """The file that the case was loaded from."""
    return case._file


def case_folder(case: Case) -> Path:
    """The folder that the case's paths are relative to."""
    return case._file.parent if case._file else Path()
