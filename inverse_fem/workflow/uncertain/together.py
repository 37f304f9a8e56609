"""Fits the inputs' errors together with the unknowns, where the Jacobian keeps a row for each reading.

The errors are then one more parameter, so the evidence tunes the unknowns' priors with them integrated out. Otherwise h
would take up each sensor's misplacement before the misplacement could be found.

In a round the errors act linearly. After one that has gained much, the model is held at their new values, and their
columns are formed again. The last moves are along what the readings can hardly judge, where the misfit is a long and
bent valley. Following the bend would take many rounds, and change the answer by only the square of a tolerance.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.errors import SolveError
from inverse_fem.heat.inputs import INPUTS, Linear
from inverse_fem.heat.jacobian.jacobian import NEAR
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.projection import accompanied
from inverse_fem.heat.regime import HeatRegime
from inverse_fem.heat.residuals import discrepancy_of
from inverse_fem.heat.sensor_effects import sensor_effects
from inverse_fem.inversion.dense.algebra import DenseQuadratic
from inverse_fem.inversion.estimator import Report
from inverse_fem.inversion.evidence.choosing import most_probable
from inverse_fem.inversion.input_errors import GROUPS, InputPrior, judged
from inverse_fem.inversion.loop import Ending, Iterate, advance, ending_of, linearised
from inverse_fem.inversion.optimisers.tao import Method
from inverse_fem.inversion.parameters import Settings
from inverse_fem.physics.values.errors import Group
from inverse_fem.workflow.experiment import Experiment
from inverse_fem.workflow.uncertain.columns import projection_at, with_tables

_WORTH_HOLDING = 4.0
"""The model follows the errors if their round has gained so many times what their linear effect is wrong by."""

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
        while not (ending := ending_of(iterate, self.method.max_iterations)):
            self.report(iterate := advance(self._followed(iterate), self.regime, self.method))
        return iterate, ending

    def judged(self, iterate: Iterate[HeatState]) -> Reached:
        """From near an optimum, offers the fit every group of tolerances, and goes on with those that the evidence keeps."""
        state = _held(iterate.state) or iterate.state
        state = with_tables(self.experiment, state, state.parameters.levels(state.point))
        offered = under(replace(iterate, state=state), replace(prior_of(state), weighed=range(GROUPS)))
        offered = self._with_columns(offered, solving=True)
        quadratic = linearised(offered, self.regime, roughly=True)
        assert isinstance(quadratic, DenseQuadratic)

        def tune(prior: InputPrior, settings: Settings) -> tuple[Settings, float]:
            tuned = most_probable(quadratic.under(offered.state.parameters.with_prior(INPUTS, prior)), settings)
            return state.comm.bcast((tuned.settings, tuned.cost))

        prior, settings = judged(prior_of(offered.state), offered.settings, tune)
        return self.optimum(under(replace(offered, settings=settings, quadratic=quadratic), prior))

    def finished(self, iterate: Iterate[HeatState], ending: Ending) -> Reached:
        """Weighs the readings by any misfit that the errors could not account for, lest they take up a wrong model.

        The last state is solved at the errors that were found, and predicts the readings as the fit has.
        """
        prior, left = prior_of(iterate.state), discrepancy_of(iterate.state)
        if ending.converged and left.std and left.inflation > 1 and prior.in_the_fit.any():
            iterate, ending = self.optimum(under(iterate, replace(prior, doubt=left.inflation)))
        state = held.reading_as(iterate.state) if (held := _held(iterate.state)) else iterate.state
        inputs = replace(state.misfit.inputs, prior=prior, settings=iterate.settings[INPUTS])
        return replace(iterate, state=state.with_inputs(inputs)), ending

    def _followed(self, iterate: Iterate[HeatState]) -> Iterate[HeatState]:
        """Returns the start of the next round: with the model held at the errors, if that is worth while."""
        state, linear = iterate.state, iterate.state.misfit.inputs.linear
        if INPUTS not in state.parameters.all or not prior_of(state).in_the_fit.any():
            return iterate
        far = not linear or _has_moved_far(state, linear)
        if (far or math.isfinite(iterate.gain)) and (held := _held(state)):
            mismatch = state.products([held.errors.less(state.errors)]).item() / 2
            if state.comm.bcast(far or iterate.gain > _WORTH_HOLDING * mismatch):
                return self._with_columns(replace(iterate, state=held), far)
        return self._with_columns(iterate, far) if far else iterate

    def _with_columns(
        self, iterate: Iterate[HeatState], far: bool = False, solving: bool = False
    ) -> Iterate[HeatState]:
        """Forms the columns of the errors that may move, after a move that was `far` or not.

        The sensors' own cost nothing. The rest take solves, and their companions a Jacobian. Within a tolerance they
        change little, and the sensors' tolerances can wait for their companions until they are judged.
        """
        state, inputs = iterate.state, iterate.state.misfit.inputs
        linear, wanted, observer = inputs.linear, inputs.moving(prior_of(state)), state.observer
        others = [inputs.errors[key] for key in wanted if key not in observer.errors and key not in observer.lag_keys]
        wide = any(error.group is Group.STATED for error in others)
        if solving or wide or (far and (others or (linear and linear.companions))):
            iterate = replace(iterate, quadratic=linearised(iterate, self.regime, roughly=True))
            refit, levels = self.regime.refit(iterate.quadratic, iterate.settings), state.parameters.levels(state.point)
            linear = projection_at(self.experiment, state, levels, refit, wanted).linear(state)
        else:
            own = sensor_effects(inputs, wanted, observer, state.trajectory, state.histories)
            if far or not linear:
                linear = Linear(own, np.zeros((len(state.misfit.surfaces), own.shape[2])), {}, 0 * own, state.fields)
            linear = linear._replace(sensors=linear.solved + own)
        return replace(iterate, state=state.with_inputs(replace(inputs, linear=linear)))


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
    if not set(prior.weighed) >= set(prior_of(iterate.state).weighed):
        state = _held(state, state.point * kept[parameters.places]) or state
    if not prior.in_the_fit.any():
        state = state.with_inputs(replace(state.misfit.inputs, linear=None))
    settings = iterate.settings | {INPUTS: np.clip(iterate.settings[INPUTS], *np.transpose(prior.bounds))}
    return Iterate(state, settings, iterate.history, iterate.quadratic, unread=iterate.unread)


def _held(state: HeatState, point: Array | None = None) -> HeatState | None:
    """Solves the model at the errors of a state, or of another point. Returns None if it already is, or cannot be."""
    inputs, parameters, own = state.misfit.inputs, state.parameters, state.point if point is None else point
    errors = inputs.prior.known.mean + inputs.prior.known.root @ parameters.gathered(own)[parameters.all[INPUTS].whole]
    held = state.comm.bcast(inputs.within_reach(errors))
    if point is None and np.array_equal(held, inputs.held):
        return None
    moved = accompanied(parameters, own, inputs.linear.companions if inputs.linear else {}, held - inputs.held)
    try:
        return state.misfit.holding(replace(inputs, held=held)).evaluate(moved, near=state)
    except SolveError:
        return None


def _has_moved_far(state: HeatState, linear: Linear) -> bool:
    """Whether any unknown, or any input, has changed by so large a part of itself that the columns no longer hold."""
    inputs = state.misfit.inputs
    step = inputs.within_reach(state.input_errors) - inputs.held
    of_inputs = np.abs(step * [error.std * error.relative for error in inputs.errors.values()]).max()
    of_fields = (np.abs(own @ step).max() for own in linear.companions.values())
    return bool(state.comm.bcast(max(state.distance_from(linear.fields), of_inputs, *of_fields) > NEAR))
