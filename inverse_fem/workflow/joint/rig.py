"""The posterior of all that some runs share, and what the others tell each of them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtrc

from inverse_fem.arrays import Array
from inverse_fem.data.calibration import Calibration, Entry
from inverse_fem.heat.free_levels import FreeLevel
from inverse_fem.heat.inputs import Inputs
from inverse_fem.heat.knowledge import Knowledge, Label, matched
from inverse_fem.inversion.input_errors import GROUPS, Gaussian, Likelihood, judged, tuned
from inverse_fem.inversion.mode_transform import along_axes
from inverse_fem.inversion.priors.base import Prior
from inverse_fem.physics.values.errors import Group, Perturbation

_BY_CHANCE = 1e-4
"""A run contradicts the others if readings as far from what they foretell are less likely than this."""


class Message(NamedTuple):
    """What a run tells of its errors, for the fit and for the overall band, with those of its own numerics left out."""

    errors: dict[str, Perturbation]
    likelihoods: list[Likelihood]
    widest: Sequence[float]
    margin: float
    """The gain in log evidence that its tolerances could have by chance."""
    calibrates: bool
    """Whether it has no unknown of its own."""

    @classmethod
    def of(cls, inputs: Inputs, likelihoods: Sequence[Likelihood], calibrates: bool, margin: float = 0.0) -> "Message":
        whole = cls(dict(inputs.errors), list(likelihoods), inputs.prior.widest, margin, calibrates)
        return whole.without([key for key, own in inputs.errors.items() if own.group is Group.NUMERICS])

    def without(self, keys: Collection[str]) -> "Message":
        """Returns the message with some errors integrated out."""
        kept, stds = np.flatnonzero([key not in keys for key in self.errors]), np.ones(len(self.errors))
        errors = {key: own for key, own in self.errors.items() if key not in keys}
        return self._replace(errors=errors, likelihoods=[own.of(kept, stds) for own in self.likelihoods])


class SharedPrior(NamedTuple):
    """The prior of an unknown that runs share, about the `mean` of its levels, and the labels of those."""

    labels: list[Label]
    prior: Prior
    mean: Array

    def knowledge(self, settings: Array) -> Knowledge:
        deviations = np.exp(self.prior.log_variance(settings, np.ix_(*self.prior.numbers)) / 2)
        modes = np.diag(deviations.ravel()).reshape(-1, *deviations.shape)
        root = along_axes(self.prior.bases, modes, 1).reshape(len(modes), -1).T
        own = Gaussian(self.mean.ravel() / Prior().std, root / Prior().std)
        return Knowledge(dict.fromkeys(self.labels, 1.0), own, own)


@dataclass(frozen=True)
class Rig:
    """`messages` are by the runs' names. `kept` is what a calibration knew before them."""

    messages: Mapping[str, Message]
    kept: Sequence[Knowledge] = ()
    unknowns: Mapping[str, SharedPrior] = field(default_factory=dict)

    @cached_property
    def errors(self) -> dict[Label, Perturbation]:
        """Every error once. A stated std takes the place of a tolerance, and a larger one that of a smaller."""
        listed = [error for message in self.messages.values() for error in message.errors.values()]
        chosen = {own.label: own for own in sorted(listed, key=lambda own: (own.group is Group.STATED, own.size))}
        return {error.label: chosen[error.label] for error in listed}

    @cached_property
    def sizes(self) -> dict[Label, float]:
        return {label: error.size for label, error in self.errors.items()}

    @cached_property
    def told(self) -> dict[str, list[Likelihood]]:
        """Each run's likelihoods, over all the errors."""
        found = {}
        for name, message in self.messages.items():
            own, those, factors = matched(message.errors, self.sizes)
            onto = np.zeros((len(own), len(self.sizes)))
            onto[own, those] = factors
            found[name] = [likelihood.along(onto) for likelihood in message.likelihoods]
        return found

    @cached_property
    def totals(self) -> list[Likelihood]:
        return [reduce(Likelihood.plus, each) for each in zip(*self.told.values(), strict=True)]

    @cached_property
    def widest(self) -> list[float]:
        return np.max([message.widest for message in self.messages.values()], axis=0).tolist()

    @cached_property
    def inputs(self) -> Inputs:
        """All the errors, with their whole tolerances, or else with those that the runs' evidence chooses."""
        inputs = Inputs.of({str(number): error for number, error in enumerate(self.errors.values())})
        inputs = reduce(lambda own, kept: kept.applied(own), self.kept, inputs)
        inputs = replace(inputs, prior=replace(inputs.prior, weighed=range(GROUPS), widest=self.widest))
        for key, settings in self.settings.items():
            inputs = self.unknowns[key].knowledge(settings).applied(inputs)
        if any(message.calibrates for message in self.messages.values()):
            # A calibration is made so that its corrections are applied, however small.
            prior = replace(inputs.prior, least=1.0)
            return replace(inputs, prior=prior, settings=tuned(self.totals[0], prior, inputs.settings)[0])
        margin = sum(message.margin for message in self.messages.values())
        prior, settings = judged(inputs.prior, inputs.settings, partial(tuned, self.totals[0]), margin)
        return replace(inputs, prior=prior, settings=settings)

    @cached_property
    def settings(self) -> dict[str, Array]:
        """Those of each shared unknown's prior, as the evidence of all the runs chooses them."""
        return {key: self._tuned(own) for key, own in self.unknowns.items()}

    def _tuned(self, shared: SharedPrior) -> Array:
        if not len(shared.prior.start):
            return shared.prior.start
        places = [list(self.sizes).index(label) for label in shared.labels]
        stds = np.array([own.group is Group.STATED for own in self.errors.values()], float)
        likelihood = self.totals[0].of(np.array(places), stds)

        def cost(settings: Array) -> float:
            prior = shared.knowledge(settings).fitted
            updated = prior.given(likelihood)
            return updated.occam - updated.fall + shared.prior.hyperprior_cost(settings)

        start, options = (
            np.clip(shared.prior.start, *np.transpose(shared.prior.bounds)),
            {"eps": 1e-3, "ftol": 1e-12, "gtol": 0.02},
        )
        return minimize(cost, start, bounds=shared.prior.bounds, options=options).x

    @cached_property
    def priors(self) -> list[Gaussian]:
        prior, settings = self.inputs.prior, self.inputs.settings
        return [prior.for_the_fit(settings), prior.for_the_overall_band(settings)]

    @cached_property
    def posterior(self) -> Knowledge:
        return self._given(self.totals)

    def from_the_others(self, name: str) -> Knowledge:
        """Returns all that is known of the errors without one run's readings."""
        return self._given([whole.plus(own.over(-1)) for whole, own in zip(self.totals, self.told[name], strict=True)])

    def _given(self, likelihoods: Sequence[Likelihood]) -> Knowledge:
        fitted, overall = (prior.given(own).posterior for prior, own in zip(self.priors, likelihoods, strict=True))
        return Knowledge(self.sizes, fitted, overall, self.widest)

    def without(self, names: Collection[str]) -> "Rig":
        return replace(self, messages={name: own for name, own in self.messages.items() if name not in names})

    def contradicting(self) -> list[str]:
        """Returns the runs that contradict the others. All of several, if leaving out any one would do."""
        suspects = [name for _, name in sorted(self._at_odds())]
        culprits = [name for name in suspects if not any(self.without([name])._at_odds())]
        return culprits or suspects[:1]

    def _at_odds(self) -> Iterator[tuple[float, str]]:
        """Yields each run that the others foretell badly, and worse than the tolerances alone do, after its rank."""
        prior = self.priors[1]
        for name, (_, likelihood) in self.told.items() if len(self.told) > 1 else ():
            squares, count = self.from_the_others(name).overall.surprise(likelihood, prior)
            if count and chdtrc(count, squares) < _BY_CHANCE and squares > prior.surprise(likelihood, prior)[0]:
                yield -squares / count, name

    def calibration(self, readings: Sequence[str]) -> Calibration | None:
        """Returns what is to be kept for later cases: all but the unknowns. There may be nothing."""
        kept = [number for number, own in enumerate(self.errors.values()) if not isinstance(own, FreeLevel)]
        mean, root = (part[kept] for part in self.posterior.overall)
        stds, labels = np.linalg.norm(root, axis=1), list(self.sizes)
        entries = [
            Entry(key=labels[n][0], stated=labels[n][1], unit=self.sizes[labels[n]], correction=level, std=std)
            for n, level, std in zip(kept, mean.tolist(), stds.tolist(), strict=True)
        ]
        correlations = (root / stds[:, None] @ (root / stds[:, None]).T).round(12).tolist()
        runs = list(self.messages)
        return (
            Calibration(runs=runs, readings=list(readings), inputs=entries, correlations=correlations) if kept else None
        )
