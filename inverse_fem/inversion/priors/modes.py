"""The shapes along one axis from which a prior's modes are made."""

import math

import numpy as np
from scipy.linalg import eigh

from inverse_fem.arrays import Array
from inverse_fem.grid import Axis

_MOST_PADDING_KNOTS = 40
"""An axis is extended by at most so many knots at each end, since each adds a mode and its cost."""


def waves(axis: Axis, padding: float) -> tuple[Array, Array]:
    """Returns cosines of unit mean square as knots x modes, and their wavenumbers; with sines too on a periodic axis.

    Cosines have no slope at their ends, so they span the axis extended at each end by the part `padding` of it.
    """
    index = np.arange(axis.count)
    if axis.periodic:
        turns = (index + 1) // 2
        basis = np.cos(2 * np.pi * np.outer(index, turns) / axis.count - np.pi / 2 * (index % 2 == 0) * (index > 0))
        return basis / np.sqrt(np.mean(basis**2, axis=0)), 2 * np.pi * turns / (axis.stop - axis.start)
    margin = min(math.ceil(padding * axis.count), _MOST_PADDING_KNOTS)
    halves = np.arange(axis.count + 2 * margin)
    intervals = len(halves) - 1
    table, basis = np.cos(np.pi * np.arange(2 * intervals) / intervals), np.empty((axis.count, len(halves)))
    for row, place in zip(basis, index + margin, strict=True):
        table.take(place * halves % (2 * intervals), out=row)
    basis *= np.where(halves % intervals, math.sqrt(2), 1)
    return basis, np.pi * halves / (intervals * axis.spacing)


def bending_modes(axis: Axis, order: int) -> tuple[Array, Array]:
    """Returns the eigenvectors of DᵀD, for the differences D of this order, and a wavenumber κ for each.

    The eigenvalue is (κ spacing)^(2 order).
    """
    differences = np.eye(axis.count)
    for _ in range(order):
        differences = np.diff(np.vstack([differences, differences[:1]]) if axis.periodic else differences, axis=0)
    values, vectors = eigh(differences.T @ differences)
    free = 1 if axis.periodic else order
    values[:free] = 0
    vectors[:, :free] = np.linalg.qr(np.vander(np.arange(axis.count), free, increasing=True))[0]
    vectors *= np.where(vectors[0] < 0, -1, 1) * math.sqrt(axis.count)
    return vectors, np.abs(values) ** (1 / (2 * order)) / axis.spacing
