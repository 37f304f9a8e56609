"""A rougher prior than the one chosen, which widens the local band as far as the data cannot rule it out.

A few sensors cannot tell a smooth bump from a step. The smooth prior's band alone would then miss the step.
"""

import math

import numpy as np

from inverse_fem.inversion.dense.algebra import DenseQuadratic
from inverse_fem.inversion.evidence.tuner import Tuner
from inverse_fem.inversion.optimisers.objective import whitened_gradient
from inverse_fem.inversion.parameters import Settings
from inverse_fem.inversion.priors.smooth import Smooth
from inverse_fem.inversion.uncertainty import NEGLIGIBLE_ODDS, Alternative

_ODDS_AGAINST_ROUGHNESS = 2.0
"""The odds, before the data, that a field is smooth and not rough. They are an assumption."""
_MOST_DEGREES_OF_FREEDOM = 100
"""Readings that determine more values than this have measured the smoothness, so a second search is not worth it."""


def rougher_alternatives(quadratic: DenseQuadratic, settings: Settings) -> list[Alternative]:
    """Returns the fit under the roughest form of the smooth priors that were left to the evidence, if plausible."""
    state, parameters, tuner = quadratic.state, quadratic.parameters, Tuner(quadratic)
    rough = {
        key: part.prior.roughened(settings[key])
        for key, part in parameters.all.items()
        if isinstance(part.prior, Smooth) and part.prior.left_to_the_evidence
    }
    noise, own = state.noise, tuner.evidence(settings, state.noise)
    if not rough or parameters.comm.bcast(own.degrees_of_freedom) > _MOST_DEGREES_OF_FREEDOM:
        return []
    other = tuner.maximise_evidence(settings | rough, noise, (noise, noise), held=Smooth.SMOOTHNESS).settings
    other, odds = parameters.comm.bcast((other, own.cost - tuner.evidence(other, noise).cost))
    if (odds := math.exp(min(odds, 30)) / _ODDS_AGAINST_ROUGHNESS) < NEGLIGIBLE_ODDS:
        return []
    posterior = quadratic.posterior(other, noise)
    shift = -parameters.deviations(other) * posterior.solve(whitened_gradient(state, other))
    squares = {key: posterior.variance(part) + part.everywhere(shift) ** 2 for key, part in parameters.all.items()}
    away = parameters.gathered(shift)
    return [Alternative(odds, squares, lambda normal: parameters.on_grids(np.vstack([posterior.sample(normal), away])))]
