"""Represents an array that stays in its file until part of it is asked for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem import limits
from inverse_fem.arrays import Array
from inverse_fem.data.array_files.conventions import unit_in
from inverse_fem.errors import InputError


@dataclass(frozen=True, eq=False)
class Stored:
    """An array in a file. `take(axis, start, stop)` reads a range of one axis, fastest for the axis `contiguous`."""

    shape: tuple[int, ...]
    dtype: np.dtype
    take: Callable[[int, int, int], Array]
    contiguous: int = 0
    frame_axis: int | None = None
    """The axis that counts the frames, where the format itself fixes it."""
    matlab: bool = False
    time_axis: int | None = None
    """The axis that the file labels as time, which camera.axes may overrule."""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    """What the file says about the numbers, under the names of the CF conventions."""
    warnings: tuple[str, ...] = ()

    @property
    def unit(self) -> str:
        return unit_in(self.attributes)


def along(axis: int, start: int, stop: int) -> tuple[slice, ...]:
    """Return the index that takes a range of one axis, and all of the others."""
    return (*[slice(None)] * axis, slice(start, stop))


def whole(array: Stored) -> Array:
    return array.take(0, 0, array.shape[0])


def require_pixels(path: Path, count: int) -> None:
    if count > limits.FRAME_PIXELS:
        raise InputError(f"{path}: a frame has {count} pixels, above the limit of {limits.FRAME_PIXELS}. Crop it.")
