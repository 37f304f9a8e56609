"""The errors of a model's uncertain inputs: their Gaussian prior, and their posterior once the unknowns are eliminated.

The vector a holds each input's error in its own standard deviations. With the unknowns eliminated, all that some
readings say of it is a quadratic, their `Likelihood`. Those of several experiments add up.

A standard deviation that is only assumed belongs to a *group*. The evidence chooses a factor on each group's, or leaves
the group out of the fit, so that exact inputs cost nothing (a spike and a slab: Mitchell and Beauchamp 1988).
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from inverse_fem.arrays import Array
from inverse_fem.inversion.priors.base import Prior

FIXED, HELD = -1, -2
"""The groups of the errors whose standard deviations the evidence may not change, and of those that may not move."""
GROUPS = 3
_ODDS_AGAINST = 2.0
"""A group is weighed only if that gains so much in log evidence: odds of about 7 to 1."""
_LEAST_FACTOR = 0.3
"""The least factor on a group that is kept. Far smaller errors would only lend a hand to the unknowns' priors."""
_TELLING = 0.1
"""Readings tell something in a direction if their information there is over this part of the prior's."""
_RIDGE = 1e-4
"""Information of less than this part of the prior's is none."""
_BEFORE_JUDGING, LEFT_OUT = 1e-4, 1e-10
"""The least factor on a group that has yet to be judged, and the factor that stands for 0."""


class Likelihood(NamedTuple):
    """Minus the log likelihood of the errors a is ½ aᵀ matrix a - loadᵀ a, apart from a constant."""

    matrix: Array
    load: Array

    def plus(self, other: "Likelihood") -> "Likelihood":
        return Likelihood(self.matrix + other.matrix, self.load + other.load)

    def over(self, divisor: float) -> "Likelihood":
        """Returns the likelihood of readings that tell only so small a part of what these do."""
        return Likelihood(self.matrix / divisor, self.load / divisor)

    def of(self, kept: Array, stds: Array) -> "Likelihood":
        """Returns the likelihood of the errors numbered `kept`. The rest are integrated out, with these prior stds."""
        rest = np.setdiff1d(np.arange(len(self.load)), kept)
        across = self.matrix[np.ix_(kept, rest)] * stds[rest]
        among = np.eye(len(rest)) + self.matrix[np.ix_(rest, rest)] * np.outer(stds[rest], stds[rest])
        gain = np.linalg.solve(among, across.T).T
        matrix = self.matrix[np.ix_(kept, kept)] - gain @ across.T
        return Likelihood(matrix, self.load[kept] - gain @ (stds * self.load)[rest])

    def placed(self, places: Array, count: int) -> "Likelihood":
        """Returns the same likelihood over `count` errors, among which these have the numbers `places`."""
        matrix, load = np.zeros((count, count)), np.zeros(count)
        matrix[np.ix_(places, places)], load[places] = self.matrix, self.load
        return Likelihood(matrix, load)

    def blurred(self, errors: Array) -> "Likelihood":
        """Returns the likelihood if its slope may be wrong by each column of `errors`, independently."""
        # The matrix N becomes N (N + E Eᵀ)⁻¹ N. This form loses no digits where N is large.
        lost = errors @ np.linalg.solve(self.matrix + errors @ errors.T + _RIDGE * np.eye(len(errors)), errors).T
        matrix = self.matrix - lost @ self.matrix
        return Likelihood((matrix + matrix.T) / 2, self.load - lost @ self.load)

    def along(self, basis: Array) -> "Likelihood":
        """Returns the likelihood of b, where the errors are basis x b."""
        return Likelihood(basis.T @ self.matrix @ basis, self.load @ basis)

    def doubted(self, which: Array, divisor: float, stds: Array) -> "Likelihood":
        """Divides what the readings tell of the errors numbered `which`, when the rest have these prior `stds`."""
        own = self.of(which, stds).placed(which, len(self.load))
        return self.plus(Likelihood(own.matrix * (1 / divisor - 1), own.load * (1 / divisor - 1)))


class Gaussian(NamedTuple):
    """The distribution of a = mean + root z, for a standard normal z."""

    mean: Array
    root: Array

    @classmethod
    def standard(cls, count: int) -> "Gaussian":
        return cls(np.zeros(count), np.eye(count))

    @property
    def covariance(self) -> Array:
        return self.root @ self.root.T

    def triangular(self, basis: Array) -> "Gaussian":
        """Returns the same distribution, with a square root that is lower triangular in an orthonormal basis."""
        triangle = np.linalg.qr(self.root.T @ basis, mode="r").T
        return Gaussian(self.mean, basis @ (triangle * np.where(triangle.diagonal() < 0, -1, 1)))

    def surprise(self, likelihood: Likelihood, beforehand: "Gaussian") -> tuple[float, int]:
        """Returns the χ² of some readings against this prior (Box 1980), and its degrees of freedom.

        Those are the directions in which the readings add to what was known `beforehand`.
        """
        values, vectors = np.linalg.eigh(beforehand.root.T @ likelihood.matrix @ beforehand.root)
        told = values > _TELLING
        onto = (beforehand.root @ vectors[:, told] / np.sqrt(values[told])).T
        miss, spread = onto @ (likelihood.load - likelihood.matrix @ self.mean), onto @ likelihood.matrix @ self.root
        return float(miss @ np.linalg.solve(np.eye(len(miss)) + spread @ spread.T, miss)), len(miss)

    def given(self, likelihood: Likelihood) -> "Updated":
        """Returns the posterior, with this as the prior."""
        values, vectors = np.linalg.eigh(self.root.T @ likelihood.matrix @ self.root)
        values = 1 + np.maximum(values, 0)  # round-off may leave one below 0
        load = vectors.T @ self.root.T @ (likelihood.load - likelihood.matrix @ self.mean)
        whitened = vectors @ (load / values)
        posterior = Gaussian(self.mean + self.root @ whitened, self.root @ (vectors / np.sqrt(values)) @ vectors.T)
        return Updated(posterior, whitened, float(np.log(values).sum()) / 2, float(load @ (load / values)) / 2)


class Updated(NamedTuple):
    """A posterior, whose mean lies at z = `whitened` in its prior. The log evidence gained is `fall` less `occam`."""

    posterior: Gaussian
    whitened: Array
    occam: float
    fall: float


@dataclass(eq=False)
class InputPrior(Prior):
    """The prior of z, where the errors are `known.mean + known.root z`. Its settings are the groups' log factors."""

    groups: Array
    """The group of each entry of z."""
    known: Gaussian
    overall: Gaussian
    """Takes the place of `known` in the overall band. They differ where other experiments have left a group out."""
    weighed: Collection[int] = ()
    widest: Sequence[float] = (1.0,) * GROUPS
    """The greatest factor on each group."""
    least: float = _BEFORE_JUDGING
    doubt: float = 1.0
    """The divisor of all the variances. It moves the errors as readings would that counted for so many times less."""
    bases: list[Array] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.std, self.weighed = 1.0, sorted(set(self.weighed) & set(self.groups.tolist()))
        self.bases, self.numbers = self.bases or [np.eye(len(self.groups))], [np.arange(len(self.groups))]
        self.start = np.zeros(GROUPS)
        free = [(math.log(self.least), math.log(widest)) for widest in self.widest]
        self.bounds = [free[group] if group in self.weighed else (0.0, 0.0) for group in range(GROUPS)]

    @property
    def in_the_fit(self) -> Array:
        """Whether each entry of z is free to move."""
        return np.isin(self.groups, [FIXED, *self.weighed])

    def factors(self, settings: Array) -> Array:
        """Returns the standard deviation of each entry of z."""
        return np.where(self.in_the_fit, np.exp(np.r_[settings, 0.0])[self.groups], LEFT_OUT)

    def log_variance(self, settings: Array, numbers: Sequence[Array]) -> Array:
        return np.log(self.factors(settings) ** 2 / self.doubt)[numbers[0]]

    def hyperprior_cost(self, settings: Array) -> float:
        """The factor on a group that is weighed is spread evenly, from 0 to its greatest."""
        return sum(_ODDS_AGAINST + math.log(self.widest[group]) - settings[group] for group in self.weighed)

    def for_the_fit(self, settings: Array) -> Gaussian:
        return Gaussian(self.known.mean, self.known.root * self.factors(settings))

    def for_the_overall_band(self, settings: Array) -> Gaussian:
        """Returns the prior in which no standard deviation is less than was assumed."""
        factors = np.where(self.groups >= 0, np.exp(settings)[self.groups], 1.0)
        return Gaussian(self.overall.mean, self.overall.root * np.maximum(factors, 1))


type Tune[S] = Callable[[InputPrior, S], tuple[S, float]]
"""Returns the best settings under a prior, searched for from some, and minus their log probability."""


def judged[S](prior: InputPrior, settings: S, tune: Tune[S], margin: float = 0.0) -> tuple[InputPrior, S]:
    """Leaves out the groups from the last, for as long as the evidence does as well without them, within a `margin`."""
    settings, cost = tune(prior := replace(prior, least=_LEAST_FACTOR), settings)
    for group in sorted(prior.weighed, reverse=True):
        without = replace(prior, weighed=set(prior.weighed) - {group})
        other, other_cost = tune(without, settings)
        if other_cost > cost + margin:
            break
        prior, settings, cost = without, other, other_cost
    return prior, settings


def tuned(likelihood: Likelihood, prior: InputPrior, settings: Array) -> tuple[Array, float]:
    """Tunes the groups' factors where all else is held, so that a likelihood gives their whole evidence."""

    def cost(trial: Array) -> float:
        updated = prior.for_the_fit(trial).given(likelihood)
        return updated.occam - updated.fall + prior.hyperprior_cost(trial)

    if not prior.weighed:
        return prior.start, cost(prior.start)
    options = {"eps": 1e-3, "gtol": 0.02}
    found = minimize(cost, np.clip(settings, *np.transpose(prior.bounds)), bounds=prior.bounds, options=options)
    return found.x, float(found.fun)


def symmetric_root(covariance: Array) -> Array:
    """Returns the root of a covariance that mixes the errors least, so that each row keeps its own error's name."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
