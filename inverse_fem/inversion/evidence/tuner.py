"""Chooses the priors' settings and the noise by maximising the evidence (MacKay 1992), or by a classical rule.

The evidence is the probability of the readings under those settings, with the unknowns integrated out.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import LinearConstraint, minimize

from inverse_fem.arrays import Array, Nodal
from inverse_fem.inversion.parameters import Parameters, Settings
from inverse_fem.inversion.regime import Evidence, Quadratic

_MOST_SLSQP_ITERATIONS = 40
"""One search makes at most so many iterations. It loses nothing, since the next round goes on from where it ends."""
_DIFFERENCE_STEP = 1e-5
"""The step of a central difference in a setting: near the cube root of the machine's precision, where it errs least."""
_LEAST_GAIN = 1e-3
"""A search ends when an iteration gains less than this in log evidence: a change of 0.1 % in the odds."""
_LEAST_GAIN_PER_DEGREE = 2e-4
"""It also ends at this gain for each degree of freedom, which leaves a prior's strength within 2 % of its best."""


class Tuned(NamedTuple):
    """The settings and the factor on the noise that a search has found."""

    settings: Settings
    noise: float
    cost: float
    """Minus the logarithm of the evidence times the hyperprior, which is the settings' own prior."""


@dataclass(frozen=True)
class Tuner:
    """Searches the evidence of one quadratic model. `noise` is always the factor on the readings' noise."""

    model: Quadratic
    iterations: int = _MOST_SLSQP_ITERATIONS

    @property
    def parameters(self) -> Parameters:
        return self.model.state.parameters

    @cached_property
    def count(self) -> int:
        """The number of measurements that are fitted."""
        return self.model.state.misfit.count

    def evidence(self, settings: Settings, noise: float) -> Evidence:
        priors, numbers = self.parameters.all, self.model.wavenumbers().items()
        return self.model.evidence(
            {key: priors[key].prior.log_variance(settings[key], at) for key, at in numbers}, noise
        )

    def cost(self, settings: Settings, noise: float, fit: Evidence) -> float:
        """Returns minus the logarithm of the evidence times the hyperprior, given the `fit` at these settings."""
        hyperprior_cost = sum(part.prior.hyperprior_cost(settings[key]) for key, part in self.parameters.all.items())
        # A noise below its first guess is log-normal about it, which holds it where the residual has no freedom left.
        return fit.cost + self.count * math.log(noise) + hyperprior_cost + min(math.log(noise), 0) ** 2 / 2

    def maximise_evidence(
        self,
        settings: Settings,
        noise: float,
        limits: tuple[float, float],
        held: int | None = None,
    ) -> Tuned:
        """Returns the nearest peak of the evidence, with the noise within `limits`.

        Setting number `held` of each prior is left as it is.
        """
        keys, numbers = list(self.model.wavenumbers()), self.model.wavenumbers()
        priors = {key: self.parameters.all[key].prior for key in keys}
        ends = np.cumsum([len(settings[key]) for key in keys])
        bounds = np.array([*(bound for key in keys for bound in priors[key].bounds), np.log(np.minimum(limits, 1e12))])
        start = np.clip(np.concatenate([*(settings[key] for key in keys), [math.log(noise)]]), *bounds.T)
        bounds[:-1] = np.clip(bounds[:-1], start[:-1, None] - self.model.reach, start[:-1, None] + self.model.reach)
        for key, end in zip(keys, ends, strict=True):
            if held is not None and held < len(settings[key]):
                place = end - len(settings[key]) + held
                bounds[place] = start[place]

        degrees_of_freedom: list[float] = []

        def unpack(vector: Array) -> tuple[Settings, float]:
            return settings | dict(zip(keys, np.split(vector, ends), strict=False)), math.exp(vector[-1])

        def assess(vector: Array) -> tuple[float, Array, Array]:
            trial, level = unpack(vector)
            fit = self.evidence(trial, level)
            slopes, curvatures = [], []
            degrees_of_freedom.append(fit.degrees_of_freedom)
            for key, prior in priors.items():
                rates = _derivatives(partial(prior.log_variance, numbers=numbers[key]), trial[key])
                rates = rates.reshape(len(rates), fit.slopes[key].size)
                slopes.append(rates @ fit.slopes[key].ravel() + _derivatives(prior.hyperprior_cost, trial[key]))
                curvatures.append(rates * fit.curvatures[key].ravel() @ rates.T + np.eye(len(rates)) / 2)
            slope = np.concatenate(
                [*slopes, [self.count - 2 * fit.misfit - fit.degrees_of_freedom + min(vector[-1], 0)]]
            )
            return self.cost(trial, level, fit), slope, block_diag(*curvatures, 2 * self.count)

        best, cost = _descend(
            assess,
            start,
            bounds,
            lambda: max(_LEAST_GAIN, _LEAST_GAIN_PER_DEGREE * degrees_of_freedom[0]),
            self.iterations,
        )
        return Tuned(*unpack(best), cost)

    def scan(self, settings: Settings, noise: float, keys: Collection[str], shifts: Array) -> dict[str, Array]:
        """Returns the curves on which the rules decide, as the log strength of some priors is shifted.

        They are the χ², the squared norm of the solution, the generalised cross-validation function n χ² / (n -
        effective degrees of freedom)², and the log evidence.
        """
        fits = [self.evidence(shifted(settings, keys, shift), noise) for shift in shifts]
        squares = np.maximum([2 * fit.misfit for fit in fits], 1e-12)
        determined = np.array([fit.degrees_of_freedom for fit in fits])
        return {
            "shift": shifts,
            "chi_squared": squares,
            "norm": np.array([2 * fit.penalty + 1e-300 for fit in fits]) * np.exp(2 * shifts),
            "gcv": self.count * squares / np.maximum(self.count - determined, 0.5) ** 2,
            "log_evidence": -np.array([fit.cost for fit in fits]),
        }

    def apply_rule(self, rule: str, settings: Settings, noise: float, keys: Collection[str]) -> Settings:
        """Returns the settings with the strength of some priors set by a classical rule, and their lengths kept.

        The discrepancy principle makes the χ² equal the number of measurements, "gcv" minimises the generalised
        cross-validation function, and the L-curve's rule takes its point of greatest curvature.
        """
        from scipy.interpolate import CubicSpline  # slow to load, and the default choice never needs it

        curve = self.scan(settings, noise, keys, np.linspace(-6, 4, 21))
        fine = np.linspace(-6, 4, 2001)
        misfit, norm, gcv = (
            CubicSpline(curve["shift"], np.log(curve[name])) for name in ("chi_squared", "norm", "gcv")
        )
        if rule == "discrepancy":
            reached = misfit(fine) <= math.log(self.count)
            best = np.argmax(reached) if reached.any() else np.searchsorted(fine, 0)
        elif rule == "gcv":
            best = np.argmin(gcv(fine))
        else:
            turn = misfit(fine, 2) * norm(fine, 1) - misfit(fine, 1) * norm(fine, 2)
            best = np.argmax(turn / (misfit(fine, 1) ** 2 + norm(fine, 1) ** 2 + 1e-4) ** 1.5)
        return shifted(settings, keys, fine[best])


def _derivatives(function: Callable[[Array], Nodal], at: Array) -> Array:
    """Returns a function's derivative with respect to each entry of its argument, by central differences."""
    nudges = _DIFFERENCE_STEP * np.eye(len(at))
    return np.array([function(at + nudge) - function(at - nudge) for nudge in nudges]) / (2 * _DIFFERENCE_STEP)


def _descend(
    assess: Callable[[Array], tuple[float, Array, Array]],
    start: Array,
    bounds: Array,
    settled: Callable[[], float],
    iterations: int,
) -> tuple[Array, float]:
    """Minimises a cost within bounds by SLSQP, and returns the best point tried, with its cost.

    `assess` gives the cost, its gradient and an approximate Hessian, of which the first scales the variables. `settled`
    gives the gain at which to stop.
    """
    free, first = bounds[:, 0] < bounds[:, 1], assess(start)
    if not free.any():
        return start, first[0]
    basis = np.eye(len(start))[:, free] @ np.linalg.inv(np.linalg.cholesky(first[2][np.ix_(free, free)])).T
    tried = [(start, first[0])]

    def cost_and_slope(move: Array) -> tuple[float, Array]:
        point = np.clip(start + basis @ move, *bounds.T)
        cost, slope, _ = assess(point) if move.any() else first
        tried.append((point, cost))
        return cost - first[0], slope @ basis

    within = LinearConstraint(basis[free], *(bounds - start[:, None])[free].T)
    options = {"maxiter": iterations, "ftol": settled()}
    minimize(cost_and_slope, np.zeros(free.sum()), jac=True, method="SLSQP", constraints=within, options=options)
    return min(tried, key=lambda pair: pair[1])


def shifted(settings: Settings, keys: Collection[str], shift: float) -> Settings:
    """Returns the settings with `shift` added to the log strength of the priors with these keys."""
    return settings | {key: settings[key] + shift * (np.arange(len(settings[key])) == 0) for key in keys}
