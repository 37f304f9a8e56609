"""Tikhonov's regularisation: the classical penalty on differences between knots."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.grid import Grid
from inverse_fem.inversion.priors.base import FieldPrior, PriorOptions
from inverse_fem.inversion.priors.modes import bending_modes, waves


class Tikhonov(FieldPrior):
    """The penalty weight x Σ (differences of the given order)², in space and in time.

    The settings are the logarithms of the strength, 1 / √weight, and of the weight in time over that in space.
    """

    name = "tikhonov"

    def __init__(self, grid: Grid, options: PriorOptions, logarithmic: bool, is_map: bool) -> None:
        super().__init__(grid, options, logarithmic)
        time_order = options.order if options.time_order is None else options.time_order
        self._orders = [time_order if axis is grid.history else options.order for axis in grid.axes]
        modes = [
            waves(axis, 0.0) if is_map and axis in grid.space else bending_modes(axis, order or 1)
            for axis, order in zip(grid.axes, self._orders, strict=True)
        ]
        self.bases, self.numbers = map(list, zip(*modes, strict=True))
        free_ratio = bool(grid.space and grid.history) and not options.weight
        self.bounds = [self._strength_bounds(1e-7, 1e3), (-12.0 * free_ratio, 12.0 * free_ratio)]
        self.start = np.clip([-2.0, 0.0], *np.transpose(self.bounds))

    def log_variance(self, settings: Array, numbers: Sequence[Array]) -> Array:
        penalty: Any = 0.0
        for axis, order, number in zip(self.grid.axes, self._orders, numbers, strict=True):
            ratio = math.exp(settings[1]) if axis is self.grid.history else 1.0
            penalty = penalty + ratio * (number * axis.spacing) ** (2 * order) * (number > 0)
        return -np.log(penalty * self.grid.size * math.exp(-2 * settings[0]) + self.std**-2)

    def hyperprior_cost(self, settings: Array) -> float:
        return -float(settings[0])

    def describe(self, settings: Array) -> dict[str, Any]:
        orders = {axis.name: order for axis, order in zip(self.grid.axes, self._orders, strict=True)}
        return self._describe(settings, orders=orders, time_weight=math.exp(settings[1] - 2 * settings[0]))
