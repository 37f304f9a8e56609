"""The prior of a field made of plateaus and steps."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.values import Regularisation
from inverse_fem.grid import Axis, Grid
from inverse_fem.inversion.priors.base import FieldPrior
from inverse_fem.inversion.priors.events import Family


class TotalVariation(FieldPrior):
    """Modes are steps. Reweighting their variances by their sizes makes the penalty 2 x weight x Σ |step|."""

    name = "total_variation"

    def __init__(self, grid: Grid, options: Regularisation, logarithmic: bool) -> None:
        super().__init__(grid, options, logarithmic)
        self.bases = [_steps(axis) for axis in grid.axes]
        self.numbers = [np.arange(basis.shape[1]) for basis in self.bases]
        self.sizes = np.full([len(number) for number in self.numbers], 1e-2)
        self.bounds = [self._strength_bounds(1e-4, 1e2)]
        self.starts = [np.clip([-2.0], *self.bounds[0])]
        self.firmness = math.sqrt(2 * math.log(grid.size)) if self.left_to_the_evidence else 1.0
        """The evidence's weight lets one standard deviation of noise make a step; n draws reach this many."""

    def reweighted(self, amplitudes: Callable[[], Array], for_the_band: bool) -> "TotalVariation":
        """The penalty pins the flat parts; the band allows a typical step anywhere, at the evidence's own weight."""
        sizes, other = np.abs(amplitudes()).reshape(self.sizes.shape), copy.copy(self)
        if (mean := sizes.ravel()[1:].mean()) > 0:
            other.sizes = self.firmness * (sizes + mean) if for_the_band else sizes + 0.01 * mean
        return other

    def log_variance(self, settings: Array, numbers: Sequence[Array]) -> Array:
        return np.where(sum(numbers) == 0, 2 * math.log(self.std), 2 * settings[0] + np.log(self.sizes[tuple(numbers)]))

    def surprise(self, settings: Array) -> float:
        return -float(settings[0])

    def describe(self, settings: Array) -> dict[str, Any]:
        return self._describe(settings)


def _steps(axis: Axis) -> Array:
    """A constant, then a step at each knot. Around a circle each comes with the even slope that closes it."""
    if not axis.periodic:
        return np.tri(axis.count)
    return np.column_stack([np.ones(axis.count), Family(axis, 1).responses(np.eye(axis.count))])
