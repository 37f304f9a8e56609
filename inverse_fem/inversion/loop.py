"""The algorithm of a fit: Levenberg-Marquardt steps, with the regularisation chosen from the data at each.

The estimate minimises

    Φ(u) = ½ χ²(u) / noise² + ½ |u / S|²

over the amplitudes u of the priors' modes, whose standard deviations S follow from the priors' settings. Each round

1. linearises the readings about the present point;
2. chooses the settings and the noise that maximise the evidence of that linear problem (MacKay 1992), and moves
   towards them: all the way, unless they have been swinging to and fro;
3. lets TAO lower Φ + ½ (damping - 1) |(u - present point) / S|², by Gauss-Newton, L-BFGS or conjugate gradients;
4. compares what that gained with what the linearisation promised, and sets the next damping by their ratio.

The damping follows Marquardt (1963), with the thresholds of Fletcher's Practical Methods of Optimization (1987,
section 5.2). What a linearisation fails to foretell counts as noise in the next round, so that the prior is not
loosened to fit it: this is the forcing term of Eisenstat and Walker (1996), used as Hanke (1997) uses it.

The fit has converged when a round gains next to nothing, and the linearisation promises little more.
Gains are changes of Φ, so a gain of ½ is a move of one posterior standard deviation, whatever the units.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.inversion.evidence.choosing import EXPLORING_ROUNDS, Regularisation, choose_regularisation
from inverse_fem.inversion.evidence.tuner import Tuner
from inverse_fem.inversion.misfit import State
from inverse_fem.inversion.optimisers.objective import promised_gain
from inverse_fem.inversion.optimisers.tao import GAUSS_NEWTON, Method, damped_step
from inverse_fem.inversion.parameters import Settings
from inverse_fem.inversion.regime import Lineariser, Quadratic

_POOR_RATIO, _GOOD_RATIO, _DAMPING_FACTOR = 0.25, 0.75, 10.0
"""The damping is multiplied by the factor after a poor step, and divided by it after a good one."""
_LEAST_FORCING = 0.05
"""No linearisation is trusted to bring the residual down to less than this part of itself."""
_ON_REVERSAL, _OTHERWISE = 0.5, 1.2
"""Factors on the relaxation, as in Riedmiller and Braun's Rprop (1993). They keep settings and point from circling."""
MOST_DAMPING = 1e8
"""Past this, round-off hides the prior beside the damping, in the square root of the machine's precision."""
STRAINED = 10.0
"""A fit that needs more damping may be crawling after errors of the sensors, so those are looked for at once."""
_NEGLIGIBLE_GAIN = 0.1**2 / 2
"""For each degree of freedom: the gain of a step that moves each by a tenth of its standard deviation."""
_NOT_WORTH_A_SOLVE = _NEGLIGIBLE_GAIN / 10
"""For each degree of freedom: an undamped step that promises less is not taken, and so ends the fit at no cost."""
_WITHIN_THE_BAND = 0.5**2 / 2
"""For each degree of freedom: the gain that is left at half a standard deviation from the optimum."""


class Ending(Enum):
    """Why a fit ended, as the summary gives it."""

    OPTIMUM = "reached the optimum"
    NO_DESCENT = "could not improve the fit"
    ITERATIONS = "ran out of iterations"
    NOISE = "the residual reached the noise"
    ABOVE_THE_NOISE = "the residual never came down to the noise"
    LINE_SEARCH = "a line search failed"

    @property
    def converged(self) -> bool:
        return self in (Ending.OPTIMUM, Ending.NOISE)


@dataclass(frozen=True)
class Iterate[S: State]:
    """Where a fit stands between two rounds."""

    state: S
    settings: Settings
    damping: float = 1.0
    rounds: int = 0
    history: tuple[float, ...] = ()
    """The residual after each of TAO's iterations, as a factor on the noise."""
    quadratic: Quadratic | None = None
    """The latest linearisation, if it foretold its step well. The next may then reuse parts of it."""
    degrees_of_freedom: float = 0.0
    gain: float = float("inf")
    """By how much the last round lowered Φ."""
    promised: float = float("inf")
    """By how much its linearisation said that an undamped step would."""
    move: Array | None = None
    """The change of the settings and the noise that the evidence asked for in that round."""
    relaxation: float = 1.0
    """The share of such a change that is made."""
    forcing: float = _LEAST_FORCING
    """The part of the residual that the last linearisation failed to foretell."""

    @property
    def negligible_gain(self) -> float:
        return _NEGLIGIBLE_GAIN * (1 + self.degrees_of_freedom)

    @property
    def rounds_left(self) -> float:
        """A rough forecast, for the user: the gain mostly falls tenfold in a round."""
        return math.log10(max(self.gain / self.negligible_gain, 10))


def advance(iterate: Iterate, regime: Lineariser, method: Method, iterations: int) -> Iterate:
    """Makes one round, of no more than so many of TAO's iterations."""
    state = iterate.state.with_priors(iterate.state.parameters.reweighted(iterate.state.point))
    quadratic = regime.linearise(state, iterate.settings, iterate.quadratic, roughly=True)

    present = Regularisation(iterate.settings, state.noise)
    chosen = choose_regularisation(quadratic, iterate.settings, iterate.rounds, iterate.forcing)
    move, relaxation = present.change_to(chosen), iterate.relaxation
    forced = iterate.forcing > _LEAST_FORCING or not quadratic.reach
    move[-1] *= not forced  # a noise that is forced up and down is not swinging
    if iterate.move is not None and iterate.rounds >= EXPLORING_ROUNDS:  # until then a turn is no swing
        relaxation = min(relaxation * (_ON_REVERSAL if move @ iterate.move < 0 else _OTHERWISE), 1.0)
    settings, noise = present.towards(chosen, relaxation)

    state, damping = state.with_noise(noise), iterate.damping
    determined = Tuner(quadratic).evidence(settings, noise).degrees_of_freedom
    start = state
    if (
        method.name == GAUSS_NEWTON and damping == 1
    ):  # after a poor step only the exact gradient is sure to lead downhill
        start = _with_a_consistent_gradient(state, settings, quadratic, determined)
    least_gain = _NOT_WORTH_A_SOLVE * (1 + determined) if damping == 1 else 0.0
    step = damped_step(start, settings, quadratic, damping, method, iterations, least_gain)
    promised = step.promised if damping == 1 else promised_gain(state, settings, quadratic.posterior(settings, noise))

    if step.gain > _GOOD_RATIO * step.promised or step.promised < least_gain:
        damping = max(damping / _DAMPING_FACTOR, 1.0)
    elif step.gain < _POOR_RATIO * step.promised:
        damping *= _DAMPING_FACTOR
    foretold = _GOOD_RATIO * step.promised < step.gain < step.promised / _GOOD_RATIO
    foretold |= abs(step.promised - step.gain) < _NEGLIGIBLE_GAIN * (1 + determined)
    return Iterate(
        state if step.state is start else step.state,
        settings,
        damping,
        iterate.rounds + 1,
        iterate.history + step.history,
        quadratic if foretold else None,
        determined,
        step.gain,
        promised,
        move,
        relaxation,
        forcing=math.sqrt(np.clip((promised - step.gain) / (state.value or 1.0), _LEAST_FORCING**2, 1.0)),
    )


def _with_a_consistent_gradient(state: State, settings: Settings, quadratic: Quadratic, determined: float) -> State:
    """Far from the optimum, gives the state the gradient of the quadratic model's own Jacobian.

    That Jacobian is approximate. In the directions that it misses only the prior holds a step back, and there the exact
    gradient of a large residual would throw the step far off. Near the optimum the exact one is used, and decides it.
    """
    if (gradient := quadratic.own_gradient(state.noise)) is None:
        return state
    other = state.with_gradient(gradient)
    gain = promised_gain(other, settings, quadratic.posterior(settings, state.noise))
    return other if state.comm.bcast(gain > _WITHIN_THE_BAND * (1 + determined)) else state


def ending_of(iterate: Iterate, max_iterations: int, most_damping: float = MOST_DAMPING) -> Ending | None:
    """Returns why the fit must end here, or None if it goes on."""
    within_the_band = iterate.promised < _WITHIN_THE_BAND * (1 + iterate.degrees_of_freedom)
    if iterate.gain < iterate.negligible_gain and within_the_band:
        return Ending.OPTIMUM
    if iterate.damping > most_damping:
        return Ending.NO_DESCENT
    return Ending.ITERATIONS if len(iterate.history) >= max_iterations else None


def converge(
    iterate: Iterate,
    regime: Lineariser,
    method: Method,
    report: Callable[[Iterate], None],
    most_damping: float = MOST_DAMPING,
) -> tuple[Iterate, Ending]:
    """Makes rounds until the fit ends. `report` gets each new iterate.

    `method` is a name that `optimisers.tao.minimise` knows, which `estimator.method_of` gives for a case.
    """
    while not (ending := ending_of(iterate, method.max_iterations, most_damping)):
        report(iterate := advance(iterate, regime, method, method.max_iterations - len(iterate.history)))
    return iterate, ending


def restarted(iterate: Iterate, state: State, settings: Settings | None = None) -> Iterate:
    """Returns the iterate from which a fit goes on once its readings or its prior have been changed."""
    return Iterate(state, settings or iterate.settings, 1.0, iterate.rounds, iterate.history, iterate.quadratic)


def linearised(iterate: Iterate, regime: Lineariser, roughly: bool = False) -> Quadratic:
    """Returns the quadratic model at the iterate's own state; the one that it holds is from before its last step."""
    return regime.linearise(iterate.state, iterate.settings, iterate.quadratic, roughly)
