"""The `[measurements]` table of a case: a data logger's file, and the point sensors that it records."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, TypeAdapter

from inverse_fem.case.base import Count, Duration, Instant, Noise, Part
from inverse_fem.case.expressions import parse
from inverse_fem.case.in_memory import Source, is_columns, is_data, read_source
from inverse_fem.case.values import (
    AS_GIVEN,
    Column,
    TableFormat,
    Uncertain,
    Unknown,
    Value,
    nominal,
    read_value,
    unit_of,
)
from inverse_fem.errors import InputError

TemperatureUnit = Annotated[str, unit_of("temperature")]


def _read_noise(given: Any) -> float | Column:
    return (
        Column.model_validate(given) if isinstance(given, dict | Column) else TypeAdapter(Noise).validate_python(given)
    )


def _constant(kind: str, what: str = "a number", may_be_unknown: bool = False) -> PlainValidator:
    """Make a validator that accepts one number of this kind, with or without a standard deviation."""

    def read(given: Any) -> Value:
        value = read_value(given, kind)
        if isinstance(nominal(value), float) or (may_be_unknown and isinstance(value, Unknown) and not value.unknown):
            return value
        if may_be_unknown:
            raise InputError(f"give {what}, {{ value = ..., std = ... }}, or {{ unknown = [], guess = ... }}.")
        raise InputError(f"give {what} here, or {{ value = ..., std = ... }}.")

    return PlainValidator(read)


Position = Annotated[float | Uncertain | None, _constant("length"), AS_GIVEN]
ReadingNoise = Annotated[float | Column | None, PlainValidator(_read_noise), AS_GIVEN]


class Sensor(Part):
    """A point sensor, such as a thermocouple. Sensors of one `probe` share their errors of position and offset."""

    name: Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]
    x: Position = None
    y: Position = None
    z: Position = None
    r: Position = None
    phi: Annotated[float | Uncertain | None, _constant("angle"), AS_GIVEN] = None
    column: str | Count | None = None
    expr: str | None = None
    fit: bool = True
    noise: ReadingNoise = None
    offset: Annotated[
        float | Uncertain | Unknown, _constant("temperature_difference", may_be_unknown=True), AS_GIVEN
    ] = 0.0
    probe: str | None = None
    time_constant: Annotated[Value | None, _constant("time", "a time", may_be_unknown=True), AS_GIVEN] = None

    def _check(self) -> None:
        if self.expr is not None and (self.column is not None or not parse(self.expr, None).columns):
            raise InputError(
                "expr takes the place of `column`, and must read one: \"(column('A') + column('B')) / 2\"."
            )


def _read_sensors(given: Any) -> Path | tuple[Sensor, ...]:
    if isinstance(given, str | Path) or is_data(given) or is_columns(given):
        return read_source(given)
    return TypeAdapter(tuple[Sensor, ...]).validate_python(given)


Sensors = Annotated[Path | tuple[Sensor, ...], PlainValidator(_read_sensors), AS_GIVEN]


class Measurements(TableFormat):
    """A data logger's file, the sensors that it records, and the options that say how to read it.

    In Python, `file` and `sensors` may also be a DataFrame, an xarray object, a NumPy array or a dict of columns.
    """

    file: Source | None = None
    sensors: Sensors = ()
    noise: ReadingNoise = None
    unit: TemperatureUnit | None = None
    time_column: str | Count | None = None
    time_unit: Annotated[str, unit_of("time")] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    interval: Duration | None = None
    rotation_column: str | Count | None = None
    missing: tuple[float, ...] = ()
    start: Instant | None = None
    stop: Instant | None = None
    every: Count = 1

    def _check(self) -> None:
        listed = self.sensors if self.rotation_column and isinstance(self.sensors, tuple) else ()
        for sensor in (sensor for sensor in listed if isinstance(sensor.offset, Unknown)):
            raise InputError(
                f"with rotation_column, the offset of '{sensor.name}' cannot be unknown. Give it a std instead."
            )
