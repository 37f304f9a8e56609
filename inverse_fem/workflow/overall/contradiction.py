"""Tolerances that the readings contradict shrink, and those whose error they show grow.

If each source is off by a times its std, the estimate moves by x a and the residual by r a. Given the fit's own
residual e and whitened amplitudes u, the standard normal prior of a becomes a Gaussian with

    precision  I + rᵀ W r + xᵀ x        mean  precision⁻¹ (rᵀ W e + xᵀ u)

The estimate is not corrected for that mean, so its error has the second moment: the covariance plus the mean's square.
"""

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.regime import Shifts

_MOST_READINGS = 25
"""More readings count as so many. No model is exact to better than a fifth of the noise, which is 1 / √ this."""


def mixing(state: HeatState, shifts: Shifts, count: int) -> Array:
    """Returns the root of that second moment for the first so many changes: the symmetric one, which mixes least."""
    products = state.products([*shifts.left[:count], state.errors])
    products += shifts.prior_products[np.ix_(*[[*range(count), -1]] * 2)]
    products /= max(state.misfit.count / _MOST_READINGS, 1.0)
    covariance = np.linalg.inv(np.eye(count) + products[:-1, :-1])
    mean = covariance @ products[:-1, -1]
    values, vectors = np.linalg.eigh(covariance + np.outer(mean, mean))
    return state.comm.bcast(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)
