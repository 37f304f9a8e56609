"""Finds a sensor that no field of the unknowns could reconcile with the rest, or two that have changed places.

Each explanation is a few more columns in the linearised problem, and is judged by the χ² that it takes away once the
unknowns have done what their prior allows. A peak of h over the sensor is one such explanation.
"""

import itertools
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import fdtri

from inverse_fem.arrays import Array
from inverse_fem.inversion.dense.jacobian import JacobianQuadratic
from inverse_fem.inversion.parameters import Settings

_FALSE_ALARM = 2e-4
"""The chance that sound readings fail one examination."""
_PIECES = 12
"""A fault's course in time is linear between so many points."""
_MEDIAN_OF_CHI_SQUARED = 0.455
_GROSS, _GROSS_OF_TWO = 0.01, 0.1
"""Of the temperatures' span. Less is left in the fit; and between two sensors a wrong model can look like a fault."""
_DECISIVE = 9.0
"""The χ² by which a fault must beat a peak of the unknown."""
_SWAP_SHARE = 0.6
"""Of what two free faults would explain: a swap, which has no freedom at all, must explain this much."""
_SWAP_CANDIDATES = 6
_PEAK_STD = 10.0


class Finding(NamedTuple):
    """One sensor, or two that are crossed. One that is not `gross` is at odds, but too little to be left out."""

    sensors: tuple[int, ...]
    gross: bool = True


def _hats(times: Array, count: int) -> Array:
    points = np.linspace(times[0], times[-1], count)
    return np.column_stack([np.interp(times, points, unit) for unit in np.eye(count)])


def _gain(matrix: Array, load: Array, std: float) -> tuple[float, Array]:
    """The fall in χ², and the amplitudes that give it, which have this prior."""
    values, vectors = np.linalg.eigh(matrix)
    amplitudes = vectors @ (load @ vectors / (np.maximum(values, 1e-10 * values.max()) + std**-2))
    return float(load @ amplitudes), amplitudes


class Examination:
    """Of the sensors that now count, at the optimum of the linearised problem. `noise` multiplies the misfit's."""

    def __init__(self, model: JacobianQuadratic, settings: Settings, noise: float) -> None:
        misfit, jacobian, self._columns = model.state, model.jacobian, model.columns
        self._misfit, self._jacobian, self._sensors = misfit, jacobian, misfit.readings.sensors
        parameters, self._scale = misfit.parameters, misfit.noise * noise
        self._posterior = model.posterior(settings, self._scale)
        point, deviations = parameters.gathered(misfit.point), parameters.gathered(parameters.deviations(settings))
        step = -self._posterior.responses((model.gradient / noise**2 + point / deviations**2)[None])
        errors = misfit.errors.sensors + jacobian.sensors @ model.columns.from_modes(step)[0]
        self._weighted = self._sensors.whitening.precision(errors) / self._scale**2
        self._squares = float(np.sum(errors * self._weighted) + np.sum(((point + step) / deviations) ** 2))
        self._active = np.flatnonzero(self._sensors.weights.any(axis=0)).tolist()
        self._hats = _hats(self._sensors.times, min(_PIECES, max(len(errors) // 4, 1)))
        count = self._hats.shape[1]
        self._spans = {sensor: np.arange(i * count, (i + 1) * count) for i, sensor in enumerate(self._active)}
        self._matrix, self._load = self._on_sensors([(sensor, self._hats) for sensor in self._active])
        self._gains = {sensor: self._fault(self._matrix, self._load, sensor)[0] for sensor in self._active}

    def finding(self, cleared: Collection[int] = (), fluids: Collection[float] = ()) -> Finding | None:
        """`fluids` are temperatures that a sensor which has come loose might read."""
        ranked = sorted(set(self._active) - set(cleared), key=lambda sensor: -self._gains[sensor])
        if len(self._active) < 2 or not ranked:
            return None
        return self._crossed(ranked[:_SWAP_CANDIDATES]) or self.of_sensor(ranked[0], fluids)

    def of_sensor(self, sensor: int, fluids: Collection[float]) -> Finding | None:
        if sensor not in self._gains:
            return None
        gain, amplitudes = self._fault(self._matrix, self._load, sensor)
        level, needed = self._threshold([sensor], gain)
        rivals = max(value for other, value in self._gains.items() if other != sensor)
        if gain < needed or (len(self._active) < 4 and gain - rivals < needed):
            return None
        span, size = (
            self._misfit.readings.span,
            np.abs(self._hats @ amplitudes)[self._sensors.weights[:, sensor] > 0].max(),
        )
        late = np.nanmedian(self._sensors.values[self._sensors.weights[:, sensor] > 0, sensor][-5:])
        loose = size > 0.1 * span and any(abs(late - fluid) < 0.03 * span for fluid in fluids)
        if not loose and gain < max(self._peaks(sensor), default=0.0) + _DECISIVE * level:
            return None
        return Finding((sensor,), bool(size > (_GROSS if len(self._active) > 2 else _GROSS_OF_TWO) * span))

    def _fault(self, matrix: Array, load: Array, *sensors: int) -> tuple[float, Array]:
        own = np.concatenate([self._spans[sensor] for sensor in sensors])
        return _gain(matrix[np.ix_(own, own)], load[own], self._misfit.readings.span)

    def _threshold(self, accused: list[int], gain: float) -> tuple[float, float]:
        """The variance of what a fault leaves, and the gain that it must have to stand out from that.

        On a real rig every sensor is a little off, so it must also stand out from the typical gain of the others.
        """
        own = np.concatenate([self._spans[sensor] for sensor in accused])
        left = max(self._misfit.readings.count - len(own) - 1, 1)
        level = max((self._squares - gain) / left, self._scale**-2 * self._misfit.readings.grounded, 1e-12)
        prior = np.eye(len(own)) / self._misfit.readings.span**2
        shares = np.linalg.lstsq(self._matrix[np.ix_(own, own)] + prior, self._matrix[own])[0].T
        matrix, load = self._matrix - shares @ self._matrix[own], self._load - shares @ self._load[own]
        others = [self._fault(matrix, load, sensor)[0] for sensor in self._active if sensor not in accused]
        excess = max(float(np.median(others or [0])) - level * self._hats.shape[1], 0) / _MEDIAN_OF_CHI_SQUARED
        # Once the noise is known, chance alone no longer makes a large gain out of few readings.
        freedom = left + 30 * (self._misfit.readings.grounded and level * self._scale**2 < 2)
        chance = 1 - _FALSE_ALARM / len(self._active)
        return level, level * len(own) * fdtri(len(own), freedom, chance) + excess * fdtri(1, 1000, chance)

    def _crossed(self, candidates: list[int]) -> Finding | None:
        values, pairs = self._sensors.values, list(itertools.combinations(candidates, 2))
        changes = [
            (a, np.nan_to_num(values[:, a] - values[:, b])[:, None]) for pair in pairs for a, b in (pair, pair[::-1])
        ]
        if not changes:
            return None
        matrix, load = self._on_sensors(changes)
        gains = [-2 * load[i : i + 2].sum() - matrix[i : i + 2, i : i + 2].sum() for i in range(0, len(load), 2)]
        pair, gain = pairs[np.argmax(gains)], max(gains)
        free = self._fault(self._matrix, self._load, *pair)[0]
        single = max(self._gains.values())
        if gain < max(_SWAP_SHARE * free, 0.9 * single, self._threshold(list(pair), free)[1]):
            return None
        return Finding(tuple(sorted(pair)))

    def _on_sensors(self, changes: list[tuple[int, Array]]) -> tuple[Array, Array]:
        """For changes of single sensors' readings, instants x columns each: their normal equations."""
        weighted = [
            self._sensors.whitening.precision(change[:, None], slice(sensor, sensor + 1))[:, 0] / self._scale**2
            for sensor, change in changes
        ]
        direct = np.block(
            [[a.T @ w * (i == j) for (j, _), w in zip(changes, weighted, strict=True)] for i, a in changes]
            if len({sensor for sensor, _ in changes}) < len(changes)
            else block_diag(*(change.T @ w for (_, change), w in zip(changes, weighted, strict=True)))
        )
        loads = [w.T @ self._jacobian.sensors[:, sensor] for (sensor, _), w in zip(changes, weighted, strict=True)]
        load = np.concatenate([self._weighted[:, sensor] @ change for sensor, change in changes])
        return direct - self._absorbed(np.vstack(loads)), load

    def _absorbed(self, loads: Array) -> Array:
        roots = self._posterior.roots(self._columns.in_modes(loads))
        return roots @ roots.T

    def _peaks(self, sensor: int) -> Iterator[float]:
        """The gains of peaks and dips of several widths, where the sensor feels each field the most."""
        columns, rows = self._columns, self._jacobian.sensors
        for control in (control for control in columns.fields if control.grid.space):
            span, history = columns.spans[control.key], control.grid.history
            felt = np.abs(rows[:, sensor, span]).sum(axis=0).reshape(control.grid.depth, -1).sum(axis=0)
            felt /= felt.max() + 1e-300
            course = _hats(history.knots, self._hats.shape[1]) if history else np.ones((1, 1))
            part = self._misfit.parameters.all[control.key]
            level = (
                columns.from_modes(self._misfit.parameters.gathered(self._misfit.point)[None])[0, span] + part.offset
            )
            value, slope = part.control.link(level)
            for shape in (felt, felt**3, felt**10, *np.eye(len(felt))[np.argsort(-felt)[:3]]):
                shapes = np.kron(course, shape[:, None])
                changes = rows[..., span] @ shapes
                weighted = self._sensors.whitening.precision(changes) / self._scale**2
                both = (0, 1), (0, 1)
                matrix = np.tensordot(changes, weighted, both) - self._absorbed(np.tensordot(weighted, rows, both))
                size = _PEAK_STD * max(1.0, float(np.abs(level).max()))
                gain, amplitudes = _gain(matrix, np.tensordot(self._weighted, changes, 2), size)
                lowest = np.quantile((value - slope * (shapes @ amplitudes)).reshape(-1, len(felt)).min(axis=1), 0.3)
                if lowest > part.control.link.low - 0.5 * np.abs(value).mean():
                    yield gain
