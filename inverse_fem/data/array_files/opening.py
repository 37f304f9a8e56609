"""Opens NumPy, HDF5, MATLAB and TIFF files so that one frame at a time is in memory, where the format allows."""

import math
import shutil
import tempfile
import weakref
import zipfile
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import IO

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.in_memory import InMemory
from inverse_fem.data.array_files.in_memory import arrays_of
from inverse_fem.data.array_files.stored import Stored, along
from inverse_fem.data.array_files.tiff import open_tiff
from inverse_fem.data.reading import library_messages, quoted_warnings, reading, require_file
from inverse_fem.errors import InputError, suggest

SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".mat", ".tif", ".tiff", InMemory.SUFFIX)
BLOCK_BYTES = 64 * 2**20
_IN_HDF5 = (b"MATLAB 7.3", b"\x89HDF")


def open_arrays(path: Path) -> dict[str, Stored]:
    """Return the arrays of real numbers in a file, by name."""
    if isinstance(path, InMemory):
        return arrays_of(path)
    require_file(path)
    suffix = path.suffix.lower()
    with reading(path, f"a {suffix} file"):
        with path.open("rb") as stream:
            signature = stream.read(10)
        if suffix == ".npy" or signature.startswith(b"\x93NUMPY"):
            arrays = {"": _numpy(path, path.open("rb"))}
        elif suffix == ".npz":
            archive = zipfile.ZipFile(path)
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays = {name[:-4]: _member(path, archive, name) for name in names}
        elif suffix in (".tif", ".tiff"):
            arrays = {"": open_tiff(path)}
        elif signature.startswith(b"MATLAB 5") or (suffix == ".mat" and not signature.startswith(_IN_HDF5)):
            arrays = _old_matlab(path)
        else:
            from inverse_fem.data.array_files.hdf5 import open_hdf5

            arrays = open_hdf5(path, matlab=suffix == ".mat" or signature.startswith(b"MATLAB"))
    return {name: array for name, array in arrays.items() if array.dtype.kind in "fiub" and 0 not in array.shape}


def choose_frames(path: Path, arrays: dict[str, Stored], variable: str | None) -> Stored:
    """Return the array that `variable` names, or else the only one that has the shape of frames."""
    if variable is not None and "" not in arrays and arrays:
        if variable.strip("/") not in arrays:
            raise InputError(f"camera.variable: {path} has no array '{variable}'. {suggest(variable, arrays)}")
        return arrays[variable.strip("/")]
    for rank in (3, 2):
        fitting = [name for name, array in arrays.items() if sum(size > 1 for size in array.shape) == rank]
        if len(fitting) > 1:
            listed = ", ".join(fitting[:12])
            raise InputError(f"{path}: several arrays could be the frames ({listed}). Set camera.variable to one.")
        if fitting:
            return arrays[fitting[0]]
    if len(arrays) == 1:
        return next(iter(arrays.values()))
    raise InputError(f"{path} holds no array of real numbers with rows and columns. Save the frames as one.")


def _numpy(path: Path, stream: IO[bytes]) -> Stored:
    """Open a .npy stream for plain reads. It is not memory-mapped, since mapped pages stay resident once touched."""
    try:
        major, _ = np.lib.format.read_magic(stream)
        header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = header(stream)
    except Exception:
        stream.close()
        raise
    offset = stream.tell()
    on_disk = shape[::-1] if fortran else shape
    slab = math.prod(on_disk[1:]) * dtype.itemsize

    def slabs(start: int, stop: int) -> Array:
        stream.seek(offset + start * slab)
        data = stream.read((stop - start) * slab)
        if len(data) < (stop - start) * slab:
            raise InputError(f"{path} ends before its last frame. Copy or save it again.")
        return np.frombuffer(data, dtype).reshape(-1, *on_disk[1:])

    def take(axis: int, start: int, stop: int) -> Array:
        axis = len(shape) - 1 - axis if fortran else axis
        if axis == 0:
            block = slabs(start, stop)
        else:
            step = max(BLOCK_BYTES // 8 // slab, 1)
            parts = (slabs(at, min(at + step, on_disk[0])) for at in range(0, on_disk[0], step))
            block = np.concatenate([part[along(axis, start, stop)].copy() for part in parts])
        return block.T if fortran else block

    weakref.finalize(take, stream.close)
    return Stored(shape, dtype, take, contiguous=len(shape) - 1 if fortran else 0)


def _member(path: Path, archive: zipfile.ZipFile, name: str) -> Stored:
    stored = _numpy(path, archive.open(name))
    if archive.getinfo(name).compress_type == zipfile.ZIP_STORED:
        return stored

    @cache
    def unpacked() -> Stored:
        """Unpack the array to a temporary file, since each seek back in a compressed stream restarts it."""
        copy = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the array)
        with archive.open(name) as stream:
            shutil.copyfileobj(stream, copy)
        copy.seek(0)
        return _numpy(path, copy)

    return replace(stored, take=lambda *span: unpacked().take(*span))


def _old_matlab(path: Path) -> dict[str, Stored]:
    from scipy.io import loadmat

    def held(array: Array) -> Stored:
        return Stored(array.shape, array.dtype, lambda *span: array[along(*span)], matlab=True, warnings=warnings)

    arrays = {}
    # Whole numbers of class double are stored as integers, and must not be taken for counts.
    with library_messages("scipy") as said:
        pending = list(loadmat(path, mat_dtype=True).items())
    warnings = tuple(quoted_warnings("SciPy", list(said)))
    for name, value in pending:
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            pending += [(f"{name}/{field}", value[field].item()) for field in value.dtype.names]
        elif isinstance(value, np.ndarray) and not name.startswith("__"):
            arrays[name] = held(value)
    return arrays
