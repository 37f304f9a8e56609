"""The description of a gas thermocouple: its bead, and the duct or shield with which it exchanges radiation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from inverse_fem.case.base import Part, Positive, Size, explain, in_units
from inverse_fem.case.instruments import Measurements
from inverse_fem.case.loading import read_toml
from inverse_fem.errors import InputError

Emissivity = Annotated[float, Field(gt=0, le=1), in_units("fraction")]


class Bead(Part):
    """The thermocouple's junction, modelled as a sphere whose h is `alpha` times that of a free sphere."""

    diameter: Size
    emissivity: Emissivity
    alpha: Positive = 1.0


class Duct(Part):
    """A round duct, of which a central band is at another temperature than the rest. The bead is at the centre."""

    diameter: Size
    length: Size
    band_length: Size
    emissivity: Emissivity

    @model_validator(mode="after")
    def _band_fits(self) -> Self:
        if self.band_length > self.length:
            raise InputError(f"band_length ({self.band_length:g} m) exceeds length ({self.length:g} m). Check both.")
        return self


class Shield(Part):
    """An open tube along the stream, with the bead at its centre. It hides the duct from the bead."""

    diameter: Size
    length: Size
    emissivity: Emissivity


class Probe(Part):
    """A bead in a stream of air, inside a duct or a shield. `measurements` says how its tables are to be read."""

    format: Literal[1] = 1
    bead: Bead
    duct: Duct | None = None
    shield: Shield | None = None
    pressure: Annotated[float, Field(gt=0), in_units("pressure")] = 101325.0
    measurements: Measurements = Field(default_factory=Measurements)

    @property
    def enclosure(self) -> Duct | Shield:
        """The tube with which the bead exchanges radiation: the shield if there is one, or else the duct."""
        tube = self.shield or self.duct
        if tube is None:
            raise InputError("the bead's surroundings are missing. Add a [duct] or a [shield] table.")
        return tube

    @model_validator(mode="after")
    def _bead_is_small(self) -> Self:
        tube = self.enclosure
        largest = min(tube.diameter / 2, tube.band_length if isinstance(tube, Duct) else tube.length)
        if self.bead.diameter > largest:
            raise InputError(
                f"bead.diameter ({self.bead.diameter:g} m) must be at most {largest:g} m in this "
                f"{type(tube).__name__.lower()}. Check the units: plain numbers are m."
            )
        for key in ("file", "sensors", "noise"):
            if getattr(self.measurements, key):
                raise InputError(f"measurements.{key} is not read here. Give it on the command line instead.")
        return self


def load_probe(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Probe:
    """Read a probe's file. `overrides` replaces keys by their dotted names, as `--set` does."""
    keys = read_toml(Path(path))
    for dotted, value in (overrides or {}).items():
        name, _, key = dotted.rpartition(".")
        table = keys.setdefault(name, {}) if name else keys
        if not isinstance(table, dict):
            raise InputError(f"--set {dotted}: '{name}' is not a table of keys. Set it as a whole.")
        table[key] = value
    if "geometry" in keys:
        raise InputError(f"{path} describes a body, not a probe. `inverse-fem new thermocouple` writes a probe's file.")
    try:
        return Probe.model_validate(keys)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None
