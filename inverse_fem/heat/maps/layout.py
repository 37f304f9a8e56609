"""Holds, sorts and transforms the modes of one or more maps on one surface.

A mode in space has `depth` *channels*: every map's modes in time, side by side, so that a single steady map has one.
Modes are sorted into *bins* by wavenumber, and within a bin they share one small matrix over the channels.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy  # loads ndimage only when it is needed

from inverse_fem.arrays import Array
from inverse_fem.inversion.mode_transform import Transform
from inverse_fem.inversion.parameters import Parameter, Parameters, Settings
from inverse_fem.inversion.priors.base import FieldPrior

_BIN_RATIO = 1.1
"""A bin's wavenumbers span this ratio. A signal that falls as their fourth power is then within 20 % of the bin's."""
_DIRECTION_RATIO = 1.2
"""Waves of one length get separate bins if their direction changes the conduction by this factor, as a bin's width
does.
"""


class Layout:
    """The arrangement of the modes of the maps with these keys.

    `axes` are the grid's axes in space, in metres, and `conductances` the wall's along each, in any unit. The maps are
    `static` if none varies in time.
    """

    def __init__(self, parameters: Parameters, keys: Sequence[str], conductances: Array) -> None:
        self.parameters, self.comm, self.keys = parameters, parameters.comm, keys
        first = self.parts[0]
        assert isinstance(first.prior, FieldPrior)
        self.axes = first.prior.grid.space
        self.dimension, self.knots = len(self.axes), tuple(axis.count for axis in self.axes)
        self.bases, self.modes = first.prior.bases[: self.dimension], first.modes[: self.dimension]
        self.numbers = first.prior.numbers[: self.dimension]
        ends = np.cumsum([0, *(math.prod(part.modes[self.dimension :]) for part in self.parts)]).tolist()
        self.channels, self.depth = list(itertools.starmap(slice, itertools.pairwise(ends))), ends[-1]
        self.static = self.depth == len(keys)
        self.transform = Transform(self.comm, (*self.modes, self.depth), (*self.knots, self.depth))
        ends_halved = (np.r_[0.5, np.ones(axis.count - 2), 0.5] / (axis.count - 1) for axis in self.axes)
        even = (np.full(a.count, 1 / a.count) if a.periodic else w for a, w in zip(self.axes, ends_halved, strict=True))
        self.shares: Array = np.asarray(math.prod(np.ix_(*even)))
        """Each knot's share of the grid's area."""
        self._sort_into_bins(conductances)

    @property
    def parts(self) -> list[Parameter]:
        return [self.parameters.all[key] for key in self.keys]

    def _sort_into_bins(self, conductances: Array) -> None:
        squares = [number**2 for number in np.ix_(*self.numbers)]
        self.lengths = np.sqrt(sum(squares))
        """The magnitude of each mode's wave vector, in 1/m."""
        lowest = self.lengths[self.lengths > 0].min()
        ranks = np.floor(np.log(np.maximum(self.lengths / lowest, 0.5)) / math.log(_BIN_RATIO) + 1e-9)
        felt = sum(c / conductances.min() * square for c, square in zip(conductances, squares, strict=True))
        turned = np.floor(
            np.log(np.maximum(felt / np.maximum(self.lengths, lowest) ** 2, 1)) / math.log(_DIRECTION_RATIO)
        )
        self.all_bins = np.unique(1000 * ranks + turned, return_inverse=True)[1].reshape(ranks.shape)
        flat = self.all_bins.ravel()
        self.counts = np.bincount(flat)
        self.wavenumbers = np.bincount(flat, self.lengths.ravel()) / self.counts
        parts = np.array([np.bincount(flat, np.broadcast_to(s, ranks.shape).ravel()) for s in squares]).T
        self.squares = parts * (self.wavenumbers**2 / np.maximum(parts.sum(axis=1), 1e-300))[:, None]
        """The square of each bin's wavenumber along each axis, as bins x axes."""
        self.bins = self.all_bins[self.transform.rows].ravel()
        self._order = np.argsort(self.bins, kind="stable")
        self._back, ends = np.argsort(self._order), np.searchsorted(self.bins[self._order], range(len(self.counts) + 1))
        self._spans = list(itertools.starmap(slice, itertools.pairwise(ends)))
        self.members = [self._order[span] for span in self._spans]

    def take(self, vector: Array) -> Array:
        """Returns the maps' part of a vector of all parameters, as this rank's modes x channels."""
        spans = zip(self.parts, self.channels, strict=True)
        return np.hstack([vector[part.local].reshape(-1, span.stop - span.start) for part, span in spans])

    def put(self, values: Array, vector: Array) -> Array:
        """Writes modes x channels into a vector of all parameters, and returns that vector."""
        for part, span in zip(self.parts, self.channels, strict=True):
            vector[part.local] = values[:, span].ravel()
        return vector

    def by_bin(self, matrices: Array, values: Array) -> Array:
        """Multiplies each mode's channels by the matrix of its bin."""
        if self.depth == 1:
            return matrices[self.bins, 0] * values
        ordered, result = values.take(self._order, axis=0), np.empty(values.shape)
        for matrix, span in zip(matrices, self._spans, strict=True):
            np.dot(ordered[span], matrix, out=result[span])
        return result.take(self._back, axis=0)

    def bin_numbers(self) -> dict[str, Sequence[Array]]:
        """Returns, by key, the wavenumbers at which a prior gives its variances as bins x channels."""
        in_space = [self.wavenumbers[:, None], *[np.zeros((1, 1))] * (self.dimension - 1)]
        return {p.key: in_space + [n[None] for n in p.prior.numbers[self.dimension :]] for p in self.parts}

    def deviations(self, log_variances: Mapping[str, Array]) -> Array:
        """Returns the prior standard deviations as bins x channels, given each map's log variances."""
        return np.exp(np.hstack([log_variances[key] for key in self.keys]) / 2)

    def deviations_at(self, settings: Settings) -> Array:
        numbers = self.bin_numbers()
        return self.deviations({p.key: p.prior.log_variance(settings[p.key], numbers[p.key]) for p in self.parts})

    def blur(self, values: Array, length: float, least: float = 0.0, rim: str = "mirror", most: float = 0.125) -> Array:
        """Smooths values on the grid with a Gaussian whose standard deviation is `length`, in metres.

        That width is held between `least` knots and the part `most` of the axis. `rim` is scipy's mode at the edges.
        """
        widths = [min(max(length / axis.spacing, least), max(most * axis.count, least)) for axis in self.axes]
        modes = ["wrap" if axis.periodic else rim for axis in self.axes]
        return scipy.ndimage.gaussian_filter(values, widths, mode=modes, axes=range(self.dimension))
