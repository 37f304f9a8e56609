"""Joins short runs of the sensitivity problem into its solution for every knot.

In a short run of steps only a few knots act. The rest have left their trace in its first state, so the run is marched
for those few and for a unit change of each component of that state.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.physics.trajectory import Stretch

_DIED_AWAY = 1e-60
"""A smaller change would soon be a denormal number, which is a hundred times slower."""


class Run(NamedTuple):
    """`shapes` is the stretch's moments x the state x (a unit change of the first state, then the `acting` columns)."""

    stretch: Stretch
    shapes: Array
    acting: Array


class Mix(NamedTuple):
    """Turns a run's shapes into the Jacobian's columns. `carried` is its first state, for the columns so far."""

    carried: Array
    acting: Array

    @property
    def width(self) -> int:
        """The number of leading columns that have acted by the end of the run."""
        return self.carried.shape[1]

    def __call__(self, values: Array) -> Array:
        """Takes rows over the shapes, and returns them as rows over those columns."""
        result = values[:, : len(self.carried)] @ self.carried
        result[:, self.acting] += values[:, len(self.carried) :]
        return result


def joined_runs(runs: Iterable[Run], size: int) -> Iterator[tuple[Run, Mix]]:
    carried = np.zeros((size, 0))
    for run in runs:
        new = max(run.acting.max(initial=0) + 1 - carried.shape[1], 0)
        yield run, (mix := Mix(np.pad(carried, ((0, 0), (0, new))), run.acting))
        carried = mix(run.shapes[-1])
        carried[np.abs(carried) < _DIED_AWAY] = 0
