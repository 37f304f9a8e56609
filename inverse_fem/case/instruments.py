"""The `[measurements]` and `[camera]` tables."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, TypeAdapter

from inverse_fem.case.base import Count, Duration, Instant, Length, Noise, Part, Size, in_units
from inverse_fem.case.values import AS_GIVEN, TableFormat, Uncertain, number, unit_of

Position = Annotated[float | Uncertain | None, number("length"), AS_GIVEN]
TemperatureUnit = Annotated[str, unit_of("temperature")]


class Sensor(Part):
    """A point sensor. Sensors of the same `probe` share their errors of position and offset."""

    name: Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]
    x: Position = None
    y: Position = None
    z: Position = None
    r: Position = None
    phi: Annotated[float | Uncertain | None, number("angle"), AS_GIVEN] = None
    column: str | Count | None = None
    fit: bool = True
    noise: Noise | None = None
    offset: Annotated[float | Uncertain, number("temperature_difference"), AS_GIVEN] = 0.0
    probe: str | None = None


def _read_sensors(given: Any) -> Path | tuple[Sensor, ...]:
    return Path(given) if isinstance(given, str | Path) else TypeAdapter(tuple[Sensor, ...]).validate_python(given)


Sensors = Annotated[Path | tuple[Sensor, ...], PlainValidator(_read_sensors), AS_GIVEN]


class Measurements(TableFormat):
    """A logger's table and the sensors that it holds."""

    file: Path | None = None
    sensors: Sensors = ()
    noise: Noise | None = None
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


class PointPair(Part):
    """A place in the image (column, row, counted from 0 at the top left pixel's centre) and on the body (x, y)."""

    pixel: tuple[float, float]
    body: tuple[Length, Length]


class Crop(Part):
    """The first and last row and column to keep, counted from 0."""

    rows: tuple[int, int] | None = None
    columns: tuple[int, int] | None = None


def _read_times(given: Any) -> str | tuple[float, ...]:
    return given if isinstance(given, str) else TypeAdapter(tuple[Instant, ...]).validate_python(given)


class Camera(TableFormat):
    """Infrared frames, and where they lie on the body."""

    file: Path | None = None
    variable: str | None = None
    axes: tuple[Literal["frame", "row", "column"], ...] | None = None
    frame_rate: Annotated[float, Field(gt=0), in_units("frequency")] | None = None
    times: Annotated[str | tuple[float, ...] | None, PlainValidator(_read_times), AS_GIVEN] = None
    pixel_size: Size | None = None
    origin: tuple[Length, Length] | None = None
    points: tuple[PointPair, ...] = ()
    noise: Noise | None = None
    unit: TemperatureUnit | None = None
    scale: float | None = None
    offset: float = 0.0
    crop: Crop | None = None
    binning: Count = 1
    mask: Path | None = None
    dead_pixels: tuple[tuple[int, int], ...] = ()
    missing: tuple[float, ...] = ()
    start: Instant | None = None
    stop: Instant | None = None
    every: Count = 1
