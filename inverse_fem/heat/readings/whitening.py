"""The covariance of the sensors' errors: white noise, plus a few shapes with random amplitudes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from inverse_fem.arrays import Array


class Whitening:
    """Makes the errors independent, with variance 1. Series are instants x sensors, with any further axis.

    `weights` are 1 / noise, and 0 where no reading counts. `shapes` are instants x sensors x shapes, in K for one
    standard deviation. If weights x shapes = Q s Vᵀ, the whitening is (I - Q (1 - 1 / √(1 + s²)) Qᵀ) weights.
    """

    def __init__(self, weights: Array, shapes: Array | None = None) -> None:
        self._weights, self._basis, sizes = weights, np.empty((weights.size, 0)), np.empty(0)
        if shapes is not None:
            weighted = (weights[..., None] * shapes).reshape(weights.size, -1)
            self._basis, sizes, _ = np.linalg.svd(weighted, full_matrices=False)
        self._whitened_away, self._absorbed = 1 - 1 / np.sqrt(1 + sizes**2), sizes**2 / (1 + sizes**2)
        self.log_determinant = float(np.log1p(sizes**2).sum()) / 2
        """Half of what the shapes add to the logarithm of the covariance's determinant."""

    def __call__(self, series: Array) -> Array:
        return self._without(self._whitened_away, self._weighted(series))

    def precision(self, series: Array) -> Array:
        """Multiplies by the inverse of the covariance."""
        return self._weighted(self._without(self._absorbed, self._weighted(series)))

    def by_sensor(self, series: Array) -> Iterator[tuple[int, Array]]:
        """Yields the number and the whitened series of each sensor that counts, without a copy of the whole."""
        weights, basis = self._weights, self._basis.reshape(*self._weights.shape, self._basis.shape[1])
        amounts = self._whitened_away[:, None] * np.tensordot(weights[..., None] * basis, series, ((0, 1), (0, 1)))
        for sensor in np.flatnonzero(weights.any(axis=0)).tolist():
            own = weights[:, sensor, None] * series[:, sensor]
            yield sensor, own - basis[:, sensor] @ amounts if len(amounts) else own

    def products(self, rows: Any, columns: Any) -> Array:
        """Returns rows x precision x columns, for matrices over the flattened readings. Either may be sparse."""
        weights = self._weights.ravel()
        direct, basis = rows @ sparse.diags_array(weights**2) @ columns, weights[:, None] * self._basis
        direct = direct.toarray() if sparse.issparse(direct) else direct
        return direct - (rows @ basis * self._absorbed) @ (basis.T @ columns)

    def _weighted(self, series: Array) -> Array:
        return (series.T * self._weights.T).T

    def _without(self, shares: Array, series: Array) -> Array:
        if not shares.size:
            return series
        flat = series.reshape(len(self._basis), -1)
        return series - (self._basis * shares @ (self._basis.T @ flat)).reshape(series.shape)
