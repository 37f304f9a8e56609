"""Solves the direct problem by Newton's method on many time steps at once.

An error travels only forwards in time, so the first steps converge first, and the window moves on past them.
"""

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.physics.banded.stages import Layout, Stages
from inverse_fem.physics.direct import LAST_CORRECTION, LONGEST_CORRECTION, Model

_PATIENCE = 5
"""A window of steps is shortened if it has hardly advanced in this many of Newton's iterations."""


@np.errstate(all="ignore")
def solve(model: Model, layout: Layout, initial: Array, guess: Array | None) -> Array:
    """Returns the temperatures at the start and at every stage. `guess` may be an earlier solution to start from."""
    balance, ends, count = model.balance, layout.ends, len(model.steps)
    states = np.empty((ends[-1] + 1, len(initial))) if guess is None else guess.copy()
    states[0] = initial
    first, length, guessed, waited, mark = 0, layout.longest, 0 if guess is None else count, 0, 0
    while first < count:
        last = min(first + length, count)
        states[ends[guessed] + 1 : ends[last] + 1], guessed = states[ends[guessed]], max(guessed, last)
        window = slice(ends[first] + 1, ends[last] + 1)
        for surface in balance.imposed:
            imposed = surface.temperature.at(layout.times[window, None], states[window, surface.nodes], False)
            states[window, surface.nodes] = imposed.value
        stages = Stages(layout, balance, first, last, states, by_controls=False)
        correction = stages.forwards(stages.load(np.asarray(stages.storage.value()), np.asarray(stages.flow.value())))
        sizes = np.maximum.accumulate(np.abs(correction).max(axis=1))[stages.ends[1:]]
        sound = first + int(np.sum(np.isfinite(sizes) if balance.linear else sizes < 4 * LONGEST_CORRECTION))
        states[window] += balance.within_reach(states[window], correction[1:])
        first += int(np.sum(np.isfinite(sizes) if balance.linear else sizes < LAST_CORRECTION))
        waited += 1
        if sound < last:
            guessed, length = sound, max(sound - first, 1)
        if first - mark >= length:
            length, waited, mark = min(2 * length, layout.longest), 0, first
        elif waited > _PATIENCE * (1 if length > 1 else 2) + 2 * (length > 100):
            if length == 1 and first == mark:  # one step that needs the damping of the ordinary method
                states[ends[first] : ends[first + 1] + 1] = next(model.march(states[ends[first]], first, first + 1))
                first += 1
            length, waited, mark, guessed = max(min(length, last - first) // 3, 1), 0, first, first
    return states
