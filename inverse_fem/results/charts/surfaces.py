"""Describes the charts of the surfaces during a run: heat rates, boiling curves and cooling rates."""

import numpy as np

from inverse_fem.results.boiling import BoilingCurve, cooling_rate, heat_rate_series
from inverse_fem.results.charts.marks import (
    ORANGE,
    Chart,
    Line,
    Mark,
    Panel,
    colours,
    curve,
    decimated_indices,
    limits_for,
)
from inverse_fem.results.names import place, pretty, spoken
from inverse_fem.results.result import Result
from inverse_fem.results.wording import prefixed

_MOST_SENSORS = 5
_WALL = "wall temperature [°C]"


def heat_rates(result: Result) -> Chart | None:
    summary, panels = result.summary, []
    for name, entry in summary["surfaces"].items() if summary["model"]["transient"] else ():
        if series := heat_rate_series(result, name):
            factor, unit = prefixed(np.nanmax(np.abs(series[0])), pretty(entry["heat_rate_unit"]))
            labels, (rate, *ends) = ["t [s]", f"heat out [{unit}]"], (values / factor for values in series)
            marks = curve(result.times, rate, ends, "heat rate")
            panels.append(Panel(labels, marks, f"through {place(name, summary)}", limits_for(rate, ends)))
    return Chart(panels, 3.2) if panels else None


def boiling(result: Result, found: BoilingCurve) -> Chart:
    panels = []
    for key, arrays in found.series.items():
        peak = [found.peak(key)]
        factor, unit = prefixed(arrays[0][peak[0]], "W/m²K" if key == "h" else "W/m²")
        label, (values, *ends) = f"{'h' if key == 'h' else 'heat flux out'} [{unit}]", (v / factor for v in arrays)
        marks = [
            *curve(found.wall, values, ends, "estimate"),
            Line(found.wall[peak], values[peak], "peak", ORANGE, "circles"),
        ]
        title = spoken(f"{found.surface}.{'h' if key == 'h' else 'flux'}", result.summary)
        panels.append(Panel([_WALL, label], marks, title, limits_for(values, ends)))
    names = list(result.temperatures)
    names = [names[i] for i in np.unique(np.linspace(0, len(names) - 1, min(len(names), _MOST_SENSORS)).astype(int))]
    histories = [("wall", found.wall), *((name, result.temperatures[name]) for name in names)]
    lines: list[Mark] = []
    for (name, temperature), colour in zip(histories, colours(len(histories)), strict=True):
        kept = decimated_indices(rate := cooling_rate(result.times, temperature))
        lines.append(Line(temperature[kept], rate[kept], name, colour))
    cooling = Panel(["temperature [°C]", "cooling rate [K/s]"], lines, "cooling rate, by the model")
    return Chart([*panels, cooling], 3.6)
