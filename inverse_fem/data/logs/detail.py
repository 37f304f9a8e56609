"""Finds the time resolution that a log needs at each instant, so that no detail above its noise is lost."""

import numpy as np
import scipy  # loads ndimage only when it is needed

from inverse_fem.arrays import Array
from inverse_fem.data.noise import ORDER, differences

_SHARP, _LASTING, _LASTING_BLOCKS = 5.5, 1.8, 64
"""The thresholds, in standard deviations, for one difference and for the RMS over `_LASTING_BLOCKS` of them."""


def smooth_over(times: Array, readings: Array, weights: Array) -> Array:
    """Return the time, in s, over which the log is smooth at each instant.

    It is a quarter of the shortest block of readings whose means depart from a cubic. `readings` and `weights` are
    instants x sensors, and a weight is 1 / noise, or 0 for a reading that is not used.
    """
    found = np.full(len(times), times[-1])
    for values, own in zip(readings.T, weights.T, strict=True):
        rows, size = np.flatnonzero(own), 2
        while (count := len(rows) // size) > ORDER:
            blocks = rows[: count * size].reshape(count, size)
            noise = np.sqrt(np.mean(own[blocks] ** -2.0, axis=1) / size)
            scores = np.pad(differences(times[blocks].mean(axis=1), values[blocks].mean(axis=1)), 2, "edge") / noise
            sharp = scipy.ndimage.maximum_filter1d(np.abs(scores) > _SHARP, ORDER + 1)
            rough = sharp | (
                scipy.ndimage.uniform_filter1d(np.where(sharp, 1, scores**2), _LASTING_BLOCKS) > _LASTING**2
            )
            flagged = blocks[rough]
            quarter = np.median(np.diff(times[flagged]), axis=1, keepdims=True) * size / 4
            found[flagged], size = np.minimum(found[flagged], quarter), 2 * size
    return found
