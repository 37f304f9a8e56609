"""The `[flow]` table, from which Reynolds and Nusselt numbers and the correlations follow."""

from typing import Annotated, Literal

from pydantic import Field

from inverse_fem.case.base import Count, Part, Positive, Size, in_units


class Flow(Part):
    """The stream that meets the body. The fluid is air unless its three properties are given."""

    velocity: Annotated[float, Field(gt=0), in_units("velocity")]
    arrangement: Literal["single", "inline", "staggered"] = "single"
    transverse_pitch: Size | None = None
    longitudinal_pitch: Size | None = None
    rows: Count = 20
    fin_pitch: Size | None = None
    length: Size | None = None
    pressure: Annotated[float, Field(gt=0), in_units("pressure")] = 101325.0
    conductivity: Annotated[float, Field(gt=0), in_units("conductivity")] | None = None
    kinematic_viscosity: Annotated[float, Field(gt=0), in_units("viscosity")] | None = None
    prandtl: Positive | None = None
