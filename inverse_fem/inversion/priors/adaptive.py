"""The prior of a field that is calm in places and violent in others: a smooth background, plus events."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from inverse_fem.arrays import Array
from inverse_fem.inversion.priors.base import FieldPrior
from inverse_fem.inversion.priors.smooth import Smooth

_ROUND_OFF_VARIANCE = 1e-14
"""A variance below this part of the largest is round-off: it is some 50 times the machine's precision."""


def pivoted_root(matrix: Array, least: float = 0.0) -> Array:
    """Returns L with L Lᵀ = matrix, by Cholesky's method with pivoting, down to a variance of `least`."""
    top = matrix.diagonal().max()
    factor, order, rank, _ = lapack.dpstrf(matrix, tol=min(max(least, _ROUND_OFF_VARIANCE * top), top / 2), lower=1)
    return np.tril(factor[:, :rank])[np.argsort(order)]


class Adaptive(FieldPrior):
    """A prior with a given covariance between all the knots. Its modes are the free mean and that matrix's factor.

    The factor ends when no knot has more than the variance `least` left.
    """

    def __init__(self, smooth: Smooth, covariance: Array, description: dict[str, Any], least: float = 0.0) -> None:
        super().__init__(smooth.grid, smooth.options, smooth.logarithmic)
        self._description = description
        columns = pivoted_root(covariance, least)
        sizes = np.sqrt(np.mean(columns**2, axis=0))
        self.deviations = np.r_[smooth.std, sizes]
        self.bases, self.numbers = (
            [np.column_stack([np.ones(len(columns)), columns / sizes])],
            [np.arange(len(sizes) + 1)],
        )
        self.start, self.bounds = np.zeros(1), [(0.0, 0.0)]

    def log_variance(self, settings: Array, numbers: Any) -> Array:
        return 2 * (np.log(self.deviations[numbers[0]]) + settings[0] * (numbers[0] > 0))

    def describe(self, settings: Array) -> dict[str, Any]:
        return self._description
