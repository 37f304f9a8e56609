"""Solves a model with the stepper that suits it."""

from inverse_fem.physics.banded.trajectory import BandedTrajectory
from inverse_fem.physics.direct import Model
from inverse_fem.physics.stepwise import StepwiseTrajectory
from inverse_fem.physics.trajectory import Trajectory


def solve(model: Model, checkpoints: int | None = None, near: Trajectory | None = None) -> Trajectory:
    """Returns the model's trajectory.

    With `checkpoints`, no more states than that are stored. `near` is a similar solution, which may serve as a guess.
    """
    if model.layout and not checkpoints:
        return BandedTrajectory(model, model.layout, near)
    return StepwiseTrajectory(model, checkpoints)
