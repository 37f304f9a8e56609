"""Heat that passes through a face which the case leaves insulated. The face gets a flux, or an h, to be fitted."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from inverse_fem.case.conditions import Surface
from inverse_fem.case.values import Uncertain
from inverse_fem.physics.values.errors import ROOM_TEMPERATURE
from inverse_fem.workflow.explanations.fit import PLAUSIBLE, Explanation, Finding, Fit
from inverse_fem.workflow.explanations.scoring import Scorer

_CONDUCTANCE = 1000.0
"""An unmeant path for heat has this prior std, in W/m²K. Still air has 10, and a metal support a few thousand."""


def propose(fit: Fit, scorer: Scorer) -> Iterator[Explanation]:
    case, domain = fit.experiment.case, fit.experiment.domain
    stated = {part for name, surface in case.surface.items() for part in surface.on or (name,)}
    stated |= set(domain.body.faces) if "faces" in stated else set()
    faces = [name for name in (*domain.body.faces, *domain.boundaries) if name not in stated]
    if not (faces and fit.misfits):
        return
    if case.time:
        conditions = {"h": Uncertain(value=0.0, std=_CONDUCTANCE), "fluid_temperature": _surroundings(fit)}
    else:  # what the face touches is at an unknown temperature, and in a steady case only the heat matters
        conditions = {"flux": Uncertain(value=0.0, std=_CONDUCTANCE * fit.experiment.span)}
    surface, field = Surface().model_copy(update=conditions), next(iter(conditions))
    keys, normal = scorer.of_inputs({"surface": case.surface | dict.fromkeys(faces, surface)})
    scores = {face: scorer.score(normal.of([keys.index(f"surface.{face}.{field}")])) for face in faces}
    possible = [face for face in faces if not case.time or scores[face].amplitudes[0] > 0]  # no h is negative
    if face := fit.state.comm.bcast(max(possible, key=lambda face: scores[face].gain, default="")):
        odds, tables = PLAUSIBLE + np.log(len(faces)), {"surface": case.surface | {face: surface}}
        yield Explanation(f"a loss through {face}", scores[face].gain, odds, partial(_tell, face, field), tables=tables)


def _surroundings(fit: Fit) -> float:
    """Returns the surroundings' temperature. A rig that starts near room temperature has been standing in them."""
    start = float(np.mean(fit.experiment.known.ranges.get("time.initial_temperature", ROOM_TEMPERATURE)))
    return start if abs(start - ROOM_TEMPERATURE) < ROOM_TEMPERATURE else ROOM_TEMPERATURE


def _tell(face: str, field: str, fit: Fit) -> Finding:
    key, surface = f"surface.{face}.{field}", fit.experiment.case.surface[face]
    value = fit.error_of(key) * getattr(surface, field).std
    if field == "h":
        size, keys = f"h = {value:.3g} W/m2K", f"h = {{ unknown = [] }} and a fluid_temperature, in [surface.{face}]"
    else:
        size, keys = f"{abs(value):.3g} W/m2 {'in' if value > 0 else 'out'}", f"{key} = {{ unknown = [] }}"
    return Finding(
        f"Heat seems to pass through {face}, which the case leaves insulated: {size}.",
        "That was fitted too",
        f"Insulate it, or state {keys}.",
        facts={"key": key, "value": value},
    )
