"""Makes a film from frames that are held in memory, such as the means of another film's frames."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.data.frames.film import Film


def stills(film: Film, times: Array, frames: Array) -> Film:
    """Return a film of these frames and times that has the same view as `film`."""
    return replace(film, frame=lambda index: frames[index].copy(), times=times, sources=())


def mean_frame(film: Film, numbers: Sequence[int]) -> Array:
    """Return each pixel's mean over the given frames, leaving out missing readings."""
    sums, counts = np.zeros((2, *film.shape))
    for frame in map(film.frame, numbers):
        read = np.isfinite(frame)
        sums += np.where(read, frame, 0)
        counts += read
    return sums / np.where(counts, counts, np.nan)
