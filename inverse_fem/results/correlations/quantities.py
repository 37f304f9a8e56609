"""What every correlation takes and returns: the fluid's properties, the fins' dimensions, and a predicted h."""

import math
from typing import NamedTuple

from inverse_fem.case.flow import Flow
from inverse_fem.case.units import ZERO_CELSIUS
from inverse_fem.errors import InputError

THESIS = "Benmachiche (2012)"


class Fluid(NamedTuple):
    conductivity: float
    kinematic_viscosity: float
    prandtl: float


class Fluids(NamedTuple):
    """The fluid's properties at the temperatures of the free stream, the film and the wall."""

    stream: Fluid
    film: Fluid
    wall: Fluid


class Fins(NamedTuple):
    """The fins on a tube. A plate fin, which joins all the tubes, has no height of its own, and gives 0."""

    height: float
    thickness: float
    pitch: float


class Correlation(NamedTuple):
    name: str
    h: float
    limits: dict[str, tuple[float, float, float]]
    """For each quantity that limits the correlation: its lowest valid value, this case's, and its highest."""
    source: str


def fluid_at(flow: Flow, celsius: float) -> Fluid:
    """Return the stated properties, or else those of air at this temperature."""
    if flow.conductivity and flow.kinematic_viscosity and flow.prandtl:
        return Fluid(flow.conductivity, flow.kinematic_viscosity, flow.prandtl)
    from fluids.atmosphere import ATMOSPHERE_1976 as air

    kelvin = celsius + ZERO_CELSIUS
    if not kelvin > 80:
        raise InputError(f"flow: air is no gas at {celsius:.4g} °C. Give conductivity, kinematic_viscosity, prandtl.")
    # The library has no specific heat: this is an ideal gas whose N2 and O2 vibrate as harmonic oscillators.
    modes = ((0.7808, 3352 / (2 * kelvin)), (0.2095, 2239 / (2 * kelvin)))
    specific_heat = 287.05 * (3.4907 + sum(share * (x / math.sinh(x)) ** 2 for share, x in modes))
    conductivity, viscosity = air.thermal_conductivity(kelvin), air.viscosity(kelvin)
    return Fluid(conductivity, viscosity / air.density(kelvin, flow.pressure), viscosity * specific_heat / conductivity)
