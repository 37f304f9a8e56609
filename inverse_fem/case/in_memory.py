"""Lets a NumPy array, a DataFrame or an xarray object stand wherever a case names a data file."""

import copy
import hashlib
import pickle
import sys
from pathlib import Path, PosixPath
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from inverse_fem.errors import InputError


class InMemory(PosixPath):
    """A copy of some data, under a name that no file has. The readers take its `data` in place of opening it.

    It is a path so that it can go wherever one does. The name holds a digest of the data, so two are equal if their
    data are, and a resumed run notices a change.
    """

    SUFFIX = ".in_memory"

    def __init__(self, data: Any) -> None:
        self.data = copy.deepcopy(data)
        digest = hashlib.sha256()
        for part in _parts(self.data):
            digest.update(repr((part.shape, part.dtype)).encode())
            digest.update(pickle.dumps(part.astype(str).tolist()) if part.dtype.hasobject else part.tobytes())
        super().__init__(f"{type(data).__name__}_{digest.hexdigest()[:10]}{self.SUFFIX}")

    def with_segments(self, *segments: Any) -> Any:
        return Path(*segments)

    def __rtruediv__(self, folder: Any) -> Self:
        return self

    def __reduce__(self) -> Any:
        return InMemory, (self.data,)


def is_data(given: Any) -> bool:
    """Whether something is an array of one axis or more, or a table of pandas or xarray. Neither is imported for it."""
    kinds = {"pandas": ("DataFrame", "Series"), "xarray": ("DataArray", "Dataset"), "numpy": ("ndarray",)}
    classes = tuple(getattr(sys.modules[home], name) for home in kinds if home in sys.modules for name in kinds[home])
    return isinstance(given, classes) and getattr(given, "ndim", 1) > 0


def is_columns(given: Any) -> bool:
    """Whether something is a dict of a table's columns by their headings."""
    columns = given.values() if isinstance(given, dict) else ()
    return bool(columns) and all(isinstance(own, list | tuple) or is_data(own) for own in columns)


def read_source(given: Any) -> Path:
    """Validate a file's name, or data that stand for a file."""
    if isinstance(given, InMemory):
        return given
    if is_data(given) or is_columns(given):
        return InMemory(given)
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        return Path(given)
    raise InputError(
        f"{given!r:.60} is no file's name. Give one in quotes; in Python, an array or a DataFrame will do."
    )


def _parts(data: Any) -> list[np.ndarray]:
    """Return arrays that together hold all the numbers, names and units of some data."""
    if isinstance(data, np.ndarray):
        return [np.asarray(data), np.asarray(np.ma.getmask(data))]
    if hasattr(data, "coords"):
        own = data.variables if hasattr(data, "data_vars") else {data.name: data.variable, **data.coords}
        return [np.asarray(part) for name, v in own.items() for part in (repr((name, v.dims, v.attrs)), v.values)]
    columns = {data.name: data} if getattr(data, "ndim", 2) == 1 else data
    index = [repr(data.index.names), data.index] if hasattr(data, "index") else []
    return [np.asarray(part) for part in (*index, *(p for name, own in columns.items() for p in (repr(name), own)))]


Source = Annotated[Path, PlainValidator(read_source), PlainSerializer(str, when_used="json")]
