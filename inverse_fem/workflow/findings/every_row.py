"""Gives the result of a fit to pooled rows at every row of the log again."""

from dataclasses import replace

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.data.records import Records
from inverse_fem.heat.readings.flaws import Flaws
from inverse_fem.results.result import Result


def at_every_row(result: Result, records: Records, flaws: Flaws) -> Result:
    """Returns the result at every row.

    The model is interpolated between the pools, and the residual is the rows' own.
    """
    from scipy.interpolate import CubicSpline

    rows, pooled = records.with_pools(None), result.times
    times, measured = rows.instants, rows.sensor_readings[:, flaws.order(len(rows.sensors))]

    def between(values: Array) -> Array:
        return np.apply_along_axis(lambda own: np.interp(times, pooled, own), -1, values)

    model = CubicSpline(pooled, np.column_stack(list(result.temperatures.values())))(times)
    nearest = between(np.arange(len(pooled))).round().astype(int)
    aside = result._details["set aside"][nearest] & np.isfinite(measured)
    squares = np.ma.masked_where(aside | [not sensor.fit for sensor in rows.sensors], (model - measured) ** 2)
    squares = np.ma.masked_invalid(squares)
    details = {key: between(own) for key, own in result._details.items() if key.startswith(("series ", "predicted "))}
    details |= {"set aside": aside, "residual by instant": np.sqrt(squares.mean(axis=1).filled(np.nan))}
    fit = {"readings": int(squares.count()), "rms_residual": float(np.sqrt(squares.mean())), "pools": len(pooled)}
    return replace(
        result,
        summary=result.summary | {"fit": result.summary["fit"] | fit},
        times=times,
        temperatures=dict(zip(result.temperatures, model.T, strict=True)),
        measured=dict(zip(result.measured, measured.T, strict=True)),
        _details=result._details | details,
    )
