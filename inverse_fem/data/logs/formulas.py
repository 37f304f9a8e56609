"""Reads the columns that formulas name, and computes the sensors that are formulas of columns."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.base import errors_at
from inverse_fem.case.expressions import ColumnCall, parse
from inverse_fem.case.instruments import Sensor
from inverse_fem.case.units import UNITS, ZERO_CELSIUS, convert, measures
from inverse_fem.data.logs.log import OTHER_CODES, Log, channel_values
from inverse_fem.errors import InputError

_AS_WRITTEN = "1"


def column_values(log: Log, call: ColumnCall, kind: str) -> Array:
    """Return a column on the log's rows, with NaN where it is missing, for a formula whose result is of `kind`.

    Formulas work in the product's units, so the column is converted from the unit that the call or its heading states.
    """
    table, rows, spec = log.table, log.rows, log.spec
    index = table.find(call.column, "column()")
    heading, where = table.unit(index), f"{table.path}, {table.label(index)}"
    if call.unit == _AS_WRITTEN:
        written = table.numbers(index)[rows]
        if (lost := np.isnan(written) | np.isin(written, [*OTHER_CODES, *spec.missing])).all():
            raise InputError(f"{where}: every reading is missing. Use another channel.")
        return np.where(lost, np.nan, written)
    if heading and call.unit not in (None, heading):
        raise InputError(
            f"{where} is in {heading}, but the formula says {call.unit}. Remove the unit from the formula."
        )
    unit, as_written = (
        heading or call.unit or "",
        f"column({call.column!r}, '{_AS_WRITTEN}') takes its numbers as they are",
    )
    if not unit and spec.unit and convert(0.0, spec.unit, "temperature"):
        raise InputError(
            f"{where} has no unit, and may or may not be a temperature in {spec.unit}. If it is, write "
            f"column({call.column!r}, '{spec.unit}'); {as_written}."
        )
    own = next((other for other in UNITS if measures(unit, other)), None) if unit else kind
    if own is None:
        raise InputError(f"{where}: the unit '{unit}' is not known. Convert it in the formula: {as_written}.")
    if heading or own == "temperature":
        return channel_values(table, index, own, spec.model_copy(update={"unit": unit}), rows)
    return convert(channel_values(table, index, "number", spec, rows), unit, own)


def with_formula_sensors(log: Log, sensors: tuple[Sensor, ...], constants: Mapping[str, float]) -> Log:
    """Insert the readings of the sensors that have an `expr` among those of the others, which `log` already holds."""
    plain, readings, notes = iter(log.readings.T), [], list(log.notes)
    if all(sensor.expr is None for sensor in sensors):
        return log
    for sensor in sensors:
        if sensor.expr is None:
            readings.append(next(plain))
            continue
        with errors_at(f"sensor '{sensor.name}'"):
            readings.append(values := _evaluated(log, sensor.expr, constants))
        notes.append(f"sensor {sensor.name}: {sensor.expr}, {np.nanmin(values):.5g} to {np.nanmax(values):.5g} degC")
    return replace(log, readings=np.column_stack(readings), notes=notes)


def _evaluated(log: Log, text: str, constants: Mapping[str, float]) -> Array:
    """Evaluate a sensor's formula in each row. A row in which any of its columns is missing has no reading."""
    formula = parse(text, None)
    columns = {name: column_values(log, call, "temperature") for name, call in formula.columns.items()}
    for name in sorted(formula.variables - {*columns, *constants}):
        raise InputError(f"its formula may use columns and exact parameters, but not '{name}'.")
    complete = np.isfinite(list(columns.values())).all(axis=0)
    values = np.where(complete, formula({**constants, **columns}), np.nan)
    if not (complete.any() and np.isfinite(values[complete]).all() and np.nanmin(values) > -ZERO_CELSIUS):
        raise InputError(
            "its formula does not give a temperature in °C in every complete row. Check it, and the units."
        )
    return values
