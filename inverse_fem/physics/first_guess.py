"""Guesses a linear system's solution by projecting its right-hand side on the last few that were solved."""

import numpy as np
from scipy.linalg import lapack

from inverse_fem.arrays import Array
from inverse_fem.runtime.parallel import Comm, total

_RIDGE = 1e-12
_SPANNED = 1e-9
"""A load counts as a combination of earlier ones if that leaves less than this part of its squared norm."""


class Precedents:
    """Recent loads and their solutions. The least-squares combination of the loads gives that of the solutions."""

    def __init__(self, comm: Comm, size: int, most: int) -> None:
        self._comm, self._count, self._next = comm, 0, 0
        self._loads, self._solutions = np.empty((2, most + 1, size))
        self._products = np.zeros((most + 1, most + 1))

    def guess(self, load: Array) -> Array:
        """Returns a first guess for a load. Its solution must then be passed to `learn`."""
        row, count = self._next, max(self._count, self._next + 1)
        self._loads[row], self._solutions[row], self._count = load, 0.0, count
        products = total(self._comm, self._loads[:count] @ load)
        if not np.isfinite(products[row]):  # the solve will fail, and must not spoil those after it
            self._loads[row], products = 0.0, np.zeros(count)
        self._products[row, :count] = self._products[:count, row] = products
        sizes = np.sqrt(self._products.diagonal()[:count]) + 1e-150
        sizes[row] = np.inf
        gram = self._products[:count, :count] / sizes / sizes[:, None] + _RIDGE * np.eye(count)
        parts = lapack.dgesv(gram, products / sizes)[2]
        self._row, self._next = row, (row + 1) % len(self._loads) if count == len(self._loads) else count
        if parts @ (products / sizes) > (1 - _SPANNED) * products[row]:
            self._next = int(np.argmax(np.abs(parts)))  # the new solution is the better one, if the matrix has changed
        return parts / sizes @ self._solutions[:count]

    def learn(self, solution: Array) -> None:
        """Stores the solution for the load that was last passed to `guess`."""
        self._solutions[self._row] = solution
