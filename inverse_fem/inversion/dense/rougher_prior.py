"""A rougher prior than the one chosen, which widens the local band as far as the data cannot rule it out.

A few sensors cannot tell a smooth bump from a step. The smooth prior's band alone would then miss the step.
"""

import math

from inverse_fem.inversion.dense.algebra import DenseQuadratic
from inverse_fem.inversion.evidence.tuner import Tuner
from inverse_fem.inversion.optimisers.objective import whitened_gradient
from inverse_fem.inversion.parameters import Settings
from inverse_fem.inversion.priors.smooth import Smooth
from inverse_fem.inversion.uncertainty import Alternative

_ODDS_AGAINST = 2.0
"""Before the data: h is more often smooth than not."""
_NEGLIGIBLE_ODDS = 0.01
_SETTLED_BY = 100
"""Degrees of freedom. Readings that determine so many values leave no doubt about the smoothness."""


def rougher_alternatives(quadratic: DenseQuadratic, settings: Settings) -> dict[str, Alternative]:
    """Returns, by key, the fit under the roughest form of the smooth priors that were left wholly to the evidence."""
    state, parameters, tuner = quadratic.state, quadratic.parameters, Tuner(quadratic)
    rough = {
        key: part.prior.roughened(settings[key])
        for key, part in parameters.all.items()
        if isinstance(part.prior, Smooth) and part.prior.left_to_the_evidence
    }
    if not rough:
        return {}
    noise, own = state.noise, tuner.evidence(settings, state.noise)
    if parameters.comm.bcast(own.degrees_of_freedom) > _SETTLED_BY:
        return {}
    other = tuner.maximise_evidence(settings | rough, noise, (noise, noise), held=Smooth.SMOOTHNESS).settings
    other, odds = parameters.comm.bcast((other, own.cost - tuner.evidence(other, noise).cost))
    if (odds := math.exp(min(odds, 30)) / _ODDS_AGAINST) < _NEGLIGIBLE_ODDS:
        return {}
    posterior = quadratic.posterior(other, noise)
    shift = -parameters.deviations(other) * posterior.solve(whitened_gradient(state, other))
    parts = parameters.all.items()
    return {key: Alternative(odds, posterior.variance(part) + part.everywhere(shift) ** 2) for key, part in parts}
