"""Derives the film-cooling effectiveness from an estimated adiabatic wall temperature."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from inverse_fem.links import Link
from inverse_fem.physics.values.streams import stream_means
from inverse_fem.results.estimates import Estimate
from inverse_fem.workflow.experiment import Experiment


def add_effectiveness(experiment: Experiment, estimates: dict[str, Estimate], means: dict[str, dict[str, Any]]) -> None:
    """Adds the effectiveness to the estimates and the means, for each surface that gives both streams' temperatures.

    It is (T_aw - T_main) / (T_coolant - T_main), where T_aw is the estimated `fluid_temperature`.
    """
    for name in experiment.case.surface:
        wall = estimates.get(f"{name}.fluid_temperature")
        if wall and len(streams := stream_means(experiment.records, name)) == 2:
            main, gap, key = streams[0], streams[1] - streams[0], f"{name}.effectiveness"
            value, gain = wall._link(wall._level)
            level, std = np.asarray((value - main) / gap), np.asarray(wall._std * gain / abs(gap))
            factors = {"_added": 1 / abs(gap), "_roots": gain / gap, "_shifts": 1 / gap}
            scaled = {part: rows * by for part, by in factors.items() if (rows := getattr(wall, part)) is not None}
            estimates[key] = replace(
                wall, name=key, unit="1", _link=Link(), _level=level, _std=std, _derived={}, **scaled
            )
            own = means[wall.name]
            means[key] = {
                "unit": "1",
                "mean": _scaled(own["mean"], main, gap),
                **{k: {source: share / abs(gap) for source, share in own[k].items()} for k in own if "budget" in k},
                "zones": {zone: _scaled(band, main, gap) for zone, band in own["zones"].items()},
            }


def _scaled(band: Mapping[str, float], main: float, gap: float) -> dict[str, float]:
    """Returns a temperature's band as one of effectiveness. Its ends change places if the coolant is the colder."""
    other_end = {"low": "high", "high": "low"} if gap < 0 else {}
    ends = {key: key.rpartition("_") for key in band}
    return {key: (band[a + b + other_end.get(end, end)] - main) / gap for key, (a, b, end) in ends.items()}
