"""Writes successive time steps as one linear system, whose unknowns are the temperatures at every stage.

A point is the start of the first step, or a stage. At each, a weighted sum of E and F over the points is zero.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.controls import Gradient, Levels
from inverse_fem.physics.balance import Balance
from inverse_fem.physics.banded import kernel
from inverse_fem.physics.banded.pattern import Pattern
from inverse_fem.physics.linearisation import Linearisation
from inverse_fem.physics.schedule import Step
from inverse_fem.physics.values.controls import pull_into, varied

_MOST_VALUES = 600_000
"""The most values in one array over points and nodes. It bounds the memory, whatever the length of the log."""


class Layout:
    """A balance's pattern, and its time scheme as arrays. Step i starts at point `ends[i]`.

    Each stage is solved to this `tolerance` on its relative residual.
    """

    def __init__(self, balance: Balance, steps: Sequence[Step], tolerance: float) -> None:
        size, self.pattern, self.tolerance = balance.space.size, Pattern(balance), tolerance
        stages = [stage for step in steps for stage in step.stages]
        counts = [len(step.stages) for step in steps]
        self.ends = np.cumsum([0, *counts])
        self.starts = np.repeat(self.ends[:-1], counts).astype(np.int32)
        self.times = np.array([steps[0].start, *(stage.time for stage in stages)])
        self.scheme = np.array([(s.weight, *(*s.history, 0.0)[:2], s.explicit) for s in stages])
        self.longest = max(_MOST_VALUES // (size * max(counts)), 1)

    def runs(self, length: int | None = None) -> list[tuple[int, int]]:
        """Splits the steps into runs that fit in memory. Returns each one's first step and the one after its last."""
        count, length = len(self.ends) - 1, length or self.longest
        return [(first, min(first + length, count)) for first in range(0, count, length)]


class Stages:
    """The steps from `first` up to `last`, linearised about `states`, which cover the whole experiment.

    `ends` are the points that start or end one of these steps.
    """

    def __init__(
        self, layout: Layout, balance: Balance, first: int, last: int, states: Array, by_controls: bool = True
    ) -> None:
        self._layout, self._balance, self.first = layout, balance, first
        low, high = layout.ends[first], layout.ends[last]
        self.points, self.ends = slice(low, high + 1), layout.ends[first : last + 1] - low
        self.time, self.states = layout.times[self.points, None], states[self.points]
        self._starts, self._scheme = (layout.starts[low:high] - low).astype(np.int32), layout.scheme[low:high]
        self._held: list[Array] = []
        self.storage = self._balance.stored(self.time, self.states, by_controls)
        self.flow = self._balance.outflow(self.time, self.states, by_controls)

    def load(self, heat: Array | None, flow: Array) -> Array:
        """Returns minus the time scheme's residual for these E and F, with zeros at the first point and fixed nodes."""
        weight, on_start, on_previous, explicit = self._scheme.T.reshape(4, -1, *[1] * (flow.ndim - 1))
        load = np.empty(flow.shape)
        np.multiply(flow[1:], -weight, out=load[1:])
        if explicit.any():
            load[1:] -= explicit * flow[self._starts]
        if heat is not None:
            load[1:] += on_start * heat[self._starts] + on_previous * heat[:-1] - heat[1:]
        load[0] = load[:, self._balance.fixed] = 0
        return load

    def forwards(self, load: Array) -> Array:
        """Solves for the change at every point, from that at the first point and the loads on the others.

        The load may have a last axis over several right-hand sides.
        """
        load = np.ascontiguousarray(load)
        kernel.call("forwards", self._system, load, load[0, 0].size)
        return load

    def sensitivity(self, change: Array, direction: Levels) -> Array:
        """Returns the change of T at every point, for a change of the first state and of the controls."""
        load = self.load(self.storage.vary(None, direction), self.flow.vary(None, direction))
        for surface in self._balance.imposed:
            load[:, surface.nodes] = varied(surface.temperature, self.time, self.states[:, surface.nodes], direction)
        load[0] = change
        return self.forwards(load)

    def adjoint(self, force: Array, gradient: Gradient) -> Array:
        """Applies the transpose of `sensitivity`. It adds to the gradient, and returns the load on the first point."""
        kernel.call("backwards", self._system, force := np.ascontiguousarray(force))
        first, force[0] = force[0].copy(), 0
        for surface in self._balance.imposed:
            nodes = surface.nodes
            pull_into(gradient, surface.temperature, self.time, self.states[:, nodes], force[:, nodes])
        force[:, self._balance.fixed] = 0
        weight, on_start, on_previous, explicit = self._scheme.T[:, :, None]
        on_heat, on_flow = -force, np.concatenate([force[:1], -weight * force[1:]])
        on_heat[:-1] += on_previous * force[1:]
        on_heat[self.ends[:-1]] += np.add.reduceat(on_start * force[1:], self.ends[:-1])
        on_flow[self.ends[:-1]] -= np.add.reduceat(explicit * force[1:], self.ends[:-1])
        self.storage.pull_controls(on_heat, gradient)
        self.flow.pull_controls(on_flow, gradient)
        return first

    @cached_property
    def _system(self) -> kernel.System:
        pattern = self._layout.pattern
        arrays = pattern.indices | {"start": self._starts, "scheme": self._scheme}
        return kernel.System(
            len(self._starts),
            self.states.shape[1],
            pattern.solves_in_a_factorisation,
            self._layout.tolerance,
            storage=self._for_the_kernel(self.storage),
            flow=self._for_the_kernel(self.flow),
            **{name: values.ctypes.data for name, values in arrays.items()},
        )

    def _for_the_kernel(self, term: Linearisation) -> kernel.Term:
        entries, shape = self._layout.pattern.entries, self.states.shape
        fixed_part = np.zeros(len(self._layout.pattern.indices["rows"]))
        blocks, slopes = [], []
        for block, slope in term.blocks:
            if isinstance(slope, float):
                fixed_part += slope * entries[block]
            else:
                blocks.append(self._address(entries[block]))
                slopes.append(self._address(np.broadcast_to(slope, shape)))
        diagonal = None if isinstance(term.diagonal, float) else self._address(np.broadcast_to(term.diagonal, shape))
        lists = (self._address(np.array(addresses), np.uintp) for addresses in (blocks, slopes))
        return kernel.Term(self._address(fixed_part), len(blocks), *lists, diagonal)

    def _address(self, values: Array, kind: type = float) -> int:
        """Returns where a contiguous copy of an array lies, which is kept for as long as these stages are."""
        self._held.append(np.ascontiguousarray(values, kind))
        return self._held[-1].ctypes.data
