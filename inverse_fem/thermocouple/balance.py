"""Solves the bead's steady heat balance, h (T_gas - T_bead) = net radiation lost, for either temperature."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import Stefan_Boltzmann

from inverse_fem.arrays import Array
from inverse_fem.case.units import ZERO_CELSIUS
from inverse_fem.errors import InputError
from inverse_fem.thermocouple.probe import Probe
from inverse_fem.thermocouple.radiation import exchange_factors

REYNOLDS_RANGE = (20, 100_000)
TEMPERATURE_RANGE = (-190.0, 3000.0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Conditions:
    """The air's velocity in m/s and the surroundings' temperatures in °C, each as one number or one for each run.

    A bare bead needs the temperature of the duct's `band`; the rest of the `wall` is at the gas temperature unless it
    is given. A shielded bead needs that of its `shield`.
    """

    velocity: ArrayLike
    band: ArrayLike | None = None
    wall: ArrayLike | None = None
    shield: ArrayLike | None = None


def predict(probe: Probe, gas: ArrayLike, conditions: Conditions) -> Array:
    """Return what the thermocouple reads, in °C, in gas at the given temperature. A NaN input gives NaN."""
    kelvin, gain = _balance(probe, conditions, "gas", gas)
    return _root(lambda bead: -gain(bead, kelvin)) - ZERO_CELSIUS


def correct(probe: Probe, reading: ArrayLike, conditions: Conditions) -> Array:
    """Return the gas temperature, in °C, that gives this reading; NaN if none does, or if an input is NaN."""
    kelvin, gain = _balance(probe, conditions, "reading", reading)
    return _root(lambda gas: gain(kelvin, gas)) - ZERO_CELSIUS


def convection(probe: Probe, velocity: ArrayLike, film: ArrayLike) -> tuple[Array, Array]:
    """Return the bead's Re and h in air at `film` °C, from Nu = alpha (2 + 0.484 Re^0.5 + 0.00106 Re)."""
    grid, conductivities, viscosities = _air(probe.pressure)
    at, diameter = np.asarray(film) + ZERO_CELSIUS, probe.bead.diameter
    reynolds = np.asarray(velocity) * diameter / np.interp(at, grid, viscosities)
    nusselt = 2 + 0.484 * np.sqrt(reynolds) + 0.00106 * reynolds
    return reynolds, probe.bead.alpha * nusselt * np.interp(at, grid, conductivities) / diameter


@cache
def _air(pressure: float) -> tuple[Array, Array, Array]:
    """Tabulate air's conductivity and kinematic viscosity against T in K, as `fluids` takes one T at a time."""
    from fluids.atmosphere import ATMOSPHERE_1976 as air

    grid = np.geomspace(80, 3300, 2000)
    viscosities = [air.viscosity(kelvin) / air.density(kelvin, pressure) for kelvin in grid]
    return grid, np.array([air.thermal_conductivity(kelvin) for kelvin in grid]), np.array(viscosities)


def _balance(
    probe: Probe, conditions: Conditions, name: str, known: ArrayLike
) -> tuple[Array, Callable[[Array, Array], Array]]:
    """Return the known temperature in K, and the bead's net heat gain in W/m2 as a function of (T_bead, T_gas) in K."""
    inner = "shield" if probe.shield else "band"
    given = {key: value for key, value in vars(conditions).items() if value is not None}
    if inner not in given:
        raise InputError(f"the temperature of the {inner} is missing. Give `{inner}`.")
    if conditions.shield is not None and not probe.shield:
        raise InputError("`shield` is given, but the probe has none. Add a [shield] table, or leave it out.")
    values = _checked({name: known, **given})
    kelvin = {key: value + ZERO_CELSIUS for key, value in values.items() if key != "velocity"}
    to_band, to_wall, to_openings = Stefan_Boltzmann * exchange_factors(probe)

    def gain(bead: Array, gas: Array) -> Array:
        _, h = convection(probe, values["velocity"], (bead + gas) / 2 - ZERO_CELSIUS)
        wall = gas if probe.shield else kelvin.get("wall", gas)
        received = to_band * kelvin[inner] ** 4 + to_wall * wall**4 + to_openings * gas**4
        return h * (gas - bead) + received - (to_band + to_wall + to_openings) * bead**4

    return kelvin[name], gain


def _checked(given: dict[str, ArrayLike]) -> dict[str, Array]:
    try:
        arrays = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in given.values()))
    except (ValueError, TypeError):
        raise InputError(f"{', '.join(given)}: give numbers, or arrays of numbers of one length.") from None
    for name, values in zip(given, arrays, strict=True):
        if fault := out_of_range(name, values):
            raise InputError(f"{name}: {fault[1]}")
    return dict(zip(given, arrays, strict=True))


def out_of_range(name: str, values: Array) -> tuple[int, str] | None:
    """Return the index of the first value outside the model's range and a message, or None if all are within it."""
    (low, high), unit = ((0.0, 340.0), "m/s") if name == "velocity" else (TEMPERATURE_RANGE, "°C")
    for index in np.flatnonzero((values < low) | (values > high))[:1]:
        return int(index), f"{values.flat[index]:g} {unit} is outside {low:g} to {high:g}. Check the sign and unit."
    return None


def _root(rising: Callable[[Array], Array]) -> Array:
    """Find the temperature, in K, at which an increasing function is zero, by bisection for all runs at once."""
    low, high = (np.array(end + ZERO_CELSIUS + margin) for end, margin in zip(TEMPERATURE_RANGE, (-1, 1), strict=True))
    bracketed = (rising(low) <= 0) & (rising(high) >= 0)
    for _ in range(56):
        middle = (low + high) / 2
        above = rising(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.where(bracketed, (low + high) / 2, np.nan)
