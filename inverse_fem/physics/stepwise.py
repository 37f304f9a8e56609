"""A trajectory that PETSc solves one stage at a time, on any mesh and any number of ranks."""

import itertools
from collections.abc import Iterator, Sequence

from inverse_fem.arrays import Array
from inverse_fem.controls import Gradient, Levels
from inverse_fem.physics.adjoint import adjoint_steps
from inverse_fem.physics.direct import Model
from inverse_fem.physics.sensitivity import sensitivity_steps
from inverse_fem.physics.trajectory import Changes, Load, Stages, Stretch, Trajectory, at_moments

_MOST_STORED = 2
"""Of one model's trajectories: an iterate's and a trial's. The budget of memory counts on it."""


class StepwiseTrajectory(Trajectory):
    """A trajectory that stores all its states, or only some `checkpoints` from which the rest are solved again.

    A fit holds on to older trajectories, but seldom looks at them. They give up their states, and are solved again.
    """

    def __init__(self, model: Model, checkpoints: int | None = None) -> None:
        super().__init__(model)
        self._checkpoints = checkpoints
        self._kept: list[list[Array]] = []

    def forwards(self) -> Iterator[Stages]:
        if self.model.transient:
            self._make_room()
        if self._kept:
            yield from zip(self.model.steps, self._kept.copy(), strict=True)
            return
        self.model.solves["direct"] += 1
        kept = []
        for step, states in zip(self.model.steps, self.model.march(self.initial), strict=True):
            if self._checkpoints is None:
                kept.append(states)
            yield step, states
        if not self.model.transient or any(own is self._kept for own in self.model.stored):
            self._kept[:] = kept

    def _make_room(self) -> None:
        stored = self.model.stored
        stored[:] = [*(own for own in stored if own is not self._kept), self._kept]
        while len(stored) > _MOST_STORED:
            stored.pop(0).clear()

    def _later_stretches(self) -> Iterator[Stretch]:
        moments = itertools.count(self.model.transient)
        for step, states in self.forwards():
            yield from (Stretch.single(next(moments), *pair) for pair in at_moments(step, states))

    def _later_changes(self, directions: Sequence[Levels], initial: list[Array]) -> Changes:
        return sensitivity_steps(self, directions, initial)

    def _force_on_the_start(self, load: Load, gradient: Gradient) -> Array:
        backwards = reversed(list(self.forwards())) if self._checkpoints is None else self._replayed(self._checkpoints)
        return adjoint_steps(self, backwards, load, gradient)

    def _replayed(self, checkpoints: int) -> Iterator[Stages]:
        """Yields the steps backwards, on Griewank and Walther's binomial schedule, which recomputes the fewest."""
        from checkpoint_schedules import Copy, EndReverse, Forward, Move, MultistageCheckpointSchedule, Reverse

        steps = self.model.steps
        saved: dict[int, Array] = {}
        state, states = self.initial, [self.initial]
        for action in MultistageCheckpointSchedule(len(steps), checkpoints, 0):
            if isinstance(action, Forward):
                if action.write_ics:
                    saved[action.n0] = state
                for states in self.model.march(state, action.n0, action.n1):
                    state = states[-1]
            elif isinstance(action, Reverse):
                yield steps[action.n0], states
            elif isinstance(action, Copy | Move):
                state = saved[action.n] if isinstance(action, Copy) else saved.pop(action.n)
            elif isinstance(action, EndReverse):
                return
