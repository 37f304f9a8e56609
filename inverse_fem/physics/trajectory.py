"""One solution of the direct problem, kept whole or recomputed from checkpoints."""

from collections.abc import Iterator

from inverse_fem.arrays import Array
from inverse_fem.physics.direct import Model
from inverse_fem.physics.schedule import Step

type Stages = tuple[Step, list[Array]]
"""A step, with the states at its start and at each of its stages."""


class Trajectory:
    """Valid while the controls keep their values. With `checkpoints`, no more states than that are stored."""

    def __init__(self, model: Model, checkpoints: int | None = None) -> None:
        self.model, self._checkpoints = model, checkpoints
        self.initial = model.initial_state()
        self._kept: list[list[Array]] = []

    def forwards(self) -> Iterator[Stages]:
        if self._kept:
            yield from zip(self.model.steps, self._kept, strict=True)
            return
        self.model.solves["direct"] += 1
        kept = []
        for step, states in zip(self.model.steps, self.model.march(self.initial), strict=True):
            if self._checkpoints is None:
                kept.append(states)
            yield step, states
        self._kept = kept

    def backwards(self) -> Iterator[Stages]:
        if self._checkpoints is not None:
            yield from self._recomputed_backwards(self._checkpoints)
            return
        if not self._kept:
            for _ in self.forwards():
                pass
        yield from zip(reversed(self.model.steps), reversed(self._kept), strict=True)

    def observed(self) -> Iterator[tuple[int, float, Array]]:
        """The number, time and state of each measured instant."""
        if self.model.transient:
            yield 0, 0.0, self.initial
        for step, states in self.forwards():
            if step.instant is not None:
                yield step.instant, step.stages[-1].time, states[-1]

    def _recomputed_backwards(self, checkpoints: int) -> Iterator[Stages]:
        """Follows Griewank and Walther's binomial schedule, which recomputes the fewest steps."""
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
