"""Finds the faults that show in a sensor's own series: spikes from interference, and a reading that has stuck."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from inverse_fem.arrays import Array

_WINDOW = 9
"""The number of readings in the running median, which is then unaffected by a burst of four spikes."""
_THRESHOLD = 5.0
"""A spike's least size, in standard deviations. Gaussian noise exceeds it once in two million readings."""
_FEWEST_REPEATS = 5


def spikes_in_series(series: Array, noise: Array | float) -> Array:
    """Mark the spikes in an array of instants x sensors, in which NaN is a missing reading.

    A spike must stand out both from the noise and from the series' own local roughness.
    """
    found = np.zeros(series.shape, dtype=bool)
    for column, (values, spread) in enumerate(zip(series.T, np.broadcast_to(noise, series.shape).T, strict=True)):
        known = np.flatnonzero(np.isfinite(values))
        if len(known) <= _WINDOW:
            continue
        # A median follows a step or a kink exactly, so neither is left once the median slope and level are out.
        slopes = np.median(_around(np.diff(values[known])), axis=1)
        level = values[known] - np.r_[0, np.cumsum(slopes)]
        windows = _around(level)
        # The lesser steps, since each spike spoils two.
        roughness = np.sort(np.abs(np.diff(windows, axis=1)), axis=1)[:, 2:4].mean(axis=1)
        offsets = level - np.median(windows, axis=1)
        outside = np.abs(offsets) > _THRESHOLD * np.maximum(spread[known], roughness)
        found[known, column] = outside & _isolated(level, offsets)
    return found


def _around(values: Array) -> Array:
    """Return the window centred on each value, or near the ends the nearest complete window."""
    windows = sliding_window_view(values, _WINDOW)
    return windows[np.clip(np.arange(len(values)) - _WINDOW // 2, 0, len(windows) - 1)]


def stuck_from(series: Array) -> int:
    """Return the index from which a fast-changing series repeats one value to its end, or 0 if it does not."""
    known = np.flatnonzero(np.isfinite(series))
    steps = np.abs(np.diff(series[known]))
    last = int(np.flatnonzero(steps).max(initial=-1)) + 1
    before = steps[max(last - _WINDOW, 0) : last]
    if len(steps) - last < _WINDOW or len(before) < _WINDOW or not before.all():
        return 0
    resolution = np.diff(np.unique(series[known])).min()
    return int(known[last + 1]) if np.median(before) > 3 * resolution else 0


def _isolated(values: Array, offsets: Array) -> Array:
    """Mark the readings that may be spikes: near a record's ends, only those off the trend of the next three."""
    result, half = np.ones(len(values), dtype=bool), _WINDOW // 2
    for flip in (slice(None), slice(None, None, -1)):
        part = values[flip]
        for i in range(half):
            steps = np.abs(np.diff(part[i : i + half + 1]))
            result[flip][i] = steps[0] > 4 * np.median(steps[1:]) and abs(offsets[flip][i]) < 2 * steps[0]
    return result


def spikes_in_repeats(repeats: Array) -> Array:
    """Mark the outliers in an array of rows x sensors whose rows are repeats of one steady state."""
    if len(repeats) < _FEWEST_REPEATS:
        return np.zeros(repeats.shape, dtype=bool)
    masked = np.ma.masked_invalid(repeats)
    distances = np.abs(masked - np.ma.median(masked, axis=0))
    own = np.quantile(distances.filled(0.0), 0.75, axis=0) / 1.15
    steps = np.abs(np.diff(repeats, axis=0)).ravel()
    # A logger's resolution can make most repeats equal, and few repeats give a poor spread.
    spread = np.maximum(own, max(np.median(own), np.sort(steps[steps > 0])[:1].sum() / 2 * (own.max() > 0)))
    return ((distances > _THRESHOLD * (1 + 4 / len(repeats)) * spread) & (spread > 0)).filled(False)
