"""Checks a user's model before it is inverted, since a wrong derivative would give a wrong band without a sign."""

import numpy as np

from inverse_fem.errors import InputError
from inverse_fem.inversion.model import ModelState

_TOLERANCE = 0.01
"""A derivative that is off by this part changes a band by as much, which nobody would notice."""
_STEPS = (1e-2, 1e-4, 1e-6)
"""A difference errs by the model's curvature at a long step, and by its round-off at a short one. One step must do."""


def require_true_derivatives(state: ModelState) -> None:
    """Compares J v with a central difference, and w · J v with Jᵀ w · v, for a random change of each variable."""
    parameters, random = state.parameters, np.random.default_rng(0)
    if not np.isfinite(state.predicted).all():
        raise InputError("the model's predict gave numbers that are not finite. Check it, and each variable's guess.")
    for key, part in parameters.all.items():
        vector = np.zeros(parameters.whole_size)
        vector[part.whole] = random.standard_normal(part.modes).ravel() / np.arange(1, np.prod(part.modes) + 1)
        vector = vector[parameters.places]
        change = state.response(parameters.direction(vector))
        allowed = _TOLERANCE * np.linalg.norm(change)
        differences = ((state.moved(s * vector).errors - state.moved(-s * vector).errors) / (2 * s) for s in _STEPS)
        if not any(np.linalg.norm(difference - change) <= allowed for difference in differences):
            raise InputError(
                f"{key}: sensitivity is not the derivative of predict. Check its sign, and its boundaries."
            )
        weights = change + np.std(change) * random.standard_normal(len(change))
        forwards, backwards = weights @ change, parameters.dot(parameters.collect(state.pull(weights)), vector)
        if not abs(forwards - backwards) <= allowed * np.linalg.norm(weights):
            raise InputError(
                f"{key}: adjoint is not the transpose of sensitivity: w · J v is {forwards:.4g}, and Jᵀ w · v is "
                f"{backwards:.4g}. Check its sign, and that it solves with the transposed matrix. A model on several "
                "ranks needs comm, and returns each rank's own part."
            )
