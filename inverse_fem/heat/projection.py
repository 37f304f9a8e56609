"""Eliminates the unknowns from a linearised fit, which leaves what the readings tell of the inputs' errors.

An error a changes the readings by b a. A refit takes up what the unknowns' prior allows of that, by moving their
whitened amplitudes u by -x a, and leaves -r a. With the residual e, minus the log likelihood of a is then

    ½ |e - r a|² + ½ |u - x a|²

in the readings' norm. This is Golub and Pereyra's (1973) variable projection, or the Schur complement.

The second term would pull a conductivity towards wherever h varies least, though the readings say nothing of it. A
prior's strength is not known beforehand, and would follow. So along with any error that all the readings share, each
field's variation is stretched at no cost, as far as that serves. What tells one sensor from the next is not shared.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.inputs import INPUTS, Linear
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.readings.table import Table
from inverse_fem.heat.regime import Refit, Shifts
from inverse_fem.inversion.input_errors import Likelihood
from inverse_fem.inversion.parameters import Parameters


@dataclass(frozen=True)
class Projection:
    """What a rise of each error by one standard deviation would do. Arrays run first over the errors."""

    state: HeatState
    """The state at whose instants the tables are given. For a film they are few."""
    columns: Sequence[Table]
    """The change b for each error, and then that for a stretch of each field."""
    refits: Shifts
    """What a refit would make of each of those columns."""
    variations: Mapping[str, Array]
    """The levels of each field, less their mean."""
    blend: Array
    """Errors x columns: each error's own column, less the stretches that go with it."""
    likelihood: Likelihood

    @property
    def stretches(self) -> dict[str, Array]:
        """By each field's key, the part by which its variation shrinks."""
        return dict(zip(self.variations, -self.blend[:, len(self.blend) :].T, strict=True))

    def shifts(self, steps: Array) -> dict[str, Array]:
        """Returns, by key, how the levels would move if the errors took each row of steps and the fit followed."""
        found = {key: -np.tensordot(steps @ self.blend, own, 1) for key, own in self.refits.levels.items()}
        for key, stretches in self.stretches.items():
            found[key] -= np.multiply.outer(steps @ stretches, self.variations[key])
        return found

    def followed(self, state: HeatState, step: Array) -> Array:
        """Returns the point to which a state's would move."""
        shrunk = stretched(
            state.parameters, state.point, {key: float(own @ step) for key, own in self.stretches.items()}
        )
        return shrunk - step @ self.blend @ self.refits.moves

    def left(self, rows: Array, of: str) -> Array:
        """Returns the change of the "sensors" or the "rates" that each row of steps would leave."""
        return -np.tensordot(rows @ self.blend, [getattr(own, of) for own in self.refits.left], 1)

    def linear(self, state: HeatState) -> Linear:
        """Returns the columns for a fit of sensors, in which the errors are a parameter."""
        sensors = np.stack([own.sensors for own in self.columns], axis=-1) @ self.blend.T
        rates = np.stack([own.rates[0] for own in self.columns if own.rates is not None], axis=-1) @ self.blend.T
        return Linear(sensors, rates, self.stretches, state.fields)


def projected(
    state: HeatState, errors: Table, columns: Sequence[Table], levels: Mapping[str, Array], refit: Refit
) -> Projection:
    """Returns the projection of the inputs' `columns`, about an optimum with these `levels` and this residual."""
    parts, inputs, count = state.parameters.all, state.misfit.inputs, len(columns)
    fields = {key: own for key, own in levels.items() if key != INPUTS and parts[key].control.grid.axes}
    variations = {key: own - own.mean() for key, own in fields.items()}
    directions = [{key: parts[key].control.levels(own)} for key, own in variations.items()]
    columns = [*columns, *(state.responses(directions, rates=True) if directions else ())]
    refits = refit(state, columns)
    products = state.products([*refits.left, errors]) + refits.prior_products
    # The logarithm of a stretch has a standard normal prior, which holds it where a field hardly varies.
    stretches = np.linalg.solve(products[count:-1, count:-1] + np.eye(len(fields)), products[count:-1, :count])
    families = np.array([own.family for own in inputs.errors.values()])
    shared = (families[:, None] == families) / np.sum(families[:, None] == families, axis=0)
    blend = np.hstack([np.eye(count), -shared @ stretches.T])
    matrix = blend @ products[:-1, :-1] @ blend.T
    likelihood = Likelihood(matrix, blend @ products[:-1, -1] + matrix @ state.input_errors)
    return Projection(state, columns, refits, variations, *state.comm.bcast((blend, likelihood)))


def stretched(parameters: Parameters, point: Array, shares: Mapping[str, float]) -> Array:
    """Returns a point at which the variation of each of some fields is smaller by its share."""
    point = point.copy()
    for key, share in shares.items():
        part = parameters.all[key]
        mean = part.everywhere(point).mean()
        point[part.local] *= 1 - share
        point += share * mean * parameters.unit(key)
    return point
