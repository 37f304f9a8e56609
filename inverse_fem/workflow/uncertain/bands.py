"""Both bands, from the posterior of the inputs' errors and from how the estimate follows those.

The band from the fit has the errors as the fit has weighed them. The overall band gives each tolerance its full size
beforehand. The estimate was not made under that prior, so its error there has the second moment: the posterior's
covariance, plus the square of its mean's distance from the errors that were used.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.grid import time_weights
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.projection import Projection
from inverse_fem.heat.readings.table import Table
from inverse_fem.heat.regime import HeatConclusion, interpolated
from inverse_fem.heat.windows.constants import FreeConstant
from inverse_fem.inversion.input_errors import Gaussian, Likelihood, symmetric_root
from inverse_fem.inversion.regime import Loads
from inverse_fem.inversion.uncertainty import Shifted, ShiftedSpread, effects
from inverse_fem.physics.instruments.lag import Lag
from inverse_fem.physics.values.errors import Group
from inverse_fem.physics.values.inputs import Known

USUAL_LAG = 0.3
"""The time constant, in s, of a sheathed thermocouple of 1 mm in a drilled hole."""
_MOST_READINGS = 25
"""More readings count as so many. No model is exact to better than a fifth of the noise, which is 1 / √ this."""
_NONE = 1e-6
"""An error whose row of a root is smaller than this, in its standard deviations, adds nothing to a band."""


def trusted(likelihood: Likelihood, state: HeatState, inflation: float, warily: bool = False) -> Likelihood:
    """Returns what the readings tell of the errors, once their misfit is allowed for.

    To many readings the least flaw of the model would look like an error of the rig, so they may judge a tolerance `warily`.
    Pixels always do.
    """
    inputs = state.misfit.inputs
    assumed = np.abs(inputs.basis.T) @ [own.group is not Group.STATED for own in inputs.errors.values()] > 0
    excess = max(state.misfit.count / _MOST_READINGS / inflation, 1.0) if warily or state.readings.pixels else 1.0
    blends = likelihood.over(inflation).along(inputs.basis)
    return blends.doubted(np.flatnonzero(assumed & inputs.by_turns), excess, np.ones(len(assumed))).along(
        inputs.basis.T
    )


@dataclass(frozen=True)
class Weighed:
    """The errors at the end of a fit. The `conclusion` takes them as known, and the residual has this `inflation`."""

    conclusion: HeatConclusion
    projection: Projection
    inflation: float

    @property
    def state(self) -> HeatState:
        return self.conclusion.state

    @cached_property
    def likelihoods(self) -> list[Likelihood]:
        """What these readings tell of the errors: for the fit, and for the overall band."""
        return [trusted(self.projection.likelihood, self.state, self.inflation, warily) for warily in (False, True)]

    @cached_property
    def posteriors(self) -> list[Gaussian]:
        """Those of the errors: in the fit, and overall."""
        prior, settings = self.state.misfit.inputs.prior, self.state.misfit.inputs.settings
        priors = prior.for_the_fit(settings), prior.for_the_overall_band(settings)
        return self.state.comm.bcast(
            [own.given(told).posterior for own, told in zip(priors, self.likelihoods, strict=True)]
        )

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The second moments of the errors about those that were used: in the fit, and overall."""
        fitted, overall = self.posteriors
        distance = overall.mean - self.state.input_errors
        return fitted.covariance, overall.covariance + np.outer(distance, distance)

    @cached_property
    def acting(self) -> Array:
        """Whether each error has any effect. The step has none in a steady case."""
        columns = self.projection.columns[: len(self.state.input_errors)]
        return np.array([bool(own.pixels or own.sensors.any() or np.any(own.rates)) for own in columns])

    @property
    def free(self) -> Array:
        """Whether the fit has weighed each error."""
        return self.acting & (self.moments[0].diagonal() > (_NONE / 100) ** 2)

    def rows(self, moment: Array) -> tuple[list[str], Array]:
        """Returns independent errors with a second moment, as rows, and the source after which each is named."""
        rows, errors = symmetric_root(moment * np.outer(self.acting, self.acting)), self.state.misfit.inputs.errors
        rows = self.state.comm.bcast(rows)
        kept = np.abs(rows).max(axis=1) > _NONE
        return [own.source for own, keep in zip(errors.values(), kept, strict=True) if keep], rows[kept]

    def shifted(self, moment: Array) -> Shifted:
        """Returns the errors of the levels that a second moment of the inputs' errors brings."""
        (names, rows), errors = self.rows(moment), self.state.misfit.inputs.errors.values()
        constants = {own.key: own.std * rows[:, n] for n, own in enumerate(errors) if isinstance(own, FreeConstant)}
        return Shifted(self.state.parameters, names, self.projection.shifts(rows) | constants)

    def concluded(self) -> HeatConclusion:
        """Returns the conclusion with the band from the fit."""
        shifted = self.shifted(self.moments[0])
        spread = ShiftedSpread(self.conclusion.spread, shifted) if shifted.names else self.conclusion.spread
        return replace(self.conclusion, spread=spread)


@dataclass(frozen=True)
class Series:
    """The variance within the fit, and that which the overall band adds, each as instants x surfaces or sensors."""

    fitted: Array
    added: Array


@dataclass(frozen=True)
class Overall(Shifted):
    """The errors of the levels that the overall band adds to the one from the fit, and the variances of some series.

    `mean_rates` is as `rates`, for the mean over the run. `if_lagging` is the shift that a usual lag would make.
    """

    whole: Shifted
    """All the errors of the levels that the inputs bring to the overall band."""
    rates: Series
    mean_rates: Series
    sensors: Series
    if_lagging: Mapping[str, Array]

    def variance(self, loads: Loads, quick: bool = False) -> float:
        return float(np.sum(effects(self.parameters, self.shifts, loads) ** 2))

    def budget(self, loads: Loads) -> dict[str, float]:
        return self.whole.budget(loads)


def overall_of(weighed: Weighed, instants: Array) -> Overall:
    """Returns the overall band, with its series at these instants."""
    projection, conclusion, (fitted, whole) = weighed.projection, weighed.conclusion, weighed.moments
    state, added = projection.state, weighed.shifted(whole - fitted)
    both = weighed.rows(fitted)[1], weighed.rows(whole - fitted)[1]

    def series(own: Array, of: str) -> Series:
        first, second = (np.sum(projection.left(rows, of) ** 2, axis=0) for rows in both)
        return Series(*(interpolated(instants, state.readings.times, part) for part in (own + first, second)))

    assert conclusion.variances
    sensors, rates = conclusion.variances(state)
    means = _mean_rates(weighed, both)
    parts = series(rates, "rates") if state.model.transient else means, means, series(sensors, "sensors")
    return Overall(added.parameters, added.names, added.shifts, weighed.shifted(whole), *parts, _if_lagging(weighed))


def _mean_rates(weighed: Weighed, both: tuple[Array, Array]) -> Series:
    """Returns the variances of each surface's mean heat rate, given the rows of the errors in the fit and added."""
    projection, state = weighed.projection, weighed.projection.state
    weights, variances = time_weights(state.readings.times), np.zeros((2, len(state.misfit.surfaces)))
    count = len(state.input_errors)
    direct, shifts = np.array([own.rates for own in projection.columns[:count]]), projection.shifts(np.eye(count))
    for column, unit in enumerate(np.eye(len(state.misfit.surfaces))):
        loads = state.loads(Table(0 * state.predicted, None, np.outer(weights, unit)))
        each = effects(state.parameters, shifts, loads) + direct[..., column] @ weights
        variances[:, column] = [np.sum((rows @ each) ** 2) for rows in both]
        variances[0, column] += weighed.conclusion.spread.variance(loads)
    return Series(variances[:1], variances[1:])


def _if_lagging(weighed: Weighed) -> dict[str, Array]:
    """Returns how the levels would move if each sensor that states no time constant had the usual one."""
    state, refit = weighed.state, weighed.conclusion.shifts
    if not (refit and state.model.transient) or state.readings.pixels:
        return {key: np.zeros(part.control.grid.shape) for key, part in state.parameters.all.items()}
    unstated = set(range(state.predicted.shape[1])) - state.observer.time_constants.keys()
    lagging = Lag(dict.fromkeys(unstated, Known.fixed(USUAL_LAG)), state.model.moments, state.model.observed)
    change = lagging(state.histories) - state.histories[state.model.observed]
    shifts = refit(state, [Table(change, None, np.zeros((len(change), len(state.misfit.surfaces))))])
    return {key: own[0] for key, own in shifts.levels.items()}
