"""Eliminates the unknowns from a linearised fit, which leaves what the readings tell of the inputs' errors.

An error a changes the readings by b a. A refit takes up what the unknowns' prior allows of that, by moving their
whitened amplitudes u by -x a, and leaves -r a. With the residual e, minus the log likelihood of a is then

    ½ |e - r a|² + ½ |u - x a|²

in the readings' norm. This is Golub and Pereyra's (1973) variable projection, or the Schur complement.

The second term is what tells a misplaced sensor from a wave in h. But it would also pull a conductivity, or the depth
of all the sensors, towards wherever h is smoothest, though the readings say nothing of that: the prior's own settings
are not known beforehand, and would follow. So it counts only for the differences between sensors. For any other error
its pull xᵀ u is dropped. It is taken for the size of a like bias in the first term, which is trusted so much the less.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.readings.table import Table
from inverse_fem.heat.regime import Refit, Shifts
from inverse_fem.inversion.input_errors import Likelihood


@dataclass(frozen=True)
class Projection:
    """What a rise of each error by one standard deviation would do.

    Most of that is to stretch and to raise the fields. Those two parts are followed by exact sensitivity problems,
    since an approximate Jacobian's own error on so large a part would pass for information.
    """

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

    def shifts(self, steps: Array) -> dict[str, Array]:
        """Returns, by key, how the levels would move if the errors took each row of steps and the fit followed."""
        found = {key: -np.tensordot(steps @ self.blend, own, 1) for key, own in self.refits.levels.items()}
        for (key, own), amounts in zip(self.levels.items(), self._stretches_and_rises, strict=True):
            found[key] += np.tensordot(steps @ amounts.T, [own - own.mean(), np.ones(own.shape)], 1)
        return found

    def followed(self, state: HeatState, step: Array) -> Array:
        """Returns the point to which a state's would move."""
        parameters, point = state.parameters, state.point.copy()
        for (key, own), amounts in zip(self.levels.items(), self._stretches_and_rises, strict=True):
            part, (stretch, rise) = parameters.all[key], amounts @ step
            point[part.local] *= 1 + stretch
            point += (rise - stretch * (own.mean() - part.offset)) * parameters.unit(key)
        return point - step @ self.blend @ self.refits.moves

    def left(self, rows: Array, of: str) -> Array:
        """Returns the change of the "sensors" or the "rates" that each row of steps would leave."""
        return -np.tensordot(rows @ self.blend, [getattr(own, of) for own in self.refits.left], 1)

    @property
    def _stretches_and_rises(self) -> Array:
        return self.blend[:, len(self.blend) :].T.reshape(2, len(self.levels), len(self.blend)).swapaxes(0, 1)


def projected(
    state: HeatState, errors: Table, columns: Sequence[Table], levels: Mapping[str, Array], refit: Refit
) -> Projection:
    """Returns the projection of the inputs' `columns`, about an optimum with these `levels` and this residual."""
    parts, inputs = state.parameters.all, state.misfit.inputs
    fields = {key: own for key, own in levels.items() if parts[key].control.grid.axes}
    ways = [(key, own - own.mean()) for key, own in fields.items()] + [(k, np.ones(v.shape)) for k, v in fields.items()]
    directions = [{key: parts[key].control.levels(own)} for key, own in ways]
    extended = [*columns, *(state.responses(directions, rates=True) if directions else ())]
    refits, shared = refit(state, extended), inputs.shared
    blend = _blend([refits.levels[key] for key in fields], shared)
    of_the_residual, of_the_prior = state.products([*refits.left, errors]), refits.prior_products
    differing = (np.eye(len(columns)) - shared @ shared.T) @ blend
    matrix = blend @ of_the_residual[:-1, :-1] @ blend.T + differing @ of_the_prior[:-1, :-1] @ differing.T
    load = blend @ of_the_residual[:-1, -1] + differing @ of_the_prior[:-1, -1] + matrix @ state.input_errors
    likelihood = Likelihood(matrix, load).blurred(shared * (blend @ of_the_prior[:-1, -1] @ shared))
    return Projection(state, extended, refits, fields, *state.comm.bcast((blend, likelihood)))


def _blend(shifts: Sequence[Array], shared: Array) -> Array:
    """Returns errors x columns, given each field's shifts for all the columns, and the blends that are `shared`."""
    count, fields = len(shared), len(shifts)
    blend = np.eye(count, count + 2 * fields)
    for field, own in enumerate(shifts):
        means = own.reshape(len(own), -1).mean(axis=1)
        variations = own.reshape(len(own), -1) - means[:, None]
        of_errors, stretch = shared.T @ variations[:count], variations[count + field]
        # The shift's own square in the divisor keeps a field that hardly varies from being stretched without bound.
        stretches = shared @ (of_errors @ stretch / (stretch @ stretch + np.sum(of_errors**2, axis=1) + 1e-300))
        blend[:, count + field] = -stretches
        blend[:, count + fields + field] = stretches * means[count + field] - means[:count]
    return blend
