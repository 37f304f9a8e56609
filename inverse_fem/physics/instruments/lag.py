"""A sensor follows the body with a first-order lag: τ dy/dt = T - y, from y = T at the start."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import lapack

from inverse_fem.arrays import Array
from inverse_fem.controls import Gradient, Levels
from inverse_fem.physics.values.inputs import Input

_NUDGE = 1e-4
"""Of a time constant plus the shortest step: the step of the difference that gives a reading's slope in it."""


def recurrence(factors: Array, values: Array, transpose: bool = False) -> Array:
    """Solves x[i] = factors[i] x[i - 1] + values[i] along the first axis, or the transposed system."""
    band = np.array([np.ones(len(factors)), -np.roll(factors, -1)])
    solution = lapack.dtbtrs(band, values.reshape(len(values), -1), "L", "T" if transpose else "N", "U")[0]
    return solution.reshape(values.shape)


class Lag:
    """Filters series over a model's moments into readings at its measured instants. Axis 1 is over the sensors.

    `constants` holds the time constant of each sensor that has one. T is taken as linear between moments.
    """

    def __init__(self, constants: Mapping[int, Input], moments: Array, observed: Array) -> None:
        self._constants, self._lengths, self._observed = constants, np.diff(moments), observed

    def __call__(self, series: Array) -> Array:
        result = series[self._observed] if self._constants or len(series) > len(self._observed) else series
        for sensor, constant in self._constants.items():
            result[:, sensor] = self._filtered(series[:, sensor], _value(constant))[self._observed]
        return result

    def fading(self, gaps: Array) -> Array:
        """Returns what is left, at each instant, of each sensor's initial difference from the body."""
        result, elapsed = np.zeros((len(self._observed), len(gaps))), np.r_[0, np.cumsum(self._lengths)][self._observed]
        for sensor, constant in self._constants.items():
            result[:, sensor] = gaps[sensor] * np.exp(-elapsed / max(_value(constant), 1e-300))
        return result

    def transpose(self, weights: Array) -> Array:
        result = np.zeros((len(self._lengths) + 1, weights.shape[1]))
        result[self._observed] = weights
        for sensor, constant in self._constants.items():
            kept, old, new = self._shares(_value(constant))
            later = recurrence(kept, result[:, sensor], transpose=True)
            result[:, sensor] = new * later + np.roll(old * later, -1)
        return result

    def vary(self, series: Array, direction: Levels) -> Array:
        """Returns the change of the readings for a change of the time constants."""
        result = np.zeros((len(self._observed), series.shape[1]))
        for sensor, constant in self._constants.items():
            for control, gain in constant.at(0.0, np.zeros(1)).gains:
                if control.key in direction:
                    result[:, sensor] += (
                        self.slope(series[:, sensor], _value(constant)) * gain * direction[control.key][0]
                    )
        return result

    def pull(self, series: Array, weights: Array, gradient: Gradient) -> None:
        for sensor, constant in self._constants.items():
            for control, gain in constant.at(0.0, np.zeros(1)).gains:
                gradient.of(control)[:] += gain * (weights[:, sensor] @ self.slope(series[:, sensor], _value(constant)))

    def slope(self, series: Array, constant: float) -> Array:
        """Returns the derivative of one sensor's readings with respect to its time constant."""
        nudge = _NUDGE * (abs(constant) + self._lengths.min())
        longer, shorter = (self._filtered(series - series[0], constant + step) for step in (nudge, -nudge))
        return (longer - shorter)[self._observed] / (2 * nudge)

    def _shares(self, constant: float) -> tuple[Array, Array, Array]:
        """Returns the weights of the last reading, the last temperature and the new one in each new reading."""
        # Below zero, where a fit may take it, the reading goes on smoothly as T - τ dT/dt.
        lost = -np.expm1(-self._lengths / constant) if constant > 0 else np.ones(len(self._lengths))
        kept, mean = 1 - lost, lost * constant / self._lengths
        return np.r_[0.0, kept], np.r_[0.0, mean - kept], np.r_[1.0, 1 - mean]

    def _filtered(self, series: Array, constant: float) -> Array:
        kept, old, new = self._shares(constant)
        return recurrence(kept, (new * series.T + old * np.roll(series, 1, axis=0).T).T)


def _value(constant: Input) -> float:
    return np.asarray(constant.at(0.0, np.zeros(1)).value).item()
