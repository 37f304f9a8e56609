"""Fits the inputs' errors together with the unknowns, where the Jacobian keeps a row for each reading.

The errors are then one more parameter, so the evidence tunes the unknowns' priors with them integrated out. Otherwise h
would take up each sensor's misplacement before the misplacement could be found. Their columns are formed again, and the
model held at their new values, whenever the fit has moved too far from where that was last done.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from inverse_fem.errors import SolveError
from inverse_fem.heat.inputs import INPUTS
from inverse_fem.heat.jacobian.jacobian import NEAR
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.projection import stretched
from inverse_fem.heat.regime import HeatRegime
from inverse_fem.heat.residuals import discrepancy_of
from inverse_fem.inversion.dense.algebra import DenseQuadratic
from inverse_fem.inversion.estimator import Report
from inverse_fem.inversion.evidence.choosing import most_probable
from inverse_fem.inversion.input_errors import GROUPS, InputPrior, judged
from inverse_fem.inversion.loop import Ending, Iterate, advance, ending_of, linearised
from inverse_fem.inversion.optimisers.tao import Method
from inverse_fem.inversion.parameters import Settings
from inverse_fem.workflow.experiment import Experiment
from inverse_fem.workflow.uncertain.columns import projection_at, with_tables

type Reached = tuple[Iterate[HeatState], Ending]


@dataclass(frozen=True)
class Together:
    """Makes the rounds of one fit. If the errors are not among its parameters, `optimum` leaves them as they are."""

    experiment: Experiment
    regime: HeatRegime
    method: Method
    report: Report

    def optimum(self, iterate: Iterate[HeatState]) -> Reached:
        """Converges, and gives the last iterate the quadratic model at its own state."""
        iterate, ending = self.converged(iterate)
        return replace(iterate, quadratic=linearised(iterate, self.regime, roughly=True)), ending

    def converged(self, iterate: Iterate[HeatState]) -> Reached:
        """Makes rounds under the errors' present prior until the fit ends."""
        while True:
            ending = ending_of(iterate, self.method.max_iterations)
            spent = len(iterate.history) >= self.method.max_iterations
            if ending in (None, Ending.OPTIMUM) and not spent and _is_stale(iterate):
                iterate = self._recentred(iterate)
            elif ending:
                return iterate, ending
            self.report(iterate := advance(iterate, self.regime, self.method))

    def judged(self, iterate: Iterate[HeatState], ending: Ending) -> Reached:
        """From an optimum, offers the fit every group of tolerances, and goes on with those that the evidence keeps."""
        state, before = iterate.state, prior_of(iterate.state)
        iterate = replace(iterate, state=with_tables(self.experiment, state, state.parameters.levels(state.point)))
        offered = self._recentred(under(iterate, replace(before, weighed=range(GROUPS))))
        quadratic = offered.quadratic
        assert isinstance(quadratic, DenseQuadratic)

        def tune(prior: InputPrior, settings: Settings) -> tuple[Settings, float]:
            tuned = most_probable(quadratic.under(offered.state.parameters.with_prior(INPUTS, prior)), settings)
            return state.comm.bcast((tuned.settings, tuned.cost))

        prior, settings = judged(prior_of(offered.state), offered.settings, tune)
        if prior.weighed == before.weighed:
            return iterate, ending
        return self.optimum(self._recentred(under(replace(offered, settings=settings), prior)))

    def finished(self, iterate: Iterate[HeatState], ending: Ending) -> Reached:
        """Weighs the readings by any misfit that the errors could not account for, lest they take up a wrong model."""
        if ending.converged:
            iterate, ending = self.optimum(iterate)
        prior, left = prior_of(iterate.state), discrepancy_of(iterate.state)
        if ending.converged and left.std and left.inflation > 1 and prior.in_the_fit.any():
            iterate, ending = self.optimum(under(iterate, replace(prior, doubt=left.inflation)))
        inputs = replace(iterate.state.misfit.inputs, prior=prior, settings=iterate.settings[INPUTS])
        return replace(iterate, state=iterate.state.with_inputs(inputs)), ending

    def _recentred(self, iterate: Iterate[HeatState]) -> Iterate[HeatState]:
        """Holds the model at the present errors, and forms the columns there of those that may move."""
        state, prior, inputs = iterate.state, prior_of(iterate.state), iterate.state.misfit.inputs
        whitened = state.parameters.gathered(state.point)[state.parameters.all[INPUTS].whole]
        held = inputs.within_reach(prior.known.mean + prior.known.root @ whitened)
        shares = (
            {key: own @ (held - inputs.held) for key, own in inputs.linear.stretches.items()} if inputs.linear else {}
        )
        try:
            misfit = state.misfit.holding(replace(inputs, prior=prior, held=held, linear=None))
            state = misfit.evaluate(stretched(state.parameters, state.point, shares), near=state)
        except SolveError:
            return iterate  # the errors go on acting linearly
        iterate = replace(iterate, state=state, gain=math.inf, promised=math.inf, stalled=False)
        moving = np.abs(prior.known.root) @ prior.in_the_fit
        if not (wanted := [key for key, moves in zip(inputs.errors, moving, strict=True) if moves]):
            return iterate
        quadratic = linearised(iterate, self.regime, roughly=True)
        refit, levels = self.regime.refit(quadratic, iterate.settings), state.parameters.levels(state.point)
        linear = projection_at(self.experiment, state, levels, refit, wanted).linear(state)
        iterate = replace(iterate, state=state.with_inputs(replace(misfit.inputs, linear=linear)), quadratic=quadratic)
        return replace(iterate, quadratic=linearised(iterate, self.regime, roughly=True))


def prior_of(state: HeatState) -> InputPrior:
    """Returns the prior of a state's errors."""
    prior = state.parameters.all[INPUTS].prior if INPUTS in state.parameters.all else state.misfit.inputs.prior
    assert isinstance(prior, InputPrior)
    return prior


def under(iterate: Iterate[HeatState], prior: InputPrior) -> Iterate[HeatState]:
    """Returns a start under a prior of the errors that differs in its groups. One that is left out goes back to 0."""
    state, parameters = iterate.state, iterate.state.parameters.with_prior(INPUTS, prior)
    kept = np.ones(parameters.whole_size)
    kept[parameters.all[INPUTS].whole] = prior.in_the_fit
    state = state.with_priors(parameters)
    state = (
        state.moved(point)
        if state.comm.allreduce(((point := state.point * kept[parameters.places]) != state.point).any())
        else state
    )
    settings = iterate.settings | {INPUTS: np.clip(iterate.settings[INPUTS], *np.transpose(prior.bounds))}
    return Iterate(state, settings, iterate.history, iterate.quadratic, unread=iterate.unread)


def _is_stale(iterate: Iterate[HeatState]) -> bool:
    """Whether the errors' linear effect is in doubt by more than a χ² of 1, which could move an estimate by its std."""
    state, inputs = iterate.state, iterate.state.misfit.inputs
    if INPUTS not in state.parameters.all or not (linear := inputs.linear):
        return INPUTS in state.parameters.all and bool(prior_of(state).in_the_fit.any())
    step, distance = inputs.within_reach(state.input_errors) - inputs.held, state.distance_from(linear.fields)
    effect = np.abs(linear.sensors) @ np.abs(step)
    # A column is wrong by about as large a part as anything has changed.
    changed = distance + effect.max() / state.readings.span + sum(abs(own @ step) for own in linear.stretches.values())
    doubt = np.linalg.norm(changed * effect * state.readings.sensors.weights) / state.noise
    return bool(state.comm.bcast(distance > NEAR or doubt > 1))
