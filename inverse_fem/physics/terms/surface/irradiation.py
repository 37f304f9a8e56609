"""Irradiation by a flame, a heater or the sun: q = -absorptivity x incident_flux.

A grey surface absorbs as well as it emits, so its emissivity stands in for an absorptivity that is not given.
"""

from typing import Any

KINDS = {"incident_flux": "flux", "absorptivity": "fraction"}
DEFAULTS = {"absorptivity": "emissivity"}


def outflow(T: Any, incident_flux: Any, absorptivity: Any) -> Any:
    return -absorptivity * incident_flux
