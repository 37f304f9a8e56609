"""Integrals of material properties over temperature: the enthalpy and the Kirchhoff potential."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inverse_fem.arrays import Array, Nodal
from inverse_fem.case.units import ZERO_CELSIUS
from inverse_fem.controls import Control
from inverse_fem.errors import InputError, SolveError
from inverse_fem.physics.values.inputs import Fields, Input, Sample

_STEP = 0.25
_TEMPERATURES = np.arange(-ZERO_CELSIUS, 6000, _STEP)


def _place(temperature: Array) -> tuple[Array, Array]:
    """Returns the row of the table below each temperature, and the fraction of the way to the next."""
    position = (temperature + ZERO_CELSIUS) / _STEP
    index = np.minimum(np.maximum(position, 0), len(_TEMPERATURES) - 2).astype(int)
    return index, position - index


class _Table(NamedTuple):
    """A function of T that is linear between the rows, with its rise to the next row and its integral up to each."""

    values: Array
    rises: Array
    integrals: Array

    def __call__(self, index: Array, fraction: Array) -> tuple[Array, Array]:
        start = self.values[index]
        value = start + fraction * self.rises[index]
        return self.integrals[index] + (start + value) * fraction * (_STEP / 2), value


class _IntegratedCurve(Control):
    """A property's curve in T as its integral feels it: a change at one knot moves the integral at all T beyond it.

    `tabulate` returns the table of the property's derivative in the level at each knot, with a column for each.
    """

    def __init__(self, curve: Control, tabulate: Callable[[], _Table]) -> None:
        super().__init__(curve.key, curve.grid, curve.link, curve.nodes, local=False)
        self._tabulate = tabulate

    def blend(self, levels: Array, time: Nodal, temperature: Array) -> Array:
        polynomials, index, fraction = self._around(temperature)
        constant, linear, quadratic = (polynomials @ levels[:, 0])[:, index]
        return constant + (linear + quadratic * fraction) * fraction

    def unblend(self, load: Array, levels: Array, time: Nodal, temperature: Array) -> None:
        polynomials, index, fraction = self._around(temperature)
        for power, rows in enumerate(polynomials):
            levels[:, 0] += np.bincount(index.ravel(), (load * fraction**power).ravel(), len(rows)) @ rows

    def _around(self, temperature: Array) -> tuple[Array, Array, Array]:
        """Returns only the rows that these temperatures span, and the place of each among them."""
        index, fraction = _place(temperature)
        first = index.min(initial=len(_TEMPERATURES))
        return self._polynomials[:, first : index.max(initial=0) + 1], index - first, fraction

    @cached_property
    def _polynomials(self) -> Array:
        """The integral's coefficients as a quadratic in the fraction of a row: powers x rows x knots."""
        table = self._tabulate()
        return np.stack([table.integrals[:-1], _STEP * table.values[:-1], _STEP / 2 * table.rises])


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
        where = _place(temperature)
        found = [(control, table(*where)[0] if table else 1.0) for control, table in by_control] if gains else ()
        return Sample(*value(*where), found)

    def check(self, low: float, high: float) -> None:
        valid = self._tables[2]
        if low < valid[0] or high > valid[1]:
            raise InputError(
                f"{self.key} is positive only from {valid[0]:.0f} to {valid[1]:.0f} °C, but the body spans "
                f"{low:.0f} to {high:.0f} °C. Give a formula or table that covers this range."
            )

    @cached_property
    def _tables(self) -> tuple[_Table, list[tuple[Control, _Table | None]], tuple[float, float]]:
        """The property's table, that of its derivative in each constant, and the range of T in which it is positive."""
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
            values = np.broadcast_to(integrand, (len(_TEMPERATURES), *np.shape(integrand)[1:]))[held]
            integrals = _STEP * (np.cumsum(values, axis=0) - values / 2)  # the trapezoid rule, up to a constant
            return _Table(values, np.diff(values, axis=0), integrals - integrals[middle])

        def derivative(control: Control, gain: Nodal) -> tuple[Control, _Table | None]:
            if not control.grid.axes:
                return control, table(gain)
            units = np.eye(control.grid.depth)[..., None]
            return _IntegratedCurve(
                control, lambda: table(np.column_stack([gain * control.blend(u, 0.0, _TEMPERATURES) for u in units]))
            ), None

        return table(values), [derivative(*pair) for pair in gains], valid
