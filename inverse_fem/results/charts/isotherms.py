"""Describes the chart of the model's temperature over a flat body, or over a flat surface of a solid."""

import math

import numpy as np

from inverse_fem.results.charts.marks import Chart, Panel, Shades
from inverse_fem.results.charts.outlines import outline_of
from inverse_fem.results.gridded import Run
from inverse_fem.results.names import place, shown
from inverse_fem.results.result import Result

_RASTER, _LINES = 200, 10


def isotherms(result: Result) -> Chart | None:
    summary = result.summary
    if not (key := next((key for key in result._details if key.startswith("isotherms ")), None)):
        return None
    from scipy.interpolate import CloughTocher2DInterpolator, NearestNDInterpolator

    surface, (*columns, temperature) = key.removeprefix("isotherms "), result._details[key].T.astype(float)
    spread = {name: 1e3 * at for name, at in zip(summary["model"]["axes"], columns, strict=True) if np.ptp(at) > 1e-7}
    outline = outline_of(Run(summary, result._details), surface, list(spread)) if len(spread) == 2 else []
    low, high = temperature.min(), temperature.max()
    if not outline or high - low < 1e-3:
        return None
    points = np.column_stack(list(spread.values()))
    places = [np.linspace(along.min(), along.max(), _RASTER) for along in np.vstack(outline).T]
    x, y = np.meshgrid(*places)
    values = CloughTocher2DInterpolator(points, temperature)(x, y)
    beyond = np.isnan(values)
    values[beyond] = NearestNDInterpolator(points, temperature)(x[beyond], y[beyond])
    decade = 10.0 ** math.floor(math.log10((high - low) / _LINES))
    step = next(decade * n for n in (1, 2, 5, 10) if decade * n * 1.5 * _LINES >= high - low)
    levels = step * np.arange(math.ceil(low / step + 0.05), math.floor(high / step - 0.05) + 1)
    title = f"the model's temperature{f' on {place(surface, summary)}' * bool(surface)}"
    title += f" at t = {result.times[len(result.times) // 2]:.4g} s" * summary["model"]["transient"]
    shades = Shades(places, values, "°C", (low, high), "temperature", outline, levels.tolist())
    labels = [shown(name)[1] for name in spread]
    return Chart([Panel(labels, [shades], f"{title}; isotherms every {step:g} K", to_scale=True)], 4.2)
