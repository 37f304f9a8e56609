"""The sensors' readings and their weights, alike on every rank."""

import copy

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.values import Column
from inverse_fem.data.logs.spikes import spikes_in_repeats
from inverse_fem.data.noise import noise_from_series
from inverse_fem.data.records import Records
from inverse_fem.errors import InputError
from inverse_fem.inversion.readings.correlation import Whitening
from inverse_fem.inversion.readings.flaws import Flaws

_ROWS_FOR_OWN_NOISE = 50


class SensorReadings:
    """Arrays are instants x sensors. If not `stated`, the noise is a first guess, `grounded` if the scatter gave it.

    `weights` are 1 / noise, and 0 for a reading that is missing, flawed or kept out of the fit.
    """

    def __init__(self, records: Records, span: float, floor: float) -> None:
        self.times, self._recorded, log = records.instants, records.sensor_readings, records.log
        self.fitted = np.array([sensor.fit for sensor in records.sensors], dtype=bool)
        self.noise = self._recorded_noise = self._noise(records, span, floor)
        self.typical = float(np.sqrt(np.mean(self.noise[:, self.fitted] ** 2))) if self.fitted.any() else np.nan
        self._planned, self.spiked_repeats = records.planning, 0
        self.repeats: Array = np.ones(len(self.fitted))
        if log and not records.case.time and not self._planned:
            spikes = spikes_in_repeats(log.readings)
            self.repeats, self.spiked_repeats = (np.isfinite(log.readings) & ~spikes).sum(axis=0), int(spikes.sum())
        self._weigh(Flaws())

    def allowing_for(self, flaws: Flaws) -> "SensorReadings":
        other = copy.copy(self)
        other._weigh(flaws)
        return other

    def _weigh(self, flaws: Flaws) -> None:
        order = np.arange(len(self.fitted))
        for pair in flaws.crossed:
            order[pair] = order[pair[::-1]]
        self.values, self.noise = self._recorded[:, order], self._recorded_noise[:, order]
        kept = (np.isfinite(self.values) | self._planned) & self.fitted
        kept[:, flaws.suspects] = False
        for sensor, instant in flaws.failed:
            kept[instant:, sensor] = False
        self.working = kept.copy()
        """Readings that count, were they no spikes."""
        for sensor, instant in flaws.spikes:
            kept[instant, sensor] = False
        self.weights = kept * np.sqrt(self.repeats[order]) / self.noise
        ratio = flaws.of_sensors.ratio
        self.whitening = Whitening(self.weights, ratio and ratio * self.typical, flaws.of_sensors.decays(self.times))

    def within(self, instants: slice) -> "SensorReadings":
        """On a clock of their own, and with no flaws allowed for."""
        other = copy.copy(self)
        other.times = self.times[instants] - self.times[instants][0]
        other._recorded, other._recorded_noise = self._recorded[instants], self._recorded_noise[instants]
        other._weigh(Flaws())
        return other

    def _noise(self, records: Records, span: float, floor: float) -> Array:
        common = records.case.measurements.noise if records.case.measurements else None
        noise = np.full(self._recorded.shape, np.nan)
        for number, sensor in enumerate(records.sensors):
            given = sensor.noise or common or np.nan
            noise[:, number] = _from_column(records, sensor.name, given) if isinstance(given, Column) else given
        unstated = np.isnan(noise[0])
        self.stated = not (unstated & self.fitted).any()
        found = np.full(len(unstated), np.nan)
        if (log := records.log) and unstated.any() and not records.planning:
            if records.case.time:
                found = noise_from_series(log.times, log.readings)
            elif len(log.readings) > 1:
                sound = np.ma.masked_where(np.isnan(log.readings) | spikes_in_repeats(log.readings), log.readings)
                found = sound.std(axis=0, ddof=1).filled(np.nan)
        usable = found[(found > 0) & self.fitted]
        self.grounded = self.stated or usable.size > 0
        pooled = float(np.sqrt(np.median(usable**2))) if usable.size else 1e-3 * span
        own = records.log is not None and len(records.log.readings) >= _ROWS_FOR_OWN_NOISE
        # Sensors of one logger are alike unless their records clearly say otherwise.
        found = np.where(own & (found > 1.5 * pooled), found, pooled)
        return np.where(unstated, np.maximum(found, floor), noise)


def _from_column(records: Records, name: str, column: Column) -> Array:
    key = f"sensor '{name}': noise"
    values = np.asarray(records.function(key, column, "temperature_difference")({"t": records.instants}))
    if not (values > 0).all():
        raise InputError(f"{key}: column {column.column!r} holds {values.min():g}. Every uncertainty must be above 0.")
    return values
