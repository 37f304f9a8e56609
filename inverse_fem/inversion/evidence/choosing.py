"""Chooses the priors' settings and the noise for one round of a fit."""

import math
from typing import NamedTuple

from inverse_fem.inversion.evidence.tuner import Tuned, Tuner, shifted
from inverse_fem.inversion.parameters import Settings
from inverse_fem.inversion.regime import Quadratic

_FORCING = 0.05
"""One linearisation is trusted to bring the residual down to this part of itself, so the noise is taken as no less.

Far from the optimum the rest is the linearisation's own error, which must not be fitted. This is the forcing term
of an inexact Newton method, as in Hanke's regularising Levenberg-Marquardt scheme (1997). At an optimum it is idle.
"""
_DECISIVE = 4.0
"""The gain in log evidence at which the data overrule a stated noise: odds of about 50 to 1."""
_EXPLORING_ROUNDS = 3
"""The evidence can have several peaks, so in the first rounds the search also considers each prior's own starts."""


class Regularisation(NamedTuple):
    settings: Settings
    noise: float
    """The factor on the readings' noise."""
    degrees_of_freedom: float


def choose_regularisation(quadratic: Quadratic, settings: Settings, rounds: int) -> Regularisation:
    """Searches from the present `settings`, after so many `rounds`. Every rank gets rank 0's choice."""
    state, tuner = quadratic.state, Tuner(quadratic)
    stated_or_least = state.readings.least_noise()
    least = max(stated_or_least, _FORCING * state.residual, quadratic.least_noise)
    noise = max(least, min(state.noise, state.residual))
    if rounds < _EXPLORING_ROUNDS and math.isinf(quadratic.reach):
        settings = tuner.best_start(settings, noise)
    tuned = tuner.maximise_evidence(settings, noise, (least, math.inf))
    if state.readings.stated and least == stated_or_least:
        tuned = _stated_unless_refuted(tuner, tuned, least)
    settings = _by_the_case_s_rule(tuner, tuned) if quadratic.reach else settings
    return state.comm.bcast(
        Regularisation(settings, tuned.noise, tuner.evidence(settings, tuned.noise).degrees_of_freedom)
    )


def _stated_unless_refuted(tuner: Tuner, free: Tuned, stated: float) -> Tuned:
    """Returns the best choice at the stated noise, unless a larger noise is decisively more probable."""
    if math.isclose(free.noise, stated, rel_tol=1e-6):
        return free
    # The readings that no prior lets the fit follow refute a noise that is far too low, with no second search.
    spare = tuner.count - 2 * tuner.evidence(free.settings, stated).degrees_of_freedom
    if spare * math.log(free.noise / stated) ** 2 > 2 * _DECISIVE:
        return free
    held = tuner.maximise_evidence(free.settings, stated, (stated, stated))
    return held if held.cost < free.cost + _DECISIVE else free


def _by_the_case_s_rule(tuner: Tuner, tuned: Tuned) -> Settings:
    """Keeps the lengths that the evidence chose, and sets each prior's strength by the rule that the case names."""
    settings, priors = tuned.settings, {key: part.prior for key, part in tuner.parameters.all.items()}
    for key, prior in priors.items():
        settings = shifted(settings, [key], -math.log(prior.firmness) / 2)
    ruled = {key: prior.rule for key, prior in priors.items() if prior.rule}
    for rule in set(ruled.values()):
        settings = tuner.apply_rule(rule, settings, tuned.noise, ruled)
    return settings
