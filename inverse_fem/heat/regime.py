"""What the heat model's regimes offer beyond a fit: a view of the sensors, and the effect of other readings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.controls import Control
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.readings.table import Table
from inverse_fem.inversion.parameters import Settings
from inverse_fem.inversion.regime import Conclusion, Regime


class KnotResponses(NamedTuple):
    """A field's `levels`, as knots in history x in space, and its `responses`, as instants x sensors x all knots."""

    control: Control
    levels: Array
    responses: Array


class SensorView(Protocol):
    """What a quadratic model knows of the sensors. J is their Jacobian, and W the precision of their errors."""

    @property
    def errors(self) -> Array:
        """Model minus measurement at the model's own optimum, as instants x sensors."""

    def absorbed(self, changes: Any) -> Array:
        """Returns B W J A⁻¹ Jᵀ W Bᵀ, for changes B that are rows over the flattened readings, and may be sparse."""

    def variance(self, sensor: int) -> Array:
        """Returns the variance of what the model predicts for a sensor at each instant."""

    def knots(self) -> list[KnotResponses]:
        """Returns how the sensors respond to each field."""


class BesideACamera(NamedTuple):
    """The view of sensors that are too few, beside the pixels, to move the unknowns."""

    errors: Array

    def absorbed(self, changes: Any) -> Array:
        return np.zeros((changes.shape[0],) * 2)

    def variance(self, sensor: int) -> Array:
        return np.zeros(len(self.errors))

    def knots(self) -> list[KnotResponses]:
        return []


class Variances(NamedTuple):
    """The variances of some quantities within the fit, and the errors that some changes of the readings give them."""

    fitted: Array
    """The variances within the fit, as instants x quantities."""
    errors: Array
    """Changes x instants x quantities."""


class Shifts(NamedTuple):
    """What a refit would do if the readings were changed in each of several ways."""

    levels: Mapping[str, Array]
    """How far each change would move the estimated levels, for each control as changes x its grid."""
    sensors: Variances
    """The variances and the errors of the temperatures that the model predicts."""
    rates: Variances
    """The variances and the errors of the heat rate through each surface."""
    left: Sequence[Table]
    """The residual, model minus measurement, that each change would leave."""
    prior_products: Array
    """The products of the whitened amplitudes of each shift, and last of the estimate itself, with one another."""


@dataclass(frozen=True, kw_only=True)
class HeatConclusion(Conclusion[HeatState]):
    """The answer of a fit, with how it would follow a change of the readings."""

    shifts: Callable[[HeatState, Sequence[Table]], Shifts] | None
    """Takes a state at this answer, and changes of the readings at its instants. A classical method has none."""


class HeatRegime(Regime, Protocol):
    def conclude(self, quadratic: Any, settings: Settings, widening: float = 1.0) -> HeatConclusion: ...

    def on_sensors(self, quadratic: Any, settings: Settings) -> SensorView:
        """Returns a quadratic model's view of the sensors, by which explanations of their residual are scored."""

    def fresh(self) -> "HeatRegime":
        """Returns a copy in which the priors can be adapted, while this one stays as it is."""


def interpolated(times: Array, known: Array, values: Array) -> Array:
    """Returns the columns of `values`, which are given at the `known` times, at other times."""
    return np.reshape([np.interp(times, known, column) for column in values.T], (-1, len(times))).T
