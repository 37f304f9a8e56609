"""Keeps as much of a fit's covariance as draws need, within a size that a result can hold."""

from collections.abc import Collection

import numpy as np

from inverse_fem.heat.unknowns import Sought
from inverse_fem.inversion.regime import Roots, Spread
from inverse_fem.inversion.uncertainty import USUAL_ROWS

_FEWEST_ROWS = 32
"""So many random rows give the band of a quantity to within 1 / √(2 x 32), or an eighth."""
_MOST_VALUES = 2_000_000
"""The most rows x knots, which then take 8 MB. A map that would need more for the fewest rows gets none."""


def roots_to_keep(sought: Collection[Sought], spread: Spread) -> Roots:
    """Returns the roots of the unknowns' covariance, in single precision; none for a large map."""
    affordable = _MOST_VALUES // max(sum(unknown.control.grid.size for unknown in sought), 1)
    if affordable < _FEWEST_ROWS and any(unknown.map for unknown in sought):
        return {}
    roots = spread.roots(min(max(affordable, _FEWEST_ROWS), USUAL_ROWS))
    return {key: rows.astype(np.float32) for key, rows in roots.items()}
