"""What is known of some inputs' errors from elsewhere: from a kept calibration, or from other runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.inputs import Inputs
from inverse_fem.inversion.input_errors import FIXED, GROUPS, LEFT_OUT, Gaussian
from inverse_fem.physics.values.errors import Group, Perturbation

type Label = tuple[str, str]


class Matched(NamedTuple):
    """The numbers of some errors among a run's `own`, and among `those` of elsewhere, with the factor from those."""

    own: Array
    those: Array
    factors: Array


def matched(errors: Mapping[str, Perturbation], sizes: Mapping[Label, float]) -> Matched:
    """Finds the errors that have a label among some `sizes`. The error of a run's mesh or step is no other run's."""
    numbers = {label: number for number, label in enumerate(sizes)}
    pairs = [
        (n, own) for n, own in enumerate(errors.values()) if own.label in sizes and own.group is not Group.NUMERICS
    ]
    own, those = np.array([(n, numbers[error.label]) for n, error in pairs], int).reshape(-1, 2).T
    return Matched(own, those, np.array([sizes[error.label] / error.size for _, error in pairs]))


@dataclass(frozen=True)
class Knowledge:
    """The distribution of some errors, each in units of its entry of `sizes`: for the fit, and for the overall band."""

    sizes: Mapping[Label, float]
    fitted: Gaussian
    overall: Gaussian
    widest: Sequence[float] = (1.0,) * GROUPS

    def applied(self, inputs: Inputs) -> Inputs:
        """Returns some inputs with this as the prior of the errors that it has. They are held where they were."""
        own, those, factors = matched(inputs.errors, self.sizes)

        def replaced(old: Gaussian, new: Gaussian) -> Gaussian:
            mean, root, more = old.mean.copy(), old.root.copy(), np.zeros((len(old.mean), new.root.shape[1]))
            mean[own], root[own], more[own] = factors * new.mean[those], 0, factors[:, None] * new.root[those]
            return Gaussian(mean, np.hstack([root, more, LEFT_OUT * np.eye(len(mean))])).triangular(inputs.basis)

        # The root mixes the blends of a family, so no factor can be put on a part of one.
        errors, prior = list(inputs.errors.values()), inputs.prior
        families = {errors[number].family for number in own}
        known = np.abs(inputs.basis.T) @ [error.family in families for error in errors] > 0
        both = {"known": replaced(prior.known, self.fitted), "overall": replaced(prior.overall, self.overall)}
        widest = np.maximum(prior.widest, self.widest).tolist()
        return replace(inputs, prior=replace(prior, groups=np.where(known, FIXED, prior.groups), widest=widest, **both))  # type: ignore[arg-type]
