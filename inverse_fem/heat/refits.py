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
from inverse_fem.heat.regime import Shifts, Variances, interpolated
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
    spread: Spread,
    posterior: Posterior,
    state: HeatState,
    changes: Sequence[Table],
    degrees_of_freedom: float = 0,
    doubted: bool = False,
) -> Shifts:
    """Finds the shifts with no Jacobian. With pixels, a sensor's own variance is small beside its noise, and is 0."""
    parameters, times, deviations = state.parameters, state.readings.times, posterior.deviations
    moves, left = refits(state, posterior, deviations, changes, degrees_of_freedom, doubted)
    whitened, vectors = np.vstack([moves, state.point / deviations]), deviations * moves
    sensors, rates = np.array([own.sensors for own in left]), np.array([own.rates for own in left])
    fitted, some = np.zeros((2, rates.shape[2])), [len(times) // 8, len(times) - 1]
    for row, column in np.ndindex(fitted.shape) if state.model.transient else ():
        weights = np.zeros(rates.shape[1:])
        weights[some[row], column] = 1
        fitted[row, column] = spread.variance(state.loads(Table(0 * state.predicted, None, weights)), quick=True)
    parts = parameters.all.items()
    return Shifts(
        {key: np.reshape([part.everywhere(v) for v in vectors], (-1, *part.control.grid.shape)) for key, part in parts},
        Variances(0 * state.predicted, sensors),
        Variances(interpolated(times, times[some], fitted), rates),
        left,
        total(state.comm, whitened @ whitened.T),
    )
