"""Presents a NumPy array or an xarray object as the arrays of a file, so that it can hold a camera's frames."""

from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.in_memory import InMemory
from inverse_fem.case.units import convert
from inverse_fem.data.array_files.conventions import unit_in
from inverse_fem.data.array_files.stored import Stored, along
from inverse_fem.errors import InputError

_TIMES = ("t", "time")


def arrays_of(source: InMemory) -> dict[str, Stored]:
    """Return the arrays of real numbers by name. A lone array's name is empty."""
    data = source.data
    named = data if isinstance(data, dict) else dict(data.data_vars) if hasattr(data, "data_vars") else {"": data}
    arrays = {str(name): _stored(own) for name, own in named.items()}
    arrays = {name: own for name, own in arrays.items() if own.dtype.kind in "fiub" and 0 not in own.shape}
    if not arrays:
        raise InputError(f"{source} holds no real numbers. Give an array of (frame, row, column).")
    return arrays


def frame_stamps(source: InMemory, stored: Stored) -> Array | None:
    """Return the seconds of an xarray object's coordinate `time` or `t`, if it has one."""
    clock = next((own for name, own in getattr(source.data, "coords", {}).items() if name in _TIMES), None)
    if clock is None or stored.time_axis is None:
        return None
    if clock.dtype.kind in "mM":
        return (clock.values - clock.values[0]) / np.timedelta64(1, "s")
    return convert(clock.values.astype(float), unit_in(clock.attrs), "time")


def _stored(array: Any) -> Stored:
    values = np.ma.filled(array.astype(float), np.nan) if np.ma.isMaskedArray(array) else np.asarray(array)
    time_axis = next((axis for axis, name in enumerate(getattr(array, "dims", ())) if name in _TIMES), None)
    return Stored(
        values.shape,
        values.dtype,
        lambda axis, start, stop: values[along(axis, start, stop)].copy(),
        time_axis=time_axis,
        attributes=getattr(array, "attrs", {}),
    )
