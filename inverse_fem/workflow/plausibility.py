"""Refuses readings that a heated body could not reach with any h, which usually means that they are in kelvin."""

from contextlib import suppress

import numpy as np

from inverse_fem.case.units import ZERO_CELSIUS
from inverse_fem.case.walk import physical_values
from inverse_fem.data.plausibility import HEATING, scale_mismatch
from inverse_fem.errors import SolveError
from inverse_fem.physics.solving import solve
from inverse_fem.physics.values.controls import Field
from inverse_fem.runtime.parallel import extent
from inverse_fem.workflow.experiment import Experiment

_OF_THE_GAP = 0.25
"""A shortfall of this part of the 273 K between the two scales is more than a heater's or an emissivity's error."""


def require_reachable_readings(experiment: Experiment) -> None:
    """Where only h is unknown, the body is hottest with h = 0. A file whose unit is stated is taken at its word."""
    case, records, known = experiment.case, experiment.records, experiment.known.ranges
    table, values = case.camera or case.measurements, list(physical_values(case))
    stated = [end for key, kind, _ in values if kind == "temperature" for end in known.get(key, ())]
    only_h = all(key.startswith("surface.") and unknown.kind == "h" for key, unknown in experiment.sought.items())
    if not (only_h and table and not table.unit and stated and records.measured_range):
        return
    coldest, hottest = records.measured_range
    heated = any(kind in HEATING for _, kind, _ in values)
    if not heated or coldest - ZERO_CELSIUS < min(stated) - _OF_THE_GAP * ZERO_CELSIUS or hottest < max(stated):
        return
    controls = [unknown.control for unknown in experiment.sought.values()]
    fields = {own.key: Field.of(own, np.full(own.grid.shape, own.link.level(0.0))) for own in controls}
    with suppress(SolveError):  # with no other loss, the body has no steady temperature at all
        states = (state for _, _, state in solve(experiment.model.given(fields), checkpoints=0).observed())
        low, high = extent(
            experiment.comm, np.array([end for own in states if own.size for end in (own.min(), own.max())])
        )
        if low > -ZERO_CELSIUS and high + _OF_THE_GAP * ZERO_CELSIUS < hottest and high > min(stated):
            reach = f"reach {hottest:.4g} °C, but even with h = 0 the body would stay below {high:.4g} °C"
            raise scale_mismatch(records, reach)
