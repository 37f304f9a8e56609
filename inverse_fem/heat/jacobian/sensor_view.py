"""What the dense regime knows of the sensors' readings, for judging explanations of their residual."""

from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.regime import KnotResponses
from inverse_fem.inversion.dense.jacobian import JacobianQuadratic
from inverse_fem.inversion.parameters import Settings

_VARIANCE_INSTANTS = 200
"""A sensor's predicted variance changes slowly, and is interpolated between so many instants."""


class DenseSensorView:
    """The view of the sensors from a formed Jacobian, at the optimum of its quadratic model."""

    def __init__(self, quadratic: JacobianQuadratic, settings: Settings) -> None:
        state, parameters = quadratic.state, quadratic.parameters
        self._state, self._rows, self._columns = state, quadratic.jacobian.sensors, quadratic.columns
        self._posterior = quadratic.posterior(settings, state.noise)
        load = quadratic.gradient + parameters.gathered(state.point) / self._posterior.scales**2
        self.errors = (
            state.errors.sensors - self._rows @ self._columns.from_modes(self._posterior.responses(load[None]))[0]
        )

    def absorbed(self, changes: Any) -> Array:
        flat = self._rows.reshape(-1, self._columns.width)
        loads = self._state.readings.sensors.products(changes, flat) / self._state.noise**2
        roots = self._posterior.roots(self._columns.in_modes(loads))
        return roots @ roots.T

    def variance(self, sensor: int) -> Array:
        times = self._state.readings.times
        some = np.unique(np.linspace(0, len(times) - 1, _VARIANCE_INSTANTS).round().astype(int))
        roots = self._posterior.roots(self._columns.in_modes(self._rows[some, sensor]))
        return np.interp(times, times[some], np.sum(roots**2, axis=1))

    def knots(self) -> list[KnotResponses]:
        parameters, columns, found = self._state.parameters, self._columns, []
        levels = columns.from_modes(parameters.gathered(self._state.point)[None])[0]
        for control in columns.fields:
            span, shape = columns.spans[control.key], (control.grid.depth, -1)
            own = (levels[span] + parameters.all[control.key].offset).reshape(shape)
            found.append(KnotResponses(control, own, self._rows[..., span]))
        return found
