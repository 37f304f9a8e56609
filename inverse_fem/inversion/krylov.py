"""Preconditioned conjugate gradients for a symmetric positive definite system, on any distributed arrays."""

from collections.abc import Callable

import numpy as np

from inverse_fem.arrays import Array


def conjugate_gradients(
    apply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    dot: Callable[[Array, Array], float],
    load: Array,
    tolerance: float,
    limit: int,
    whole: float = 0.0,
) -> Array:
    """Solves apply(x) = load, to a relative `tolerance` in the energy norm, in at most `limit` iterations.

    This is the flexible form (Notay 2000), so the preconditioner may itself be an iteration. The error is estimated
    from the latest steps (Hestenes and Stiefel 1952), since a poor preconditioner's own estimate can be far too low.
    If what matters is how much the solution's energy leaves of a `whole`, the tolerance is relative to that.
    """
    solution, residual = np.zeros(load.shape), load.copy()
    search = precondition(residual)
    gains, energy = [], dot(residual, search)
    for _ in range(limit if energy > 0 else 0):
        image = apply(search)
        curvature = dot(search, image)
        solution += energy / curvature * search
        residual -= energy / curvature * image
        better = precondition(residual)
        # Each step's gain is a part of the solution's energy, so the last few estimate the error still left.
        gains.append(energy**2 / curvature)
        energy = dot(residual, better)
        error = sum(gains[len(gains) // 2 + 1 :]) + min(energy, gains[-1])
        if energy <= 0 or error < tolerance**2 * abs(whole - sum(gains)):
            break
        search = better - dot(better, image) / curvature * search
    return solution
