"""An unknown constant that all the windows share. It is fitted as an input is whose error is all but free."""

import numpy as np

from inverse_fem.controls import Control, Levels
from inverse_fem.inversion.priors.base import Prior
from inverse_fem.physics.values.controls import Field
from inverse_fem.physics.values.errors import Perturbation


class FreeConstant(Perturbation):
    """The distance of an unknown's level from its guess, in standard deviations of its prior."""

    def __init__(self, control: Control, guess: float) -> None:
        super().__init__(control.key, Prior().std)
        self._control, self.guess = control, guess

    def level(self, error: float) -> float:
        """Returns the unknown's own level."""
        return self.guess + self.std * error

    def free(self, level: float) -> Field:
        return Field.of(self._control, np.array(self.level(level)))

    held = free

    def direction(self) -> Levels:
        return {self.key: np.full((1, 1), self.std)}

    def within_reach(self, level: float, wanted: float) -> float:
        """Cuts a step to where the unknown's link is nearly linear."""
        link = self._control.link
        stride = float(link.stride(np.array(self.level(level)), np.array(self.level(wanted)))) if link.bounded else 0.0
        return level + (wanted - level) / max(stride, 1.0)
