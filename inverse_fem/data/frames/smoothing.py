"""Camera temperatures at points of the body, with the pixels' noise smoothed out.

A quadratic is fitted round the pixel nearest to each point, with Gaussian weights. Unlike a blur, it has no bias at
the body's rims, where all the pixels lie on one side. Its width minimises the leave-one-out error.
"""

from collections.abc import Sequence

import numpy as np
import scipy  # loads ndimage only when it is needed
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from inverse_fem.arrays import Array
from inverse_fem.data.frames.film import Film
from inverse_fem.data.noise import noise_from_series
from inverse_fem.errors import InputError

REACH = 5.0
"""How far, in pixels, a point may lie from the nearest pixel that has a reading."""
WIDTHS = (0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6, 8.0, 11.0, 16.0)
MANY_FRAMES = 12

_DOWN, _ACROSS = np.array([0, 1, 0, 2, 1, 0]), np.array([0, 0, 1, 0, 1, 2])  # the powers of each term
# Where too few rows or columns fix a term, curvature gives way first and then slope.
_RIDGE = np.diag([0, 1e-10, 1e-10, 1e-6, 1e-6, 1e-6])


def smooth_frames(film: Film, valid: Array, points: Array, frames: Sequence[int], where: Array | None = None) -> Array:
    """Return smoothed temperatures as frames x points, from the `valid` pixels, each point on its own.

    `where` holds the points' rows and columns in the image. By default the film's view gives them.
    """
    if not len(points) or not len(frames):
        return np.empty((len(frames), len(points)))
    picks = sorted({frames[0], frames[len(frames) // 2], frames[-1]})
    samples = [np.where(valid, film.frame(index), np.nan) for index in picks]
    usable = ~np.isnan(samples).all(axis=0)
    centres, offsets = _nearest_pixels(
        usable, points, np.column_stack(film.view.to_image(points)) if where is None else where
    )
    width = _best_width(samples)
    # The width in time is judged at these, so that every process makes the same choice.
    probes = _sample_of(usable, 48 if len(frames) >= MANY_FRAMES else 0)
    fit = _LocalFit(np.vstack([centres, probes]), width)
    down, across = np.vstack([offsets, np.zeros(probes.shape)]).T[..., None] / width
    terms = down**_DOWN * across**_ACROSS
    terms[:, [3, 5]] -= 1 / (12 * width**2)  # a pixel is the mean over its square
    values = np.array([np.sum(fit(np.where(valid, film.frame(k), np.nan)) * terms, axis=1) for k in frames])
    times = film.times[list(frames)]
    order = np.argsort(times, kind="stable")
    values[order] = _in_time(times[order], values[order], len(points))
    return values[:, : len(points)]


class _LocalFit:
    """Fits a weighted quadratic round each of the `centres`. Its coefficients are NaN where no reading is near."""

    def __init__(self, centres: Array, width: float) -> None:
        self.centres = centres
        radius = int(np.ceil(3 * width))
        steps = np.arange(-radius, radius + 1) / width
        self.kernels = np.exp(-(steps**2) / 2) * steps ** np.arange(5)[:, None]
        self.known = np.empty(0, dtype=bool)
        self.inverse = np.empty(0)

    def __call__(self, frame: Array) -> Array:
        known = ~np.isnan(frame)
        if not np.array_equal(known, self.known):
            self.known, self.inverse = known, self._invert(known)
        level = frame[known].mean() if known.any() else 0.0
        moments = self._moments(np.where(known, frame - level, 0.0), 2)[:, _DOWN, _ACROSS]
        coefficients = np.einsum("nij,nj->ni", self.inverse, moments)
        coefficients[:, 0] += level
        return coefficients

    def _invert(self, known: Array) -> Array:
        normal = self._moments(known.astype(float), 4)[:, _DOWN[:, None] + _DOWN, _ACROSS[:, None] + _ACROSS]
        weight = normal[:, :1, :1].copy()
        alone = weight[:, 0, 0] < 0.5
        normal += weight * _RIDGE
        normal[alone] = np.eye(6)
        inverse = np.linalg.inv(normal)
        inverse[alone] = np.nan
        return inverse

    def _moments(self, image: Array, degree: int) -> Array:
        """Return the weighted sums of image * down**i * across**j round each centre, for i + j up to `degree`."""
        kernels, size = self.kernels[: degree + 1], self.kernels.shape[1]
        rows, columns = self.centres.T
        moments = np.zeros((len(rows), degree + 1, degree + 1))
        if len(rows) * size < 4 * image.size:  # few centres: visit their windows, and leave the rest of the image
            windows = sliding_window_view(np.pad(image, size // 2), (size, size))
            for start in range(0, len(rows), 256):
                part = slice(start, start + 256)
                moments[part] = kernels @ windows[rows[part], columns[part]] @ kernels.T
            return moments
        for i in range(degree + 1):
            summed = scipy.ndimage.correlate1d(image, kernels[i], axis=0, mode="constant")
            for j in range(degree + 1 - i):
                moments[:, i, j] = scipy.ndimage.correlate1d(summed, kernels[j], axis=1, mode="constant")[rows, columns]
        return moments


def _nearest_pixels(usable: Array, points: Array, where: Array) -> tuple[Array, Array]:
    """Return each point's nearest usable pixel, and the point's offset from that pixel's centre."""
    if not usable.any():
        raise InputError("camera: no pixel with a reading lies on the body. Check `origin`, `pixel_size` and `mask`.")
    where = where - 0.5
    rows, columns = np.clip(np.round(where + 1e-6), 0, np.array(usable.shape) - 1).astype(int).T
    centres = scipy.ndimage.distance_transform_edt(~usable, return_distances=False, return_indices=True)[
        :, rows, columns
    ].T
    distances = np.linalg.norm(where - centres, axis=1)
    if distances.max() > REACH:
        x, y = points[distances.argmax(), :2] * 1e3
        raise InputError(
            f"camera: a temperature is needed at x = {x:.4g} mm, y = {y:.4g} mm, which is {distances.max():.0f} pixels "
            "from the nearest reading. Check `origin`, `crop` and `mask`, or give that temperature in another way."
        )
    return centres, where - centres


def _sample_of(pixels: Array, count: int) -> Array:
    places = np.argwhere(pixels)
    return places[np.sort(np.random.default_rng(0).permutation(len(places))[:count])]


def _best_width(frames: list[Array]) -> float:
    """Return the kernel width, in pixels, that has the least leave-one-out error in these frames."""
    centres = _sample_of(~np.isnan(frames).all(axis=0), 20_000)
    errors: list[float] = []
    for width in WIDTHS:
        fit, error = _LocalFit(centres, width), 0.0
        for frame in frames:
            residuals = frame[tuple(centres.T)] - fit(frame)[:, 0]
            error += np.nansum((residuals / np.maximum(1 - fit.inverse[:, 0, 0], 1e-3)) ** 2)
        errors.append(error)
        if error > 1.5 * min(errors):
            break
    return WIDTHS[int(np.argmin(errors))]


def _in_time(times: Array, values: Array, first_probe: int) -> Array:
    """Fill each column's gaps, and smooth it in time if cross-validation on those from `first_probe` shows a gain."""
    for column in np.flatnonzero(np.isnan(values).any(axis=0)):
        known = ~np.isnan(values[:, column])
        if not known.any():
            raise InputError("camera: a point of the body has no reading near it in any frame. Check `mask`.")
        values[:, column] = np.interp(times, times[known], values[known, column])
    if times[0] == times[-1]:
        return np.broadcast_to(values.mean(axis=0), values.shape)
    if len(times) < MANY_FRAMES or np.any(np.diff(times) == 0):
        return values
    probes = values[:, first_probe:]
    # The leave-one-out error is the noise plus the smoother's own error, which must be less than the noise to pay.
    least, best = 2 * np.mean(noise_from_series(times, probes) ** 2), None
    for half in (half for half in (3, 5, 8, 12, 18, 27, 40) if 2 * half < len(times)):
        smoother = _time_smoother(times, half)
        error = np.mean(((probes - smoother @ probes) / np.maximum(1 - smoother.diagonal(), 1e-3)[:, None]) ** 2)
        if error < least:
            least, best = error, smoother
    return values if best is None else best @ values


def _time_smoother(times: Array, half: int) -> sparse.csr_array:
    """Return the matrix of a local quadratic regression (LOESS) over 2 * half + 1 instants."""
    count, size = len(times), 2 * half + 1
    near = np.clip(np.arange(count) - half, 0, count - size)[:, None] + np.arange(size)
    steps = times[near] - times[:, None]
    steps /= 1.1 * np.abs(steps).max(axis=1, keepdims=True)
    roots = (1 - np.abs(steps) ** 3) ** 1.5
    weights = np.linalg.pinv(roots[..., None] * steps[..., None] ** np.arange(3))[:, 0] * roots
    return sparse.csr_array((weights.ravel(), near.ravel(), size * np.arange(count + 1)), shape=(count, count))
