"""Errors that are correlated in time: white noise plus an Ornstein-Uhlenbeck process on each channel.

A Kalman filter turns them into independent innovations, at a cost that is linear in the number of instants.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from inverse_fem.arrays import Array, Nodal
from inverse_fem.physics.instruments.lag import recurrence

_LARGEST_RATIO = 1e5


class Correlation(NamedTuple):
    """The process's standard deviation as a multiple of the typical noise, and its time scale in s."""

    ratio: float = 0.0
    duration: float = math.inf

    def decays(self, times: Array) -> Array:
        """What is left at each instant of the process at the one before."""
        return np.r_[0.0, np.exp(-np.diff(times) / self.duration)]


class Whitening:
    """For series of instants x channels, with any further axes. `weights` are 1 / noise, and 0 where none counts."""

    def __init__(self, weights: Array, size: float, decays: Array) -> None:
        self.scales, self._decays, self._gains = weights, decays, None
        if size:
            # Channels with the same gaps share their gains.
            patterns = {column.tobytes(): column for column in weights.T}
            found = {key: list(_spreads((own**2).tolist(), size**2, decays.tolist())) for key, own in patterns.items()}
            spreads = np.array([found[column.tobytes()] for column in weights.T]).T
            self.scales = weights / np.sqrt(1 + spreads * weights**2)
            self._gains = spreads * self.scales**2

    @property
    def log_determinant(self) -> float:
        """Half that of the covariance."""
        return -float(np.log(self.scales[self.scales > 0]).sum())

    def __call__(self, series: Array, channels: slice = slice(None)) -> Array:
        result = np.array(series)
        for channel, gains in enumerate(self._gains.T[channels] if self._gains is not None else ()):
            fed = (result[:-1, channel].T * (self._decays[1:] * gains[:-1])).T
            result[1:, channel] -= recurrence(self._decays[1:] * (1 - gains[:-1]), fed)
        result *= self.scales[:, channels].reshape(*result.shape[:2], *[1] * (result.ndim - 2))
        return result

    def transpose(self, series: Array, channels: slice = slice(None)) -> Array:
        result = (series.T * self.scales[:, channels].T).T
        for channel, gains in enumerate(self._gains.T[channels] if self._gains is not None else ()):
            later = recurrence(self._decays[1:] * (1 - gains[:-1]), result[1:, channel], transpose=True)
            result[:-1, channel] -= (later.T * (self._decays[1:] * gains[:-1])).T
        return result

    def precision(self, series: Array, channels: slice = slice(None)) -> Array:
        return self.transpose(self(series, channels), channels)


def _spreads(precisions: list[float], variance: float, decays: list[float]) -> Iterator[float]:
    """The process's variance at each instant, given the readings before it."""
    spread = 0.0
    for precision, decay in zip(precisions, decays, strict=True):
        spread = variance + decay * decay * (spread - variance)
        yield spread
        spread /= 1 + spread * precision


def likeliest(errors: Array, weights: Array, typical: float, times: Array) -> tuple[Correlation, float, float]:
    """From residuals alone: the correlation, the factor on the noise, and the gain in log likelihood over white."""
    count = np.count_nonzero(weights)

    def assess(correlation: Correlation) -> tuple[float, float]:
        whitening = Whitening(weights, correlation.ratio * typical, correlation.decays(times))
        noise = math.sqrt(np.sum(whitening(errors) ** 2) / count) + 1e-12
        return count * math.log(noise) + whitening.log_determinant, noise

    starts = [Correlation(ratio, times[-1] * part) for ratio in (0.5, 5) for part in (2 / len(times), 0.1, 1)]
    best = search(lambda trial: assess(trial)[0], min(starts, key=assess), times, 40)
    cost, noise = assess(best)
    return best, noise, assess(Correlation())[0] - cost


def search(
    cost: Callable[[Correlation], float], start: Correlation, times: Array, effort: int, longest: float = 3.0
) -> Correlation:
    """`longest` is the longest time scale, in runs."""
    bounds = np.log([[0.05, _LARGEST_RATIO], [times[-1] / len(times) / 2, max(longest, 2 / len(times)) * times[-1]]])
    first = np.clip(np.log(start), *bounds.T)
    inwards = np.diag(np.where(first + 1 < bounds[:, 1], 1.0, -1.0))
    options = {"maxfev": effort, "xatol": 0.3, "fatol": 0.5, "initial_simplex": [first, *(first + inwards)]}
    found = minimize(
        lambda x: cost(Correlation(*np.exp(x))), first, method="Nelder-Mead", bounds=bounds, options=options
    )
    return Correlation(*np.exp(found.x).tolist())


def innovations(
    rows: Iterable[Array], precisions: Iterable[Nodal], size: Nodal, decays: Array
) -> Iterator[tuple[Array, Nodal, Nodal]]:
    """The same filter, for rows too large to hold together: each one's surprise, its precision, and the gain."""
    expected: Nodal = 0.0
    spread: Nodal = 0.0
    for row, precision, decay in zip(rows, precisions, decays, strict=False):
        expected, spread = decay * expected, size**2 + decay**2 * (spread - size**2)
        surprise, weight = row - expected, precision / (1 + spread * precision)
        gain = spread * weight
        yield surprise, weight, gain
        expected, spread = expected + gain * surprise, spread * (1 - gain)
