"""Saves and loads result.nc, a netCDF-4 file that holds a whole result. docs/results.md gives its layout."""

import io
import json
import re
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.units import COORDINATES, UNITS
from inverse_fem.errors import InputError
from inverse_fem.grid import Axis, Grid
from inverse_fem.links import Link
from inverse_fem.results.estimates import Estimate
from inverse_fem.results.result import Result

FORMAT_VERSION = 3
"""The version of the layout that is written. Version 2 lacks only the draws, and version 1 the overall band too."""
FILE_NAME = "result.nc"
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10}"
"""The name by which netCDF-4 marks a dimension that has no coordinate variable."""


def _put(file: Any, name: str, values: Array, dimensions: tuple[str, ...] | None = None, **attributes: str) -> str:
    """Write a variable, and return the name that it got.

    netCDF-4 is HDF5 with a dimension scale on every axis. Writing it so is ten times faster than the general libraries.
    """
    name = _free_name(name, file)
    variable = file.create_dataset(name, data=values.astype("i1") if values.dtype == bool else values)
    variable.attrs.update(attributes)
    if dimensions == (name,):
        variable.make_scale(name)
        return name
    for axis, size in enumerate(values.shape):
        dimension = dimensions[axis] if dimensions else f"{name}_{axis}"
        if dimension not in file:
            file.create_dataset(dimension, (size,), "f4").make_scale(_BARE_DIMENSION.format(size))
        variable.dims[axis].attach_scale(file[dimension])
    return name


def save(result: Result, path: Path) -> None:
    # HDF5 does not survive a failed write, so the file is made in memory.
    image = io.BytesIO()
    with h5py.File(image, "w", track_order=True) as file:
        put = partial(_put, file)
        put("time", result.times, ("time",), units="s")
        index: dict[str, Any] = {"sensors": list(result.temperatures), "estimates": []}
        for name, columns in (("temperature", result.temperatures), ("measured", result.measured)):
            put(name, np.reshape(list(columns.values()), (-1, len(result.times))).T, ("time", "sensor"), units="degC")
        for estimate in result.estimates.values():
            stem, axes = _free_name(estimate.name, file), estimate._grid.axes
            on = tuple(_free_name(f"{stem}_{axis.name}", file) for axis in axes)
            for dimension, axis in zip(on, axes, strict=True):
                put(dimension, axis.knots, (dimension,), units=UNITS[COORDINATES[axis.name]])
            for suffix, values in (("", estimate.value), ("_low", estimate.low), ("_high", estimate.high)):
                said = {"units": estimate.unit, "long_name": estimate.name + suffix}
                said |= {"comment": "95 % band from the fit"} if suffix else {}
                put(stem + suffix, np.asarray(values), on, **said)
            parts: dict[str, Any] = {"level": estimate._level, "std": estimate._std, "inside": estimate._inside}
            if estimate._added is not None:
                parts |= {
                    "added": estimate._added,
                    "overall_low": estimate.overall_low,
                    "overall_high": estimate.overall_high,
                }
            entry = {}
            for key, values in parts.items():
                attributes = {"units": estimate.unit, "comment": "overall 95 % band"} if "overall" in key else {}
                entry[key] = put(f"{stem}_{key}", np.asarray(values), on, **attributes)
            for key, rows in (("roots", estimate._roots), ("shifts", estimate._shifts)):
                if rows is not None:
                    entry[key] = put(f"{stem}_{key}", rows, (_free_name(f"{stem}_{key}_row", file), *on))
            derived = {
                key: put(f"{stem}_{key.split(' [')[0]}", v, on, long_name=key) for key, v in estimate._derived.items()
            }
            index["estimates"].append(
                entry
                | {"name": estimate.name, "unit": estimate.unit, "axes": [asdict(axis) for axis in axes]}
                | {"link": asdict(estimate._link), "floor": estimate._floor, "derived": derived}
                | {"points": put(f"{stem}_points", estimate._points)}
            )
        index["details"] = {key: put(f"detail_{key}", np.asarray(values)) for key, values in result._details.items()}
        file.attrs.update(format_version=FORMAT_VERSION, index=json.dumps(index), summary=json.dumps(result.summary))
    path.write_bytes(image.getbuffer())


def load_result(path: str | Path) -> Result:
    """Open a stored result, given its folder or its result.nc."""
    path = Path(path)
    if path.is_dir():
        path /= FILE_NAME
    if not path.is_file():
        raise InputError(f"{path}: no such file. Give the folder that `inverse-fem estimate -o` wrote.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            version = int(np.ravel(file.attrs["format_version"])[0])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path}: it has format {version}, newer than this release reads. Upgrade inverse-fem."
                )
            return _read(file)
    except (OSError, KeyError, json.JSONDecodeError):
        raise InputError(f"{path}: not a result of inverse-fem, or damaged. Run the case again.") from None


def _read(file: Any) -> Result:
    index, summary = (json.loads(file.attrs[key]) for key in ("index", "summary"))
    estimates = {
        entry["name"]: Estimate(
            entry["name"],
            entry["unit"],
            Grid(tuple(Axis(**axis) for axis in entry["axes"])),
            Link(**entry["link"]),
            file[entry["level"]][...],
            file[entry["std"]][...],
            file[entry["inside"]][...].astype(bool),
            entry["floor"],
            {key: file[name][...] for key, name in entry["derived"].items()},
            file[entry["points"]][...],
            **{f"_{key}": file[entry[key]][...] for key in ("added", "roots", "shifts") if key in entry},
        )
        for entry in index["estimates"]
    }
    model, measured = (
        dict(zip(index["sensors"], file[name][...].T, strict=False)) for name in ("temperature", "measured")
    )
    details = {key: file[name][...] for key, name in index["details"].items()}
    return Result(summary, estimates, file["time"][...], model, measured, details)


def _free_name(name: str, taken: Any) -> str:
    """Return a form of the name that netCDF and MATLAB both accept, and that is not yet `taken`."""
    name = re.sub(r"^(?![A-Za-z])", "v", re.sub(r"[^A-Za-z0-9]+", "_", name))[:60]
    while name in taken:
        name += "_"
    return name
