"""Series of zones, such as sectors of 10° or strips along a plate, which are expanded into ordinary zones."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from inverse_fem.case.base import Part, errors_at
from inverse_fem.case.options import Zone
from inverse_fem.case.units import COORDINATES, UNITS, quantity
from inverse_fem.errors import InputError

_MOST_IN_A_SERIES = 400


class Series(Part):
    """Adjoining ranges of one coordinate, each `step` wide. The last is narrower if it would pass `stop`."""

    step: float | str
    start: float | str = 0.0
    stop: float | str | None = None


def expand_series(tables: Mapping[str, Any], full_angle: float) -> dict[str, Any]:
    """Replace each zone that has a series by one zone for each range, named as in "sector 10 to 20 deg".

    A series in phi ends at `full_angle` unless it says otherwise. Series in several coordinates give every combination.
    """
    zones = {}
    for name, table in tables.items():
        choices = []
        for axis, given in table.items() if isinstance(table, dict) else ():
            if axis in Zone.model_fields and isinstance(given, dict):
                with errors_at(f"{name}.{axis}", instead_of="Series: "):
                    choices.append(list(_ranges(axis, Series(**given), full_angle)))
        if math.prod(map(len, choices)) > _MOST_IN_A_SERIES:
            raise InputError(f"{name}: its series give over {_MOST_IN_A_SERIES} zones. Lengthen their steps.")
        for ranges in itertools.product(*choices):
            label = ", ".join(_label(axis, *ends) for axis, ends in ranges)
            zones[f"{name} {label}" if ranges else name] = table | dict(ranges) if ranges else table
    return zones


def _ranges(axis: str, series: Series, full_angle: float) -> Iterator[tuple[str, tuple[float, float]]]:
    kind = COORDINATES[axis]
    if series.stop is None and axis != "phi":
        raise InputError("a series needs its end. Add stop.")
    start, step = quantity(series.start, kind), quantity(series.step, kind)
    stop = start + full_angle if series.stop is None and full_angle == 360 else full_angle
    stop = stop if series.stop is None else quantity(series.stop, kind)
    if not (step > 0 and stop > start):
        raise InputError("step must be above 0, and stop above start.")
    if (stop - start) / step > _MOST_IN_A_SERIES:
        raise InputError(f"the series has over {_MOST_IN_A_SERIES} zones. Check the unit of step ({UNITS[kind]}).")
    for number in range(math.ceil((stop - start) / step - 1e-9)):
        yield axis, (round(start + number * step, 12), round(min(start + (number + 1) * step, stop), 12))


def _label(axis: str, low: float, high: float) -> str:
    factor, unit = (1e3, "mm") if COORDINATES[axis] == "length" else (1, UNITS[COORDINATES[axis]])
    return f"{factor * low:.9g} to {factor * high:.9g} {unit}"
