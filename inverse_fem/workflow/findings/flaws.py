"""Says in plain words what was found wrong with the readings, and what was done about it."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.inversion.misfit import State
from inverse_fem.inversion.residuals import ResidualStatistics
from inverse_fem.inversion.screening.failed_sensors import Finding
from inverse_fem.workflow.experiment import Experiment

_MANY_SPIKES = 0.03
"""Of the readings. More are no longer accidents."""
_STRONG_CORRELATION = 0.3
_ADVICE = "check the sensors' positions, the properties and the other surfaces"


def summary_of(experiment: Experiment, state: State) -> dict[str, Any]:
    flaws, pixels, records = state.readings.flaws, state.readings.pixels, experiment.records
    names, times = [sensor.name for sensor in records.sensors], records.instants
    failed = [*flaws.failed, *([sensor, 0] for sensor in flaws.suspects)]
    return {
        "spikes": len(flaws.spikes) + state.readings.sensors.spiked_repeats + (pixels.spikes if pixels else 0),
        "failed_sensors": {names[sensor]: float(times[instant]) for sensor, instant in sorted(failed, reverse=True)},
        "crossed": [[names[sensor] for sensor in pair] for pair in flaws.crossed],
        "film": [flaw._asdict() for flaw in records.film_flaws],
        "camera_drift": flaws.drift,
        "pixel_offsets": pixels.pattern
        if pixels and math.isinf(flaws.of_pixels.duration) and flaws.of_pixels.ratio
        else 0,
    }


def model_error(state: State, statistics: ResidualStatistics) -> dict[str, float] | None:
    """The correlated term's standard deviation in K, and its time scale in s."""
    readings = state.readings
    if (own := readings.flaws.of_pixels).ratio and math.isfinite(own.duration):
        white = readings.typical_noise * state.noise
        return {"std": math.sqrt(max(statistics.rms**2 - white**2, 0)), "duration": own.duration}
    if (own := readings.flaws.of_sensors).ratio:
        return {"std": own.ratio * readings.sensors.typical * state.noise, "duration": own.duration}
    return None


def about_the_readings(experiment: Experiment, state: State, noticed: Finding | None) -> Iterator[str]:
    found, names = summary_of(experiment, state), [sensor.name for sensor in experiment.records.sensors]
    for name, time in found["failed_sensors"].items():
        when = f" at t = {time:.4g} s" if time else " from the start" * state.model.transient
        yield (
            f"Sensor '{name}' is at odds with the rest: it {_how(experiment, state, names.index(name), time)}{when}, "
            f"and is left out{' from then on' * bool(time)}. To keep it, set inversion.screening = false."
        )
    for pair in state.readings.flaws.crossed:
        yield _crossed(experiment, pair, "The fit read them the other way round")
    if noticed and len(noticed.sensors) == 2:
        yield _crossed(experiment, list(noticed.sensors), "They were fitted as stated")
    elif noticed:
        sensor = noticed.sensors[0]
        offset = -state.errors.sensors[state.readings.sensors.weights[:, sensor] > 0, sensor].mean()
        yield (
            f"Sensor '{names[sensor]}' is at odds with the rest: it reads {offset:+.2g} K from the fit on average. "
            "Check its position, its column and its calibration, or set fit = false for it."
        )
    if found["spikes"] > _MANY_SPIKES * max(state.misfit.count, state.readings.sensors.repeats.sum(), 100):
        yield f"{found['spikes']:,} readings were set aside as spikes, too many for chance. Check the shielding."
    yield from (f"In the film, {flaw}." for flaw in experiment.records.film_flaws)
    if found["camera_drift"]:
        yield (
            f"All pixels drift by {found['camera_drift']:+.2g} K over the run, which was taken off. A wrong fluid "
            "temperature or emissivity can look the same."
        )
    if found["pixel_offsets"]:
        yield (
            f"The pixels have fixed offsets of about {found['pixel_offsets']:.2g} K. The fit allows for them, at some "
            "cost in detail; a flat-field correction in the camera would win that back."
        )


def about_the_residual(state: State, statistics: ResidualStatistics, allowed_for: bool) -> Iterator[str]:
    allowance = "The band does not allow for it"
    if allowed_for:
        allowance = "The band was widened for it, but cannot cover an error of the model that h absorbs"
    if state.readings.flaws.of_pixels.ratio and math.isinf(state.readings.flaws.of_pixels.duration):
        return  # the residual holds the pixels' offsets
    stated, parts = state.readings.stated, []
    if statistics.ratio > (
        max(1.15, 1 + 3 / math.sqrt(2 * state.misfit.count)) if stated else 2 if state.model.transient else math.inf
    ):
        parts.append(f"is {statistics.ratio:.2g} times the {'stated noise' if stated else 'scatter of the readings'}")
    least = max(_STRONG_CORRELATION, 4 / math.sqrt(max(statistics.pairs, 1)))
    if statistics.correlation > least and statistics.ratio > _STRONG_CORRELATION:
        parts.append(
            f"is correlated in time ({statistics.correlation:.2f} from one reading to the next), as it is when the "
            "model is off or the logger filters its readings"
        )
    if parts:
        yield f"The residual, {statistics.rms:.3g} K, {', and '.join(parts)}. {allowance}: {_ADVICE}."


def what_is_not_fitted(experiment: Experiment, state: State, statistics: ResidualStatistics) -> str:
    """Where the residual of a run that has not converged is largest."""
    sensors, parts = state.readings.sensors, []
    if sensors.weights.any():
        worst = int(np.argmax(np.sum((sensors.weights * state.errors.sensors) ** 2, axis=0)))
        parts.append(f"at sensor '{experiment.records.sensors[worst].name}'")
    if state.model.transient:
        sizes = np.nan_to_num(statistics.by_instant)
        large = sensors.times[sizes >= sizes.max() / 2]
        parts.append(f"from t = {large[0]:.4g} to {large[-1]:.4g} s, where it reaches {sizes.max():.2g} K")
        parts += ["so check time.initial_temperature"] * bool(large[0] == 0)
    return f" The residual is largest {', '.join(parts)}." if parts else ""


def _how(experiment: Experiment, state: State, sensor: int, time: float) -> str:
    sensors, span = state.readings.sensors, experiment.span
    after = (sensors.times >= time) & np.isfinite(sensors.values[:, sensor])
    read, expected = sensors.values[after, sensor], state.predicted[after, sensor]
    if len(read) < 4:
        return f"reads {np.mean(read - expected):+.2g} K from the fit"
    late = slice(len(read) // 2, None)
    if any(abs(np.median(read[late]) - fluid) < 0.03 * span for fluid in experiment.fluid_temperatures):
        return "came loose, and reads the fluid"
    if np.std(read) < 0.15 * np.std(expected):
        return "stuck"
    if np.std(read + expected) < 0.15 * np.std(expected):
        return "has its polarity reversed"
    return f"strays by up to {np.abs(read - expected).max():.2g} K"


def _crossed(experiment: Experiment, pair: list[int], done: str) -> str:
    measurements, (first, second) = experiment.case.measurements, (experiment.records.sensors[i] for i in pair)
    columns = [repr(sensor.column or sensor.name).replace("'", '"') for sensor in (second, first)]
    if measurements and isinstance(measurements.sensors, Path):
        keys = (
            f"give {first.name} column = {columns[0]} and {second.name} column = {columns[1]} in {measurements.sensors}"
        )
    else:
        keys = "set " + " and ".join(
            f"measurements.sensors.{i + 1}.column = {c}" for i, c in zip(pair, columns, strict=True)
        )
    return (
        f"Sensors '{first.name}' and '{second.name}' seem to be crossed: each reads what the other should. "
        f"{done}. To mend it, {keys}."
    )
