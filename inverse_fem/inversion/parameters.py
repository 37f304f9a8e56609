"""The vector that the optimiser moves, and its map to the model's controls.

A *point* holds the amplitudes of every prior's modes, and is shared out among the ranks. A control's level is its
offset plus the sum of its modes times their amplitudes.
"""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.controls import Control, Gradient, Levels
from inverse_fem.inversion.mode_transform import Fetch, Transform, along_axes
from inverse_fem.inversion.priors.base import Prior
from inverse_fem.links import Link
from inverse_fem.runtime.parallel import Comm, joined, largest, total

type Settings = dict[str, Array]
"""The settings of each control's prior, by its key: the logarithms of its strength, its lengths and so on."""


@dataclass(frozen=True, eq=False)
class Parameter:
    """One control with its prior. Its amplitudes lie at `local` in this rank's vector, and at `whole` in all of it."""

    control: Control
    prior: Prior
    offset: float
    transform: Transform
    fetch: Fetch
    local: slice
    whole: slice

    @property
    def key(self) -> str:
        return self.control.key

    @property
    def modes(self) -> tuple[int, ...]:
        """The number of modes along each axis."""
        return tuple(len(number) for number in self.prior.numbers)

    def on_own_knots(self, vector: Array) -> Array:
        """Returns the levels that a vector makes, without the offset, at the knots beside this rank's nodes."""
        return self.fetch(self.transform.to_grid(self.prior.bases, vector[self.local]))

    def everywhere(self, vector: Array) -> Array:
        """Returns the levels that a vector makes, without the offset, on the whole grid."""
        own = self.transform.to_grid(self.prior.bases, vector[self.local])
        return self.transform.whole(own).reshape(self.control.grid.shape)


class Parameters:
    """All the parameters of a fit, laid end to end. Each is given as a control, its prior and its offset."""

    def __init__(self, comm: Comm, parts: Iterable[tuple[Control, Prior, float]]) -> None:
        self.comm, self.all = comm, dict[str, Parameter]()
        self.size = self.whole_size = 0
        places = [np.empty(0, dtype=int)]
        for control, prior, offset in parts:
            modes = tuple(len(number) for number in prior.numbers)
            transform = Transform(comm, modes, tuple(map(len, prior.bases)))
            fetch = transform.fetcher(control.knots[:, None] * control.grid.depth + np.arange(control.grid.depth))
            local = slice(self.size, self.size + math.prod(transform.shape))
            whole = slice(self.whole_size, self.whole_size + math.prod(modes))
            self.all[control.key] = Parameter(control, prior, offset, transform, fetch, local, whole)
            first = whole.start + transform.rows.start * math.prod(modes[1:])
            places.append(first + np.arange(local.stop - local.start))
            self.size, self.whole_size = local.stop, whole.stop
        self.places = np.concatenate(places)
        """Where each of this rank's entries lies in the whole vector."""

    def with_prior(self, key: str, prior: Prior) -> "Parameters":
        """Returns these parameters with another prior for one. If its modes differ, old points lose their meaning."""
        if prior.bases is self.all[key].prior.bases:
            return self._with({key: replace(self.all[key], prior=prior)})
        return Parameters(
            self.comm, [(p.control, prior if k == key else p.prior, p.offset) for k, p in self.all.items()]
        )

    def recentred(self, centres: Mapping[str, tuple[Link, float]]) -> "Parameters":
        """Returns these parameters with another link and offset for some, by key."""
        parts = ((self.all[key], link, offset) for key, (link, offset) in centres.items())
        return self._with({p.key: replace(p, control=p.control.changed(link=link), offset=to) for p, link, to in parts})

    def reweighted(self, point: Array, for_the_band: bool = False) -> "Parameters":
        """Returns these parameters with each prior replaced by the Gaussian that stands for it at a point."""

        def reweighted(part: Parameter) -> Parameter:
            return replace(part, prior=part.prior.reweighted(lambda: self.gathered(point)[part.whole], for_the_band))

        return self._with({key: reweighted(part) for key, part in self.all.items()})

    def _with(self, parts: Mapping[str, Parameter]) -> "Parameters":
        other = copy.copy(self)
        other.all = self.all | dict(parts)
        return other

    def first_settings(self) -> Settings:
        return {key: part.prior.start for key, part in self.all.items()}

    def at_nodes(self, point: Array) -> Levels:
        """Returns each control's levels at a point, on this rank's nodes."""
        return {key: part.control.to_nodes(part.on_own_knots(point) + part.offset) for key, part in self.all.items()}

    def levels(self, point: Array) -> dict[str, Array]:
        """Returns each control's levels at a point, on its whole grid."""
        return {key: part.everywhere(point) + part.offset for key, part in self.all.items()}

    def on_grids(self, amplitudes: Array) -> dict[str, Array]:
        """Returns the change of each control's levels that each row of all the amplitudes makes, as rows x its grid."""
        found = {}
        for key, part in self.all.items():
            levels = along_axes(part.prior.bases, amplitudes[:, part.whole].reshape(-1, *part.modes), 1)
            found[key] = levels.reshape(-1, *part.control.grid.shape)
        return found

    def nearest(self, levels: Mapping[str, Array]) -> Array:
        """Returns the shortest point whose levels are those given on the whole grids, or as near as the modes allow."""
        whole = np.zeros(self.whole_size)
        for key, part in self.all.items():
            values = np.reshape(levels[key] - part.offset, [len(basis) for basis in part.prior.bases])
            whole[part.whole] = along_axes([np.linalg.pinv(basis) for basis in part.prior.bases], values).ravel()
        return whole[self.places]

    def direction(self, vector: Array) -> Levels:
        """Returns the change of the levels that a vector makes. Controls that it does not move are left out."""
        moved = total(self.comm, np.array([float(vector[part.local].any()) for part in self.all.values()]))
        parts = (part for part, moves in zip(self.all.values(), moved, strict=True) if moves)
        return {part.key: part.control.to_nodes(part.on_own_knots(vector)) for part in parts}

    def collect(self, gradient: Gradient) -> Array:
        """Applies the transpose of `direction`, and sums over the ranks."""
        parts = self.all.items()
        return self.from_knots({key: part.control.to_knots(gradient.of(part.control)) for key, part in parts})

    def from_knots(self, loads: Mapping[str, Array]) -> Array:
        """Turns a derivative with respect to the levels at this rank's knots into one with respect to the point."""
        vector = np.zeros(self.size)
        for key, load in loads.items():
            part = self.all[key]
            vector[part.local] = part.transform.to_modes(part.prior.bases, part.fetch.back(load)).ravel()
        return vector

    def deviations(self, settings: Settings) -> Array:
        """Returns the prior standard deviation of each of this rank's amplitudes."""
        vector = np.empty(self.size)
        for key, part in self.all.items():
            numbers = np.ix_(part.prior.numbers[0][part.transform.rows], *part.prior.numbers[1:])
            vector[part.local] = np.exp(part.prior.log_variance(settings[key], numbers) / 2).ravel()
        return vector

    def unit(self, key: str) -> Array:
        """Returns the vector that raises one control's level by 1 everywhere."""
        return (self.places == self.all[key].whole.start).astype(float)

    def stride(self, first: Array, second: Array) -> float:
        """Returns how far apart two points are, where 1 is as far as any control's link is nearly linear."""
        strides = [
            part.control.link.stride(*(part.on_own_knots(point) + part.offset for point in (first, second)))
            for part in self.all.values()
            if part.control.link.bounded
        ]
        return max((largest(self.comm, stride) for stride in strides), default=0.0)

    def dot(self, first: Array, second: Array) -> float:
        return float(total(self.comm, first @ second))

    def gathered(self, vector: Array) -> Array:
        """Returns the whole vector, on every rank."""
        whole = np.empty(self.whole_size)
        whole[joined(self.comm, self.places)] = joined(self.comm, vector)
        return whole
