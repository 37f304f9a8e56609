"""Reads a table from the vectors and the matrix in a MATLAB, NumPy or HDF5 file."""

import math
from pathlib import Path

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.data.array_files.conventions import decoded, unapplied_scalings
from inverse_fem.data.array_files.opening import open_arrays
from inverse_fem.data.array_files.stored import Stored, whole
from inverse_fem.data.reading import reading
from inverse_fem.data.tables.headings import coordinate_of
from inverse_fem.data.tables.layout import Sheet
from inverse_fem.data.tables.sizes import require_cells
from inverse_fem.errors import InputError, suggest


def read_matrices(path: Path, wanted: str | None) -> Sheet:
    """Make a column of each vector and of each column of a matrix. `wanted` names an array or a group."""
    arrays = {name: own for name, own in open_arrays(path).items() if len(own.shape) < 3 and math.prod(own.shape) > 1}
    if wanted is not None:
        picked = {name: own for name, own in arrays.items() if f"{name}/".startswith(f"{wanted.strip('/')}/")}
        if not picked:
            raise InputError(f"{path}: `sheet` names no array or group. {suggest(wanted, arrays)}")
        arrays = picked if len(picked) > 1 else {k: v for k, v in arrays.items() if k in picked or _is_vector(v)}
    if not arrays:
        raise InputError(f"{path} holds no vector or matrix of numbers. Save the readings as one, or as CSV.")
    require_cells(path, sum(math.prod(own.shape) for own in arrays.values()))
    with reading(path, "a table"):
        values = {name: decoded(whole(own), own.attributes).astype(float) for name, own in arrays.items()}
    blocks = _as_columns(
        path, {name: block.ravel() if _is_vector(arrays[name]) else block for name, block in values.items()}, wanted
    )
    count = len(next(iter(blocks.values())))
    sheet = Sheet([], [], [], np.arange(1, count + 1), [f"arrays: {', '.join(blocks)}".removesuffix(": ")])
    for name, block in blocks.items():
        short, stored = name.rpartition("/")[2], arrays[name]
        numbered = [f"{short}_{number}" for number in range(1, block.shape[1] + 1)]
        sheet.headings += (
            [""] * block.shape[1] if len(blocks) == 1 < block.shape[1] else [short] if block.shape[1] == 1 else numbered
        )
        sheet.units += [stored.unit] * block.shape[1]
        sheet.columns += list(block.T)
        sheet.warnings += stored.warnings
        for attribute in unapplied_scalings(stored.attributes):
            sheet.warnings.append(f"the attribute '{attribute}' of '{name}' may be a scaling, and is not applied.")
    return sheet


def _is_vector(array: Stored) -> bool:
    return max(array.shape) == math.prod(array.shape)


def _as_columns(path: Path, arrays: dict[str, Array], wanted: str | None) -> dict[str, Array]:
    """Return the arrays that have a value for each row, as rows x columns, with the vectors first."""
    vectors = {name: own[:, None] for name, own in arrays.items() if own.ndim == 1}
    matrices = {name: own for name, own in arrays.items() if own.ndim == 2}
    if len(matrices) > 1:
        raise InputError(f"{path}: there are several matrices ({', '.join(matrices)}). Set `sheet` to one of them.")
    longest = max(map(len, vectors.values()), default=0)
    timed = any(
        len(own) == longest and coordinate_of(name.rpartition("/")[2], "") == "t" for name, own in vectors.items()
    )
    for name, matrix in matrices.items():
        # A row that rises evenly across more columns than there are rows is a clock.
        steps, wide = np.diff(matrix[0]), matrix.shape[1] > len(matrix)
        clock_across = wide and steps.min() > 0 and steps.max() < 1.5 * steps.min()
        matrices[name] = matrix.T if clock_across or (wide and longest == matrix.shape[1] and timed) else matrix
    named = [len(own) for name, own in vectors.items() if name == wanted]
    count = next(iter([*named, *map(len, matrices.values()), longest]))
    return {name: own for name, own in (vectors | matrices).items() if len(own) == count}
