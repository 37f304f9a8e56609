"""What each classical method gives."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.errors import InputError
from inverse_fem.grid import Grid


@dataclass(frozen=True)
class Answer:
    """Values on the method's own grid. `errors` are draws of their uncertainty, along a first axis."""

    grid: Grid
    value: Array
    errors: Array
    summary: dict[str, Any] = field(default_factory=dict)
    derived: dict[str, Array] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    pooled_std: Array | None = None

    @property
    def std(self) -> Array:
        return np.sqrt(np.mean(self.errors**2, axis=0)) if self.pooled_std is None else self.pooled_std


def outside(method: str, need: str) -> InputError:
    return InputError(
        f'inversion.method: "{method}" needs {need}. Change the case, or remove this key for the default method.'
    )
