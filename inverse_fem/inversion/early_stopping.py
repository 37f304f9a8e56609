"""Iterative regularisation (Alifanov): no penalty, and an end as soon as the residual is down to the noise."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.inversion.evidence.choosing import choose_regularisation
from inverse_fem.inversion.evidence.tuner import Tuner
from inverse_fem.inversion.loop import Ending, Iterate
from inverse_fem.inversion.misfit import State
from inverse_fem.inversion.optimisers.objective import Objective
from inverse_fem.inversion.optimisers.tao import Method, minimise
from inverse_fem.inversion.regime import Regime

_TYPICAL_CHANGE = 0.3
"""The most that a mode's prior deviation counts for. The mean's is far wider, and would make the steps lopsided."""
_STAGNANT_ITERATIONS, _STAGNANT_GAIN = 10, 1e-3
"""The misfit has stopped falling if so many iterations have lowered it by less than this part of itself."""


def stop_at_the_noise(
    start: Iterate, regime: Regime, method: Method, report: Callable[[Iterate], None]
) -> tuple[Iterate, Ending]:
    """Iterates with no penalty until the residual is down to the noise.

    The prior only smooths the steps. The band is that of the penalised problem, placed around this estimate.
    """
    iterate, target = start, start.state.misfit.count / 2
    deviations = np.minimum(start.state.parameters.deviations(start.settings), _TYPICAL_CHANGE)

    def is_enough(values: list[float], state: State) -> bool:
        nonlocal iterate
        if len(values) > 1:
            report(iterate := replace(iterate, state=state, history=(*iterate.history, state.residual)))
        earlier = values[-1 - _STAGNANT_ITERATIONS] if len(values) > _STAGNANT_ITERATIONS else math.inf
        return values[-1] <= target or earlier - values[-1] < _STAGNANT_GAIN * values[-1]

    objective = Objective(start.state, deviations * _cauchy_scale(start.state, deviations), prior=0.0)
    step = minimise(
        objective,
        method._replace(max_iterations=method.max_iterations - len(start.history)),
        {"tao_gatol": 0},
        is_enough,
    )
    if step.state.value <= target:
        ending = Ending.NOISE
    elif len(iterate.history) >= method.max_iterations:
        ending = Ending.ITERATIONS
    else:
        ending = Ending.LINE_SEARCH if step.line_search_failed else Ending.ABOVE_THE_NOISE
    quadratic = regime.linearise(step.state, start.settings)
    settings, noise = choose_regularisation(quadratic, start.settings)
    determined = Tuner(quadratic).evidence(settings, noise).degrees_of_freedom
    return Iterate(step.state.with_noise(noise), settings, iterate.history, quadratic, determined), ending


def _cauchy_scale(state: State, deviations: Array) -> float:
    """Returns the factor on the variables that makes a unit step down the gradient the best one along it."""
    gradient = deviations * state.gradient
    curvature = state.curvature(deviations * gradient)
    return math.sqrt(state.parameters.dot(gradient, gradient) / curvature) if curvature > 0 else 1.0
