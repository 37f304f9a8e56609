"""Array types shared by every layer."""

from typing import Any

from numpy.typing import NDArray

type Array = NDArray[Any]
type Nodal = Array | float
"""One value per node, or one value for them all."""
