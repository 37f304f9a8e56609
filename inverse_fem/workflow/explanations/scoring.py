"""Scores explanations on one scale: the gain in log evidence of the problem linearised at an optimum.

An explanation adds B a to the errors e, where the columns of B are changes of the readings and the amplitudes a have
a standard normal prior. The unknowns take up what their prior allows of any change, which leaves the precision
M = W - W J A⁻¹ Jᵀ W. All that matters of B is then Bᵀ M B and Bᵀ M e. Noise and prior are both rescaled to suit what
is left, since a flaw will have inflated whichever took it up.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.inputs import Inputs
from inverse_fem.heat.readings.table import Table
from inverse_fem.heat.regime import SensorView
from inverse_fem.inversion.evidence.tuner import Tuner
from inverse_fem.physics.values.errors import Group
from inverse_fem.runtime.parallel import total
from inverse_fem.workflow.deriving import derive
from inverse_fem.workflow.explanations.fit import Fit
from inverse_fem.workflow.uncertain.columns import columns_at

_ROUND_OFF = 1e-8
"""The least part of the sum of squares that any explanation is taken to leave."""
_MOST_POINTS = 12
"""An error in time is a broken line of at most so many points, which follows a loose sensor to a few per cent."""
_SCALE_ITERATIONS = 20
"""The fixed point for the scale gets at most so many iterations. Two are enough unless the readings are very few."""


class Normal(NamedTuple):
    """The normal equations of some changes of the readings: Bᵀ M B, and Bᵀ M e."""

    matrix: Array
    load: Array

    def of(self, columns: Any) -> "Normal":
        return Normal(self.matrix[np.ix_(columns, columns)], self.load[columns])

    def scaled(self, factor: float) -> "Normal":
        return Normal(factor**2 * self.matrix, factor * self.load)


class Score(NamedTuple):
    gain: float
    """With the `occam` factor taken off."""
    occam: float
    """The logarithm of how far the readings narrow the amplitudes' prior."""
    amplitudes: Array
    stds: Array
    scale: float
    """The factor on the noise that suits what is left."""


class Scorer:
    def __init__(self, fit: Fit) -> None:
        self._fit, self._state = fit, fit.state
        evidence = Tuner(fit.quadratic).evidence(fit.iterate.settings, fit.state.noise)
        self._squares = max(2 * (evidence.misfit + evidence.penalty), _ROUND_OFF)
        self._count = max(fit.state.misfit.count - len(fit.experiment.sought), 1)  # each unknown's mean is free

    @cached_property
    def view(self) -> SensorView:
        return self._fit.regime.on_sensors(self._fit.quadratic, self._fit.iterate.settings)

    def gain_of(self, fall: float) -> float:
        """Returns the gain when the sum of squares, of the errors and of the whitened amplitudes, falls by so much."""
        return -self._count / 2 * math.log(max(1 - fall / self._squares, _ROUND_OFF))

    def score(self, normal: Normal, scales: tuple[float, float] = (0.0, math.inf)) -> Score:
        """Scores some changes of the readings. The factor on the noise and the prior stays within `scales`."""
        values, vectors = np.linalg.eigh(normal.matrix)
        values, loads, variance = np.maximum(values, 0), normal.load @ vectors, self._squares / self._count
        for _ in range(_SCALE_ITERATIONS):
            fall = float(np.sum(loads**2 / (values + variance)))
            variance = max(self._squares - fall, _ROUND_OFF * self._squares) / self._count
            variance = float(np.clip(variance, *np.square(scales)))
        occam, inverse = float(np.log1p(values / variance).sum()) / 2, 1 / (values + variance)
        amplitudes, stds = -vectors @ (loads * inverse), np.sqrt(variance * vectors**2 @ inverse)
        left = (self._squares - fall) / variance - self._count
        gain = (self._count * math.log(self._squares / self._count / variance) - left) / 2
        return Score(gain - occam, occam, amplitudes, stds, math.sqrt(variance))

    def gain_of_whole(self, normal: Normal) -> float:
        """Returns the gain of changes that have no freedom: every amplitude is 1."""
        return self.gain_of(-2 * normal.load.sum() - normal.matrix.sum())

    def of_sensors(self, changes: Any) -> Normal:
        """Returns the normal equations of changes of the sensors alone.

        These are rows over the flattened instants x sensors, and may be sparse.
        """
        sensors, variance = self._state.readings.sensors, self._state.noise**2
        matrix = sensors.products(changes, changes.T) / variance - self.view.absorbed(changes)
        return Normal(matrix, sensors.products(changes, self.view.errors.reshape(-1, 1))[:, 0] / variance)

    def of_tables(self, changes: Sequence[Table], closely: bool = False) -> Normal:
        """Returns the normal equations of any changes of the readings.

        With pixels each costs a solve for what the unknowns take up, which may be done `closely`. A loose solve
        overstates what is left, and so understates the gain.
        """
        state, parameters = self._state, self._state.parameters
        if not state.readings.pixels:
            return self.of_sensors(np.array([change.sensors.ravel() for change in changes]))
        posterior = self._fit.quadratic.posterior(self._fit.iterate.settings, state.noise)
        deviations = parameters.deviations(self._fit.iterate.settings)
        taken = [posterior.solve(deviations * state.gradient_for(change), closely) for change in changes]
        responses = state.responses([parameters.direction(deviations * vector) for vector in taken])
        left = [change.less(response) for change, response in zip(changes, responses, strict=True)]
        whitened = np.vstack([*taken, -state.point / deviations])
        products = state.products([*left, state.errors]) + total(state.comm, whitened @ whitened.T)
        return Normal(products[:-1, :-1], products[:-1, -1])

    def of_inputs(self, tables: Mapping[str, Any]) -> tuple[list[str], Normal]:
        """Returns the normal equations of one std of each input that these tables make uncertain, with their keys."""
        experiment = derive(self._fit.experiment, **tables)
        state, before = self._state, self._state.misfit.inputs
        stated = {key for key, error in before.errors.items() if error.group is Group.STATED}
        keys = [key for key, error in experiment.errors.items() if error.group is Group.STATED and key not in stated]
        inputs = replace(Inputs.of(experiment.errors), held=before.carried_to(experiment.errors))
        misfit = replace(state.misfit, model=experiment.model, observer=experiment.observer).holding(inputs)
        other = misfit.at_fields({**state.fields, **inputs.in_the_model(keys)}, state.point, near=state)
        columns = dict(zip(experiment.errors, columns_at(other, keys)[1], strict=True))
        return keys, self.of_tables([columns[key]._replace(rates=None) for key in keys])

    def of_the_sensors_tolerances(self) -> Normal | None:
        """Returns the normal equations of one std of each error of the sensors that has only a tolerance, if any."""
        errors = self._state.misfit.inputs.errors
        keys = [key for key, error in errors.items() if error.group is Group.SENSORS]
        columns = dict(zip(errors, columns_at(self._state, keys)[1], strict=True))
        return self.of_sensors(np.array([columns[key].sensors.ravel() for key in keys])) if keys else None


def hats(times: Array, most: float = math.inf) -> Array:
    """Returns instants x shapes that span any history which is straight between `most` points or fewer."""
    points = np.linspace(times[0], times[-1], int(min(most, _MOST_POINTS, len(times))))
    return np.column_stack([np.interp(times, points, unit) for unit in np.eye(len(points))])
