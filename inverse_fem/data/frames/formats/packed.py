"""Turns a frame's stored numbers into temperatures in the file's unit, by the file's scaling or else the case's."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.camera import Camera
from inverse_fem.data.array_files.conventions import decoded, packing_of, unapplied_scalings
from inverse_fem.data.tables.cells import OVERLOAD
from inverse_fem.errors import InputError

COUNTS = (
    "holds whole numbers, which are a detector's counts. Set camera.scale and camera.offset, so that "
    "temperature = scale * count + offset; scale = 1 if they are degrees."
)


def unpacked(stored: Array, attributes: Mapping[str, Any], spec: Camera) -> Array:
    """Return floats, with NaN where there is no reading and infinity where the detector was saturated."""
    if stored.dtype.kind != "f" and spec.scale is None and packing_of(attributes) is None:
        raise InputError(f"{spec.file} {COUNTS}")
    with np.errstate(invalid="ignore"):
        lost = ~(np.abs(stored.astype(float)) < OVERLOAD)
        frame = decoded(stored, attributes).astype(float, order="C")
    if stored.dtype.kind in "iu" and "_Unsigned" not in attributes:
        frame[(stored == np.iinfo(stored.dtype).max) & ~np.isnan(frame)] = np.inf
    for code in spec.missing:
        lost |= stored == code
    frame[lost] = np.nan
    stated, used = packing_of(attributes) or (1.0, 0.0), _scaling(attributes, spec)
    return frame if used == stated else (frame - stated[1]) * (used[0] / stated[0]) + used[1]


def scaling_warnings(attributes: Mapping[str, Any], spec: Camera) -> Iterator[str]:
    """Warn where the file states a scaling that is not the one applied."""
    stated, used = packing_of(attributes), _scaling(attributes, spec)
    if stated and not np.allclose(stated, used, rtol=1e-6, atol=0):
        yield (
            f"it states a scale of {stated[0]:g} and an offset of {stated[1]:g}, but the case's {used[0]:g} and "
            f"{used[1]:g} are used. Remove camera.scale and camera.offset to use the file's."
        )
    if (others := unapplied_scalings(attributes)) and spec.scale is None:
        yield (
            f"its attribute '{others[0]}' may be a scaling, and is not applied. If it is one, set camera.scale and "
            "camera.offset; if not, set camera.scale = 1."
        )


def _scaling(attributes: Mapping[str, Any], spec: Camera) -> tuple[float, float]:
    """Return the scale and the offset to apply. The case's replace the file's, so that none is applied twice."""
    scale, offset = packing_of(attributes) or (1.0, 0.0)
    return (scale, spec.offset or offset) if spec.scale is None else (spec.scale, spec.offset)
