"""One run of a joint fit, as it is fitted alone, moved to what all the runs find, and concluded."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.options import OPTIMISERS
from inverse_fem.errors import InputError, RunError
from inverse_fem.heat.inputs import Inputs
from inverse_fem.heat.knowledge import Knowledge, matched
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.plan import Algebra, Plan
from inverse_fem.inversion.loop import Ending
from inverse_fem.inversion.parameters import Parameters
from inverse_fem.inversion.priors.base import Prior
from inverse_fem.inversion.uncertainty import Beside
from inverse_fem.workflow.experiment import IDLE, Experiment
from inverse_fem.workflow.fitting import Begun, Fitted, Outcome, at_once, fitted_from, in_windows
from inverse_fem.workflow.joint.rig import Message, Rig
from inverse_fem.workflow.joint.sharing import Offer, require_sharable
from inverse_fem.workflow.uncertain.bands import Weighed, for_both_bands
from inverse_fem.workflow.uncertain.by_turns import NO_SPREAD, followed
from inverse_fem.workflow.uncertain.columns import projection_at
from inverse_fem.workflow.uncertain.together import Rounds, as_weighed, margin_of

_SETTLED = 0.05
"""A run has settled when the joint posterior is within so many standard deviations of it, for each pass so far.

The allowance grows, since each run's own fit stops anywhere within about a tenth of one.
"""


def require_joinable(experiment: Experiment) -> None:
    options = experiment.case.inversion
    if options.method not in OPTIMISERS or options.stop == "discrepancy":
        key = "stop" if options.method in OPTIMISERS else "method"
        raise InputError(
            f"inversion.{key}: a joint fit needs each run's posterior, which this does not give. Remove it."
        )


def offers_of(experiment: Experiment, plan: Plan) -> dict[str, Offer]:
    """Returns a run's own form of each unknown that it shares. A fit of the run alone gives them a start."""
    shared = {key: unknown for key, unknown in experiment.sought.items() if unknown.statement.shared}
    for key, unknown in shared.items():
        require_sharable(key, unknown)
    offers = {key: Offer(own, np.asarray(own.control.link(own.guess)[0]), False) for key, own in shared.items()}
    if shared and plan.algebra.choice is not Algebra.WINDOWS:
        with suppress(InputError, RunError):  # one run may not tell it from its own unknowns
            fit = at_once(experiment, plan, lambda _: None).fit
            parts, levels = fit.state.parameters.all, fit.state.parameters.levels(fit.state.point)
            found = {key: np.asarray(parts[key].control.link(levels[key])[0]) for key in shared}
            if all(found[key].shape == own.values.shape for key, own in offers.items()):
                offers = {key: Offer(own.unknown, found[key], fit.ending.converged) for key, own in offers.items()}
    return offers


@dataclass(frozen=True)
class Member:
    """A run at its latest optimum. `stated` is its experiment as the user gave it. A long log is fitted whole again."""

    stated: Experiment
    plan: Plan
    latest: Begun | Outcome
    inflation: float
    """That of its residual when it was fitted alone. This and its noise are kept, lest they hide a contradiction."""

    @classmethod
    def alone(cls, experiment: Experiment, plan: Plan) -> "Member":
        if plan.algebra.choice is Algebra.WINDOWS:
            outcome = in_windows(experiment, plan, lambda _: None)
            return cls(experiment, plan, outcome, outcome.solution.discrepancy.inflation)
        begun = at_once(experiment, plan, lambda _: None)
        if not (fit := begun.fit.weighed).projection:
            raise RunError(f"its fit alone {fit.ending.value}. Estimate it by itself, to see why.")
        state = replace(fit.state, misfit=replace(fit.state.misfit, most_noise=fit.state.noise))
        fit = replace(fit, iterate=replace(fit.iterate, state=state))
        return cls(experiment, plan, begun._replace(fit=fit), fit.discrepancy.inflation)

    @property
    def state(self) -> HeatState:
        return self.latest.fit.state if isinstance(self.latest, Begun) else self.latest.solution.conclusion.state

    def message(self) -> Message:
        latest, state = self.latest, self.state
        projection = latest.fit.projection if isinstance(latest, Begun) else latest.projection
        margin = margin_of(state, latest.fit.iterate.degrees_of_freedom) if isinstance(latest, Begun) else 0.0
        assert projection
        likelihoods = for_both_bands(projection.likelihood, state, self.inflation)
        message = Message.of(state.misfit.inputs, likelihoods, not (self.stated.sought or self.stated.shared), margin)
        own = self.stated.sought  # a long log's own constants are among its errors too
        return message.without([key for key in message.errors if key in own])

    def is_settled(self, rig: Rig, passes: int) -> bool:
        own, those, factors = matched(self.state.misfit.inputs.errors, rig.sizes)
        mean, root = rig.posterior.fitted
        step = self.state.input_errors[own] / factors - mean[those]
        covariance = root[those] @ root[those].T + NO_SPREAD**2 * np.eye(len(own))
        return bool(step @ np.linalg.solve(covariance, step) <= (_SETTLED * passes) ** 2 * len(own))

    def moved(self, rig: Rig, others: Knowledge) -> "Member":
        """Returns the run at the joint posterior's errors, fitted with what the `others` know as its prior."""
        if not isinstance(begun := self.latest, Begun):
            experiment = replace(self.stated, knowledge=(others,))
            return replace(self, latest=in_windows(experiment, self.plan, lambda _: None))
        fit, inputs = begun.fit, others.applied(as_weighed(begun.fit.iterate))
        assert fit.projection
        inputs = replace(inputs, held=_towards(inputs, self.state, rig.posterior))
        # Each pass has the case's limit of iterations to itself.
        method = fit.method._replace(max_iterations=fit.method.max_iterations + len(fit.iterate.history))
        iterate, ending = followed(Rounds(fit.regime, method, fit.report), fit.iterate, fit.projection, inputs)
        state, refit = iterate.state, fit.regime.refit(iterate.quadratic, iterate.settings)
        projection = projection_at(fit.experiment, state, state.parameters.levels(state.point), refit, inputs.errors)
        fit = replace(fit, iterate=iterate, ending=ending, projection=projection, method=method)
        return replace(self, latest=begun._replace(fit=fit))

    def fitted(self, rig: Rig | None, name: str, settled: bool = True) -> tuple[Experiment, Fitted]:
        """Ends the fit. It returns the stated experiment too, in which any shared unknowns are sought again."""
        outcome = self.latest.ended() if isinstance(self.latest, Begun) else self.latest
        if not settled:
            solution = replace(outcome.solution, ending=Ending.NO_DESCENT, where="together with the other runs")
            outcome = outcome._replace(solution=solution)
        weighed = informed(outcome.weighed(), rig, name) if rig else outcome.weighed()
        weighed = with_the_shared(weighed, outcome.experiment, rig)
        return seeking_all(self.stated), fitted_from(
            outcome._replace(experiment=seeking_all(outcome.experiment)), weighed
        )


def _towards(inputs: Inputs, state: HeatState, posterior: Knowledge) -> Array:
    """Returns the errors of a state, moved to a posterior's mean, or as far towards it as they can go at once."""
    own, those, factors = matched(inputs.errors, posterior.sizes)
    wanted = state.input_errors.copy()
    wanted[own] = factors * posterior.fitted.mean[those]
    step, reach = wanted - inputs.held, inputs.within_reach(wanted) - inputs.held
    unbounded = np.isinf(inputs.bounds) & (np.abs(step) > NO_SPREAD)
    return wanted if not unbounded.any() else inputs.held + min(np.min(reach[unbounded] / step[unbounded]), 1.0) * step


def informed(weighed: Weighed, rig: Rig, name: str) -> Weighed:
    """Returns a run's errors with all that the other runs tell of them."""
    state = weighed.state.with_inputs(rig.from_the_others(name).applied(weighed.state.misfit.inputs))
    own, those, factors = matched(state.misfit.inputs.errors, rig.sizes)
    rows = np.zeros((len(rig.sizes), len(state.input_errors)))
    rows[:, own] = rig.posterior.overall.root[those].T * factors
    return replace(weighed, conclusion=replace(weighed.conclusion, state=state), joint=rows)


def seeking_all(experiment: Experiment) -> Experiment:
    controls = {key: own for key, own in experiment.controls.items() if key != IDLE}
    controls |= {key: unknown.control for key, unknown in experiment.shared.items()}
    return replace(experiment, sought={**experiment.sought, **experiment.shared}, controls=controls)


def with_the_shared(weighed: Weighed, experiment: Experiment, rig: Rig | None) -> Weighed:
    """Adds the shared unknowns to a conclusion. Their band comes with the errors'."""
    conclusion, state = weighed.conclusion, weighed.state
    held = {
        key: own for key, own in state.misfit.inputs.unknowns(state.input_errors).items() if key in experiment.shared
    }
    if not held:
        return weighed
    parts = [(own.control, own.prior, own.offset) for own in state.parameters.all.values()]
    parameters = Parameters(state.comm, parts + [(own, Prior(1.0, own.grid.shape), 0.0) for own, _ in held.values()])
    priors = {key: rig.unknowns[key].prior.describe(rig.settings[key]) if rig else {"prior": "none"} for key in held}
    conclusion = replace(
        conclusion,
        state=replace(
            state.with_priors(parameters), point=np.pad(state.point, (0, parameters.size - len(state.point)))
        ),
        levels=conclusion.levels | {key: levels for key, (_, levels) in held.items()},
        spread=Beside(conclusion.spread, {key: control.grid.shape for key, (control, _) in held.items()}),
        priors={**conclusion.priors, **priors},
    )
    return replace(weighed, conclusion=conclusion)
