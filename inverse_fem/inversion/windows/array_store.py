"""Keeps arrays in one temporary file, so that memory does not grow with their number."""

import io
import os
import tempfile
from collections.abc import Callable, Mapping

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.errors import RunError

type Stored = Callable[[], Mapping[str, Array]]


class ArrayStore:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  (lives as long as the store)
        self._end = 0

    def put(self, arrays: Mapping[str, Array]) -> Stored:
        """Writes the arrays in single precision, and returns a function that reads them back."""
        keys, packed, start = list(arrays), io.BytesIO(), self._end
        np.savez(packed, *(values.astype(np.float32) for values in arrays.values()))
        try:
            size = os.pwrite(self._file.fileno(), packed.getbuffer(), start)
        except OSError:
            size = 0
        if size < len(packed.getbuffer()):
            raise RunError(f"{tempfile.gettempdir()} has no room for the windows' fits. Set TMPDIR to a larger disk.")
        self._end += size
        return lambda: dict(
            zip(keys, np.load(io.BytesIO(os.pread(self._file.fileno(), size, start))).values(), strict=True)
        )
