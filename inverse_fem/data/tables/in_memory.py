"""Reads a table from a DataFrame, an xarray object, a NumPy array or a dict of columns."""

from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.in_memory import InMemory
from inverse_fem.data.array_files.conventions import unit_in
from inverse_fem.data.tables.cells import TEXT
from inverse_fem.data.tables.headings import coordinate_of
from inverse_fem.data.tables.layout import Sheet
from inverse_fem.data.tables.sizes import require_cells
from inverse_fem.errors import InputError


def sheet_of(source: InMemory) -> Sheet:
    """Return the table's columns. Messages call its rows lines, and count them from 1."""
    try:
        frame, units = _as_frame(source.data)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{source}: it is no table ({error}). Give columns of one length, as in a DataFrame."
        ) from None
    if frame.empty:
        raise InputError(f"{source}: it has no rows or no columns. Check how it was made.")
    require_cells(source, frame.size)
    headless = isinstance(source.data, np.ndarray) and not source.data.dtype.names
    headings = ["" if headless else str(name) for name in frame.columns]
    stated = ["s" if dtype.kind == "m" else units.get(name, "") for name, dtype in frame.dtypes.items()]
    return Sheet(headings, stated, [_cells(column) for _, column in frame.items()], np.arange(1, len(frame) + 1))


def _as_frame(data: Any) -> tuple[Any, dict[Any, str]]:
    """Return a DataFrame whose columns include any index that means something, and the units that the data state."""
    import pandas

    frame, units = data, {}
    if hasattr(data, "coords"):
        data = _by_sensor(data) if not hasattr(data, "data_vars") else data
        units = {name: unit_in(variable.attrs) for name, variable in data.variables.items()}
        bare = [name for name in data.dims if name not in data.coords]
        frame = data.to_dataframe().reset_index().drop(columns=bare)
    frame = pandas.DataFrame(frame)
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    elif frame.index.dtype.kind in "fmM":
        frame = frame.rename_axis("time").reset_index(allow_duplicates=True)
    return frame, units


def _by_sensor(array: Any) -> Any:
    """Return a DataArray as a Dataset. An axis that is labelled by names, and is no coordinate, gives the variables."""
    named = [d for d in array.dims if array[d].dtype.kind in "OUT" and not coordinate_of(str(d), "")]
    if not named:
        return array.to_dataset(name=array.name or "value")
    found = array.to_dataset(dim=named[0])
    for variable in found.data_vars.values():
        variable.attrs = array.attrs
    return found if found.dims else found.expand_dims("row")


def _cells(column: Any) -> Array:
    """Return a column as numbers, or else as text that the readers of files understand."""
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy(float)
    if column.dtype.kind == "f":
        return column.to_numpy(float, na_value=np.nan)
    if column.dtype.kind == "M":
        column = (column.dt.tz_convert(None) if column.dt.tz else column).dt.strftime("%Y-%m-%d %H:%M:%S.%f")
    return np.array(["" if gap else str(cell) for cell, gap in zip(column, column.isna(), strict=True)], dtype=TEXT)
