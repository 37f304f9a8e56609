"""Summarises a result in a few lines of text."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.units import UNITS
from inverse_fem.results.estimates import BAND, Estimate
from inverse_fem.results.names import place, pretty, spoken
from inverse_fem.results.result import Result
from inverse_fem.results.tables import coordinate_header

_PROFILE_ROWS, _NAMED_SOURCES = 13, 3


def with_band(value: float, low: float | None, high: float | None, unit: str = "") -> str:
    """Format a value as "value ± half-width", rounded to two significant figures of the half-width."""
    unit = "" if unit in ("", "1") else f" {unit}"
    half = (high - low) / 2 if low is not None and high is not None else 0.0
    if not half > 1e-7 * abs(value):
        return f"{value:.5g}{unit}"
    digits = 1 - math.floor(math.log10(half))
    return " ± ".join(f"{round(number, digits):.{max(digits, 0)}f}" for number in (value, half)) + unit


def widest(entry: Mapping[str, Any], unit: str = "", value: str = "value") -> str:
    """Format a value of the summary with its overall band, or else with the band from the fit."""
    stem = "" if value == "value" else f"{value}_"
    stem += "overall_" * (f"{stem}overall_low" in entry)
    return with_band(entry[value], entry.get(f"{stem}low"), entry.get(f"{stem}high"), unit)


def headline(result: Result, for_a_page: bool = False) -> Iterator[str]:
    """Yield the lines that state the answer: with the case's own keys for a terminal, or in words `for_a_page`."""
    summary = result.summary
    say: Callable[[str], str] = (lambda key: spoken(key, summary)) if for_a_page else str
    unit_of: Callable[[str], str] = (lambda unit: pretty(unit) if unit != "1" else "") if for_a_page else str
    over_time, peaks_of = ", mean over the run" if summary["model"]["transient"] else "", summary.get("peaks", {})
    if "verdict" in summary:
        yield f"Verdict: {summary['verdict']}. {summary['verdict_reason']}"
    for name, estimate in result.estimates.items():
        entry, unit = summary["estimates"][name], unit_of(estimate.unit)
        overall = "overall_budget" in entry
        mean = f"{widest(entry['mean'], unit)} (95 %{', overall' * overall})" if "mean" in entry else ""
        span = f"from {_extreme(estimate, np.argmin)} to {_extreme(estimate, np.argmax)} {unit}".rstrip()
        title = sentence(say(name)) if for_a_page else name
        yield f"{title}: " + ((f"mean {mean}, " * bool(mean) + span) if estimate.coordinates else mean)
        for zone, band in entry.get("zones", {}).items():
            yield f"  in {zone}: {widest(band, unit)}"
        yield from _peak_lines(peaks_of.get(name, {}), unit_of, averaged=bool(estimate._grid.space))
        if mean and overall:
            own = with_band(entry["mean"]["value"], entry["mean"]["low"], entry["mean"]["high"], unit)
            yield f"  {'mean ' * bool(estimate.coordinates)}from noise and stated uncertainties alone: {own}"
        yield from _sources(entry, say)
    for name, entry in summary["surfaces"].items():
        rate = widest(entry, unit_of(entry["heat_rate_unit"]), "heat_rate")
        efficiency = f"; fin efficiency {entry['fin_efficiency']:.3f}" if entry.get("fin_efficiency") else ""
        way = "through" if name in summary["case"].get("contact", {}) else "out through"
        yield f"Heat {way} {place(name, summary) if for_a_page else name}{over_time}: {rate}{efficiency}"
    if flow := summary["flow"]:
        yield f"Re {flow['reynolds']:.4g}, mean Nu {widest(nusselt(summary))}"
    if "fit" in summary:
        noise, error, spikes = summary["noise"], summary.get("model_error"), summary.get("flaws", {}).get("spikes", 0)
        stated = noise["stated"] and noise["used"] <= noise["initial"] * 1.001
        yield (
            f"Residual {summary['fit']['rms_residual']:.3g} K; noise {noise['used']:.3g} K "
            f"({'stated' if stated else 'estimated'})"
            + (f"; misfit {two_figures(error['std'])} K" if error else "")
            + f"; {spikes:,} spike(s) set aside" * bool(spikes)
        )


def nusselt(summary: Mapping[str, Any]) -> dict[str, float]:
    """Return the flow's mean Nu, with the same relative bands as the mean h that it comes from."""
    flow = summary["flow"]
    mean = summary.get("estimates", {}).get(f"{flow['surface']}.h", {}).get("mean", {})
    return {end: flow["nusselt"] * h / mean["value"] for end, h in mean.items() if mean["value"]} or {
        "value": flow["nusselt"]
    }


def sentence(text: str) -> str:
    """Capitalise a text, unless it starts with the symbol h."""
    return text if text.startswith("h ") else text[:1].upper() + text[1:]


def reworded(text: str, summary: Mapping[str, Any]) -> str:
    """Put the estimates' names in a warning into words. Keys of the case stay, since the remedy needs them."""
    known = [re.escape(name) for name in summary["estimates"] if name.rpartition(".")[0] in summary["surfaces"]]
    pattern = rf"(?<![\w.])({'|'.join(known)})(?!\.?\w)"
    return re.sub(pattern, lambda match: spoken(match[0], summary), text) if known else text


def _extreme(estimate: Estimate, pick: Callable[[Array], Any]) -> str:
    """Format an estimate's least or greatest value, rounded to its band but to no fewer than two figures."""
    value, *_, low, high = (np.asarray(values)[estimate._inside] for values in estimate._with_bands())
    at = pick(value)
    width = high[at] - low[at]
    figures = (
        math.floor(math.log10(abs(value[at]))) - math.floor(math.log10(width / 2)) + 2
        if 0 < width < abs(value[at])
        else 2
    )
    return np.format_float_positional(value[at], min(figures, 5) if width else 4, fractional=False, trim="-")


def _peak_lines(peaks: Mapping[str, Any], unit_of: Callable[[str], str], averaged: bool) -> Iterator[str]:
    for key, peak in peaks.items():
        where = f"with the wall at {peak['wall_temperature']:.0f} {unit_of('degC')}, t = {peak['t']:.4g} s"
        if key == "cooling_rate":
            way = "cooling" if peak["value"] > 0 else "heating"
            yield f"  fastest {way}: {two_figures(abs(peak['value']))} K/s, {where}"
        else:
            name, unit = ("h", UNITS["h"]) if key == "h" else ("heat flux out", UNITS["flux"])
            if peak["value"] < 0:  # only a flux can be
                name, peak = "heat flux in", {end: number - 2 * peak["value"] for end, number in peak.items()}
            yield f"  peak {'of the mean ' * averaged}{name}: {widest(peak, unit_of(unit))}, {where}"


def _sources(entry: Mapping[str, Any], say: Callable[[str], str]) -> Iterator[str]:
    """Yield the largest sources of error, each with the band that is left if it and those before it are exact."""
    budget = entry.get("overall_budget") or entry.get("budget", {})
    inputs = [(name, std) for name, std in budget.items() if not name.startswith("noise") and std > 0][:_NAMED_SOURCES]
    if inputs and "mean" not in entry:
        yield "  largest sources of error: " + ", ".join(say(name) for name, _ in inputs)
    elif inputs:
        whole = ((entry["mean"].get("overall_high", entry["mean"]["high"]) - entry["mean"]["value"]) / BAND) ** 2
        yield "  largest sources of error, and the band once each is measured exactly, in turn:"
        for name, std in inputs:
            whole = max(whole - std**2, 0)
            yield f"    {say(name)}: ± {two_figures(BAND * std)}, leaving ± {two_figures(BAND * math.sqrt(whole))}"


def two_figures(number: float) -> str:
    return np.format_float_positional(number, 2, fractional=False, trim="-")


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
