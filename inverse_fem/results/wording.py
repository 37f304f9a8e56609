"""A result in a few lines of text."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from inverse_fem.results.estimates import Estimate
from inverse_fem.results.result import Result
from inverse_fem.results.tables import coordinate_header

_PROFILE_ROWS = 13


def with_band(value: float, low: float | None, high: float | None, unit: str = "") -> str:
    """Rounded to two figures of the half-width."""
    unit = "" if unit in ("", "1") else f" {unit}"
    half = (high - low) / 2 if low is not None and high is not None else 0.0
    if not half > 1e-7 * abs(value):
        return f"{value:.5g}{unit}"
    digits = 1 - math.floor(math.log10(half))
    return " ± ".join(f"{round(number, digits):.{max(digits, 0)}f}" for number in (value, half)) + unit


def headline(result: Result) -> Iterator[str]:
    summary = result.summary
    over_time = ", mean over the run" if summary["model"]["transient"] else ""
    for name, estimate in result.estimates.items():
        entry, values = summary["estimates"][name], np.asarray(estimate.value)[estimate._inside]
        mean = with_band(**entry["mean"], unit=estimate.unit) + " (95 %)" if "mean" in entry else ""
        span = f"from {values.min():.4g} to {values.max():.4g} {estimate.unit}"
        yield f"{name}: " + ((f"mean {mean}, " * bool(mean) + span) if estimate.coordinates else mean)
        for zone, band in entry.get("zones", {}).items():
            yield f"  in {zone}: {with_band(**band, unit=estimate.unit)}"
        if len(budget := entry.get("budget", {})) > 1:
            yield "  largest sources of error: " + ", ".join(list(budget)[:3])
    for name, entry in summary["surfaces"].items():
        rate = with_band(
            entry["heat_rate"], entry.get("heat_rate_low"), entry.get("heat_rate_high"), entry["heat_rate_unit"]
        )
        efficiency = f"; fin efficiency {entry['fin_efficiency']:.3f}" if entry.get("fin_efficiency") else ""
        yield f"Heat out through {name}{over_time}: {rate}{efficiency}"
    if flow := summary["flow"]:
        yield f"Re {flow['reynolds']:.4g}, mean Nu {flow['nusselt']:.4g}"
    if "fit" in summary:
        noise = summary["noise"]
        stated = noise["stated"] and noise["used"] <= noise["initial"] * 1.001
        yield (
            f"Residual {summary['fit']['rms_residual']:.3g} K; noise {noise['used']:.3g} K "
            f"({'stated' if stated else 'estimated'})"
        )


def forecast_lines(
    sensors: Sequence[str], estimates: Mapping[str, Estimate], summary: Mapping[str, Any]
) -> Iterator[str]:
    if sensors:
        yield f"Sensors ({len(sensors)}): {', '.join(sensors)}"
    for name, estimate in estimates.items():
        entry, unit = summary[name], estimate.unit
        half = entry["half_width"]
        yield f"{name}: expected mean {with_band(**entry['mean'], unit=unit)} (95 %)"
        for source, std in entry["budget"].items():
            yield f"  from {source}: ± {1.96 * std:.2g} {unit}"
        if estimate.coordinates:
            yield (
                f"  local band: ± {half['rms']:.3g} {unit} typically, from ± {half['least']:.3g} to ± "
                f"{half['most']:.3g}"
            )
        if len(estimate.coordinates) == 1:
            (axis, knots), *_ = estimate.coordinates.items()
            yield f"  {coordinate_header(axis):>10}   expected"
            for i in np.unique(np.linspace(0, len(knots) - 1, _PROFILE_ROWS).round().astype(int)).tolist():
                yield f"  {knots[i]:10.4g}   {with_band(estimate.value[i], estimate.low[i], estimate.high[i])}"
