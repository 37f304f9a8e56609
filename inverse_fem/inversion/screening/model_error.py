"""Chooses the size and time scale of the errors that are correlated in time."""

import math
from typing import NamedTuple

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.inversion.dense.gram import gram
from inverse_fem.inversion.dense.jacobian import JacobianQuadratic
from inverse_fem.inversion.misfit import State
from inverse_fem.inversion.parameters import Settings
from inverse_fem.inversion.readings.correlation import Correlation, Whitening, likeliest, search
from inverse_fem.runtime.parallel import joined, total

_DECISIVE = 6.0
"""The gain in log evidence that two more settings must bring."""
_LEAST_CORRELATION = 0.15
_EFFORT = 14
_LONE_SENSOR = 4
"""Intervals. With one sensor a slower error cannot be told from h, and would only pull the model off the readings."""
_UNSEEN = 0.02
"""A mode whose signal is weaker than this, against the noise, hardly bears on the choice."""
_SAMPLED_PIXELS = 200
_COHERENCE = 3.0
"""Neighbouring pixels share their errors, which the likelihood does not know. Each is given this multiple."""


class Chosen(NamedTuple):
    """With the factor on the noise, and the logarithm of that on the priors' strength, that go with it."""

    correlation: Correlation
    noise: float
    shift: float = 0.0


def _is_white(errors: Array, whitening: Whitening) -> bool:
    scaled = whitening(errors)
    products = scaled[1:] * scaled[:-1]
    least = max(_LEAST_CORRELATION, 3 / math.sqrt(np.count_nonzero(products) + 1))
    return bool(products.sum() <= least * np.sum(scaled**2))


def of_sensors(misfit: State, quadratic: JacobianQuadratic | None, settings: Settings, least: float) -> Chosen | None:
    """By the evidence, which allows for what the unknowns absorb; None if the present choice stands."""
    sensors, errors, present = misfit.readings.sensors, misfit.errors.sensors, misfit.readings.flaws.of_sensors
    if not sensors.weights.any() or (not present.ratio and _is_white(errors, sensors.whitening)):
        return None
    start = present if present.ratio else likeliest(errors, sensors.weights, sensors.typical, sensors.times)[0]
    if not quadratic or misfit.readings.pixels:
        return None if present.ratio else Chosen(start, misfit.noise)
    parameters, count = misfit.parameters, misfit.readings.count
    deviations = parameters.gathered(parameters.deviations(settings))
    seen = np.flatnonzero(quadratic.strengths * deviations**2 > _UNSEEN)
    shapes = np.zeros((len(seen), len(deviations)))
    shapes[np.arange(len(seen)), seen] = deviations[seen]
    rows = np.concatenate(
        [quadratic.jacobian.sensors @ quadratic.columns.from_modes(shapes).T, errors[..., None]], axis=2
    )
    point = (parameters.gathered(misfit.point) / deviations)[seen]
    found: dict[Correlation, tuple[float, float, float]] = {}

    def cost(trial: Correlation) -> float:
        whitening = Whitening(sensors.weights, trial.ratio * sensors.typical, trial.decays(sensors.times))
        matrix = gram([whitening(rows).reshape(-1, len(seen) + 1)], len(seen) + 1)
        least_cost, noise, shift = _profiled(matrix, point, count, least)
        found[trial] = least_cost + whitening.log_determinant, noise, shift
        return found[trial][0]

    several = np.count_nonzero(sensors.weights.any(axis=0)) > 1
    best = search(cost, start, sensors.times, _EFFORT, *([] if several else [_LONE_SENSOR / (len(sensors.times) - 1)]))
    costs = {trial: found[trial][0] if trial in found else cost(trial) for trial in (best, present, Correlation())}
    best = best if costs[best] < costs[Correlation()] - _DECISIVE else Correlation()
    if best == present or (best.ratio and costs[best] > costs[present] - _DECISIVE / 2):
        return None
    return Chosen(best, *found[best][1:])


def _profiled(matrix: Array, point: Array, count: int, least: float) -> tuple[float, float, float]:
    """Minus the log evidence at the best noise and strength, from the Gram matrix of the modes and the residual."""
    values, vectors = np.linalg.eigh(matrix[:-1, :-1])
    values, slope, point = np.maximum(values, 0), matrix[-1, :-1] @ vectors, point @ vectors
    best = (math.inf, 1.0, 0.0)
    for shift in np.linspace(-3, 0.5, 15):
        noise, prior = max(math.sqrt(matrix[-1, -1] / count), least), math.exp(-2 * shift)
        for _ in range(4):
            step = -(slope + prior * noise**2 * point) / (values + prior * noise**2)
            squares = max(matrix[-1, -1] + step @ (2 * slope + values * step), 1e-300)
            signals = values / (prior * noise**2)
            cost = (squares / noise**2 + prior * np.sum((point + step) ** 2) + np.log1p(signals).sum()) / 2
            best = min(best, (float(cost + count * math.log(noise)), noise, float(shift)))
            noise = max(math.sqrt(squares / max(count - np.sum(signals / (1 + signals)), 1)), least)
    return best


def of_pixels(misfit: State) -> Chosen | None:
    """From the residuals of a sample of the pixels."""
    pixels, errors, comm = misfit.readings.pixels, misfit.errors.pixels, misfit.parameters.comm
    if not (pixels and errors):
        return None
    stride = max(comm.allreduce(len(pixels.numbers)) // _SAMPLED_PIXELS, 1) | 1
    chosen = np.flatnonzero(pixels.numbers % stride == 0)
    scaled = np.array([(pixels.weights * errors[i])[chosen] for i in range(len(pixels.times))])
    scaled = joined(comm, scaled.T).T
    weights = np.broadcast_to((scaled != 0).mean(axis=1, keepdims=True) > 0.2, scaled.shape) * 1.0
    if _is_white(scaled, Whitening(weights, pixels.correlation.ratio, pixels.decays)):
        return None
    found, noise, _ = likeliest(scaled, weights, 1.0, pixels.times)
    return Chosen(found._replace(ratio=_COHERENCE * found.ratio), noise)


def camera_drift(misfit: State) -> float:
    """A rise of all pixels in proportion to time, in K over the run, that the residual still holds; else 0.

    It can be told only from unknowns that are constant in time, which absorb it pixel by pixel as far as they can.
    """
    pixels, errors, parameters = misfit.readings.pixels, misfit.errors.pixels, misfit.parameters
    if not (pixels and errors) or any(part.control.grid.history for part in parameters.all.values()):
        return 0.0
    instants, course = range(len(pixels.times)), pixels.times / pixels.times[-1]
    means = total(parameters.comm, np.array([errors[i].sum() for i in instants])) * len(course) / pixels.count
    if np.std(means) < 3 * pixels.noise * math.sqrt(len(course) / pixels.count):
        return 0.0
    key = max(parameters.all, key=lambda key: parameters.all[key].control.grid.size)
    with misfit.model.solver.roughly():
        response = misfit.responses([parameters.direction(parameters.unit(key))])[0].pixels
    assert response
    series = (
        np.array([pixels.where_read(i, course[i] + 0 * pixels.weights), response[i], errors[i]]) for i in instants
    )
    sums = sum(rows[:2, None] * rows for rows in pixels.decorrelated(series))
    assert isinstance(sums, np.ndarray)
    absorbed = sums[0, 1] / np.maximum(sums[1, 1], 1e-300)
    on_error, own = total(parameters.comm, (sums[0, [2, 0]] - absorbed * sums[1, [2, 0]]).sum(axis=1))
    drift = -on_error / own
    left = (
        course
        - total(parameters.comm, np.array([absorbed @ response[i] for i in instants])) * len(course) / pixels.count
    )
    explained = np.var(means + drift * left) < 0.4 * np.var(means)
    return float(drift) if explained and abs(drift) > 4 * pixels.noise / math.sqrt(own) else 0.0
