"""What the readings and heat rates would be, less what they are, if one input were off by a standard deviation."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from inverse_fem.arrays import Array, Nodal
from inverse_fem.case.values import Uncertain
from inverse_fem.geometry.domain import Domain
from inverse_fem.geometry.locating import Locator
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.readings.table import Computed, Table
from inverse_fem.physics.instruments import placing
from inverse_fem.physics.instruments.lag import Lag
from inverse_fem.physics.values.inputs import Known
from inverse_fem.runtime.parallel import total
from inverse_fem.workflow.experiment import Experiment
from inverse_fem.workflow.overall.tolerant_model import CAMERA_GAIN, ROOM_TEMPERATURE, camera_pivot

POSITIONS, CALIBRATION, LAGS = "the sensors' positions", "the sensors' calibration", "the sensors' time constants"
_MOST_OF_THE_BODY = 0.01
"""A position's tolerance is at most this part of the body's size.

On a very small one, sensors are placed with more care.
"""
_SHARES_OF_THE_ROOM = np.array([1, 1 / 2, 1 / 4])
"""The greatest of these parts of a position's tolerance that fits within the material is taken, or else none."""


type Source = tuple[str, Table]
"""A name, and the change for one independent error. Errors that share a name are reported together."""


def of_sensors(experiment: Experiment, state: HeatState) -> Iterator[Source]:
    """Yields the errors of each sensor's place, calibration and lag.

    Beside a camera they count for little, and all the sensors are moved together.
    """
    sensors, tolerances = experiment.records.sensors, experiment.case.tolerances
    if not sensors:
        return
    changes: dict[tuple[str, str, str], Array] = defaultdict(lambda: np.zeros(state.predicted.shape))
    moves = _moves(experiment)
    slopes = {key: _slopes(state, key) for key in sorted({key for own in moves for key in own})}
    for number, sensor in enumerate(sensors):
        owner = "" if state.readings.pixels else f"probe {sensor.probe}" if sensor.probe else sensor.name
        for key, move in moves[number].items():
            changes[POSITIONS, owner, key][:, number] = slopes[key][:, number] * move
        if isinstance(sensor.offset, float):
            changes[CALIBRATION, owner, "offset"][:, number] = tolerances.offset
        if not (isinstance(sensor.offset, Uncertain) and not sensor.offset.spread):
            reading = state.predicted[:, number]
            rise = reading - (reading[0] if state.model.transient else ROOM_TEMPERATURE)
            changes[CALIBRATION, owner, "gain"][:, number] = tolerances.gain * rise
        if number in state.observer.time_constants and isinstance(lag := sensor.time_constant, float) and lag:
            slope = state.lag.slope(state.histories[:, number], lag)
            changes[LAGS, owner, ""][:, number] = tolerances.time_constant * lag * slope
    yield from ((name, Table(change)) for (name, *_), change in changes.items() if change.any())


def of_the_camera(experiment: Experiment, state: HeatState, followed: Table | None) -> Iterator[Source]:
    """Yields the error of each camera's gain.

    `followed` is what the model does as the temperatures that it takes from the cameras follow that gain. If it is
    given, several cameras are taken to share one gain.
    """
    if not ((pixels := state.readings.pixels) and (gain := experiment.case.tolerances.camera_gain)):
        return
    pivot, film = camera_pivot(state), experiment.records.film

    def change(own: Nodal, instant: int) -> Array:
        # The model's readings, as the noise in the measured ones would pass for detail.
        assert state.errors.pixels
        seen = gain * own * np.nan_to_num(pixels[instant] + state.errors.pixels[instant] - pivot)
        return followed.pixels[instant] - seen if followed and followed.pixels else seen

    if followed:
        yield (CAMERA_GAIN, followed._replace(pixels=Computed(partial(change, 1.0))))
    for rows, _ in film.panels if film and not followed else ():
        own = (pixels.numbers >= rows.start * film.shape[1]) & (pixels.numbers < rows.stop * film.shape[1])  # type: ignore[union-attr]
        yield (CAMERA_GAIN, Table(0 * state.predicted, Computed(partial(change, own))))


def of_a_usual_lag(state: HeatState, constant: float) -> Table:
    """Returns how the readings would change if each sensor that states no time constant had this one."""
    unstated = set(range(state.predicted.shape[1])) - state.observer.time_constants.keys()
    lagging = Lag(dict.fromkeys(unstated, Known.fixed(constant)), state.model.moments, state.model.observed)
    return Table(lagging(state.histories) - state.histories[state.model.observed])


def _slopes(state: HeatState, key: str) -> Array:
    """Returns the derivative of each sensor's readings along a coordinate, after its lag, as instants x sensors."""
    observer, found = state.observer, np.zeros(state.histories.shape)
    for stretch in filter(state.misfit.is_read, state.trajectory.stretches()):
        own = observer.slope(stretch.state, key)[:, : observer.sensor_count]
        found[stretch.moments, observer.numbers[: observer.sensor_count]] = own
    return state.lag(total(state.comm, found))


def _moves(experiment: Experiment) -> list[dict[str, float]]:
    """Returns each sensor's tolerance in each coordinate that has no std of its own, in m or in degrees.

    A sensor is taken to be in the material in which it is stated, so the tolerance shrinks to the room on both sides of
    it. One on a face stays on that face.
    """
    domain, sensors = experiment.domain, experiment.records.sensors
    std = min(experiment.case.tolerances.position, _MOST_OF_THE_BODY * experiment.size)
    places = [placing.position(sensor, domain.body) for sensor in sensors]
    ways = [
        (number, key, math.degrees(std / (place["r"] or math.inf)) if key == "phi" else std)
        for number, place in enumerate(places)
        for key in place
        if not isinstance(getattr(sensors[number], key), Uncertain)
    ]
    reaches = np.sqrt(3) * np.outer(_SHARES_OF_THE_ROOM, [1, -1])  # an even spread reaches √3 deviations
    tried = [places[n] | {key: places[n][key] + reach * size} for n, key, size in ways for reach in reaches.flat]
    regions = _regions(domain, placing.sensor_points(places + tried, domain.body))
    moves: list[dict[str, float]] = [{} for _ in sensors]
    for (number, key, size), own in zip(ways, regions[len(places) :].reshape(-1, *reaches.shape), strict=True):
        moves[number][key] = size * np.max(_SHARES_OF_THE_ROOM * (own == regions[number]).all(axis=1))
    return moves


def _regions(domain: Domain, points: Array) -> Array:
    """Returns the number, from 1, of the region that holds each point; 0 outside the body."""
    found, numbers = Locator(domain).locate(points), np.zeros(len(points))
    for number, cells in enumerate(domain.regions.values(), 1):
        numbers[found.mine[np.isin(found.cells, cells)]] = number
    return total(domain.comm, numbers)
