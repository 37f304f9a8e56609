"""What is assumed of an unknown's shape. Each prior is a set of modes with independent Gaussian amplitudes.

A prior's settings are a vector whose first entry is the logarithm of its overall strength.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.values import Regularisation
from inverse_fem.grid import Grid

FREE = 30.0
"""The standard deviation of a mode that is left to the data alone."""


class Prior:
    """One constant, on a grid of any `shape`. `std` is that of the mean, here and in every other prior.

    `bases` are knots x modes for each axis; `numbers` are the modes' wavenumbers.
    """

    rule: str | None = None
    """The classical rule that sets its strength, if that is not left to the evidence."""
    firmness = 1.0
    """The factor by which its weight exceeds the one that the evidence chooses."""

    def __init__(self, std: float = FREE, shape: tuple[int, ...] = ()) -> None:
        self.std = std
        self.bases: list[Array] = [np.ones((count, 1)) for count in shape or (1,)]
        self.numbers: list[Array] = [np.zeros(1) for _ in self.bases]
        self.starts: list[Array] = [np.zeros(0)]
        self.bounds: list[tuple[float, float]] = []

    def log_variance(self, settings: Array, numbers: Sequence[Array]) -> Array:
        """For modes with these wavenumbers, one broadcastable array for each axis."""
        return np.full(np.broadcast_shapes(*(number.shape for number in numbers)), 2 * math.log(self.std))

    def surprise(self, settings: Array) -> float:
        """Minus the log of a weak prior on the settings themselves."""
        return 0.0

    def reweighted(self, amplitudes: Callable[[], Array], for_the_band: bool) -> "Prior":
        """Returns the Gaussian that stands for this prior at the present amplitudes: itself, if it is Gaussian."""
        return self

    def describe(self, settings: Array) -> dict[str, Any]:
        return {"prior": "none"}


class FieldPrior(Prior):
    name = ""

    def __init__(self, grid: Grid, options: Regularisation, logarithmic: bool) -> None:
        super().__init__()
        self.grid, self.options, self.logarithmic = grid, options, logarithmic
        self.rule = None if options.weight or options.choice == "evidence" else options.choice

    @property
    def left_to_the_evidence(self) -> bool:
        return self.options.choice == "evidence" and not self.options.weight

    def _strength_bounds(self, low: float, high: float) -> tuple[float, float]:
        weight = self.options.weight
        return (-math.log(weight) / 2,) * 2 if weight else (math.log(low), math.log(high))

    def _describe(self, settings: Array, **others: Any) -> dict[str, Any]:
        choice = "fixed" if self.options.weight else self.options.choice
        return {"prior": self.name, "choice": choice, "weight": math.exp(-2 * settings[0])} | others
