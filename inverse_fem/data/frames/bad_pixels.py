"""Finds single pixels of a detector that are stuck or have a large offset."""

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.data.noise import robust_spread

SMALLEST_FAULT = 0.5
"""The least deviation, in K, of a bad pixel. It keeps rounding and noise-free detail from counting as faults."""


def find_bad_pixels(frames: list[Array]) -> Array:
    """Mark the pixels that stand far apart from all their neighbours, in most frames or while never changing."""
    votes = np.zeros(frames[0].shape, dtype=int)
    frozen = np.full(frames[0].shape, len(frames) > 2)
    for frame in frames:
        votes += _stands_apart(frame)
        frozen &= frame == frames[0]
    return (2 * votes > len(frames)) | (frozen & (votes > 0))


def _stands_apart(frame: Array) -> Array:
    rows, columns = frame.shape
    padded = np.pad(frame, 1, constant_values=np.nan)
    low, high, count = np.full(frame.shape, np.nan), np.full(frame.shape, np.nan), np.zeros(frame.shape, dtype=int)
    for down, across in np.ndindex(3, 3):
        if (down, across) != (1, 1):
            neighbour = padded[down : down + rows, across : across + columns]
            low, high = np.fmin(low, neighbour), np.fmax(high, neighbour)
            count += ~np.isnan(neighbour)
    curvature = np.diff(frame, 2, axis=int(columns > 2))
    curvature = curvature[~np.isnan(curvature)]
    noise = robust_spread(curvature) / np.sqrt(6) if curvature.size else 0.0
    # At a real edge or peak the neighbours differ among themselves, and some side with the pixel.
    margin = np.maximum(3 * (high - low), max(8 * noise, SMALLEST_FAULT))
    return (count >= 5) & (np.maximum(frame - high, low - frame) > margin)
