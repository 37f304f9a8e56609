"""Estimates the standard deviation of the readings' noise from the readings themselves."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from inverse_fem.arrays import Array

ORDER = 4
"""Differences of this order cancel any cubic trend."""


def noise_from_series(times: Array, readings: Array) -> Array:
    """Estimate each column's noise, or NaN if it has too few readings. Rows with equal times are repeats."""
    noise = np.full(readings.shape[1], np.nan)
    for column, values in enumerate(readings.T):
        known = ~np.isnan(values)
        instants, values = times[known], values[known]
        if len(values) >= 3 and np.ptp(instants) == 0:
            noise[column] = max(np.std(values, ddof=1), rounding_noise(values))
        elif len(values) >= ORDER + 4:
            noise[column] = max(robust_spread(differences(instants, values)), rounding_noise(values))
    return noise


def robust_spread(residuals: Array) -> float:
    """Return the standard deviation of residuals about zero, leaving out those beyond 3.5 times its value."""
    size = np.abs(residuals)
    spread = float(np.median(size)) / 0.6745
    for _ in range(3):
        spread = float(np.sqrt(np.mean(size[size <= 3.5 * spread] ** 2))) / 0.997
    return spread


def differences(times: Array, values: Array) -> Array:
    """Return the fourth divided differences of a series, scaled so that each has the variance of one reading."""
    instants = sliding_window_view(times, ORDER + 1)
    instants = (instants - instants[:, :1]) / (instants[:, -1:] - instants[:, :1])
    weights = 1 / math.prod(instants - np.roll(instants, shift, axis=1) for shift in range(1, ORDER + 1))
    window = sliding_window_view(values, ORDER + 1)
    return np.sum(weights * (window - window[:, :1]), axis=1) / np.linalg.norm(weights, axis=1)


def rounding_noise(values: Array) -> float:
    """Return the quantisation noise, resolution / sqrt(12), or 0 if the readings show no resolution."""
    levels = np.unique(values[:200_000])
    if len(levels) == 0:
        return 0.0
    steps = np.diff(levels)
    # Levels that recur and are evenly spaced show a converter's step, which need not be a power of ten.
    if len(steps) >= 3 and 2 * len(levels) <= len(values):
        multiples = steps / steps.min()
        if np.all(np.abs(multiples - multiples.round()) < 0.1):
            return float(steps.min() / np.sqrt(12))
    for digits in range(0 if len(steps) else 2, 9):
        multiples = (levels - levels[0] if len(steps) else levels) * 10.0**digits
        if np.all(np.abs(multiples - multiples.round()) < 1e-4) and (not len(steps) or multiples[-1] > 0.5):
            return float(10.0**-digits / np.sqrt(12))
    return 0.0
