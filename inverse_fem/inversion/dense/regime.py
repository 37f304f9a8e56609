"""The regime of few sensors or few knots: the Jacobian is formed, and the rest is dense algebra on every rank."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from inverse_fem.errors import SolveError
from inverse_fem.inversion.dense.algebra import DensePosterior
from inverse_fem.inversion.dense.events.adaptation import Adaptation, why_not_adapted
from inverse_fem.inversion.dense.jacobian import Jacobian, JacobianQuadratic
from inverse_fem.inversion.dense.reduced_basis import WHOLE_SPACE_BELOW
from inverse_fem.inversion.dense.rougher_prior import rougher_alternatives
from inverse_fem.inversion.misfit import Misfit, State
from inverse_fem.inversion.parameters import Settings
from inverse_fem.inversion.plan import JacobianMethod
from inverse_fem.inversion.readings.table import Table
from inverse_fem.inversion.regime import Conclusion, Shifts, Variances
from inverse_fem.inversion.uncertainty import PosteriorSpread, interpolated, shifts_by_adjoints
from inverse_fem.inversion.unknowns import Sought
from inverse_fem.runtime.parallel import largest

_SAME_JACOBIAN, _SAME_BASIS = 0.08, 1.0
"""A costly Jacobian, or its reduced basis, is used again while the levels have moved no more since it was formed.

A level's unit is about the size of the unknown itself. Near the optimum the gradient is exact, so only steps and bands
are affected.
"""


@dataclass(frozen=True, kw_only=True)
class DenseConclusion(Conclusion):
    """A conclusion that keeps its matrices, for the windows of a long log to join."""

    quadratic: JacobianQuadratic
    posterior: DensePosterior
    widened: DensePosterior
    """The posterior that gives the band."""


@dataclass
class DenseRegime:
    """`adaptive` are the keys of the fields whose prior may be adapted.

    A Jacobian only scales the steps and the band, so it may be formed on a `coarse` model of the same unknowns, until
    one fails to foretell its step. The step from constants does not count: it is too long for any Jacobian.
    """

    sought: Mapping[str, Sought]
    method: JacobianMethod
    adaptive: Collection[str] = ()
    coarse: Misfit | None = None
    _adaptations: dict[str, Adaptation] = field(default_factory=dict, init=False)
    _on_trial: bool = field(default=False, init=False)

    def linearise(
        self, state: State, settings: Settings, previous: JacobianQuadratic | None = None, roughly: bool = False
    ) -> JacobianQuadratic:
        if self._on_trial and not previous:
            self.coarse = None
        kept, self._on_trial = previous.jacobian if previous else None, bool(largest(state.comm, state.point))
        if kept and kept.serves(state, self._slack(state), roughly):
            return previous if previous and previous.state is state else kept.quadratic(state, previous)
        coarse = None
        with suppress(SolveError):  # the coarse model may fail where the case's own does not
            coarse = _following(self.coarse, state) if self.coarse else None
        same_basis = kept and kept.is_coarse == bool(coarse) and kept.basis_serves(state, _SAME_BASIS)
        return Jacobian(state, self.method, coarse, kept if same_basis else None).quadratic(state)

    def adapt(self, quadratic: JacobianQuadratic, settings: Settings) -> tuple[State, Settings] | None:
        parts = quadratic.parameters.all  # each window of a long log has a grid of its own
        for key in (key for key in self.adaptive if not why_not_adapted(parts[key].control.grid)):
            if adapted := self._adaptations.setdefault(key, Adaptation(key)).update(quadratic, settings):
                return adapted
        return None

    def fresh(self) -> Self:
        return replace(self)

    def conclude(self, quadratic: JacobianQuadratic, settings: Settings, widening: float = 1.0) -> Conclusion:
        state = quadratic.state
        priors = {key: part.prior.describe(settings[key]) for key, part in state.parameters.all.items()}
        state = state.with_priors(state.parameters.reweighted(state.point, for_the_band=True))
        quadratic = quadratic.jacobian.quadratic(state, quadratic)
        adapted = {key: found for key, own in self._adaptations.items() if (found := own.alternative(state))}
        alternatives = [adapted, rougher_alternatives(quadratic, settings)]
        posterior = quadratic.posterior(settings, state.noise)
        inputs = [key for key in state.parameters.all if key not in self.sought]
        widened = quadratic.posterior(settings, widening * state.noise)
        spread = PosteriorSpread(state.parameters, widened, settings, inputs, alternatives)
        shifts = partial(_shifts, state, quadratic.jacobian, posterior, widened)
        if state.readings.pixels:  # their rows of the Jacobian are not kept one by one
            shifts = partial(shifts_by_adjoints, spread, posterior)
        levels = state.parameters.levels(state.point)
        return DenseConclusion(
            state, levels, spread, shifts, priors, quadratic=quadratic, posterior=posterior, widened=widened
        )

    def _slack(self, state: State) -> float:
        """Returns how far the levels may move before the Jacobian is formed again."""
        model, parts = state.model, state.parameters.all
        loads_alone = all(key in self.sought and self.sought[key].kind in ("flux", "source") for key in parts)
        linear = loads_alone and model.balance.linear and not any(part.control.link.bounded for part in parts.values())
        if linear and model.space.size < WHOLE_SPACE_BELOW:
            return math.inf
        return _SAME_JACOBIAN if model.transient or model.solver.iterative else 0.0


def _following(coarse: Misfit, state: State) -> State:
    """Returns the coarse model's state at the levels of a state of the case's own."""
    levels, links = state.parameters.levels(state.point), state.parameters.all
    parameters = coarse.parameters.recentred({key: (part.control.link, 0.0) for key, part in links.items()})
    fields = {key: part.control.field(levels[key]) for key, part in parameters.all.items()}
    return Misfit(
        coarse.model, coarse.observer, state.readings, parameters, coarse.rates, coarse.checkpoints
    ).at_fields(fields)


def _shifts(
    state: State,
    jacobian: Jacobian,
    posterior: DensePosterior,
    widened: DensePosterior,
    _: State,
    changes: Sequence[Table],
) -> Shifts:
    columns, some, times = jacobian.columns.under(state.parameters), jacobian.rate_instants, state.readings.times
    amplitudes = posterior.responses(columns.in_modes(jacobian.pull(state, changes)))
    levels = columns.from_modes(amplitudes).T

    sensors = np.moveaxis(jacobian.sensors @ levels, -1, 0) - [change.sensors for change in changes]
    rates = np.moveaxis(jacobian.rates @ levels, -1, 0) - np.array([change.rates for change in changes])[:, some]
    rates = np.array([interpolated(times, times[some], own) for own in rates])
    whitened = np.vstack([amplitudes, state.parameters.gathered(state.point)]) / posterior.deviations
    on_sensors, on_rates = jacobian.variances(state, widened)
    vectors, parts = amplitudes[:, state.parameters.places], state.parameters.all.items()
    return Shifts(
        {key: np.reshape([part.everywhere(v) for v in vectors], (-1, *part.control.grid.shape)) for key, part in parts},
        Variances(on_sensors, sensors),
        Variances(on_rates, rates),
        [Table(own, None, heat) for own, heat in zip(sensors, rates, strict=True)],
        whitened @ whitened.T,
    )
