"""Remembers what the exact Hessian did to earlier vectors, and corrects the approximate one by that.

This is L-BFGS used as a preconditioner (Morales and Nocedal 2000). Its pairs come from the steps of the fit, with the
change of the gradient over each, and from the iterations that solved for those steps.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.misfit import HeatState

_MOST_PAIRS = 60
"""The most pairs that are kept, on a small map. Chosen by trial."""
_FEWEST_PAIRS = 8
"""The pairs that are kept however large the map is. Chosen by trial."""
_MOST_STORED_VALUES = 10_000_000
"""Between those counts, pairs x modes is held to this, which takes 160 MB on all ranks together."""


class Secants:
    """Holds pairs (v, H v) of the misfit alone, at a noise of 1, so that they outlast any change of the prior."""

    def __init__(self, size: int) -> None:
        self._pairs = deque[tuple[Array, Array]](
            maxlen=int(np.clip(_MOST_STORED_VALUES // size, _FEWEST_PAIRS, _MOST_PAIRS))
        )
        self._last: tuple[Array, Array, object] | None = None

    def visit(self, state: HeatState) -> None:
        """Learns from the step that has led to a state."""
        gradient = state.gradient * state.noise**2
        if self._last and self._last[2] is state.readings:
            self.learn(state.point - self._last[0], gradient - self._last[1])
        self._last = state.point, gradient, state.readings

    def learn(self, vector: Array, image: Array) -> None:
        """Records a vector v with its `image` H v."""
        self._pairs.append((vector, image))

    def corrected(
        self, solve: Callable[[Array], Array], dot: Callable[[Array, Array], float], deviations: Array, noise: float
    ) -> Callable[[Array], Array]:
        """Returns `solve` after a BFGS update by each pair so far (Nocedal's two loops), in whitened variables."""
        pairs = list(self._pairs)

        def whitened(vector: Array, image: Array) -> tuple[Array, Array]:
            step = vector / deviations
            return step, step + deviations * image / noise**2

        def apply(load: Array) -> Array:
            load, weights = load.copy(), []
            for pair in reversed(pairs):
                step, change = whitened(*pair)
                if (curvature := dot(step, change)) > 0:
                    weights.append((pair, curvature, dot(step, load) / curvature))
                    load -= weights[-1][2] * change
            result = solve(load)
            for pair, curvature, weight in reversed(weights):
                step, change = whitened(*pair)
                result += (weight - dot(change, result) / curvature) * step
            return result

        return apply
