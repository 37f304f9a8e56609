"""The plain grid on which an unknown lives, apart from the mesh and the time step."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inverse_fem.arrays import Array, Nodal


@dataclass(frozen=True)
class Axis:
    """Evenly spaced knots from `start` to `stop`. On a periodic axis `stop` is `start` again, and has no knot."""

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
        """Angles moved by whole turns to lie nearest the axis; other coordinates as they are."""
        if self.name != "phi":
            return np.asarray(values, dtype=float)
        low = (self.start + self.stop) / 2 - 180
        return (np.asarray(values) - low) % 360 + low

    def bracket(self, values: Nodal) -> tuple[Array, Array, Array]:
        """The knots on each side of the values, and the upper one's weight. The ends extend flat."""
        last = self.count if self.periodic else self.count - 1
        position = np.clip((self.unwrapped(values) - self.start) / self.spacing, 0, last)
        lower = np.minimum(position.astype(int), last - 1)
        return lower, (lower + 1) % self.count, position - lower


@dataclass(frozen=True)
class Grid:
    """Axes in space, then at most one of `t` or `T`."""

    axes: tuple[Axis, ...] = ()

    @property
    def history(self) -> Axis | None:
        """The axis along which the value changes during a run."""
        return self.axes[-1] if self.axes and self.axes[-1].name in ("t", "T") else None

    @property
    def space(self) -> tuple[Axis, ...]:
        return self.axes[:-1] if self.history else self.axes

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.count for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def depth(self) -> int:
        """The number of knots along the history axis."""
        return self.history.count if self.history else 1

    def coordinates(self) -> dict[str, Array]:
        """Each coordinate of every knot, in the grid's shape."""
        knots = np.meshgrid(*(axis.knots for axis in self.axes), indexing="ij")
        return {axis.name: values for axis, values in zip(self.axes, knots, strict=True)}


def corners(axes: Sequence[Axis], points: Mapping[str, Nodal]) -> Iterator[tuple[Array, Array]]:
    """For multilinear interpolation: the flat index and the weight of each knot around the points."""
    brackets = [axis.bracket(points[axis.name]) for axis in axes]
    for sides in itertools.product((0, 1), repeat=len(axes)):
        index, weight = np.array(0), np.array(1.0)
        for axis, (lower, upper, fraction), side in zip(axes, brackets, sides, strict=True):
            index = index * axis.count + (upper if side else lower)
            weight = weight * (fraction if side else 1 - fraction)
        yield index, weight


def interpolate(axes: Sequence[Axis], values: Array, points: Mapping[str, Nodal]) -> Array:
    return np.asarray(sum(values.reshape(-1)[index] * weight for index, weight in corners(axes, points)))


def time_weights(instants: Array) -> Array:
    """Returns the weights of the trapezoidal mean over some instants."""
    if len(instants) == 1:
        return np.ones(1)
    return np.convolve(np.diff(instants), [0.5, 0.5]) / (instants[-1] - instants[0])
