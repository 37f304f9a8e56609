"""What the dense regime knows of the sensors' readings, for judging explanations of their residual."""

from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.inversion.dense.algebra import DensePosterior
from inverse_fem.inversion.dense.columns import Columns
from inverse_fem.inversion.misfit import State
from inverse_fem.inversion.regime import KnotResponses

_VARIANCE_INSTANTS = 200
"""A sensor's predicted variance changes slowly, and is interpolated between so many instants."""


class DenseSensorView:
    """`rows` are the Jacobian as instants x sensors x columns, and `step` leads to the linearised optimum."""

    def __init__(self, state: State, rows: Array, columns: Columns, posterior: DensePosterior, step: Array) -> None:
        self._state, self._rows, self._columns, self._posterior = state, rows, columns, posterior
        self.errors = state.errors.sensors + rows @ columns.from_modes(step[None])[0]

    def absorbed(self, changes: Any) -> Array:
        flat = self._rows.reshape(-1, self._columns.width)
        loads = self._state.readings.sensors.whitening.products(changes, flat) / self._state.noise**2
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
