"""Integrals of material properties over temperature: the enthalpy and the Kirchhoff potential."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from inverse_fem.arrays import Array, Nodal
from inverse_fem.case.units import ZERO_CELSIUS
from inverse_fem.errors import InputError, SolveError
from inverse_fem.physics.values.inputs import Fields, Input, Sample

_STEP = 0.25
_TEMPERATURES = np.arange(-ZERO_CELSIUS, 6000, _STEP)


class _Table(NamedTuple):
    values: Array
    rises: Array
    integrals: Array

    def __call__(self, index: Array, fraction: Array) -> tuple[Array, Array]:
        start = self.values[index]
        value = start + fraction * self.rises[index]
        return self.integrals[index] + (start + value) * fraction * (_STEP / 2), value


class PropertyIntegral(Input):
    """A property tabulated finely in T, with its exact integral, so that energy is conserved to round-off."""

    varies_with_temperature = True

    def __init__(self, key: str, integrand: Input, typical: float) -> None:
        self.key, self._integrand, self.controls = key, integrand, integrand.controls
        self._typical = typical

    def given(self, fields: Fields) -> Input:
        return PropertyIntegral(self.key, self._integrand.given(fields), self._typical) if self.controls else self

    def at(self, time: Nodal, temperature: Array, gains: bool = True) -> Sample:
        value, by_control, _ = self._tables
        position = (temperature + ZERO_CELSIUS) / _STEP
        index = np.minimum(np.maximum(position, 0), len(_TEMPERATURES) - 2).astype(int)
        where = index, position - index
        found = [(control, table(*where)[0]) for control, table in by_control] if gains else ()
        return Sample(*value(*where), found)

    def check(self, low: float, high: float) -> None:
        valid = self._tables[2]
        if low < valid[0] or high > valid[1]:
            raise InputError(
                f"{self.key} is positive only from {valid[0]:.0f} to {valid[1]:.0f} °C, but the body spans "
                f"{low:.0f} to {high:.0f} °C. Give a formula or table that covers this range."
            )

    @cached_property
    def _tables(self) -> tuple[_Table, list[tuple[Any, _Table]], tuple[float, float]]:
        """The property's table, that of its derivative in each control, and the range of T in which it is positive."""
        middle = min(int(np.searchsorted(_TEMPERATURES, self._typical)), len(_TEMPERATURES) - 1)
        values, _, gains = self._integrand.at(0.0, _TEMPERATURES)
        invalid = ~np.broadcast_to(np.isfinite(values) & (values > 0), _TEMPERATURES.shape)
        if invalid[middle]:
            failure = SolveError if self.controls else InputError
            raise failure(f"{self.key} is not positive at {_TEMPERATURES[middle]:.0f} °C. Check it: T is in °C.")
        # Fits hold over a limited range, and Newton's iterates may stray past it.
        low = np.flatnonzero(invalid[:middle]).max(initial=-1) + 1
        high = middle + np.flatnonzero(invalid[middle:]).min(initial=len(invalid) - middle) - 1
        valid = float(_TEMPERATURES[low]), float(_TEMPERATURES[high])
        held = np.clip(np.arange(len(invalid)), max(int(low), 1), min(int(high), len(invalid) - 2))

        def table(integrand: Nodal) -> _Table:
            values = np.broadcast_to(integrand, _TEMPERATURES.shape)[held]
            integrals = np.concatenate([[0], np.cumsum(values[1:] + values[:-1]) * _STEP / 2])
            return _Table(values, np.diff(values), integrals - integrals[middle])

        return table(values), [(control, table(gain)) for control, gain in gains], valid
