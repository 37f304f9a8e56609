"""Handles a tube that is turned between steady readings, so that one probe visits many angles."""

from dataclasses import replace

import numpy as np

from inverse_fem.case.instruments import Sensor
from inverse_fem.case.schema import Case
from inverse_fem.data.logs.log import Log
from inverse_fem.errors import InputError


def unrolled(case: Case, sensors: tuple[Sensor, ...], log: Log) -> tuple[tuple[Sensor, ...], Log]:
    """Return a sensor for each probe at each angle, and a log in which it reads only in the rows at that angle."""
    assert case.measurements and case.measurements.rotation_column
    if case.time or not all(isinstance(sensor.phi, float) for sensor in sensors):
        raise InputError("measurements.rotation_column: it needs a steady case, and an exact phi for every sensor.")
    turns = log.channel(case.measurements.rotation_column, "angle")
    placed: list[Sensor] = []
    columns = []
    for sensor, readings in zip(sensors, log.readings.T, strict=True):
        for turn in np.unique(turns):
            angle = float((sensor.phi + turn) % 360)
            update = {"name": f"{sensor.name}@{angle:g}", "phi": angle, "probe": sensor.probe or sensor.name}
            if any(other.name == update["name"] for other in placed):
                update["name"] = f"{sensor.name}@{angle + 360:g}"
            placed.append(sensor.model_copy(update=update))
            columns.append(np.where(turns == turn, readings, np.nan))
    return tuple(placed), replace(log, readings=np.column_stack(columns))
