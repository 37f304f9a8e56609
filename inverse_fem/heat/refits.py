"""What a linearised fit would do if its readings were changed in each of several ways, found with no Jacobian.

For a change c the whitened amplitudes move by the x that minimises |J S x - c|² + |x|², in the readings' norm. All the
changes share one growing set of directions, whose responses are kept, so the best x among them costs no solve. Each
round adds a direction, by an adjoint and a sensitivity problem, for each blend of the changes that is still in doubt.
Changes that are alike, as those of a density and a specific heat, therefore cost no more than one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.readings.table import Table, combined
from inverse_fem.heat.regime import Shifts, interpolated
from inverse_fem.inversion.regime import Posterior, Spread
from inverse_fem.runtime.parallel import total

_TOLERANCE = 0.03
"""The relative error of the moves, which a band adds as squares, beyond the part that scales or raises an unknown."""
_NEGLIGIBLE = 0.1
"""An error of so many posterior standard deviations in each degree of freedom is negligible, as it is in a fit."""
_LEFT_BY_A_ROUND = 0.3
"""The error that a round leaves, as a part of its own step, where the preconditioner has foretold the fit's steps."""
_MOST_ROUNDS = 12
"""The directions are extended at most so many times. One or two are usual."""
_DEPENDENT = 1e-12
"""An eigenvalue of the directions' correlations that is smaller than this is round-off."""


class Refits(NamedTuple):
    moves: Array
    """Changes x this rank's whitened amplitudes."""
    left: list[Table]
    """The residual, model minus measurement, that each change would leave."""


def refits(
    state: HeatState,
    posterior: Posterior,
    deviations: Array,
    changes: Sequence[Table],
    degrees_of_freedom: float,
    doubted: bool = False,
) -> Refits:
    """Uses the state's own exact Hessian. The posterior only preconditions.

    If that is `doubted`, a round may leave as much as it gained, and its errors gather in a few modes.
    """
    degrees_of_freedom, left_by_a_round = (0.0, 1.0) if doubted else (degrees_of_freedom, _LEFT_BY_A_ROUND)
    parameters, comm, count = state.parameters, state.comm, len(changes)
    directions, responses = np.empty((0, parameters.size)), list[Table]()

    def extended(vectors: Sequence[Array]) -> tuple[Array, Array]:
        """Returns the best amounts, as changes x directions, and the products of what they leave of the changes."""
        nonlocal directions
        directions = np.vstack([directions, *vectors])
        responses.extend(state.responses([parameters.direction(deviations * own) for own in vectors], rates=True))
        products = state.products([*changes, *responses])
        gram, loads = products[count:, count:] + total(comm, directions @ directions.T), products[:count, count:]
        sizes = np.sqrt(gram.diagonal()) + 1e-150
        amounts = (loads / sizes) @ np.linalg.pinv(gram / sizes / sizes[:, None], _DEPENDENT, hermitian=True) / sizes
        return comm.bcast((amounts, products[:count, :count] - amounts @ loads.T))

    def left(blend: Array) -> Table:
        return combined([*responses, *changes], np.r_[blend @ amounts, -blend])

    amounts, remainder = extended(_scalings(state, deviations))
    doubt = at_first = remainder  # no move can gain more than all that is left
    for _ in range(_MOST_ROUNDS):
        allowed = 1 + _NEGLIGIBLE**2 * degrees_of_freedom + _TOLERANCE**2 * np.trace(at_first - remainder)
        values, vectors = comm.bcast(np.linalg.eigh(doubt))
        searches = []
        for blend in vectors.T[values > allowed]:
            slope = deviations * state.gradient_for(left(blend)) + blend @ amounts @ directions
            if parameters.dot(slope, search := posterior.covariance(slope)) > allowed:
                searches.append(search)
        if not searches:
            break
        before, (amounts, remainder) = remainder, extended(searches)
        doubt = left_by_a_round**2 * (before - remainder)
    return Refits(amounts @ directions, list(map(left, np.eye(count))))


def _scalings(state: HeatState, deviations: Array) -> list[Array]:
    """Returns the directions that raise each unknown, and that scale each field about its mean.

    That is most of what a tolerance does. The preconditioner's error on so large a part would show as rings.
    """
    parts, places = state.parameters.all.values(), state.parameters.places
    fields = ((places > part.whole.start) & (places < part.whole.stop) for part in parts if part.control.grid.axes)
    return [state.parameters.unit(part.key) for part in parts] + [state.point / deviations * own for own in fields]


def shifts_by_adjoints(
    posterior: Posterior,
    state: HeatState,
    changes: Sequence[Table],
    degrees_of_freedom: float = 0,
    doubted: bool = False,
) -> Shifts:
    """Finds the shifts with no Jacobian."""
    deviations, parts = posterior.deviations, state.parameters.all.items()
    moves, left = refits(state, posterior, deviations, changes, degrees_of_freedom, doubted)
    whitened, vectors = np.vstack([moves, state.point / deviations]), deviations * moves
    levels = {
        key: np.reshape([own.everywhere(v) for v in vectors], (-1, *own.control.grid.shape)) for key, own in parts
    }
    return Shifts(levels, vectors, left, total(state.comm, whitened @ whitened.T))


def variances_by_adjoints(spread: Spread, state: HeatState) -> tuple[Array, Array]:
    """Returns the variances of the sensors and of the heat rates. Beside pixels, a sensor's is taken as 0."""
    times, surfaces = state.readings.times, len(state.misfit.surfaces)
    fitted, some = np.zeros((2, surfaces)), [len(times) // 8, len(times) - 1]
    for row, column in np.ndindex(fitted.shape) if state.model.transient else ():
        weights = np.zeros((len(times), surfaces))
        weights[some[row], column] = 1
        fitted[row, column] = spread.variance(state.loads(Table(0 * state.predicted, None, weights)), quick=True)
    return 0 * state.predicted, interpolated(times, times[some], fitted)
