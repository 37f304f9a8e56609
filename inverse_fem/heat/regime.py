"""What the heat model's regimes offer beyond a fit: a view of the sensors, and the effect of other readings."""

from collections.abc import Callable, Iterable, Mapping, Sequence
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


class Shifts(NamedTuple):
    """What a refit of the unknowns would do if the readings were changed in each of several ways."""

    levels: Mapping[str, Array]
    """How far each change would move the estimated levels, for each control as changes x its grid."""
    moves: Array
    """The same, as changes x this rank's part of the point."""
    left: Sequence[Table]
    """The residual, model minus measurement, that each change would leave."""
    prior_products: Array
    """The products of the whitened amplitudes of each shift, and last of the estimate itself, with one another."""


type Refit = Callable[[HeatState, Sequence[Table]], Shifts]
"""Takes a state at an optimum, and changes of the readings at its instants. The inputs' errors stay as they are."""


@dataclass(frozen=True, kw_only=True)
class HeatConclusion(Conclusion[HeatState]):
    """The answer of a fit, with how it would follow a change of the readings. A classical method cannot say that."""

    shifts: Refit | None
    variances: Callable[[HeatState], Iterable[Array]] | None = None
    """Gives the variances of the predicted temperatures, and of the heat rates, at each of a state's instants."""


class HeatRegime(Regime, Protocol):
    def conclude(self, quadratic: Any, settings: Settings, widening: float = 1.0) -> HeatConclusion:
        """Returns the answer, with the band that it would have if the inputs' errors were known."""

    def refit(self, quadratic: Any, settings: Settings) -> Refit:
        """Returns what tells how the optimum of a quadratic model would follow a change of the readings."""

    def on_sensors(self, quadratic: Any, settings: Settings) -> SensorView:
        """Returns a quadratic model's view of the sensors, by which explanations of their residual are scored."""

    def fresh(self) -> "HeatRegime":
        """Returns a copy in which the priors can be adapted, while this one stays as it is."""


def interpolated(times: Array, known: Array, values: Array) -> Array:
    """Returns the columns of `values`, which are given at the `known` times, at other times."""
    return np.reshape([np.interp(times, known, column) for column in values.T], (-1, len(times))).T
