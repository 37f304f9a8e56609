"""Reads the list of sensors, from the case file itself or from a table with a row for each sensor."""

import re
from collections import Counter
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.base import errors_at
from inverse_fem.case.instruments import Sensor
from inverse_fem.case.units import COORDINATES, convert
from inverse_fem.data.tables.cells import Kind
from inverse_fem.data.tables.headings import coordinate_of, folded
from inverse_fem.data.tables.table import DataTable, read_table
from inverse_fem.errors import InputError

_POSITIONS = ("x", "y", "z", "r", "phi")
_KINDS = {name: COORDINATES[name] for name in _POSITIONS} | dict.fromkeys(("noise", "offset"), "temperature_difference")
_KINDS["time_constant"] = "time"
_STD_COLUMNS = {f"{name}_std": name for name in (*_POSITIONS, "offset", "time_constant")}
_KEYS = {folded(key): key for key in ("name", "column", "expr", "fit", "probe", *_KINDS, *_STD_COLUMNS)}
_NAME_SYNONYMS = ("sensor", "sensorname", "thermocouple", "label", "id", "tc")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description", "type", "serial", "id", "no")
_YES, _NO = ("true", "yes", "y", "1", "wahr", "vrai"), ("false", "no", "n", "0", "falsch", "faux")


def load_sensors(given: Path | tuple[Sensor, ...], folder: Path) -> tuple[Sensor, ...]:
    """Return the sensors, reading them from a file if one is named, and refuse two with the same name."""
    sensors = _from_table(read_table(folder / given, roster=True)) if isinstance(given, Path) else given
    for name, count in Counter(sensor.name for sensor in sensors).items():
        if count > 1:
            where = folder / given if isinstance(given, Path) else "measurements.sensors"
            raise InputError(f"{where}: {count} sensors are named '{name}'. Give each its own name.")
    return sensors


def _from_table(table: DataTable) -> tuple[Sensor, ...]:
    columns = _columns(table)
    numbers = {key: table.values(index, _KINDS[key]) for key, index in columns.items() if key in _KINDS}
    stds = {_STD_COLUMNS[key]: _standard_deviations(table, columns, key) for key in columns if key in _STD_COLUMNS}
    texts = {key: table.text(columns[key]) for key in ("name", "column", "expr", "fit", "probe") if key in columns}
    given = {
        frozenset(k for k in _POSITIONS if k in numbers and np.isfinite(numbers[k][row])) for row in range(len(table))
    }
    sensors = []
    for row in range(len(table)):
        keys: dict[str, Any] = {key: float(values[row]) for key, values in numbers.items() if not np.isnan(values[row])}
        with errors_at(f"{table.path}, line {table.line(row)}", instead_of="Sensor: "):
            keys |= {key: _setting(key, cells[row], table) for key, cells in texts.items() if cells[row]}
            if "name" not in keys:
                raise InputError("the sensor has no name. Fill it in.")
            if not keys.keys() & set(_POSITIONS):
                raise InputError(f"sensor '{keys['name']}' has no position. Fill it in, or remove the row.")
            if keys["name"].casefold() in ("total", "sum"):
                raise InputError(f"'{keys['name']}' is no sensor. Remove the row.")
            _require_whole_position(keys, given)
            for key, values in stds.items():
                if not np.isnan(values[row]) and (values[row] != 0 or key in (*keys, "offset")):
                    if key != "offset" and key not in keys:
                        raise InputError(f"{key}_std is given without {key}. Fill that in.")
                    keys[key] = {"value": keys.get(key, 0.0), "std": float(values[row])}
            sensors.append(Sensor(**keys))
    return tuple(sensors)


def _require_whole_position(keys: dict[str, Any], given: set[frozenset[str]]) -> None:
    """Refuse a row that lacks a coordinate which other rows have, since an empty cell does not mean zero."""
    own = frozenset(keys.keys() & set(_POSITIONS)) | ({"phi"} if keys.get("r") == 0 else set())
    for other in given:
        if own < other:
            raise InputError(f"sensor '{keys['name']}' has no {min(other - own)}, while others do. Fill it in.")


def _standard_deviations(table: DataTable, columns: dict[str, int], key: str) -> Array:
    """Read a column such as `r_std`, which must state its unit if the column that it belongs to is not in SI."""
    index, of = columns[key], _STD_COLUMNS[key]
    unit = table.unit(columns[of]) if of in columns else ""
    if not table.unit(index) and convert(1.0, unit, _KINDS[of]) != 1.0:
        raise InputError(f"{table.path}: {of} is in {unit}, but {key} has no unit. Head it '{key} [{unit}]'.")
    return table.values(index, _KINDS[of])


def _setting(key: str, cell: str, table: DataTable) -> Any:
    """Convert a cell of the columns name, column, fit or probe to the value of that key."""
    if key == "fit":
        if cell.casefold() not in _YES + _NO:
            raise InputError(f"fit is '{cell}'. Write true or false.")
        return cell.casefold() in _YES
    if key == "column" and re.fullmatch(r"\d{1,9}(\.0)?", cell):
        return int(float(cell))
    # Accents that western and central European code pages share are safe.
    if table.guessed_encoding and not re.fullmatch(r"[ -~äöüÄÖÜßéÉáÁíóúçâîôë°µ]*", cell):
        raise InputError(f"'{cell}' is in a code page that the file does not state. Save the file as UTF-8.")
    return re.sub(r"^'(?=[=+@-])", "", " ".join(cell.split()))


def _columns(table: DataTable) -> dict[str, int]:
    """Return the index of the column that gives each key of a sensor."""
    example = "such as: name, r [mm], phi [deg]"
    if not any(table.names):
        raise InputError(f"{table.path}: the sensors' table has no header. Add one, {example}.")
    columns: dict[str, int] = {}
    names = [folded(name) for name in table.names]
    if "name" not in names and (synonym := next((name for name in _NAME_SYNONYMS if name in names), None)):
        names[names.index(synonym)] = "name"
    for index, name in enumerate(names):
        key = _KEYS.get(name) or _KEYS.get(coordinate_of(name, "") or "")
        if key in columns:
            raise InputError(f"{table.path}: {table.label(columns[key])} and {table.label(index)} both give {key}.")
        if key:
            columns[key] = index
        elif name not in _REMARKS and table.kind(index) != Kind.MISSING:
            _refuse_misspelling(table, index, name)
    if "name" not in columns or not columns.keys() & set(_POSITIONS):
        raise InputError(f"{table.path}: the header needs `name` and a position (x, y, z, r or phi), {example}.")
    return columns


def _refuse_misspelling(table: DataTable, index: int, name: str) -> None:
    """Refuse an unknown column that resembles a known one or has a unit. Any other is the user's own remark."""
    close = get_close_matches(name, _KEYS.keys() - {"expr"}, n=1, cutoff=0.66)
    if close or (table.kind(index) == Kind.NUMBER and table.units[index]):
        hint = f"Did you mean '{_KEYS[close[0]]}'?" if close else f"Use one of {', '.join(_KEYS.values())}."
        raise InputError(f"{table.path}: {table.label(index)} is not known. {hint} Head your own remarks 'note'.")
