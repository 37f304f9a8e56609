"""The dense regime of the heat model, which decides when and on which model a Jacobian is formed."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from inverse_fem.errors import SolveError
from inverse_fem.heat.jacobian.jacobian import HeatJacobian
from inverse_fem.heat.jacobian.sensor_view import DenseSensorView
from inverse_fem.heat.misfit import HeatMisfit, HeatState
from inverse_fem.heat.plan import JacobianMethod
from inverse_fem.heat.readings.table import Table
from inverse_fem.heat.refits import shifts_by_adjoints
from inverse_fem.heat.regime import BesideACamera, HeatConclusion, SensorView, Shifts, Variances, interpolated
from inverse_fem.inversion.dense.algebra import DensePosterior
from inverse_fem.inversion.dense.jacobian import JacobianQuadratic
from inverse_fem.inversion.dense.regime import DenseConclusion, DenseRegime
from inverse_fem.inversion.parameters import Settings
from inverse_fem.physics.values.controls import Field
from inverse_fem.runtime.parallel import largest


@dataclass(frozen=True, kw_only=True)
class JacobianConclusion(DenseConclusion[HeatState], HeatConclusion):
    """A conclusion that keeps its matrices, for the windows of a long log to join."""


@dataclass
class JacobianRegime(DenseRegime):
    """Forms Jacobians by the `method` that the plan names.

    A Jacobian only scales the steps and the band, so it may be formed on a `coarse` model of the same unknowns, until
    one fails to foretell its step. The step from constants does not count: it is too long for any Jacobian.
    That of a transient in two or three dimensions costs many solves, so it serves several steps.
    """

    method: JacobianMethod
    coarse: HeatMisfit | None = None
    _on_trial: bool = field(default=False, init=False)

    def linearise(
        self, state: HeatState, settings: Settings, previous: JacobianQuadratic | None = None, roughly: bool = False
    ) -> JacobianQuadratic:
        if self._on_trial and not previous:
            self.coarse = None
        self._on_trial = bool(largest(state.comm, state.point))
        if previous and previous.jacobian.serves(
            state, roughly and self.method is JacobianMethod.REDUCED and state.model.space.domain.mesh.topology.dim > 1
        ):
            return previous if previous.state is state else previous.jacobian.quadratic(state)
        coarse = None
        with suppress(SolveError):  # the coarse model may fail where the case's own does not
            coarse = _following(self.coarse, state) if self.coarse else None
        return HeatJacobian(state, self.method, coarse).quadratic(state)

    def on_sensors(self, quadratic: JacobianQuadratic, settings: Settings) -> SensorView:
        state = quadratic.state
        return BesideACamera(state.errors.sensors) if state.readings.pixels else DenseSensorView(quadratic, settings)

    def fresh(self) -> Self:
        return replace(self)

    def conclude(self, quadratic: JacobianQuadratic, settings: Settings, widening: float = 1.0) -> JacobianConclusion:
        own = super().conclude(quadratic, settings, widening)
        shifts = partial(_shifts, own.state, own.quadratic.jacobian, own.posterior, own.widened)
        if own.state.readings.pixels:  # their rows of the Jacobian are not kept one by one
            shifts = partial(shifts_by_adjoints, own.spread, own.posterior)
        return JacobianConclusion(**vars(own), shifts=shifts)


def _following(coarse: HeatMisfit, state: HeatState) -> HeatState:
    """Returns the coarse model's state at the levels of a state of the case's own."""
    levels, links = state.parameters.levels(state.point), state.parameters.all
    parameters = coarse.parameters.recentred({key: (part.control.link, 0.0) for key, part in links.items()})
    fields = {key: Field.of(part.control, levels[key]) for key, part in parameters.all.items()}
    return HeatMisfit(
        parameters, coarse.model, coarse.observer, state.readings, coarse.rates, coarse.checkpoints
    ).at_fields(fields)


def _shifts(
    state: HeatState,
    jacobian: HeatJacobian,
    posterior: DensePosterior,
    widened: DensePosterior,
    _: HeatState,
    changes: Sequence[Table],
) -> Shifts:
    columns, some, times = jacobian.columns.under(state.parameters), jacobian.rate_instants, state.readings.times
    amplitudes = posterior.responses(columns.in_modes(jacobian.pull(state, changes)))
    levels = columns.from_modes(amplitudes).T

    sensors = np.moveaxis(jacobian.sensors @ levels, -1, 0) - [change.sensors for change in changes]
    rates = np.moveaxis(jacobian.rates @ levels, -1, 0) - np.array([change.rates for change in changes])[:, some]
    rates = np.array([interpolated(times, times[some], own) for own in rates])
    whitened = np.vstack([amplitudes, state.parameters.gathered(state.point)]) / posterior.scales
    on_sensors, on_rates = jacobian.variances(state, widened)
    return Shifts(
        state.parameters.on_grids(amplitudes),
        Variances(on_sensors, sensors),
        Variances(on_rates, rates),
        [Table(own, None, heat) for own, heat in zip(sensors, rates, strict=True)],
        whitened @ whitened.T,
    )
