"""The uncertain inputs of a misfit: where the model holds them, and how a fit moves them from there."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from inverse_fem.arrays import Array
from inverse_fem.controls import Control
from inverse_fem.grid import Axis, Grid
from inverse_fem.heat.readings.outcome import Outcome
from inverse_fem.inversion.input_errors import FIXED, Gaussian, InputPrior
from inverse_fem.links import Link
from inverse_fem.physics.values.controls import Field
from inverse_fem.physics.values.errors import Perturbation

INPUTS = "the inputs"
"""The key of the parameter whose entries are the z of an `InputPrior`. Only a dense fit of sensors has it."""
_CREDIBLE = 4.0
"""An error of more standard deviations than this is found by chance in one of a hundred rigs with 150 inputs."""


class Tabulated(Perturbation):
    """An error whose effect is the difference between two models, such as that of a dimension or of the mesh."""

    in_the_model = False


class Linear(NamedTuple):
    """The change of the readings with each error, which runs along the last axis, about where the errors are held."""

    sensors: Array
    rates: Array
    """Surfaces x errors. Only a steady case has measured heat rates."""
    companions: Mapping[str, Array]
    """How each field is stretched and raised along with each error, which the columns include. See `Projection`."""
    solved: Array
    """The part of `sensors` that took solves to find: all but the effects of the sensors' own errors."""
    fields: Mapping[str, Field]
    """The unknowns at which that was found."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """The model is solved with each of the `errors` at its entry of `held`. From there they act `linear`ly."""

    errors: Mapping[str, Perturbation]
    prior: InputPrior
    held: Array
    settings: Array
    """Those of the prior. While the errors are a parameter, that has its own prior and settings."""
    tables: Mapping[str, Outcome] = field(default_factory=dict)
    """The effect of one standard deviation of each tabulated error, once that has been worked out."""
    tables_from: Mapping[str, Field] | None = None
    """The unknowns at which it was."""
    linear: Linear | None = None
    cost: float = 0.0
    """What the errors take from the log evidence, if they are no parameter."""

    @classmethod
    def of(cls, errors: Mapping[str, Perturbation]) -> "Inputs":
        """Returns some errors, all at 0 and independent, of which only those with a stated std are weighed."""
        groups, standard = np.array([int(own.group) for own in errors.values()], int), Gaussian.standard(len(errors))
        prior = InputPrior(groups, standard, standard)
        return cls(errors, prior, standard.mean, prior.start)

    def with_more(self, errors: Mapping[str, Perturbation]) -> "Inputs":
        """Returns these inputs, and after them some independent errors with a stated std."""
        more, prior = Gaussian.standard(len(errors)), self.prior
        known, overall = (
            Gaussian(np.r_[own.mean, more.mean], block_diag(own.root, more.root))
            for own in (prior.known, prior.overall)
        )
        prior = replace(
            prior, groups=np.r_[prior.groups, [FIXED] * len(errors)].astype(int), known=known, overall=overall, bases=[]
        )
        return replace(self, errors={**self.errors, **errors}, prior=prior, held=np.r_[self.held, more.mean])

    @property
    def by_key(self) -> dict[str, float]:
        return dict(zip(self.errors, self.held.tolist(), strict=True))

    def control(self) -> Control:
        """Returns the control of the parameter `INPUTS`, which every rank has whole."""
        axis = Axis("number", 0, len(self.errors) - 1, len(self.errors))
        return Control(INPUTS, Grid((axis,)), Link(), {"number": axis.knots}, local=False)

    def levels(self, fields: Mapping[str, Field]) -> Array:
        """Returns the errors at which the readings are predicted, given a state's fields."""
        if not (self.linear and INPUTS in fields):
            return self.held
        return self.prior.known.mean + self.prior.known.root @ fields[INPUTS].levels[0]

    def within_reach(self, wanted: Array) -> Array:
        """Returns the errors nearest to some at which the model can next be held."""
        pairs = zip(self.errors.values(), self.held.tolist(), np.clip(wanted, -self.bounds, self.bounds), strict=True)
        return np.array([error.within_reach(level, float(to)) for error, level, to in pairs])

    @property
    def bounds(self) -> Array:
        """The largest credible errors. Beyond them a tolerance acts linearly, so no sensor leaves the body."""
        return _CREDIBLE * np.r_[self.prior.widest, np.inf][[int(own.group) for own in self.errors.values()]]

    def carried_to(self, errors: Mapping[str, Perturbation], levels: Array) -> Array:
        """Returns, for the errors of a restated case, the same physical values as these have at some levels."""
        sizes = {key: level * own.std for (key, own), level in zip(self.errors.items(), levels, strict=True)}
        return np.array([sizes.get(key, 0.0) / own.std for key, own in errors.items()])

    def moving(self, prior: InputPrior) -> list[str]:
        """Returns the keys of the errors that a fit under a prior can move."""
        return [
            key for key, moves in zip(self.errors, np.abs(prior.known.root) @ prior.in_the_fit, strict=True) if moves
        ]

    def in_the_model(self, free: Collection[str] = ()) -> dict[str, Field]:
        """Returns the fields of the errors on which the balance or a lag depends. Those that are `free` have gains."""
        pairs = zip(self.errors.items(), self.held.tolist(), strict=True)
        return {key: (own.free if key in free else own.held)(level) for (key, own), level in pairs if own.in_the_model}
