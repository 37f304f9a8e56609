"""Finds the characteristics of a quench's cooling curves, as ISO 9950 and ASTM D6200 report them.

They describe what a sensor read, and not the model. The readings are differentiated by a cubic smoothing spline whose
smoothing is chosen by generalised cross-validation (Craven and Wahba, 1979).
"""

from collections.abc import Mapping

import numpy as np

from inverse_fem.arrays import Array

CHARACTERISTICS = {
    "greatest_rate": ("greatest cooling rate", "K/s"),
    "temperature_of_greatest_rate": ("its temperature", "degC"),
    "rate_at_300": ("rate at 300 °C", "K/s"),
    "time_to_600": ("time to 600 °C", "s"),
    "time_to_400": ("time to 400 °C", "s"),
    "time_to_200": ("time to 200 °C", "s"),
}
"""The words and the unit of each characteristic, by its key."""
_LEAST_START, _LEAST_FALL = 400.0, 200.0
"""A sensor is taken to be quenched if it starts above the first, in °C, and falls by the second, in K."""
_NOT_PASSED = 2.0
"""K. A probe that starts within so little of a temperature starts at it, and only its noise would pass it."""
_MOST_POINTS, _FEWEST_POINTS = 400, 8


def cooling_curves(
    times: Array, measured: Mapping[str, Array], details: Mapping[str, Array]
) -> dict[str, dict[str, float | None]]:
    """Return the characteristics of each quenched sensor, with None for a temperature that it does not pass."""
    aside = details.get("set aside", np.zeros((len(times), len(measured)))).astype(bool)
    found = {}
    for (name, readings), dropped in zip(measured.items(), aside.T, strict=True):
        sound = np.isfinite(readings) & ~dropped
        kept = readings[sound]
        if len(kept) >= _FEWEST_POINTS and kept[0] > _LEAST_START and kept[0] - np.median(kept[-5:]) > _LEAST_FALL:
            found[name] = characteristics(times[sound], kept)
    return found


def characteristics(times: Array, readings: Array) -> dict[str, float | None]:
    """Return the characteristics of one cooling curve. Its times count from t = 0."""
    from scipy.interpolate import make_smoothing_spline

    t, T = _condensed(times, readings)
    step = float(np.median(np.diff(t)))
    spline = make_smoothing_spline(t / step, T, lam=_smoothing(t / step, T))
    fine = np.interp(np.arange(20 * len(t) - 19) / 20, np.arange(len(t)), t)
    temperature, rate = spline(fine / step), -spline(fine / step, 1) / step

    def on_passing(level: float, values: Array) -> float | None:
        below = int(np.argmax(temperature <= level))
        pair = [below, below - 1]
        return (
            float(np.interp(level, temperature[pair], values[pair]))
            if below and temperature[0] > level + _NOT_PASSED
            else None
        )

    peak = int(np.argmax(rate))
    passages = (on_passing(level, fine) for level in (600, 400, 200))
    found = float(rate[peak]), float(temperature[peak]), on_passing(300, rate), *passages
    return dict(zip(CHARACTERISTICS, found, strict=True))


def _smoothing(x: Array, y: Array) -> float:
    """Return the weight on the curvature that minimises the generalised cross-validation function.

    In the penalty's eigenvectors every weight costs a few operations, where SciPy's own search takes a second.
    """
    gaps = np.diff(x)
    second = np.diff(np.diff(np.eye(len(x)), axis=0) / gaps[:, None], axis=0)
    overlaps = np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, -1)
    _, roots, vectors = np.linalg.svd(np.linalg.solve(np.linalg.cholesky(overlaps), second), full_matrices=False)
    weights = np.geomspace(1e-4, len(x), 200)  # for points about one unit apart
    removed = 1 - 1 / (1 + np.outer(weights, roots**2))
    return float(weights[np.argmin(removed**2 @ (vectors @ y) ** 2 / removed.sum(axis=1) ** 2)])


def _condensed(times: Array, readings: Array) -> tuple[Array, Array]:
    """Average a long log in bins of equal length along the curve, so that its fast part keeps its detail."""
    if len(times) <= _MOST_POINTS:
        return times, readings
    # Averages of neighbours set the bins, so that a reading's own noise does not choose the bin that it falls in.
    from scipy.ndimage import uniform_filter1d

    fallen = -np.minimum.accumulate(uniform_filter1d(readings, 9, mode="nearest"))
    along = (fallen - fallen[0]) / np.ptp(fallen) + (times - times[0]) / np.ptp(times)
    _, bins, counts = np.unique((along * _MOST_POINTS / 2).astype(int), return_inverse=True, return_counts=True)
    return np.bincount(bins, times) / counts, np.bincount(bins, readings) / counts
