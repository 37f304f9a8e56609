"""The smooth prior as the background of events, and the shapes that an event takes across its own axis."""

import math

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.inversion.mode_transform import along_axes
from inverse_fem.inversion.priors.smooth import Smooth

_SHARE_OF_FITTED_SHAPE = 0.9
"""The share of an event's shape across its axis that is taken from the fitted field's own changes along that axis.

A flow mostly keeps its pattern while its level changes. The rest comes from the smooth prior, so no shape is barred.
"""
_VARIANCE_KEPT_ACROSS = 0.99
"""The part of an event's variance across its axis that its leading shapes must hold. It limits only the cost."""


class Background:
    """A smooth prior at its best settings, less its free mean, given the `level` of the field that it has fitted."""

    def __init__(self, prior: Smooth, settings: Array, level: Array) -> None:
        self.prior, shape = prior, prior.grid.shape
        variances = np.exp(prior.log_variance(settings, np.ix_(*prior.numbers)))
        variances.flat[0] = 0
        self._deviations = np.sqrt(variances)
        self.covariance = _covariance(prior.bases, variances)
        """The covariance between all the knots."""
        self.across: list[Array] = []
        """For each axis, the root of an event's covariance over the rest of the grid."""
        self.along: list[Array] = []
        """For each axis, if there are several, the symmetric root of the background's covariance along it."""
        for axis, count in enumerate(shape):
            paired = np.moveaxis(self.covariance.reshape(shape + shape), (axis, axis + len(shape)), (0, 1))
            paired = paired.reshape(count, count, level.size // count, -1)
            changes = np.diff(np.moveaxis(level, axis, 0).reshape(count, -1), axis=0)
            self.across.append(_leading_shapes(changes.T @ changes, np.trace(paired)))
            if len(shape) > 1:
                values, vectors = np.linalg.eigh(count * _normalised(np.trace(paired, axis1=2, axis2=3)))
                self.along.append(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)

    def on_modes(self, rows: Array) -> Array:
        """Returns rows over the knots as rows over the modes, each of one standard deviation."""
        on_grid = rows.reshape(len(rows), *self.prior.grid.shape)
        return (along_axes([basis.T for basis in self.prior.bases], on_grid, 1) * self._deviations).reshape(
            len(rows), -1
        )

    def on_knots(self, rows: Array) -> Array:
        """Applies the transpose of `on_modes`, which turns standard normal rows into draws of the background."""
        modes = rows.reshape(len(rows), *self._deviations.shape) * self._deviations
        return along_axes(self.prior.bases, modes, 1).reshape(len(rows), -1)


def _covariance(bases: list[Array], variances: Array) -> Array:
    """Returns the covariance on the knots of independent modes, each the product of one shape along each axis."""
    if len(bases) == 1:
        return bases[0] * variances @ bases[0].T
    shape, pairs = [len(basis) for basis in bases], [(own[:, None] * own).reshape(-1, own.shape[1]) for own in bases]
    order = [*range(0, 2 * len(shape), 2), *range(1, 2 * len(shape), 2)]
    return along_axes(pairs, variances).reshape(np.repeat(shape, 2)).transpose(order).reshape(math.prod(shape), -1)


def _leading_shapes(fitted: Array, smooth: Array) -> Array:
    """Returns the main columns of the root of a blend of two covariances. A uniform shape is added to the second."""
    expected = _normalised(smooth + smooth.diagonal().mean())
    values, vectors = np.linalg.eigh(expected + _SHARE_OF_FITTED_SHAPE * (_normalised(fitted) - expected))
    kept = np.cumsum(values) > (1 - _VARIANCE_KEPT_ACROSS) * values.sum()
    return vectors[:, kept] * np.sqrt(values[kept])


def _normalised(covariance: Array) -> Array:
    return covariance / (covariance.diagonal().mean() + 1e-300)
