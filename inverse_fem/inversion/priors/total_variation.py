"""The prior of a field made of plateaus and steps."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.grid import Axis, Grid
from inverse_fem.inversion.priors.base import FieldPrior, PriorOptions
from inverse_fem.inversion.priors.events import Family


class TotalVariation(FieldPrior):
    """The penalty 2 x weight x Σ |step|, by iteratively reweighted least squares.

    Each mode is a step, whose variance is kept in proportion to its present size.
    """

    name = "total_variation"

    def __init__(self, grid: Grid, options: PriorOptions, logarithmic: bool) -> None:
        super().__init__(grid, options, logarithmic)
        self.bases = [_steps(axis) for axis in grid.axes]
        self.numbers = [np.arange(basis.shape[1]) for basis in self.bases]
        self.sizes = np.full([len(number) for number in self.numbers], 1e-2)
        self.bounds = [self._strength_bounds(1e-4, 1e2)]
        self.start = np.clip([-2.0], *self.bounds[0])
        self.firmness = math.sqrt(2 * math.log(grid.size)) if self.left_to_the_evidence else 1.0
        """The evidence's weight lets one standard deviation of noise make a step.

        The largest of n draws is about √(2 ln n), Donoho and Johnstone's universal threshold.
        """

    def reweighted(self, amplitudes: Callable[[], Array], for_the_band: bool) -> "TotalVariation":
        """Returns the prior with each step's variance in proportion to its size.

        That pins the flat parts, so for the band a typical step is allowed anywhere, at the evidence's own weight.
        """
        sizes, other = np.abs(amplitudes()).reshape(self.sizes.shape), copy.copy(self)
        if (mean := sizes.ravel()[1:].mean()) > 0:
            other.sizes = self.firmness * (sizes + mean) if for_the_band else sizes + 0.01 * mean
        return other

    def log_variance(self, settings: Array, numbers: Sequence[Array]) -> Array:
        return np.where(sum(numbers) == 0, 2 * math.log(self.std), 2 * settings[0] + np.log(self.sizes[tuple(numbers)]))

    def hyperprior_cost(self, settings: Array) -> float:
        return -float(settings[0])

    def describe(self, settings: Array) -> dict[str, Any]:
        return self._describe(settings)


def _steps(axis: Axis) -> Array:
    """Returns the modes of one axis: a constant, then a step at each knot.

    On a periodic axis each step comes with the even slope that makes its ends meet.
    """
    if not axis.periodic:
        return np.tri(axis.count)
    return np.column_stack([np.ones(axis.count), Family(axis, 1).responses(np.eye(axis.count))])
