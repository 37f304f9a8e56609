"""What the errors of the sensors themselves do to their readings, which takes no solve to find."""

from collections.abc import Collection
from functools import cache

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.inputs import Inputs
from inverse_fem.physics.instruments.observer import Observer
from inverse_fem.physics.trajectory import Trajectory
from inverse_fem.runtime.parallel import total


def sensor_effects(
    inputs: Inputs, wanted: Collection[str], observer: Observer, trajectory: Trajectory, histories: Array
) -> Array:
    """Returns instants x sensors x errors, for one standard deviation of those that are `wanted`, and else 0.

    `histories` are the readings before any lag, at all the model's moments.
    """
    model, own = trajectory.model, observer.sensor_count
    lag = observer.given(inputs.in_the_model(observer.lag_keys)).lag(model)

    @cache
    def slopes(of: str) -> Array:
        found = np.zeros(histories.shape)
        for stretch in trajectory.stretches():
            found[stretch.moments, observer.numbers[:own]] = observer.slope(stretch.state, of)[:, :own]
        return lag(total(model.space.comm, found))

    effects = np.zeros((len(model.observed), histories.shape[1], len(inputs.errors)))
    for number, key in enumerate(inputs.errors):
        if key in wanted and key in observer.lag_keys:
            effects[..., number] = lag.vary(histories, inputs.errors[key].direction())
        elif key in wanted and (error := observer.errors.get(key)) and not isinstance(error.readings, slice):
            effects[:, error.readings, number] = slopes(error.of)[:, error.readings] * error.stds
    return effects
