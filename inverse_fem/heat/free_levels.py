"""An unknown that several fits share, as the windows of a long log or the runs of a campaign do.

Each of them holds it. Its levels are then fitted by turns, as are the errors of inputs, but under a prior that leaves
them all but free.
"""

from collections.abc import Iterator

import numpy as np

from inverse_fem.controls import Control, Levels
from inverse_fem.inversion.priors.base import Prior
from inverse_fem.inversion.uncertainty import REST
from inverse_fem.physics.values.errors import Perturbation


class FreeLevel(Perturbation):
    """An unknown's level at one `knot` of its `control`, as its distance from a `guess`, in units of `std`."""

    def __init__(self, control: Control, knot: int, guess: float) -> None:
        key = f"{control.key} at knot {knot + 1}" if control.grid.axes else control.key
        super().__init__(key, Prior().std, source=REST)
        self.control, self.knot, self.guess = control, knot, guess

    def level(self, error: float) -> float:
        """Returns the unknown's own level."""
        return self.guess + self.std * error

    def direction(self) -> Levels:
        return {self.control.key: self.control.levels(self.std * (np.arange(self.control.grid.size) == self.knot))}

    def within_reach(self, level: float, wanted: float) -> float:
        """Cuts a step to where the unknown's link is nearly linear."""
        link = self.control.link
        stride = float(link.stride(np.array(self.level(level)), np.array(self.level(wanted)))) if link.bounded else 0.0
        return level + (wanted - level) / max(stride, 1.0)


def free_levels(control: Control, guess: float = 0.0) -> Iterator[FreeLevel]:
    return (FreeLevel(control, knot, guess) for knot in range(control.grid.size))
