"""Finds the times at which a known input jumps, so that no time step straddles one."""

from collections.abc import Iterator, Mapping

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.values import Expression, Table, nominal
from inverse_fem.case.walk import physical_values
from inverse_fem.data.records import Function, Records

_HALVINGS = 16
"""A step is halved so many times. A jump is then placed to 2e-5 of it, and a smooth change has shrunk as far."""
_LEAST_SHARE = 0.1
"""A change is a jump if this part of that over the whole step is left after those halvings."""


def switching_times(records: Records, ends: Array, place: Mapping[str, float]) -> Array:
    """Returns times just before and just after each jump between these ends of steps, as it is felt at one place."""
    return np.unique(np.concatenate([[], *(_brackets(own, ends, place) for own in _in_time(records))]))


def _in_time(records: Records) -> Iterator[Function]:
    for key, kind, value in physical_values(records.case):
        if isinstance(known := nominal(value), Expression | Table):
            function = records.function(key, known, kind)
            yield from [function] * ("t" in function.variables)


def _brackets(function: Function, ends: Array, place: Mapping[str, float]) -> Array:
    """Bisects all the steps at once, each towards the half in which the function changes more."""

    def at(times: Array) -> Array:
        nodes = {name: np.full(len(times), value) for name, value in place.items()}
        return np.asarray(function(nodes | {"t": times}))

    early, late = ends[:-1], ends[1:]
    before, after = at(early), at(late)
    whole = np.abs(after - before)
    for _ in range(_HALVINGS):
        middle = (early + late) / 2
        value = at(middle)
        first = np.abs(value - before) > np.abs(after - value)
        early, before = np.where(first, early, middle), np.where(first, before, value)
        late, after = np.where(first, middle, late), np.where(first, value, after)
    jumps = np.abs(after - before) > _LEAST_SHARE * whole + 1e-3 * whole.max()
    return np.r_[early[jumps], late[jumps]]
