"""Builds the fitted model again, with a control at zero for the error of every input that has a tolerance."""

import math
from dataclasses import replace

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.values import Uncertain, Value
from inverse_fem.case.walk import tolerance_of
from inverse_fem.data.records import varying_in_time
from inverse_fem.heat.misfit import HeatState
from inverse_fem.physics.assembly.assembler import Assembler
from inverse_fem.physics.assembly.binding import Binder, Patch
from inverse_fem.physics.balance import Balance, Bulk, Part
from inverse_fem.physics.direct import Model
from inverse_fem.physics.schedule import schedule
from inverse_fem.physics.values.controls import Field, Perturbation
from inverse_fem.physics.values.inputs import Composite, Input, Known
from inverse_fem.runtime.parallel import total
from inverse_fem.workflow.experiment import Experiment
from inverse_fem.workflow.variants import MOST_OF_A_DIMENSION

CAMERA_GAIN = "the camera's gain"
_FILM_INSTANTS = 9
"""So many frames stand for a whole film.

A tolerance's effect is smooth in time, and lines through nine follow a half wave to 2 %.
"""
_DRIVEN_FILM_INSTANTS = 33
"""Four times as many intervals are kept if an input varies in time."""
ROOM_TEMPERATURE = 20.0
"""The temperature, in °C, at which an error of gain has no effect, since a rig is checked there.

For a sensor in a transient, the first reading takes its place.
"""


class _TolerantBinder(Binder):
    """Binds each plain input as an uncertain one, with its tolerance as its standard deviation."""

    def __init__(self, experiment: Experiment, state: HeatState) -> None:
        controls, space = experiment.controls, experiment.model.space
        super().__init__(space, experiment.known, lambda key, *_: controls[key], lambda key, _: controls.get(key))
        first = state.errors.sensors[0, state.readings.sensors.weights[0] > 0]
        self._case, self._first_error = experiment.case, abs(float(first.mean())) if first.size else 0.0
        self._tolerances, self._pivot = experiment.case.tolerances, camera_pivot(state)

    def filmed(self, key: str, known: Input, patch: Patch) -> Input:
        """Returns a temperature that the camera gives, which shares its error of gain."""
        known, gain = super().filmed(key, known, patch), self._tolerances.camera_gain
        if not gain:
            return known
        error = Field.of(self.controls.setdefault(CAMERA_GAIN, Perturbation(CAMERA_GAIN, gain)))
        return Composite(lambda T, value, level: value + gain * level * (value - self._pivot), [known, error])

    def stated(self, key: str, value: Value, kind: str) -> Value:
        std = tolerance_of(self._case, key, kind, value)
        if std and isinstance(std, float) and key.endswith(".initial_temperature"):
            std = max(std, self._first_error)  # the first readings may show that it is further off than is usual
        elif std and isinstance(std, float) and isinstance(value, float):
            std = math.hypot(std, self._tolerances.gain * (value - ROOM_TEMPERATURE))
        return Uncertain(value=value, std=std) if std else value


def camera_pivot(state: HeatState) -> float:
    """Returns the temperature at which an error of the camera's gain has no effect: in a film, its first frame's."""
    if not ((pixels := state.readings.pixels) and state.model.transient):
        return ROOM_TEMPERATURE
    # The first frames may be masked, as while a camera's shutter is closed.
    sums = (np.array([np.nansum(pixels[i]), np.isfinite(pixels[i]).sum()]) for i in range(len(pixels.times)))
    return next((whole[0] / whole[1] for own in sums if (whole := total(state.comm, own))[1]), ROOM_TEMPERATURE)


def with_tolerances(experiment: Experiment, state: HeatState) -> tuple[HeatState, dict[str, Perturbation], Array]:
    """Returns the fitted state on a model with the tolerances as controls, those controls, and the instants kept."""
    case, binder = experiment.case, _TolerantBinder(experiment, state)
    balance = Assembler(case, binder).balance()
    made = binder.controls.items()
    controls = {key: own for key, own in made if isinstance(own, Perturbation) and key not in experiment.controls}
    thickness = getattr(case.geometry, "thickness", None)
    if thickness and case.tolerances.dimension and experiment.domain.body.model == "thin":
        share = min(case.tolerances.dimension / thickness, MOST_OF_A_DIMENSION)
        controls["geometry.thickness"] = Perturbation("geometry.thickness", share)
        error = controls["geometry.thickness"].added_to(Known.fixed(1.0))
        storage, conduction = (
            tuple(_scaled(p, error) for p in parts) for parts in (balance.storage, balance.conduction)
        )
        balance = replace(balance, storage=storage, conduction=conduction)
    tolerant, instants = on_few_frames(experiment, state, balance)
    return tolerant, controls, instants


def on_few_frames(experiment: Experiment, state: HeatState, balance: Balance) -> tuple[HeatState, Array]:
    """Returns a state at the same values that serves for what is smooth in time, and the instants that it keeps."""
    case = experiment.case
    instants, steps, readings = _kept_instants(experiment), experiment.model.steps, state.readings
    if thinned := len(instants) < len(readings.times):
        assert case.time
        readings = readings.thinned(instants)
        steps = schedule(readings.times, np.inf, case.time.scheme, graded=experiment.domain.body.model != "thin")
    model = Model(balance, steps, case.solver.petsc, experiment.model.noise)
    misfit = replace(state.misfit, model=model, readings=readings)
    rough = misfit.at_fields(state.fields, state.point, None if thinned else state).with_noise(state.noise)
    model.relax()
    return rough, instants


def _scaled(part: Part, factor: Input) -> Part:
    """Returns a term of the body's bulk multiplied by a factor, and any other term as it is."""
    if not isinstance(part, Bulk):
        return part
    return replace(part, scale=Composite(lambda T, a, b: a * b, [part.scale, factor]) if part.scale else factor)


def _kept_instants(experiment: Experiment) -> Array:
    """Returns the instants at which the tolerances' effects are worked out: all of a log's, and a few of a film's."""
    count = len(experiment.records.instants)
    knots = [2 * unknown.control.grid.depth - 1 for unknown in experiment.sought.values()]
    wanted = max(_DRIVEN_FILM_INSTANTS if varying_in_time(experiment.case) else _FILM_INSTANTS, *knots)
    film = experiment.records.film
    if not film or len(film.panels) > 1 or 1.5 * wanted > count:
        return np.arange(count)
    return np.linspace(0, count - 1, wanted).round().astype(int)
