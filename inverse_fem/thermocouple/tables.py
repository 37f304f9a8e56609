"""Reads the thermocouple commands' inputs, each a value or a table's column, and writes corrected temperatures."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.instruments import Measurements
from inverse_fem.case.units import UNITS, quantity
from inverse_fem.data.logs.log import channel_values
from inverse_fem.data.logs.timeline import row_times, select
from inverse_fem.data.tables.table import DataTable, read_table
from inverse_fem.errors import InputError
from inverse_fem.thermocouple.balance import Conditions, out_of_range
from inverse_fem.thermocouple.probe import Probe

_KINDS = {
    "velocity": "velocity", "velocity_noise": "velocity",
    "noise": "temperature_difference", "gas_noise": "temperature_difference",
}  # fmt: skip
_OPTIONAL = ("wall", "noise", "gas_noise", "velocity_noise")


@dataclass(frozen=True, eq=False)
class Inputs:
    """Each input's value in each row, NaN where it is missing, with `notes` that say where each input came from."""

    values: dict[str, Array]
    lines: list[int]
    times: Array
    notes: list[str]

    @property
    def conditions(self) -> Conditions:
        return Conditions(**{own.name: self.values[own.name] for own in fields(Conditions) if own.name in self.values})


def read_inputs(probe: Probe, path: Path | None, options: Mapping[str, str | None], timed: bool = False) -> Inputs:
    """Read the inputs. Each option is a value or a column's name, and defaults to the column of its own name."""
    hidden = ("band", "wall") if probe.shield else ("shield",)
    for name in hidden:
        if options.get(name) is not None:
            why = "the shield hides the duct" if probe.shield else "the probe has no [shield]"
            raise InputError(f"--{name} has no effect, as {why}. Leave it out.")
    spec = probe.measurements
    table = read_table(path, spec) if path else None
    sources = {name: _source(table, name, text) for name, text in options.items() if name not in hidden}
    rows, times = _rows(table, spec, timed, {index for index in sources.values() if isinstance(index, int)})
    values, notes = {}, [f"warning: {text}" for text in (table.warnings if table else ())]
    for name, source in sources.items():
        kind = _KINDS.get(name, "temperature")
        if source is None:
            notes += ["wall: at the gas temperature (--wall sets it)"] if name == "wall" else []
            continue
        column = table if isinstance(source, int) else None
        values[name] = channel_values(column, int(source), kind, spec, rows) if column else np.full(len(rows), source)
        notes.append(f"{name}: " + (column.label(int(source)) if column else f"{source:g} {UNITS[kind]}"))
        if not name.endswith("noise") and (fault := out_of_range(name, values[name])):
            raise InputError(f"{column.place(int(source), rows[fault[0]]) if column else f'--{name}'}: {fault[1]}")
    return Inputs(values, [table.line(row) for row in rows] if table else [], times, notes)


def _source(table: DataTable | None, name: str, text: str | None) -> float | int | None:
    """Return an input's value as a float, its column's index as an int, or None if it is optional and absent."""
    flag = "--" + name.replace("_", "-")
    if text is None:
        if table and table.has(name):
            return table.find(name, flag)
        if name in _OPTIONAL:
            return None
        if table:
            raise InputError(f"{table.path} has no column '{name}'. Give {flag} with a column's name or a value.")
        raise InputError(f"{flag} is missing. Give its value.")
    if table and text.startswith("column:"):
        column = text.removeprefix("column:")
        return table.find(int(column) if column.isdecimal() and not table.has(column) else column, flag)
    try:
        value = quantity(text, _KINDS.get(name, "temperature"))
    except InputError as error:
        if table and (table.has(text) or not text[:1].isdigit()):
            return table.find(text, flag)
        raise InputError(f"{flag}: {error}") from None
    if table and table.has(text):
        raise InputError(f"{flag} {text} is both a value and a column. Add the value's unit, or write column:{text}.")
    if table and name == "reading":
        raise InputError(f"{flag} must be a column of {table.path}. Give its name, or its number as column:2.")
    return value


def _rows(table: DataTable | None, spec: Measurements, timed: bool, taken: set[int]) -> tuple[Array, Array]:
    """Return the rows to use and their times, counted from the first row that is kept, as in a case."""
    if table is None:
        return np.zeros(1, dtype=int), np.zeros(0)
    if not timed:
        return np.arange(len(table)), np.zeros(0)
    times, _ = row_times(table, spec, taken)
    order = np.argsort(times)
    rows = order[select(times[order], spec, None, "measurements")]
    return rows, times[rows] - times[rows[0]]


def write_gas(path: Path, times: Array, gas: Array) -> None:
    """Write a table that a case can use as its `fluid_temperature`. Rows without a value are left out."""
    known = ~np.isnan(gas)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            np.savetxt(
                file, np.column_stack([times, gas])[known], fmt="%.12g,%.4f", header="time [s],gas [degC]", comments=""
            )
    except OSError as error:
        if path.exists() and isinstance(error, FileExistsError):
            raise InputError(f"{path} exists already. Remove it, or give another name with -o.") from None
        raise InputError(f"{path}: {error.strerror}. Give a file that you can write with -o.") from None
