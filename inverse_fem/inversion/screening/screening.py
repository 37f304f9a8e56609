"""Looks for flaws in the readings as the fit goes on, and has the misfit allow for them."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.data.logs.spikes import spikes_in_series, stuck_from
from inverse_fem.data.noise import noise_from_series
from inverse_fem.inversion.dense.jacobian import JacobianQuadratic
from inverse_fem.inversion.evidence.tuner import shifted
from inverse_fem.inversion.loop import Iterate, linearised, restarted
from inverse_fem.inversion.misfit import Misfit, State
from inverse_fem.inversion.priors.base import FieldPrior
from inverse_fem.inversion.readings.flaws import Flaws
from inverse_fem.inversion.regime import Regime
from inverse_fem.inversion.screening import model_error
from inverse_fem.inversion.screening.failed_sensors import Examination, Finding

_SLACK, _ALARM = 1.5, 8.0
"""Of the cumulative sum that dates a failure, in standard deviations."""
_BESIDE_A_CAMERA = 0.03
"""Of the temperatures' span: how far a sensor may stray from what the film says."""
_SPIKE_CLEARED = 4.0
_SCREENED_ROUNDS = (0, 1, 2, 4, 8)
_MOST_REVISIONS = {"spikes": 2, "sensors": 4, "suspects": 4, "correlation": 3}


def screened(misfit: Misfit, excluding: bool) -> Misfit:
    """Returns the misfit with allowance for the flaws that the readings show by themselves."""
    sensors, pixels = misfit.readings.sensors, misfit.readings.pixels
    values = np.where(sensors.fitted, sensors.values, np.nan)
    stuck = [[n, i] for n, series in enumerate(values.T) if (i := stuck_from(series)) and excluding]
    flaws = Flaws(
        spikes=np.argwhere(spikes_in_series(values, _scatter(misfit)).T).tolist(),
        failed=stuck,
        of_pixels=pixels.fixed_offsets() if pixels else Flaws().of_pixels,
    )
    return replace(misfit, readings=misfit.readings.allowing_for(flaws))


def _scatter(misfit: Misfit) -> Array:
    sensors = misfit.readings.sensors
    return (
        np.fmax(sensors.noise, noise_from_series(sensors.times, sensors.values))
        if misfit.model.transient
        else sensors.noise
    )


class Screening:
    """Unless `excluding`, a failed sensor is only `noticed`. `fluids` are temperatures that a loose one might read."""

    def __init__(self, fluids: Collection[float], excluding: bool) -> None:
        self._fluids, self._excluding, self._cleared = fluids, excluding, set[int]()
        self.noticed: Finding | None = None
        self._revisions: Counter[str] = Counter()

    def on_the_way(self, iterate: Iterate, regime: Regime) -> Iterate:
        """A gross fault shows at once, and would lead the fit astray."""
        sensors = iterate.state.readings.sensors
        if iterate.rounds not in _SCREENED_ROUNDS or iterate.state.readings.pixels or sensors.fitted.sum() < 2:
            return iterate
        iterate = replace(iterate, quadratic=linearised(iterate, regime))
        return self._examine(iterate, max(0.05 * iterate.state.residual / iterate.state.noise, 1.0)) or iterate

    def at_an_optimum(self, iterate: Iterate) -> Iterate | None:
        return self._first(iterate, sensors=self._examine, suspects=self._judge_suspects, correlation=self._correlate)

    def last_of_all(self, iterate: Iterate) -> Iterate | None:
        return self._first(iterate, spikes=self._review_spikes)

    def _first(self, iterate: Iterate, **revisions: Callable[[Iterate], Iterate | None]) -> Iterate | None:
        for name, revise in revisions.items():
            if self._revisions[name] < _MOST_REVISIONS[name] and (revised := revise(iterate)):
                self._revisions[name] += 1
                return revised
        return None

    def _examine(self, iterate: Iterate, noise: float = 1.0) -> Iterate | None:
        state, quadratic = iterate.state, iterate.quadratic
        if not isinstance(quadratic, JacobianQuadratic) or state.readings.pixels:
            return None
        while np.count_nonzero(state.readings.sensors.weights.any(axis=0)) > 1:
            flaws, quadratic = state.readings.flaws, quadratic.jacobian.quadratic(state, quadratic)
            found = state.comm.bcast(
                Examination(quadratic, iterate.settings, noise).finding(self._cleared, self._fluids)
            )
            # A fault that stays in the fit is soon hidden by the term for correlated errors.
            self.noticed = found or (self.noticed if flaws.of_sensors.ratio or not self._excluding else None)
            if not (found and found.gross and self._excluding):
                break
            self.noticed, sensors = None, list(found.sensors)
            if len(sensors) == 1:
                state = state.with_flaws(replace(flaws, suspects=flaws.suspects + sensors))
            elif sensors in flaws.crossed:
                state = state.with_flaws(replace(flaws, crossed=[pair for pair in flaws.crossed if pair != sensors]))
                self._cleared |= set(sensors)
            else:
                state = state.with_flaws(replace(flaws, crossed=[*flaws.crossed, sensors]))
            if len(flaws.suspects) + 2 * len(flaws.crossed) >= len(state.readings.sensors.fitted) / 2:
                break
        return None if state is iterate.state else restarted(iterate, state)

    def _judge_suspects(self, iterate: Iterate) -> Iterate | None:
        """Now that the others have been fitted, each suspect is cleared, or counts until it failed."""
        state, quadratic = iterate.state, iterate.quadratic
        sensors, flaws = state.readings.sensors, state.readings.flaws
        if state.readings.pixels:
            strays = np.quantile(np.abs(state.errors.sensors) * (sensors.weights > 0), 0.9, axis=0)
            limit = np.maximum(_BESIDE_A_CAMERA * state.readings.span, 5 * sensors.noise.max(axis=0, initial=0))
            failed = [[n, _onset(state, n, 0.0)] for n in np.flatnonzero(strays > limit).tolist() if self._excluding]
            return _adopt(iterate, failed=flaws.failed + failed) if failed else None
        if not (flaws.suspects and isinstance(quadratic, JacobianQuadratic)):
            return None
        jacobian, failed = quadratic.jacobian, list(flaws.failed)
        posterior, some = quadratic.posterior(iterate.settings, state.noise), jacobian.rate_instants
        for sensor in flaws.suspects:
            rows = quadratic.columns.in_modes(jacobian.sensors[some, sensor])
            spread = np.interp(sensors.times, sensors.times[some], np.sum(posterior.roots(rows) ** 2, 1))
            trial = state.with_flaws(replace(flaws, suspects=[other for other in flaws.suspects if other != sensor]))
            found = Examination(jacobian.quadratic(trial), iterate.settings, 1.0).of_sensor(sensor, self._fluids)
            if (found := state.comm.bcast(found)) and found.gross:
                failed.append([sensor, _onset(state, sensor, spread)])
            else:
                self._cleared.add(sensor)
        return _adopt(iterate, suspects=[], failed=failed)

    def _review_spikes(self, iterate: Iterate) -> Iterate | None:
        """Against the fit: with the body's own course taken out, smaller spikes show, and false ones are cleared."""
        state = iterate.state
        sensors, errors, flaws = state.readings.sensors, state.errors.sensors, state.readings.flaws
        # What a correlated error adds from one reading to the next is no spike either.
        added = flaws.of_sensors.ratio * sensors.typical * np.sqrt(1 - flaws.of_sensors.decays(sensors.times) ** 2)
        scatter = np.hypot(_scatter(state.misfit), np.nan_to_num(added)[:, None]) * max(state.noise, 1)
        spikes = spikes_in_series(np.where(sensors.working, errors, np.nan), scatter)
        for sensor, instant in flaws.spikes:
            spikes[instant, sensor] |= abs(errors[instant, sensor]) > _SPIKE_CLEARED * scatter[instant, sensor]
        found = state.comm.bcast(np.argwhere((spikes & sensors.working).T).tolist())
        return _adopt(iterate, spikes=found) if found != flaws.spikes else None

    def _correlate(self, iterate: Iterate) -> Iterate | None:
        state, readings, settings = iterate.state, iterate.state.readings, iterate.settings
        if not state.model.transient:
            return None
        drift = model_error.camera_drift(state)
        if abs(drift) > readings.typical_noise * (0.2 if readings.flaws.drift else 1):
            return _adopt(iterate, drift=readings.flaws.drift + drift)
        least = readings.least_noise(correlated=True)
        dense = iterate.quadratic if isinstance(iterate.quadratic, JacobianQuadratic) else None
        choices = {
            "of_sensors": model_error.of_sensors(state, dense, settings, least),
            "of_pixels": model_error.of_pixels(state),
        }
        found = state.comm.bcast({name: chosen for name, chosen in choices.items() if chosen})
        for name, (correlation, noise, shift) in found.items():
            state = state.with_flaws(replace(state.readings.flaws, **{name: correlation})).with_noise(max(noise, least))
            parts = state.parameters.all.items()
            keys = [key for key, part in parts if isinstance(part.prior, FieldPrior) and np.ptp(part.prior.bounds[0])]
            settings = shifted(settings, keys, shift)
        return restarted(iterate, state, settings) if found else None


def _onset(state: State, sensor: int, variance: Array | float) -> int:
    """The first instant of the first lasting departure from the fit, by Page's cumulative sum."""
    sensors = state.readings.sensors
    correlated = state.readings.flaws.of_sensors.ratio * sensors.typical
    variance = variance + state.noise**2 * (sensors.noise[:, sensor] ** 2 + correlated**2)
    scores = np.clip(state.errors.sensors[:, sensor] / np.sqrt(variance), -_ALARM / 2, _ALARM / 2)
    sums, starts = np.zeros(2), np.zeros(2, dtype=int)
    for instant, score in enumerate(scores):
        starts[sums == 0] = instant
        sums = np.maximum(sums + np.array([score, -score]) - _SLACK, 0)
        if sums.max() > _ALARM:
            return state.comm.bcast(int(starts[np.argmax(sums)]))
    return 0


def _adopt(iterate: Iterate, **changes: Any) -> Iterate:
    return restarted(iterate, iterate.state.with_flaws(replace(iterate.state.readings.flaws, **changes)))
