"""Preconditioned conjugate gradients for a symmetric positive definite system, on any distributed arrays."""

from collections.abc import Callable, Sequence

import numpy as np

from inverse_fem.arrays import Array, Nodal
from inverse_fem.runtime.parallel import Comm, total

_MOST_ITERATIONS = 20
"""For each of several loads. A film's tolerances take one or two each."""
_MOST_STORED_VALUES = 20_000_000
"""Of the directions that are kept from one load to the next. With their images they take 320 MB on all ranks."""


def conjugate_gradients(
    apply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    dot: Callable[[Array, Array], float],
    load: Array,
    tolerance: float,
    limit: int,
) -> Array:
    """Solves apply(x) = load, to a relative `tolerance` in the energy norm, in at most `limit` iterations.

    This is the flexible form (Notay 2000), so the preconditioner may itself be an iteration. The error is estimated
    from the latest steps (Hestenes and Stiefel 1952), since a poor preconditioner's own estimate can be far too low.
    """
    solution, residual = np.zeros(load.shape), load.copy()
    search = precondition(residual)
    gained, gains, energy = 0.0, [], dot(residual, search)
    for _ in range(limit if energy > 0 else 0):
        image = apply(search)
        curvature = dot(search, image)
        solution += energy / curvature * search
        residual -= energy / curvature * image
        better = precondition(residual)
        # Each step's gain is a part of the solution's energy, so the last few estimate the error still left.
        gains.append(energy**2 / curvature)
        gained += gains[-1]
        energy = dot(residual, better)
        if energy <= 0 or sum(gains[len(gains) // 2 + 1 :]) + min(energy, gains[-1]) < tolerance**2 * gained:
            break
        search = better - dot(better, image) / curvature * search
    return solution


def solve_together(
    apply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    comm: Comm,
    loads: Sequence[Array],
    first: Sequence[Array],
    tolerance: float,
) -> list[Array]:
    """Solves apply(x) = load for several loads, in one space of conjugate directions that begins with the `first`.

    Loads that are alike then cost no more than one. A load is done when its error in the energy norm is less than
    `tolerance` of what the directions past the first have given it; or less than 1, which is one standard deviation.
    """
    directions, images = list[Array](), list[Array]()

    def along(vectors: Sequence[Array], other: Array) -> Array:
        return total(comm, np.array([vector @ other for vector in vectors]))

    def extend(direction: Array) -> None:
        for _ in range(2):  # once leaves round-off that grows
            direction = direction - _sum(along(images, direction), directions)
        image = apply(direction)
        if (curvature := total(comm, direction @ image)) > 0:
            directions.append(direction / np.sqrt(curvature))
            images.append(image / np.sqrt(curvature))

    for direction in first:
        extend(direction)
    solutions, given = [], len(directions)
    for load in loads:
        kept = max(_MOST_STORED_VALUES // comm.allreduce(len(load)), given)
        del directions[kept:], images[kept:]
        for _ in range(_MOST_ITERATIONS):
            amounts = along(directions, load)
            residual = load - _sum(amounts, images)
            search = precondition(residual)
            if total(comm, residual @ search) < max(tolerance**2 * np.sum(amounts[given:] ** 2), 1.0):
                break
            extend(search)
        solutions.append(np.zeros(len(load)) + _sum(along(directions, load), directions))
    return solutions


def _sum(amounts: Array, vectors: Sequence[Array]) -> Nodal:
    return sum((amount * vector for amount, vector in zip(amounts, vectors, strict=True)), 0.0)
