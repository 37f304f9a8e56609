"""Beck's sequential function specification method.

At each instant the unknown is assumed constant over the next few readings and fitted to them by least squares. The
model then advances by one instant with that value.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from inverse_fem.arrays import Array
from inverse_fem.classical.answer import Answer
from inverse_fem.controls import Control
from inverse_fem.grid import Axis, Grid
from inverse_fem.heat.readings.readings import Readings
from inverse_fem.physics.direct import Model
from inverse_fem.physics.instruments.observer import Observer
from inverse_fem.physics.values.controls import Field
from inverse_fem.runtime.parallel import total

_ITERATIONS, _REPLAYS, _POOLED_INSTANTS = 8, 4, 15


class Sequential:
    """The sequential method for one `control`, which must have a linear link and no axis in time.

    The control's levels are kept within `bounds`.
    """

    def __init__(
        self, model: Model, observer: Observer, readings: Readings, control: Control, bounds: tuple[float, float]
    ) -> None:
        self._model, self._observer, self._readings, self._control, self._bounds = (
            model,
            observer,
            readings,
            control,
            bounds,
        )
        self._ends = [0, *(number + 1 for number, step in enumerate(model.steps) if step.instant)]

    def answer(self, instants: Array, future: int, guess: float) -> Answer:
        """Estimate the unknown at each instant from `future` readings.

        The band comes from Monte Carlo: the march is repeated with added noise, through the same gain matrices.
        """
        control, comm = self._control, self._model.space.comm
        level, state = np.full(control.grid.size, guess), self._model.initial_state()
        replays = [(level, state)] * _REPLAYS
        shape = (_REPLAYS, len(instants), len(self._observer.placed))
        noise = np.random.default_rng(0).standard_normal(shape)[..., self._observer.numbers]
        found = np.empty((1 + _REPLAYS, len(instants) - 1, control.grid.size))
        for now in range(len(instants) - 1):
            window = range(now + 1, min(now + future, len(instants) - 1) + 1)
            # At the record's end too few future readings are left, and the last value is held.
            fitting = len(window) == future or now == 0
            if fitting:
                level, gain = self._fit(level, state, window)
            state = self._march(level, state, window[:1])[1]
            for number, (other, start) in enumerate(replays):
                if fitting:
                    residual = self._march(level, start, window)[0] - noise[number, window].ravel()
                    other = np.clip(level - total(comm, gain @ residual), *self._bounds)
                replays[number] = other, self._march(other, start, window[:1])[1]
            found[:, now] = [level, *(other for other, _ in replays)]
        axis = Axis("t", 0.0, float(instants[-1]), 2 * len(instants) - 1)
        grid, middles = Grid((*control.grid.axes, axis)), (instants[1:] + instants[:-1]) / 2
        values = np.apply_along_axis(lambda series: np.interp(axis.knots, middles, series), 2, found.swapaxes(1, 2))
        values = control.link(values.reshape(-1, *grid.shape))[0]
        errors = values[1:] - values[0]
        std = np.sqrt(np.abs(uniform_filter1d(np.mean(errors**2, axis=0), 2 * _POOLED_INSTANTS)))
        return Answer(grid, values[0], errors, {"future_steps": future}, pooled_std=std)

    def _fit(self, level: Array, state: Array, window: range) -> tuple[Array, Array]:
        """Fit the levels by Gauss-Newton, and return them with the gain matrix from this rank's residuals to levels."""
        comm = self._model.space.comm
        for _ in range(_ITERATIONS):
            residual = self._march(level, state, window)[0]
            nudge = 1e-3 * (1 + np.abs(level).max())
            rows = (
                np.array(
                    [self._march(level + nudge * unit, state, window)[0] - residual for unit in np.eye(len(level))]
                )
                / nudge
            )
            gain = np.linalg.pinv(total(comm, rows @ rows.T), 1e-12) @ rows
            before, reach = level, np.inf if np.isinf(self._bounds[0]) else 3 * (1 + np.abs(level))
            level = np.clip(level - np.clip(total(comm, gain @ residual), -reach, reach), *self._bounds)
            if np.abs(level - before).max() < 0.03 * (np.abs(level).max() + 1e-3) or np.isinf(self._bounds[0]):
                break
        return level, gain

    def _march(self, level: Array, state: Array, window: range) -> tuple[Array, Array]:
        """Advance through a window of instants. Return the residuals divided by their noise, and the last state."""
        model = self._model.given({self._control.key: Field.of(self._control, level)})
        first, last, residuals = self._ends[window[0] - 1], self._ends[window[-1]], []
        for step, states in zip(model.steps[first:last], model.march(state, first, last), strict=True):
            if step.instant:
                sensors, own = self._readings.sensors, self._observer.numbers
                errors = np.nan_to_num(self._observer.read(states[-1]) - sensors.values[step.instant, own])
                residuals.append(sensors.weights[step.instant, own] * errors)
        return np.concatenate(residuals), states[-1]
