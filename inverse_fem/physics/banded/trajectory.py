"""A trajectory whose steps are solved many at a time, by the compiled kernel."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.controls import Gradient, Levels
from inverse_fem.physics.banded.direct import solve
from inverse_fem.physics.banded.stages import Layout, Stages
from inverse_fem.physics.direct import Model
from inverse_fem.physics.schedule import Step
from inverse_fem.physics.trajectory import Changes, Load, Stretch, Trajectory


class BandedTrajectory(Trajectory):
    """A trajectory solved by the compiled kernel, starting from the similar one `near` if that is given."""

    def __init__(self, model: Model, layout: Layout, near: Trajectory | None = None) -> None:
        super().__init__(model)
        self.layout = layout
        self._guess = near._states if isinstance(near, BandedTrajectory) else None
        self._states: Array | None = None
        self._last_run: tuple[tuple[int, int], Stages] | None = None

    @property
    def states(self) -> Array:
        """The temperatures at the start and at every stage."""
        if self._states is None:
            self.model.solves.update(direct=1, steps=len(self.model.steps))
            self._states, self._guess = solve(self.model, self.layout, self.initial, self._guess), None
        return self._states

    def run(self, first: int, last: int) -> Stages:
        """Returns the steps from `first` up to `last`, linearised about this solution."""
        if not (self._last_run and self._last_run[0] == (first, last)):
            self._last_run = (first, last), Stages(self.layout, self.model.balance, first, last, self.states)
        return self._last_run[1]

    def stretch(self, first: int, last: int) -> Stretch:
        """Returns the states at the ends of the steps from `first` up to `last`."""
        points = self.layout.ends[first + 1 : last + 1]
        return Stretch(slice(first + 1, last + 1), self.layout.times[points, None], self.states[points])

    def forwards(self) -> Iterator[tuple[Step, list[Array]]]:
        spans = itertools.pairwise(self.layout.ends)
        return zip(self.model.steps, (list(self.states[low : high + 1]) for low, high in spans), strict=True)

    def _later_stretches(self) -> Iterator[Stretch]:
        return (self.stretch(*run) for run in self.layout.runs())

    def _later_changes(self, directions: Sequence[Levels], initial: list[Array]) -> Changes:
        changes = initial
        for first, last in self.layout.runs():
            run = self.run(first, last)
            found = [run.sensitivity(*pair)[run.ends[1:]] for pair in zip(changes, directions, strict=True)]
            changes = [change[-1] for change in found]
            yield self.stretch(first, last), found

    def _force_on_the_start(self, load: Load, gradient: Gradient) -> Array:
        later = np.zeros(len(self.initial))
        for first, last in reversed(self.layout.runs()):
            run = self.run(first, last)
            force = np.zeros(run.states.shape)
            if (own := load(self.stretch(first, last), gradient)) is not None:
                force[run.ends[1:]] = own
            force[-1] += later
            later = run.adjoint(force, gradient)
        return later
