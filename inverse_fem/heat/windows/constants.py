"""Fits the constants that all the windows share: unknown ones, and the errors of inputs that have a `std`.

The windows are fitted with the constants held. A change of a constant then leaves in the residual only what the
windows' own unknowns cannot take up, and Gauss-Newton works on that part (Golub and Pereyra's variable projection).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.readings.table import Table
from inverse_fem.heat.regime import Shifts, Variances
from inverse_fem.heat.windows.bands import shifts_along
from inverse_fem.heat.windows.chain import Chain

_LINEAR_WITHIN = 0.01
"""A step is linear if it changes the readings by less than this part of their span.

It then errs by about its square, which is no more than a good sensor's noise.
"""
_NOISE_UNMOVED = 0.02
"""A step that gains less than this part of the χ² would change the windows' noise, and so their priors, by under 1 %.
"""


@dataclass(frozen=True)
class Projection:
    """The linear problem of the constants about a chain. Vectors run over the `keys`, and are of their levels."""

    chain: Chain
    keys: Sequence[str]
    refits: Shifts
    """What the windows would make of readings changed as by a unit rise of each constant."""
    gain: Array
    """The matrix that turns the products of `refits.left` with a residual into the step that lessens it."""
    root: Array
    """The root of the constants' covariance, whose rows are independent errors."""
    step: Array
    is_last: bool
    """Whether the step is so short that the windows can follow it linearly."""

    def moves(self, steps: Array) -> dict[str, Array]:
        """Returns, by key, how each row of steps would move all the levels once the windows were fitted again."""
        fields = {key: -np.tensordot(steps, own, 1) for key, own in self.refits.levels.items()}
        return fields | dict(zip(self.keys, steps.T, strict=True))

    def shifts(self, state: HeatState, changes: Sequence[Table]) -> Shifts:
        """Returns what a refit of the windows and the constants together would do with each change of the readings."""
        held, count = shifts_along(self.chain, state, changes), len(self.keys)
        steps = state.products([*self.refits.left, *held.left])[count:, :count] @ self.gain.T

        def followed(own: Variances, by_constants: Variances) -> Variances:
            fitted = own.fitted + np.sum(np.tensordot(self.root, by_constants.errors, 1) ** 2, axis=0)
            return Variances(fitted, own.errors - np.tensordot(steps, by_constants.errors, 1))

        sensors, rates = followed(held.sensors, self.refits.sensors), followed(held.rates, self.refits.rates)
        levels = {key: moved + held.levels.get(key, 0.0) for key, moved in self.moves(steps).items()}
        left = [Table(own, None, heat) for own, heat in zip(sensors.errors, rates.errors, strict=True)]
        return Shifts(levels, sensors, rates, left, held.prior_products)


def projected(
    chain: Chain, state: HeatState, priors: Mapping[str, tuple[float, float]], inflation: float
) -> Projection:
    """Returns the linear problem of the constants about a chain.

    `priors` are each constant's mean and standard deviation, and `inflation` is that of a long mean's variance.
    """
    keys, count = list(priors), len(priors)
    changes = state.responses([{key: np.ones((1, 1))} for key in keys], rates=True)
    refits = shifts_along(chain, state, changes)
    products = state.products([*refits.left, *changes, state.errors])
    information, score = products[:count, :count], products[:count, -1]
    # The windows' priors pull a constant towards where the fields are small, though the readings say nothing of it.
    # That pull is counted as an error of the score, so a constant that only scales the fields stays as it was stated.
    pull = score + products[count:-1, -1]
    trust = information @ np.linalg.pinv(inflation * information + np.diag(pull**2), hermitian=True)
    means, stds = np.transpose(list(priors.values()))
    covariance = np.linalg.inv(trust @ information + np.diag(stds**-2.0))
    step = covariance @ (trust @ score - ([chain.parts.constants[key] for key in keys] - means) / stds**2)
    change = np.tensordot(step, [own.sensors for own in changes], 1)
    is_last = np.abs(change).max() < _LINEAR_WITHIN * state.readings.span
    is_last &= step @ information @ step < _NOISE_UNMOVED * state.misfit.count
    decided = covariance @ trust, np.linalg.cholesky(covariance).T, step, bool(is_last)
    return Projection(chain, keys, refits, *state.comm.bcast(decided))


def stepped(projection: Projection, state: HeatState) -> dict[str, float]:
    """Returns the constants' levels after the step, which is cut to where their links are nearly linear."""
    old = [projection.chain.parts.constants[key] for key in projection.keys]
    links = [state.parameters.all[key].control.link for key in projection.keys]
    moves = zip(links, np.array(old), projection.step, strict=True)
    stride = max((float(link.stride(level, level + step)) for link, level, step in moves if link.bounded), default=0.0)
    return dict(zip(projection.keys, (old + projection.step / max(stride, 1.0)).tolist(), strict=True))


def followed_linearly(projection: Projection, state: HeatState) -> HeatState:
    """Takes the last step, in the constants and in the chain's levels, and returns the whole run's state there."""
    parts, moves = projection.chain.parts, projection.moves(projection.step[None])
    for key, levels in parts.levels.items():
        levels += moves[key].reshape(levels.shape)
    parts.hold({key: level + float(moves[key][0]) for key, level in parts.constants.items()})
    return parts.joined().with_noise(state.noise)
