"""Computes the Reynolds and Prandtl numbers, and the mean h that published correlations give for the same flow."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from inverse_fem.case.flow import Flow
from inverse_fem.case.shape import Shape
from inverse_fem.case.shapes.fin import Fin
from inverse_fem.case.shapes.finned_tube import FinnedTube
from inverse_fem.case.shapes.pin import Pin
from inverse_fem.case.shapes.plate import Plate
from inverse_fem.case.shapes.rod import Rod
from inverse_fem.case.shapes.tube import Tube
from inverse_fem.case.units import ZERO_CELSIUS
from inverse_fem.errors import InputError

_THESIS = "Benmachiche (2012)"
# Zukauskas's Nu = C Re^m: (upper Re, C, m). ht's own function guesses the arrangement from the pitches.
_BANK = {
    "inline": ((100, 0.9, 0.4), (1e3, 0.52, 0.5), (2e5, 0.27, 0.63), (math.inf, 0.033, 0.8)),
    "staggered": ((500, 1.04, 0.4), (1e3, 0.71, 0.5), (2e5, 0.35, 0.6), (math.inf, 0.031, 0.8)),
}


class _Fluid(NamedTuple):
    conductivity: float
    kinematic_viscosity: float
    prandtl: float


class _Fluids(NamedTuple):
    """The fluid's properties at the temperatures of the free stream, the film and the wall."""

    stream: _Fluid
    film: _Fluid
    wall: _Fluid


class _Fins(NamedTuple):
    height: float
    thickness: float
    pitch: float


class _Correlation(NamedTuple):
    name: str
    h: float
    limits: dict[str, tuple[float, float, float]]
    """For each quantity that limits the correlation: its lowest valid value, this case's, and its highest."""
    source: str


def flow_numbers(flow: Flow, shape: Shape, fluid_temperature: float, wall_temperature: float) -> dict[str, Any]:
    """Return the flow's numbers at the film temperature, and the correlations that suit the body.

    Temperatures are in °C. Each correlation finds h by its own conventions. Its `nusselt` is then restated as h *
    length / conductivity, as the measured one is, so that the two can be compared.
    """
    own = _characteristic_length(shape)
    length = flow.length or own
    if length is None:
        raise InputError(f'flow.length: kind = "{shape.kind}" has no length of its own for Re and Nu. Add this key.')
    temperatures = (fluid_temperature, (fluid_temperature + wall_temperature) / 2, wall_temperature)
    fluids = _Fluids(*(_fluid(flow, float(temperature)) for temperature in temperatures))
    round_section = not isinstance(shape, Tube | Pin) or shape.section == "circle"
    return {
        "length": length,
        **fluids.film._asdict(),
        "reynolds": flow.velocity * length / fluids.film.kinematic_viscosity,
        "correlations": [
            {
                "name": found.name,
                "nusselt": found.h * length / fluids.film.conductivity,
                "h": found.h,
                "valid": round_section and all(low <= value <= high for low, value, high in found.limits.values()),
                "range": _range_text(found) + ("" if round_section else "; circular section only"),
                "source": found.source,
            }
            for found in _suitable(flow, shape, fluids, (length if flow.body else own) or length)
        ],
    }


def _characteristic_length(shape: Shape) -> float | None:
    """Return the length that Re and Nu are conventionally based on for this shape, or None if it has none."""
    match shape:
        case Tube():
            return 2 * shape.wall("outer")[2]  # the width that a stream along x meets
        case Fin():
            return 2 * shape.inner_radius
        case FinnedTube():
            return 2 * shape.outer_radius
        case Rod():
            return 2 * shape.radius
        case Pin():
            return shape.breadth
        case Plate():
            return shape.length
    return None


def _fluid(flow: Flow, celsius: float) -> _Fluid:
    """Return the stated properties, or else those of air at this temperature."""
    if flow.conductivity and flow.kinematic_viscosity and flow.prandtl:
        return _Fluid(flow.conductivity, flow.kinematic_viscosity, flow.prandtl)
    from fluids.atmosphere import ATMOSPHERE_1976 as air

    kelvin = celsius + ZERO_CELSIUS
    if not kelvin > 80:
        raise InputError(f"flow: air is no gas at {celsius:.4g} °C. Give conductivity, kinematic_viscosity, prandtl.")
    # The library has no specific heat: this is an ideal gas whose N2 and O2 vibrate as harmonic oscillators.
    modes = ((0.7808, 3352 / (2 * kelvin)), (0.2095, 2239 / (2 * kelvin)))
    specific_heat = 287.05 * (3.4907 + sum(share * (x / math.sinh(x)) ** 2 for share, x in modes))
    conductivity, viscosity = air.thermal_conductivity(kelvin), air.viscosity(kelvin)
    return _Fluid(
        conductivity, viscosity / air.density(kelvin, flow.pressure), viscosity * specific_heat / conductivity
    )


def _range_text(found: _Correlation) -> str:
    def bounds(low: float, high: float) -> str:
        return f"from {low:g}" if high == math.inf else f"up to {high:g}" if low == 0 else f"{low:g} to {high:g}"

    return "; ".join(f"{name} {bounds(low, high)} (here {at:.4g})" for name, (low, at, high) in found.limits.items())


def _suitable(flow: Flow, shape: Shape, fluids: _Fluids, size: float) -> Iterator[_Correlation]:
    """Yield the correlations for this kind of body and arrangement. `size` is its diameter or length."""
    bank = flow.arrangement != "single"
    if flow.body == "plate" or (flow.body is None and isinstance(shape, Plate)):
        yield from _plate(flow, fluids.film, size)
    elif fins := _fins(flow, shape):
        yield from (_finned_bank if bank else _finned_tube)(flow, fluids, size, fins)
    elif bank:
        yield _plain_bank(flow, fluids, size)
    elif flow.body or _characteristic_length(shape):
        yield from _cylinder(flow, fluids, size)


def _fins(flow: Flow, shape: Shape) -> _Fins | None:
    if isinstance(shape, FinnedTube) and shape.fin_radius and shape.fin_thickness and shape.fin_pitch:
        return _Fins(shape.fin_radius - shape.outer_radius, shape.fin_thickness, shape.fin_pitch)
    if not isinstance(shape, Fin):
        return None
    if flow.fin_pitch is None and flow.arrangement != "single":
        raise InputError("flow.fin_pitch: a bank of finned tubes needs the distance from fin to fin. Add this key.")
    if flow.fin_pitch and flow.fin_pitch <= shape.thickness:
        raise InputError(f"flow.fin_pitch must be above the fin's thickness ({shape.thickness:g} m). Check its unit.")
    return _Fins(shape.outer_radius - shape.inner_radius, shape.thickness, flow.fin_pitch or math.inf)


def _cylinder(flow: Flow, fluids: _Fluids, diameter: float) -> Iterator[_Correlation]:
    import ht

    k, viscosity, prandtl = fluids.film
    re = flow.velocity * diameter / viscosity
    h = ht.Nu_cylinder_Churchill_Bernstein(re, prandtl) * k / diameter
    limits = {"Re Pr": (0.4, re * prandtl, math.inf)}
    yield _Correlation("Cylinder, Churchill-Bernstein", h, limits, "Churchill and Bernstein (1977), from ht")
    k, viscosity, prandtl = fluids.stream
    re = flow.velocity * diameter / viscosity
    h = ht.Nu_cylinder_Zukauskas(re, prandtl, fluids.wall.prandtl) * k / diameter
    limits = {"Re": (1, re, 1e6), "Pr": (0.7, round(prandtl, 1), 500)}
    yield _Correlation("Cylinder, Zukauskas", h, limits, "Zukauskas (1972), from ht")


def _plate(flow: Flow, film: _Fluid, length: float) -> Iterator[_Correlation]:
    import ht

    re, scale = flow.velocity * length / film.kinematic_viscosity, film.conductivity / length
    h = ht.Nu_horizontal_plate_laminar_Baehr(re, film.prandtl) * scale
    yield _Correlation("Flat plate, laminar", h, {"Re": (0, re, 5e5)}, "Baehr and Stephan, from ht")
    h = ht.Nu_horizontal_plate_turbulent_Kreith(re, film.prandtl) * scale
    limits = {"Re": (5e5, re, 1e7), "Pr": (0.6, film.prandtl, 60)}
    yield _Correlation("Flat plate, turbulent from the leading edge", h, limits, "Kreith, from ht")


def _gap_velocity(flow: Flow, diameter: float, fins: _Fins | None = None) -> float:
    """Return the velocity in the bank's narrowest passage, which is the diagonal one in a tight staggered bank."""
    across, along = flow.transverse_pitch, flow.longitudinal_pitch
    assert across and along
    staggered = flow.arrangement == "staggered"
    to_next_row = math.hypot(along, across / 2) if staggered else along
    outside = diameter + (2 * fins.height if fins else 0)
    if min(across, to_next_row) < outside or min(across, to_next_row) <= diameter:
        raise InputError(
            f"flow: tubes {outside:g} m wide do not fit at this transverse_pitch and longitudinal_pitch. "
            "Give both from centre to centre, and check their units."
        )
    blocked = diameter + (2 * fins.height * fins.thickness / fins.pitch if fins else 0)
    return flow.velocity * across / min(across - blocked, 2 * (to_next_row - blocked) if staggered else math.inf)


def _plain_bank(flow: Flow, fluids: _Fluids, diameter: float) -> _Correlation:
    import ht

    assert flow.transverse_pitch and flow.longitudinal_pitch
    k, viscosity, prandtl = fluids.stream
    re, staggered = _gap_velocity(flow, diameter) * diameter / viscosity, flow.arrangement == "staggered"
    factor, power = next((factor, power) for top, factor, power in _BANK[flow.arrangement] if re < top)
    if staggered and re >= 1e3:
        factor *= min(flow.transverse_pitch / flow.longitudinal_pitch, 2) ** 0.2
    factor *= ht.Zukauskas_tube_row_correction(flow.rows, staggered, re)
    h = factor * re**power * prandtl**0.36 * (prandtl / fluids.wall.prandtl) ** 0.25 * k / diameter
    limits = {"Re in the gap": (1.0, re, 2e6), "Pr": (0.7, round(prandtl, 1), 500.0)}
    return _Correlation(f"Tube bank, {flow.arrangement}, Zukauskas", h, limits, f"{_THESIS}, eq. 1.6 to 1.8, and ht")


def _finned_bank(flow: Flow, fluids: _Fluids, diameter: float, fins: _Fins) -> Iterator[_Correlation]:
    k, viscosity, prandtl = fluids.stream
    re = _gap_velocity(flow, diameter, fins) * diameter / viscosity
    scale, gap, tip = prandtl ** (1 / 3) * k / diameter, fins.pitch - fins.thickness, diameter + 2 * fins.height
    area_ratio = ((tip**2 - diameter**2) / 2 + tip * fins.thickness + diameter * gap) / (diameter * fins.pitch)
    h = 0.29 * re**0.633 * area_ratio**-0.17 * scale * (0.67 if flow.arrangement == "inline" else 1)
    limits = {"Re in the gap": (1e3, re, 4e4), "finned / bare area": (4.0, area_ratio, 34.0)}
    yield _Correlation(f"Finned bank, {flow.arrangement}", h, limits, f"{_THESIS}, eq. 1.9 and 1.11")
    if flow.arrangement == "staggered":
        # ht's function folds the fin efficiency into h, which a measured h does not contain.
        h = 0.134 * re**0.681 * (gap / fins.height) ** 0.2 * (gap / fins.thickness) ** 0.1134 * scale
        limits = {
            "Re in the gap": (1e3, re, 8e3),
            "tube diameter in mm": (11.13, 1e3 * diameter, 40.89),
            "fin height in mm": (1.42, 1e3 * fins.height, 16.57),
            "fin thickness in mm": (0.33, 1e3 * fins.thickness, 2.02),
            "fin pitch in mm": (1.3, 1e3 * fins.pitch, 4.06),
        }
        yield _Correlation("Finned bank, Briggs-Young", h, limits, "Briggs and Young (1963), as documented in ht")


def _finned_tube(flow: Flow, fluids: _Fluids, diameter: float, fins: _Fins) -> Iterator[_Correlation]:
    k, viscosity, _ = fluids.film
    re, gap = flow.velocity * diameter / viscosity, fins.pitch - fins.thickness
    factor, power = (0.62, 0.27) if gap / diameter < 0.14 else (0.36, 0.55)
    # The fraction of the stream that the boundary layers let through between two fins.
    passing = max(1 - factor / ((gap / diameter) ** power * re**0.07), 0.0)
    h = 0.446 * ((fins.thickness / gap + 1) * passing * re) ** 0.55 * k / diameter
    limits = {"Re": (2550.0, re, 42e3)}
    if math.isfinite(gap):
        limits["fin gap / tube diameter"] = (0.034, gap / diameter, math.inf)
    yield _Correlation("Finned tube, Watel", h, limits, f"Watel, Harmand and Desmet (1999), from {_THESIS}, eq. 1.12")
