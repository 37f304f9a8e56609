"""Statistics of what the fit leaves unexplained."""

import math
from dataclasses import dataclass

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.inversion.misfit import State
from inverse_fem.runtime.parallel import total

_LEAST_CORRELATION = 0.15


@dataclass(frozen=True)
class ResidualStatistics:
    """`rms` is in K; `ratio` is the same over the noise as stated or first guessed. `mean` is by local pixel."""

    rms: float
    ratio: float
    correlation: float
    pairs: int
    by_instant: Array
    mean: Array
    pixel_means: Array
    """By instant: the mean over the pixels of the model, and of the measurement."""

    @property
    def correlated(self) -> bool:
        """Whether successive residuals are more alike than chance allows."""
        return self.pairs > 0 and self.correlation > max(_LEAST_CORRELATION, 3 / math.sqrt(self.pairs))


def residual_statistics(state: State) -> ResidualStatistics:
    readings, errors, pixels = state.readings, state.errors, state.readings.pixels
    sums = np.zeros((len(readings.times), 8))
    mean = np.zeros(len(pixels.weights) if pixels else 0)
    if pixels and errors.pixels:
        previous = mean
        for instant, row in enumerate(sums):
            read, error = pixels[instant], errors.pixels[instant]
            scaled, count, measured = pixels.weights * error, np.count_nonzero(~np.isnan(read)), np.nansum(read)
            row[:5] = error @ error, count, scaled @ scaled, scaled @ previous, np.count_nonzero(scaled * previous)
            row[5:] = measured + error.sum(), measured, count
            mean, previous = mean + error, scaled
        sums, mean = total(state.comm, sums), mean / np.maximum(pixels.coverage * len(sums), 1)
    scaled = readings.sensors.weights * errors.sensors
    kept, products = readings.sensors.weights > 0, np.vstack([0 * scaled[:1], scaled[1:] * scaled[:-1]])
    sums[:, :5] += np.sum([kept * errors.sensors**2, kept, scaled**2, products, products != 0], axis=2).T
    squares, count, scaled_squares, product, pairs = sums[:, :5].sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return ResidualStatistics(
            rms=math.sqrt(squares / count),
            ratio=math.sqrt(scaled_squares / count),
            correlation=min(1.0, float(product / max(scaled_squares, 1e-300) * count / max(pairs, 1))),
            pairs=int(pairs),
            by_instant=np.sqrt(sums[:, 0] / sums[:, 1]),
            mean=mean,
            pixel_means=sums[:, 5:7] / sums[:, 7:],
        )
