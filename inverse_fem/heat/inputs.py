"""The uncertain inputs of a misfit: where the model holds them, and which of them a fit moves with the unknowns."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, helmert

from inverse_fem.arrays import Array
from inverse_fem.controls import Control
from inverse_fem.grid import Axis, Grid
from inverse_fem.heat.free_levels import FreeLevel
from inverse_fem.heat.readings.outcome import Outcome
from inverse_fem.inversion.input_errors import FIXED, HELD, Gaussian, InputPrior
from inverse_fem.links import Link
from inverse_fem.physics.instruments.errors import GAIN, OFFSET
from inverse_fem.physics.values.controls import Field
from inverse_fem.physics.values.errors import Group, Perturbation

INPUTS = "the inputs"
"""The key of the parameter that holds the differences between the sensors' errors, as the z of an `InputPrior`."""
_CREDIBLE = 4.0
"""An error of more standard deviations than this is found by chance in one of a hundred rigs with 150 inputs."""


class Tabulated(Perturbation):
    """An error whose effect is the difference between two models, such as that of a dimension or of the mesh."""

    in_the_model = False


class Linear(NamedTuple):
    """The change of the readings with each error, as instants x sensors x errors, and the unknowns where it holds."""

    sensors: Array
    fields: Mapping[str, Field]


@dataclass(frozen=True, eq=False)
class Inputs:
    """The model is solved with each of the `errors` at its entry of `held`. From there they act `linear`ly."""

    errors: Mapping[str, Perturbation]
    basis: Array
    """Orthonormal blends of the errors, as columns: first those that are fitted by turns, then the `differences`."""
    differences: int
    """The number of blends that are fitted together with the unknowns.

    They are the sensors' offsets and gains, and the differences between their errors of place and of lag.
    """
    prior: InputPrior
    """Its root is lower triangular in the basis, so that the last entries of its z move only the differences."""
    settings: Array
    held: Array
    tables: Mapping[str, Outcome] = field(default_factory=dict)
    """The effect of one standard deviation of each tabulated error, once that has been worked out."""
    tables_from: Mapping[str, Field] | None = None
    """The unknowns at which it was."""
    corrected: Collection[str] = ()
    """The keys of the tables that are added to the model whole. Their errors count from there."""
    linear: Linear | None = None
    cost: float = 0.0
    """What the errors that are fitted by turns take from the log evidence."""
    bold: bool = False
    """Whether the unknowns' smoothness may judge every error, and no misfit is allowed for. That serves for a start."""

    @classmethod
    def of(cls, errors: Mapping[str, Perturbation], with_differences: bool = False) -> "Inputs":
        """Returns some errors, all at 0 and independent, of which only those with a stated std are weighed."""
        families, count = dict[object, list[int]](), len(errors)
        for number, error in enumerate(errors.values()):
            families.setdefault((error.family, error.group) if with_differences else number, []).append(number)
        by_turns, differences = list[Array](), list[Array]()
        for family, members in families.items():
            common, *others = helmert(len(members), full=True) @ np.eye(count)[members]
            together = isinstance(family, tuple) and family[0] in (OFFSET, GAIN)
            (differences if together else by_turns).append(common)
            differences += others
        basis = np.reshape(by_turns + differences, (count, count)).T
        groups = np.array([int(own.group) for own in errors.values()], int)[np.abs(basis).argmax(0) if count else []]
        prior = InputPrior(groups, Gaussian(np.zeros(count), basis), Gaussian(np.zeros(count), basis))
        return cls(errors, basis, len(differences), prior, prior.start, np.zeros(count))

    def with_more(self, errors: Mapping[str, Perturbation]) -> "Inputs":
        """Returns inputs that have no differences, and after them some independent errors with a stated std."""
        more, prior = Gaussian.standard(len(errors)), self.prior
        known, overall = (
            Gaussian(np.r_[a, more.mean], block_diag(b, more.root)) for a, b in (prior.known, prior.overall)
        )
        groups, basis = np.r_[prior.groups, np.full(len(errors), FIXED)], block_diag(self.basis, more.root)
        prior = replace(prior, groups=groups, known=known, overall=overall, bases=[])
        return replace(
            self, errors={**self.errors, **errors}, basis=basis, prior=prior, held=np.r_[self.held, more.mean]
        )

    @property
    def by_key(self) -> dict[str, float]:
        return dict(zip(self.errors, self.held.tolist(), strict=True))

    @property
    def by_turns(self) -> Array:
        """Whether each blend of the basis, and each entry of the prior's z, is fitted by turns."""
        return np.arange(len(self.errors)) < len(self.errors) - self.differences

    @property
    def shared(self) -> Array:
        """The blends that are no difference between sensors: those fitted by turns, and the offset that all share."""
        common = np.abs(self.basis.sum(axis=0)) > 0.5  # a difference sums to 0, and any other to 1 or more
        common &= self.by_turns | (np.abs(self.basis.T) @ [own.family == OFFSET for own in self.errors.values()] > 0)
        return self.basis[:, common & (not self.bold)]

    def control(self) -> Control:
        """Returns the control of the parameter `INPUTS`, which every rank has whole."""
        axis = Axis("number", 0, len(self.errors) - 1, len(self.errors))
        return Control(INPUTS, Grid((axis,)), Link(), {"number": axis.knots}, local=False)

    def of_the_differences(self, weighed: Collection[int], errors: Array) -> tuple[InputPrior, Array]:
        """Returns the prior of the parameter `INPUTS`, given the other blends of some errors; and its z at those."""
        mean, root = self.prior.known
        whitened = np.linalg.solve(root, errors - mean)
        known = Gaussian(mean + root @ (whitened * self.by_turns), root)
        prior = replace(
            self.prior, groups=np.where(self.by_turns, HELD, self.prior.groups), known=known, weighed=weighed
        )
        return prior, whitened * prior.in_the_fit

    def moving(self, prior: InputPrior) -> list[str]:
        """Returns the keys of the errors that a fit under a prior can move."""
        return [
            key for key, moves in zip(self.errors, np.abs(prior.known.root) @ prior.in_the_fit, strict=True) if moves
        ]

    @property
    def bounds(self) -> Array:
        """The largest credible distances from the prior's mean. No tolerance is followed further."""
        groups = np.array([own.group for own in self.errors.values()], int)
        # Richardson's estimate of a model's error gives its shape, but not always its size.
        return np.where(groups == Group.NUMERICS, np.inf, _CREDIBLE * np.r_[self.prior.widest, np.inf][groups])

    def within_reach(self, wanted: Array) -> Array:
        """Returns the errors nearest to some at which the model can next be held."""
        mean = self.prior.known.mean
        pairs = zip(
            self.errors.values(),
            self.held.tolist(),
            mean + np.clip(wanted - mean, -self.bounds, self.bounds),
            strict=True,
        )
        return np.array([error.within_reach(level, float(to)) for error, level, to in pairs])

    def carried_to(self, errors: Mapping[str, Perturbation]) -> Array:
        """Returns, for the errors of a restated case, the same physical values as are held here."""
        sizes = {key: level * self.errors[key].std for key, level in self.by_key.items()}
        return np.array([sizes.get(key, 0.0) / own.std for key, own in errors.items()])

    def unknowns(self, errors: Array) -> dict[str, tuple[Control, Array]]:
        """Returns the control of each unknown that is among the errors, and its levels where they are as given."""
        found = dict[str, tuple[Control, Array]]()
        for error, level in zip(self.errors.values(), errors.tolist(), strict=True):
            if isinstance(error, FreeLevel):
                _, levels = found.setdefault(error.control.key, (error.control, np.zeros(error.control.grid.shape)))
                levels.flat[error.knot] = error.level(level)
        return found

    def in_the_model(self, free: Collection[str] = ()) -> dict[str, Field]:
        """Returns the fields on which the balance or a lag depends. `free` errors have gains, as unknowns do."""
        fields = {key: Field.of(*own) for key, own in self.unknowns(self.held).items()}
        for (key, error), level in zip(self.errors.items(), self.held.tolist(), strict=True):
            if error.in_the_model and not isinstance(error, FreeLevel):
                fields[key] = error.free(level) if key in free else error.held(level)
        return fields
