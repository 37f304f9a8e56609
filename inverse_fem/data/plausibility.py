"""Catches readings that no choice of the unknowns could explain, which usually means a wrong unit."""

import numpy as np

from inverse_fem.case.units import ZERO_CELSIUS
from inverse_fem.case.values import FromCamera, Unknown, nominal
from inverse_fem.case.walk import physical_values
from inverse_fem.data.records import Records
from inverse_fem.errors import InputError

HEATING = ("flux", "source", "voltage")
"""The kinds of value that can take a body beyond the temperatures that its case states."""


def check_temperature_scale(records: Records, stated: dict[str, tuple[float, float]]) -> None:
    """Refuse readings far outside the case's own temperatures, whose ranges `stated` holds by key."""
    if not stated or not records.measured_range:
        return
    readings = records.film.panels[0].film.frame(0) if records.film else records.sensor_readings
    first = readings if records.film else readings[:1]
    alike = sum(key.endswith(".initial_temperature") for key in stated) == 1
    if (
        alike
        and not (records.case.time and records.case.time.origin is not None)
        and (initial := stated.get("time.initial_temperature"))
        and np.isfinite(first).any()
    ):
        start = float(np.nanmedian(first))
        if abs(abs(start - np.mean(initial)) - ZERO_CELSIUS) < 25 + np.ptp(initial):
            raise scale_mismatch(
                records, f"start at {start:.4g} °C, but time.initial_temperature is {initial[0]:.4g} °C"
            )
    values = list(physical_values(records.case))
    heated = any(kind in HEATING for _, kind, _ in values)
    unstated = any(kind == "temperature" and isinstance(nominal(v), Unknown | FromCamera) for _, kind, v in values)
    if unstated or records.case.term or not np.isfinite(readings).any():
        return
    low, high = min(low for low, _ in stated.values()), max(high for _, high in stated.values())
    typical, margin = float(np.nanmedian(readings)), 5 + 0.05 * (high - low)
    if not heated and not low - margin < typical < high + margin:
        raise scale_mismatch(
            records,
            f"lie around {typical:.4g} °C, but the case's temperatures keep the body at {low:.4g} to {high:.4g} °C",
        )


def scale_mismatch(records: Records, what: str) -> InputError:
    table = "camera" if records.film else "measurements"
    return InputError(
        f'{table}.file: the readings {what}. If the file is in kelvin, set {table}.unit = "K". '
        'Plain numbers in the case are °C; write "300 K" for kelvin.'
    )
