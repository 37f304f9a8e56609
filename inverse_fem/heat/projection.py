"""Eliminates the unknowns from a linearised fit, which leaves what the readings tell of the inputs' errors.

An error a changes the readings by b a. A refit takes up what the unknowns' prior allows of that, by moving their
whitened amplitudes u by -x a, and leaves -r a. With the residual e, minus the log likelihood of a is then

    ½ |e - r a|² + ½ |u - x a|²

in the readings' norm. This is Golub and Pereyra's (1973) variable projection, or the Schur complement.

The second term would pull a conductivity towards wherever h varies least, though the readings say nothing of it. A
prior's strength is not known beforehand, and would follow. So along with any error that all the readings share, each
field's variation is stretched at no cost, as far as that serves. What tells one sensor from the next is not shared.

Most of what an error does is to stretch and to raise the fields. Those two are taken off its column by exact
sensitivity problems, since an approximate Jacobian's own error on so large a part would pass for information.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.inputs import Linear
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.readings.table import Table
from inverse_fem.heat.regime import Refit, Shifts
from inverse_fem.inversion.input_errors import Likelihood
from inverse_fem.inversion.parameters import Parameters

_USUAL_STRETCH = 0.05
"""One standard deviation of an input changes h by about this part of itself, as a conductivity's tolerance does."""


@dataclass(frozen=True)
class Projection:
    """What a rise of each error by one standard deviation would do. Arrays run first over the errors."""

    state: HeatState
    """The state at whose instants the tables are given. For a film they are few."""
    columns: Sequence[Table]
    """The change b for each error, then that for a stretch of each field, and then that for a rise of each."""
    refits: Shifts
    """What a refit would make of each of those columns."""
    levels: Mapping[str, Array]
    """Those of each field."""
    blend: Array
    """Errors x columns: each error's own column, with the stretches and the rises that go with it."""
    likelihood: Likelihood

    @property
    def companions(self) -> dict[str, Array]:
        """By each field's key, the stretch and the rise that go with each error, as two rows."""
        both = self.blend[:, len(self.blend) :].T.reshape(2, len(self.levels), len(self.blend))
        return dict(zip(self.levels, both.swapaxes(0, 1), strict=True))

    def shifts(self, steps: Array) -> dict[str, Array]:
        """Returns, by key, how the levels would move if the errors took each row of steps and the fit followed."""
        found = {key: -np.tensordot(steps @ self.blend, own, 1) for key, own in self.refits.levels.items()}
        for key, amounts in self.companions.items():
            own = self.levels[key]
            found[key] += np.tensordot(steps @ amounts.T, [own - own.mean(), np.ones(own.shape)], 1)
        return found

    def followed(self, state: HeatState, step: Array) -> Array:
        """Returns the point to which a state's would move."""
        return accompanied(state.parameters, state.point, self.companions, step) - step @ self.blend @ self.refits.moves

    def linear(self, state: HeatState) -> Linear:
        """Returns the columns for a fit of sensors, in which the errors are a parameter."""
        columns = np.stack([own.sensors for own in self.columns], axis=-1)
        rates = np.stack([own.rates[0] for own in self.columns if own.rates is not None], axis=-1) @ self.blend.T
        of_sensors = [
            key in state.observer.errors or key in state.observer.lag_keys for key in state.misfit.inputs.errors
        ]
        sensors = columns @ self.blend.T
        return Linear(
            sensors, rates, self.companions, sensors - columns[..., : len(of_sensors)] * of_sensors, state.fields
        )

    def left(self, rows: Array, of: str) -> Array:
        """Returns the change of the "sensors" or the "rates" that each row of steps would leave."""
        return -np.tensordot(rows @ self.blend, [getattr(own, of) for own in self.refits.left], 1)


def projected(
    state: HeatState, errors: Table, columns: Sequence[Table], levels: Mapping[str, Array], refit: Refit
) -> Projection:
    """Returns the projection of the inputs' `columns`, about an optimum with these `levels` and this residual."""
    parts, count = state.parameters.all, len(columns)
    fields = {key: own for key, own in levels.items() if parts[key].control.grid.axes}
    ways = [(key, own - own.mean()) for key, own in fields.items()] + [(k, np.ones(v.shape)) for k, v in fields.items()]
    directions = [{key: parts[key].control.levels(own)} for key, own in ways]
    columns = [*columns, *(state.responses(directions, rates=True) if directions else ())]
    refits = refit(state, columns)
    products = state.products([*refits.left, errors]) + refits.prior_products
    kept = count + len(fields)
    rises = np.array([refits.levels[key][:kept].reshape(kept, -1).mean(axis=1) for key in fields])
    levelled = np.hstack([np.eye(kept), -rises.reshape(-1, kept).T])
    families = np.array([own.family for own in state.misfit.inputs.errors.values()])
    shared = (families[:, None] == families) / np.sum(families[:, None] == families, axis=0)
    blend = np.hstack([np.eye(count), -_stretches(levelled @ products[:-1, :-1] @ levelled.T, shared)]) @ levelled
    matrix = blend @ products[:-1, :-1] @ blend.T
    likelihood = Likelihood(matrix, blend @ products[:-1, -1] + matrix @ state.input_errors)
    return Projection(state, columns, refits, fields, *state.comm.bcast((blend, likelihood)))


def _stretches(products: Array, shared: Array) -> Array:
    """Returns errors x fields, given the products of all the columns and the projector on the errors that are shared.

    The columns are regressed on the stretches. One that the readings can judge resembles a stretch by chance too, to
    the root of its information over that of the stretch. So the regression is shrunk, as by a Wiener filter.
    """
    count = len(shared)
    among = products[count:, count:] + np.eye(len(products) - count)  # the logarithm of a stretch has a prior std of 1
    across = shared @ products[:count, count:]
    regression = np.linalg.solve(among, across.T).T
    judged = shared @ products[:count, :count] @ shared - regression @ across.T
    for field, information in enumerate(among.diagonal()):
        chance = np.eye(count) + judged / (_USUAL_STRETCH * information) ** 2
        regression[:, field] = np.linalg.solve(chance, regression[:, field])
    return regression


def accompanied(parameters: Parameters, point: Array, companions: Mapping[str, Array], step: Array) -> Array:
    """Returns a point with each field stretched and raised along with a step of the errors."""
    point = point.copy()
    for key, own in companions.items():
        part, (stretch, rise) = parameters.all[key], own @ step
        mean = part.everywhere(point).mean()
        point[part.local] *= 1 + stretch
        point += (rise - stretch * mean) * parameters.unit(key)
    return point
