"""Derives the boiling curve (a transient h or flux against the wall's temperature), its peak, and the cooling rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.results.gridded import Gridded
from inverse_fem.results.result import Result

ENDS = ("low", "high", "overall_low", "overall_high")
_SKIPPED_FRACTION = 0.005
"""The first fraction of the wall's temperature change, which the table of h leaves out.

Until then h describes the wait before the event, and a simulated cooling that began with it would never start.
"""
_TABLE_ROWS = 2000
_REAL_PEAK = 0.2
"""The least height of a later peak in the cooling rate, as a fraction of the greatest rate."""


@dataclass(frozen=True)
class BoilingCurve:
    """A surface's means at each instant. `series` holds the value and the band ends of `h` and `heat_flux`."""

    surface: str
    times: Array
    wall: Array
    series: dict[str, list[Array]]

    def peak(self, key: str) -> int:
        """Return the index of the peak, among the instants at which the band is narrower than the value."""
        value, *ends = self.series[key]
        measured = ends[1] - ends[0] < np.abs(value) if ends else np.isfinite(value)
        return int(np.nanargmax(np.abs(value) * (measured if measured.any() else 1)))

    def first_passage(self) -> Array:
        """Return the instants at which the wall first reaches each temperature, from the coldest up."""
        change = self.wall - self.wall[0]
        farthest = change[np.argmax(np.abs(change))]
        if not farthest:
            return np.arange(0)
        reached = np.maximum.accumulate(np.floor(_TABLE_ROWS * change / farthest))
        first = np.flatnonzero((np.diff(reached, prepend=0) > 0) & (reached >= _SKIPPED_FRACTION * _TABLE_ROWS))
        return first[np.argsort(self.wall[first])]


def cooling_rate(times: Array, temperature: Array) -> Array:
    return -np.gradient(temperature, times)


def _series(result: Result, surface: str, quantity: str) -> Array | None:
    start = f"series {surface}.{quantity} ["
    return next((values for key, values in result._details.items() if key.startswith(start)), None)


def heat_rate_series(result: Result, surface: str) -> list[Array]:
    """Return a surface's heat rate at each instant, followed by the ends of its bands if it has them."""
    found = (_series(result, surface, name) for name in ("heat_rate", *(f"heat_rate_{end}" for end in ENDS)))
    return [values for values in found if values is not None]


def boiling_curves(result: Result) -> dict[str, BoilingCurve]:
    """Return the curve of each estimate of h or flux that changes during the run, by the estimate's name."""
    curves = {}
    for name, estimate in result.estimates.items() if len(result.times) > 1 else ():
        surface, _, quantity = name.rpartition(".")
        wall = _series(result, surface, "wall_temperature")
        if quantity not in ("h", "flux") or not estimate._grid.history or wall is None:
            continue
        flux = [rate / result.summary["surfaces"][surface]["area"] for rate in heat_rate_series(result, surface)]
        series, h = {"heat_flux": flux}, _series(result, surface, "mean_h")
        if quantity == "h" and h is not None:
            series = {"h": [np.maximum(h + reach, 0) for reach in (0, *_band_offsets(result, estimate, wall))]} | series
        curves[name] = BoilingCurve(surface, result.times, wall, series)
    return curves


def _band_offsets(result: Result, estimate: Gridded, wall: Array) -> list[Array]:
    """Return the signed distance from the surface's mean h to each end of its bands, at each instant."""
    if means := result.summary["estimates"][estimate.name].get("mean_in_time"):
        times, ends = [mean["t"] for mean in means], [end for end in ENDS if end in means[0]]
        return [np.interp(result.times, times, [mean[end] - mean["value"] for mean in means]) for end in ends]
    # For a field in space and T this is the mean of the local bands, which errs on the wide side.
    history, (value, *bands) = estimate._grid.axes[-1], estimate._with_bands()
    inside, at = estimate._inside.reshape(-1, history.count).any(axis=1), wall if history.name == "T" else result.times
    return [
        np.interp(at, history.knots, (end - value).reshape(-1, history.count)[inside].mean(axis=0)) for end in bands
    ]


def peaks(result: Result) -> dict[str, dict[str, Any]]:
    """Return the peak h, heat flux and cooling rate of each boiling curve, in the form that summary.json holds."""
    found: dict[str, dict[str, Any]] = {}
    for name, curve in boiling_curves(result).items():
        rate = cooling_rate(curve.times, curve.wall)
        places = {key: curve.peak(key) for key in curve.series} | {"cooling_rate": _fastest(np.abs(rate))}
        found[name] = {
            key: {end: float(v[at]) for end, v in zip(("value", *ENDS), curve.series.get(key, [rate]), strict=False)}
            | {"t": float(curve.times[at]), "wall_temperature": float(curve.wall[at])}
            for key, at in places.items()
        }
    return found


def _fastest(rate: Array) -> int:
    """Return the index of the peak rate. A later peak is preferred, since the first rate depends on the interval."""
    later = int(np.argmax(np.diff(rate) > 0))
    peak = later + int(np.argmax(rate[later:]))
    return peak if rate[peak] > _REAL_PEAK * rate.max() else 0


def table_of_h(estimate: Gridded, curve: BoilingCurve) -> dict[str, Array] | None:
    """Return the columns of wall temperature and h that `h = { table = ... }` reads, if the curve has an h."""
    if "h" not in curve.series:
        return None
    if list(estimate.coordinates) == ["T"]:
        wall, h = estimate.coordinates["T"], estimate.value
    else:
        wall, h = (values[curve.first_passage()] for values in (curve.wall, curve.series["h"][0]))
    return {"T [degC]": wall, f"h [{estimate.unit}]": h} if len(wall) > 1 else None
