"""Time steps between the measured instants, and the stages of each scheme."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inverse_fem import limits
from inverse_fem.arrays import Array
from inverse_fem.errors import InputError


class Stage(NamedTuple):
    """E + weight F = Σ history[j] E_j - explicit F_0, where 0 is the step's start and j its earlier stages."""

    time: float
    weight: float
    history: tuple[float, ...]
    explicit: float = 0.0


class Step(NamedTuple):
    """`instant` numbers the reading taken at the step's end, if there is one."""

    start: float
    stages: tuple[Stage, ...]
    instant: int | None


STEADY = (Step(0.0, (Stage(0.0, 1.0, (0.0,)),), 0),)
_GAMMA = 1 - math.sqrt(0.5)
_START_HALVINGS = 3


def stages(scheme: str, start: float, end: float) -> tuple[Stage, ...]:
    length = end - start
    if scheme == "implicit_euler":
        return (Stage(end, length, (1.0,)),)
    if scheme == "crank_nicolson":
        return (Stage(end, length / 2, (1.0,), length / 2),)
    carried = (1 - _GAMMA) / _GAMMA
    return Stage(start + _GAMMA * length, _GAMMA * length, (1.0,)), Stage(end, _GAMMA * length, (1 - carried, carried))


def halved(steps: Sequence[Step], scheme: str) -> tuple[Step, ...]:
    halves = []
    for start, old, instant in steps:
        middle, end = (start + old[-1].time) / 2, old[-1].time
        halves += [Step(start, stages(scheme, start, middle), None), Step(middle, stages(scheme, middle, end), instant)]
    return tuple(halves)


def schedule(instants: Array, longest: float, scheme: str, graded: bool) -> Sequence[Step]:
    """Equal steps within each interval. `graded` shortens the first ones, for a start that is sudden."""
    counts = np.ceil(np.diff(instants) / longest * (1 - 1e-9)).clip(1)
    if counts.sum() > limits.TIME_STEPS:
        raise InputError(f"time.step: over {limits.TIME_STEPS:,} steps. Lengthen it, or thin the readings with every.")
    steps = []
    for instant, count in enumerate(counts.astype(int), 1):
        start, end = float(instants[instant - 1]), float(instants[instant])
        ends = [start + (end - start) * (i + 1) / count for i in range(count - 1)] + [end]
        if graded and instant == 1:
            ends = [start + (ends[0] - start) / 2**power for power in range(_START_HALVINGS, 0, -1)] + ends
        for stop in ends:
            steps.append(Step(start, stages(scheme, start, stop), instant if stop == end else None))
            start = stop
    return steps
