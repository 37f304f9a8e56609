"""The result that every classical method returns, and the error for a case that a method cannot handle."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.errors import InputError
from inverse_fem.grid import Grid


@dataclass(frozen=True)
class Answer:
    """An estimate on the method's own grid. `errors` holds Monte Carlo samples of its error, along a first axis."""

    grid: Grid
    value: Array
    errors: Array
    summary: dict[str, Any] = field(default_factory=dict)
    derived: dict[str, Array] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    pooled_std: Array | None = None

    @property
    def std(self) -> Array:
        """The standard deviation at each knot: `pooled_std` if the method gave one, or else that of the samples."""
        return np.sqrt(np.mean(self.errors**2, axis=0)) if self.pooled_std is None else self.pooled_std


def outside(method: str, need: str) -> InputError:
    """Make the error that says which of a method's assumptions the case does not meet."""
    return InputError(
        f'inversion.method: "{method}" needs {need}. Change the case, or remove this key for the default method.'
    )
