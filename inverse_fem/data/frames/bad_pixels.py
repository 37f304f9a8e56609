"""Finds single pixels of a detector that are stuck or have a large offset."""

from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from inverse_fem.arrays import Array
from inverse_fem.data.noise import robust_spread

SMALLEST_FAULT = 0.5
"""The least deviation, in K, of a bad pixel. It keeps rounding and noise-free detail from counting as faults."""


def find_bad_pixels(frames: list[Array]) -> Array:
    """Mark the pixels that stand far apart from all their neighbours, in most frames or while never changing."""
    votes = np.sum([_stands_apart(frame) for frame in frames], axis=0)
    frozen = np.all([frame == frames[0] for frame in frames], axis=0) & (len(frames) > 2)
    return (2 * votes > len(frames)) | (frozen & (votes > 0))


def _stands_apart(frame: Array) -> Array:
    windows = sliding_window_view(np.pad(frame, 1, constant_values=np.nan), (3, 3))
    neighbours = [windows[:, :, *place] for place in np.ndindex(3, 3) if place != (1, 1)]
    low, high = reduce(np.fmin, neighbours), reduce(np.fmax, neighbours)
    count = sum(~np.isnan(neighbour) for neighbour in neighbours)
    curvature = np.diff(frame, 2, axis=int(frame.shape[1] > 2))
    curvature = curvature[~np.isnan(curvature)]
    noise = robust_spread(curvature) / np.sqrt(6) if curvature.size else 0.0
    # At a real edge or peak the neighbours differ among themselves, and some side with the pixel.
    margin = np.maximum(3 * (high - low), max(8 * noise, SMALLEST_FAULT))
    return (count >= 5) & (np.maximum(frame - high, low - frame) > margin)
