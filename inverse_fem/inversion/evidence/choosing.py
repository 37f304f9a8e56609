"""Chooses the priors' settings and the noise for one round of a fit."""

import math

from inverse_fem.inversion.evidence.tuner import Tuned, Tuner, shifted
from inverse_fem.inversion.parameters import Settings
from inverse_fem.inversion.regime import Quadratic

_MOST_NOISE = 20.0
"""The noise is at most this many times the residual, or its first guess. Beyond that the evidence is flat."""
CONTINUATION = 0.3
"""The noise is taken as no less than this part of the present residual, as in Bakushinskii's (1992) continuation.

The evidence is that of a linearisation. Far from the optimum it would take that one's error for detail of the unknowns.
"""
_DECISIVE = 4.0
"""The gain in log evidence at which the data overrule a stated noise: odds of about 50 to 1."""


def choose_regularisation(quadratic: Quadratic, settings: Settings) -> tuple[Settings, float]:
    """Returns the settings and the factor on the noise, searched for from the present ones, as rank 0 finds."""
    if not quadratic.reach:
        return settings, _least_noise(quadratic)
    tuned = most_probable(tuner := Tuner(quadratic), settings)
    return quadratic.state.comm.bcast((_by_the_case_s_rule(tuner, tuned), tuned.noise))


def most_probable(tuner: Tuner, settings: Settings, given: float = 0.0) -> Tuned:
    """Returns the peak of the evidence, searched for from some settings, and from any factor on the noise `given`."""
    quadratic, state, least = tuner.model, tuner.model.state, _least_noise(tuner.model)
    # The evidence has a false peak, where all the unknowns' detail is taken for noise. So the search starts at a low
    # noise, and not from settings that a higher floor has made too smooth.
    noise = max(least, given or min(state.noise, state.residual, 1.0))
    if least > 1 and math.isinf(quadratic.reach):
        settings = min(
            settings,
            state.parameters.first_settings(),
            key=lambda own: tuner.cost(own, noise, tuner.evidence(own, noise)),
        )
    most = max(least, min(max(_MOST_NOISE * max(state.residual, given), 1.0), state.misfit.most_noise))
    tuned = tuner.maximise_evidence(settings, min(noise, most), (least, most))
    return _stated_unless_refuted(tuner, tuned, least) if least == state.misfit.least_noise == 1 else tuned


def _least_noise(quadratic: Quadratic) -> float:
    misfit, floor = quadratic.state.misfit, CONTINUATION * quadratic.state.residual
    return max(misfit.least_noise, quadratic.least_noise, min(floor, misfit.most_noise))


def _stated_unless_refuted(tuner: Tuner, free: Tuned, stated: float) -> Tuned:
    """Returns the best choice at the stated noise, unless a larger noise is decisively more probable."""
    if math.isclose(free.noise, stated, rel_tol=1e-6):
        return free
    held = tuner.maximise_evidence(free.settings, stated, (stated, stated))
    return held if held.cost < free.cost + _DECISIVE else free._replace(cost=free.cost + _DECISIVE)


def _by_the_case_s_rule(tuner: Tuner, tuned: Tuned) -> Settings:
    """Keeps the lengths that the evidence chose, and sets each prior's strength by the rule that the case names."""
    settings, priors = tuned.settings, {key: part.prior for key, part in tuner.parameters.all.items()}
    for key, prior in priors.items():
        settings = shifted(settings, [key], -math.log(prior.firmness) / 2)
    ruled = {key: prior.rule for key, prior in priors.items() if prior.rule}
    for rule in set(ruled.values()):
        settings = tuner.apply_rule(rule, settings, tuned.noise, ruled)
    return settings
