"""What a sharp or narrow feature of an unknown could explain. A sensor is blamed only for what this cannot."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from inverse_fem.arrays import Array
from inverse_fem.heat.readings.flaws import Interval
from inverse_fem.heat.regime import KnotResponses
from inverse_fem.workflow.explanations.scoring import Normal, Scorer, hats

_PEAK = 10.0
"""A feature's prior standard deviation, as a multiple of the unknown's greatest level: wide enough for any burst."""
_MARGIN = 4
"""A burst may use so many knots before and after the readings in question, for its rise and its fall."""
_NARROWINGS = (1, 3, 10, 100)
"""These powers of how much a sensor feels each knot give peaks over it, from as wide as it sees to a single knot."""


def gain_of_a_burst(scorer: Scorer, interval: Interval) -> float:
    """Returns the greatest gain of a brief rise, or of a brief fall, of any field at the time of some readings."""
    sensor, first, stop = interval
    gains = [0.0]
    for field in (field for field in scorer.view.knots() if field.control.grid.history):
        nearby = field.responses[max(first - 1 - _MARGIN, 0) : stop + _MARGIN, sensor]
        columns = np.argsort(-np.abs(np.diff(nearby, axis=0)).max(axis=0))[: stop - first + 2 * _MARGIN]
        normal = scorer.of_sensors(_size(field) * field.responses[..., columns].reshape(-1, len(columns)).T)
        gains += [scorer.gain_of(_fall_if_positive(normal.scaled(sign))) for sign in (1, -1)]
    return max(gains)


def gain_of_a_peak(scorer: Scorer, sensor: int) -> float:
    """Returns the greatest gain of a narrow peak or dip of any field, where a sensor feels that field the most."""
    fields = (field for field in scorer.view.knots() if field.control.grid.space)
    return max((gain for field in fields for gain in _gains_of_peaks(scorer, field, sensor)), default=0.0)


def _gains_of_peaks(scorer: Scorer, field: KnotResponses, sensor: int) -> Iterator[float]:
    felt = np.abs(field.responses[:, sensor]).sum(axis=0).reshape(field.levels.shape).sum(axis=0)
    history, link = field.control.grid.history, field.control.link
    course, (value, slope) = hats(history.knots) if history else np.ones((1, 1)), link(field.levels)
    for power in _NARROWINGS if felt.any() else ():
        shapes = _size(field) * np.kron(course, (felt[:, None] / felt.max()) ** power)
        score = scorer.score(scorer.of_sensors((field.responses @ shapes).reshape(-1, shapes.shape[1]).T))
        lowest = (value + slope * (shapes @ score.amplitudes).reshape(value.shape)).min(axis=1)
        # A dip cannot take h far below its bound. Half its mean is allowed for the error of the linearisation.
        if np.median(lowest) > link.low - np.abs(value).mean() / 2:
            yield score.gain + score.occam


def _size(field: KnotResponses) -> float:
    return _PEAK * max(1.0, float(np.abs(field.levels).max()))


def _fall_if_positive(normal: Normal) -> float:
    """Returns the fall in the sum of squares that amplitudes of one sign can bring, by non-negative least squares."""
    values, vectors = np.linalg.eigh(normal.matrix)
    root: Array = cholesky((vectors * (np.maximum(values, 1e-12 * values.max()) + 1)) @ vectors.T)
    target = -solve_triangular(root, normal.load, trans="T")
    return float(target @ target - nnls(root, target, maxiter=100 * len(target))[1] ** 2)
