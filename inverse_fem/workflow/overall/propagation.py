"""Carries each source of error linearly through the fit, which it does not move."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.grid import time_weights
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.readings.table import Table
from inverse_fem.heat.regime import HeatConclusion, Variances, interpolated
from inverse_fem.inversion.regime import Spread
from inverse_fem.inversion.uncertainty import Shifted, effects
from inverse_fem.workflow.experiment import Experiment
from inverse_fem.workflow.overall import contradiction, sources
from inverse_fem.workflow.overall.tolerant_model import CAMERA_GAIN, with_tolerances
from inverse_fem.workflow.variants import Variants

USUAL_LAG = 0.3
"""The time constant, in s, of a sheathed thermocouple of 1 mm in a drilled hole."""


@dataclass(frozen=True)
class Series:
    """The variance within the fit, and that which the tolerances add, each as instants x surfaces or sensors."""

    fitted: Array
    added: Array


@dataclass(frozen=True)
class Overall(Shifted):
    """How far each source of error would move the estimated levels, and the variances that they give some series.

    `mean_rates` is as `rates`, for the mean over the run. `if_lagging` is the shift that a usual lag would make.
    """

    rates: Series
    mean_rates: Series
    sensors: Series
    if_lagging: Mapping[str, Array]


def overall_of(
    experiment: Experiment, conclusion: HeatConclusion, variants: Variants, judged: bool = False
) -> Overall | None:
    """Returns None for a classical method, which cannot say how it would follow a change of the readings.

    The tolerances are `judged` by the readings only if the model fits those to their noise.
    """
    if not conclusion.shifts:
        return None
    state, controls, instants = with_tolerances(experiment, conclusion.state)
    # What the fit has weighed the readings for is in its own band already.
    unweighed = max(1 - conclusion.state.readings.flaws.share_of_tolerances**2, 0.0) ** 0.5
    of_values = dict(
        zip(controls, state.responses([{key: np.ones((1, 1))} for key in controls], rates=True), strict=True)
    )
    followed = of_values.pop(CAMERA_GAIN, None)
    found = [
        *of_values.items(),
        *((name, change.times(unweighed)) for name, change in sources.of_sensors(experiment, state)),
        *sources.of_the_camera(experiment, state, followed),
        *((name, change.at(instants, state.misfit)) for name, change in variants.changes()),
    ]
    # A usual lag is no tolerance: it goes through the fit with them, and is then set apart.
    lag = [sources.of_a_usual_lag(state, USUAL_LAG)] if state.model.transient and not state.readings.pixels else []
    blank = np.zeros((len(instants), len(state.misfit.surfaces)))
    changes = [own if own.rates is not None else own._replace(rates=blank) for own in [c for _, c in found] + lag]
    moved, count = conclusion.shifts(state, changes), len(found)
    mix = contradiction.mixing(state, moved, count) if judged and count else np.eye(count)
    shifts = {key: np.tensordot(mix, values[:count], 1) for key, values in moved.levels.items()}
    if_lagging = {key: values[count:].sum(axis=0) for key, values in moved.levels.items()}

    def series(variances: Variances) -> Series:
        parts = variances.fitted, np.sum(np.tensordot(mix, variances.errors[:count], 1) ** 2, axis=0)
        return Series(*(interpolated(experiment.records.instants, state.readings.times, part) for part in parts))

    direct = np.tensordot(mix, np.array([change.rates for change in changes])[:count], 1)
    mean_rates = _mean_rates(state, conclusion.spread, shifts, direct)
    rates, names = series(moved.rates) if state.model.transient else mean_rates, [name for name, _ in found]
    return Overall(state.parameters, names, shifts, rates, mean_rates, series(moved.sensors), if_lagging)


def _mean_rates(state: HeatState, spread: Spread, shifts: Mapping[str, Array], direct: Array) -> Series:
    """Returns the variances of each surface's mean heat rate.

    `direct` is what each source does to the heat rates while the unknowns stay, as sources x instants x surfaces.
    """
    weights, variances = time_weights(state.readings.times), np.zeros((2, len(state.misfit.surfaces)))
    for column, unit in enumerate(np.eye(len(state.misfit.surfaces))):
        loads = state.loads(Table(0 * state.predicted, None, np.outer(weights, unit)))
        errors = effects(state.parameters, shifts, loads) - direct[..., column] @ weights
        variances[:, column] = spread.variance(loads), errors @ errors
    return Series(variances[:1], variances[1:])
