"""Picks the sensors that leave the least mean square error (A-optimal design), greedily and then by exchange."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import solve

from inverse_fem.arrays import Array

_LEAST_SINGULAR_VALUE = 1e-2
"""A weaker combination of a sensor's readings is dropped. It would lower a variance by under 1e-4 of itself."""
_EXCHANGE_PASSES = 2
"""Each chosen sensor is offered for exchange so many times. A second pass answers the changes of the first."""


def choose_sensors(rows: Mapping[int, Array], targets: Array, count: int) -> list[int]:
    """Returns the numbers of the `count` candidates that leave the least summed variance of `targets` x the modes.

    `rows` holds each candidate's Jacobian, over its noise, with respect to the whitened modes. The entry -1 holds the
    readings that are taken in any case.
    """
    blocks = {}
    for number, block in rows.items():
        _, values, vectors = np.linalg.svd(block, full_matrices=False)
        blocks[number] = (values[:, None] * vectors)[values > _LEAST_SINGULAR_VALUE]
    stacked = np.vstack(list(blocks.values()))
    ends = np.cumsum([len(block) for block in blocks.values()])
    places = {
        number: np.arange(end - len(block), end) for (number, block), end in zip(blocks.items(), ends, strict=True)
    }
    among, with_targets = stacked @ stacked.T + np.eye(len(stacked)), stacked @ targets.T

    def best_beside(chosen: list[int]) -> int:
        """Returns the candidate that lowers the targets' variance most, given the readings of those chosen."""
        known = np.concatenate([places[number] for number in (-1, *chosen)])
        weights = solve(among[np.ix_(known, known)], among[known], assume_a="sym") if len(known) else among[known]
        unexplained = with_targets - weights.T @ with_targets[known]

        def gain(number: int) -> float:
            own = places[number]
            novelty = among[np.ix_(own, own)] - weights[:, own].T @ among[np.ix_(known, own)]
            return float(np.sum(unexplained[own] * np.linalg.solve(novelty, unexplained[own])))

        return max((number for number in rows if number not in (-1, *chosen)), key=gain)

    chosen: list[int] = []
    for _ in range(count):
        chosen.append(best_beside(chosen))
    for _ in range(_EXCHANGE_PASSES * count):
        chosen = [*chosen[1:], best_beside(chosen[1:])]
    return sorted(chosen)
