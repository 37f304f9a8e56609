"""Opens the datasets of an HDF5 file, which is also what MATLAB writes from version 7.3 on."""

import math
import re
from pathlib import Path
from typing import Any

import h5py

from inverse_fem.data.array_files.conventions import plain_attributes
from inverse_fem.data.array_files.stored import Stored, along

_TIME_AXIS = re.compile(r"t|times?|frames?", re.IGNORECASE)
_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+|logical")


def open_hdf5(path: Path, matlab: bool) -> dict[str, Stored]:
    arrays = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or not item.shape or item.dtype.kind not in "fiub" or name[0] == "#":
            return
        if not matlab or _holds_numbers(item):
            arrays[name] = _from_matlab(item) if matlab else _from_dataset(item)

    h5py.File(path, "r", locking=False).visititems(visit)
    return arrays


def _holds_numbers(item: Any) -> bool:
    """MATLAB also stores text, objects such as tables, and the shapes of empty arrays, as arrays of integers."""
    stated = item.attrs.get("MATLAB_class", b"double")
    stated = stated.decode(errors="replace") if isinstance(stated, bytes) else str(stated)
    return bool(_MATLAB_NUMBERS.fullmatch(stated)) and "MATLAB_empty" not in item.attrs


def _from_matlab(item: Any) -> Stored:
    """Wrap a MATLAB dataset and undo its transposition, since MATLAB stores arrays in column-major order."""
    last = item.ndim - 1
    return Stored(item.shape[::-1], item.dtype, lambda axis, a, b: item[along(last - axis, a, b)].T, last, matlab=True)


def _from_dataset(item: Any) -> Stored:
    attributes = plain_attributes(item.attrs)
    chunks = item.chunks and math.prod(-(-size // chunk) for size, chunk in zip(item.shape, item.chunks, strict=True))
    unwritten = bool(chunks) and not item.is_virtual and item.id.get_num_chunks() < chunks
    if unwritten or item.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED:
        attributes.setdefault("_FillValue", item.fillvalue)  # HDF5 returns this wherever nothing was written
    labels = (axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in item.dims)
    return Stored(
        item.shape,
        item.dtype,
        lambda *span: item[along(*span)],
        0 if item.chunks is None or item.chunks[0] == 1 else -1,
        time_axis=next((axis for axis, label in enumerate(labels) if _TIME_AXIS.fullmatch(label)), None),
        attributes=attributes,
        warnings=("part of the array was never written, as when a recording stops early. It counts as missing.",)
        * unwritten,
    )
