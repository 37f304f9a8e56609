"""The regular grid on which an unknown is discretised. It is independent of the mesh and of the time step."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inverse_fem.arrays import Array, Nodal


@dataclass(frozen=True)
class Axis:
    """Evenly spaced knots from `start` to `stop`. On a periodic axis `stop` coincides with `start`, and has no knot."""

    name: str
    start: float
    stop: float
    count: int
    periodic: bool = False

    @cached_property
    def spacing(self) -> float:
        return (self.stop - self.start) / (self.count if self.periodic else self.count - 1)

    @property
    def knots(self) -> Array:
        return np.linspace(self.start, self.stop, self.count, endpoint=not self.periodic)

    def unwrapped(self, values: Nodal) -> Array:
        """Shift angles by whole turns so that they lie nearest to this axis. Other coordinates are unchanged."""
        if self.name != "phi":
            return np.asarray(values, dtype=float)
        low = (self.start + self.stop) / 2 - 180
        return (np.asarray(values) - low) % 360 + low

    def bracket(self, values: Nodal) -> tuple[Array, Array, Array]:
        """Return the knots below and above each value, and the upper knot's weight in linear interpolation.

        A value beyond an end of the axis takes the value at that end.
        """
        last = self.count if self.periodic else self.count - 1
        position = np.clip((self.unwrapped(values) - self.start) / self.spacing, 0, last)
        lower = np.minimum(position.astype(int), last - 1)
        return lower, (lower + 1) % self.count, position - lower


@dataclass(frozen=True)
class Grid:
    """A tensor-product grid. Its axes in space come first, followed by at most one axis in time or temperature."""

    axes: tuple[Axis, ...] = ()

    @property
    def history(self) -> Axis | None:
        """The axis in t or T, along which the value changes during a run; None if there is no such axis."""
        return self.axes[-1] if self.axes and self.axes[-1].name in ("t", "T") else None

    @property
    def space(self) -> tuple[Axis, ...]:
        """The axes that are coordinates in space."""
        return self.axes[:-1] if self.history else self.axes

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.count for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def depth(self) -> int:
        """The number of knots along the axis in t or T, or 1 if there is no such axis."""
        return self.history.count if self.history else 1

    def coordinates(self) -> dict[str, Array]:
        """Return each coordinate of every knot, as an array of the grid's shape."""
        knots = np.meshgrid(*(axis.knots for axis in self.axes), indexing="ij")
        return {axis.name: values for axis, values in zip(self.axes, knots, strict=True)}


def corners(axes: Sequence[Axis], points: Mapping[str, Nodal]) -> Iterator[tuple[Array, Array]]:
    """Yield the flat index and the multilinear weight of each corner of the grid cells that hold the points."""
    brackets = [axis.bracket(points[axis.name]) for axis in axes]
    for sides in itertools.product((0, 1), repeat=len(axes)):
        index, weight = np.array(0), np.array(1.0)
        for axis, (lower, upper, fraction), side in zip(axes, brackets, sides, strict=True):
            index = index * axis.count + (upper if side else lower)
            weight = weight * (fraction if side else 1 - fraction)
        yield index, weight


def interpolate(axes: Sequence[Axis], values: Array, points: Mapping[str, Nodal]) -> Array:
    """Interpolate values on the grid's knots multilinearly to the points."""
    return np.asarray(sum(values.reshape(-1)[index] * weight for index, weight in corners(axes, points)))


def time_weights(instants: Array) -> Array:
    """Returns the weights of the trapezoidal mean over some instants."""
    if len(instants) == 1:
        return np.ones(1)
    return np.convolve(np.diff(instants), [0.5, 0.5]) / (instants[-1] - instants[0])


def between(times: Array, values: Array, time: float) -> Array:
    """Interpolates at one time between arrays of any shape, one for each of the `times`."""
    before, part = divmod(float(np.interp(time, times, np.arange(len(times)))), 1)
    return (1 - part) * values[int(before)] + part * values[int(before) + 1] if part else values[int(before)]
