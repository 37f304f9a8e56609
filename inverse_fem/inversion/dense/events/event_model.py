"""The evidence for a set of events, and what changing one of them would gain.

The data are y = R x + white noise, with covariance G under the prior. Each event has a price: the log of the number
of places where it could have stood.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, cholesky, lapack
from scipy.special import softmax

from inverse_fem.arrays import Array
from inverse_fem.grid import Grid
from inverse_fem.inversion.priors.events import Event, Family, event_axes, families_of

_SHORTLIST = 6
_TRIALS = np.logspace(-3, 6, 73)
BACKGROUND_PRIOR = 0.1
"""The power of the weak prior that keeps the background from vanishing."""
_UNNOTICED = 1.0
"""A loss of log evidence that does not count against a larger background."""

_DOUBTED_KNOTS, _DOUBT = 8, 3.0
"""How far from a sharp event its shape is doubted, and the loss of log evidence that this may cost."""

type Kinds = Callable[[int, Array], Array | bool]
"""Whether events of an order, and of these reaches, may be tried."""


def along_each_axis(rows: Array, grid: Grid, across: Sequence[Array]) -> list[Array]:
    """For each: data x its knots x the modes across it."""
    rows = rows.reshape(len(rows), *grid.shape)
    moved = (np.moveaxis(rows, a + 1, 1).reshape(len(rows) * count, -1) for a, count in enumerate(grid.shape))
    return [(own @ factor).reshape(len(rows), -1, factor.shape[1]) for own, factor in zip(moved, across, strict=True)]


@dataclass(frozen=True)
class Problem:
    """`rows` are over the field's grid. `background` and `others` are their parts of G, the latter with the noise.

    `across[a]` is a factor of the covariance that an event on axis a has over the rest of the grid.
    """

    grid: Grid
    rows: Array
    data: Array
    background: Array
    others: Array
    across: Sequence[Array]
    most: float
    """The largest variance of a difference. Where the data hardly reach, a huge one could fit their noise."""
    sharpest: float = math.inf
    """The most sharp events along a surface. With more, any few sensors could be fitted, and the wrong way."""

    @cached_property
    def families(self) -> dict[tuple[int, int], Family]:
        axes = [(a, axis) for a, axis in enumerate(self.grid.axes) if axis in event_axes(self.grid)]
        return {(a, family.order): family for a, axis in axes for family in families_of(axis)}

    @cached_property
    def along(self) -> list[Array]:
        """For each axis: the modes across it x its knots x data. All responses are laid out so."""
        return [rows.T.copy() for rows in along_each_axis(self.rows, self.grid, self.across)]

    @cached_property
    def responses(self) -> dict[tuple[int, int], Array]:
        return self.responses_of(self.along)

    def responses_of(self, along: Sequence[Array]) -> dict[tuple[int, int], Array]:
        found: dict[tuple[int, int], Array] = {}
        for (axis, order), family in self.families.items():
            found[axis, order] = family.responses(along[axis], found.get((axis, order - 1)) if order > 1 else None)
        return found

    def price(self, event: Event) -> float:
        places = min(len(self.data), self.grid.axes[event.axis].count / event.reach)
        return math.log(len(self.families) * (1 + places))


@dataclass(frozen=True)
class Guess:
    """Events, and the factor on the smooth background."""

    problem: Problem
    events: tuple[Event, ...]
    background: float

    def profiles(self) -> dict[tuple[int, int], Array]:
        """The variance of each family's differences at each knot."""
        found = {key: np.zeros(family.axis.count) for key, family in self.problem.families.items()}
        for event in self.events:
            knots, weights = self.problem.families[event[:2]].window(event.centre, event.reach)
            found[event[:2]][knots] += event.variance * weights
        return found

    @cached_property
    def factor(self) -> Array:
        matrix = self.problem.others + self.background * self.problem.background
        for key, profile in self.profiles().items():
            if (knots := np.flatnonzero(profile)).size:
                rows = (self.problem.responses[key][:, knots] * np.sqrt(profile[knots, None])).reshape(-1, len(matrix))
                matrix += rows.T @ rows
        matrix.flat[:: len(matrix) + 1] *= 1 + 1e-14
        return cholesky(matrix, lower=True, check_finite=False)

    @cached_property
    def inverse(self) -> Array:
        return lapack.dtrtri(self.factor, lower=True)[0]

    def whitened(self, values: Array) -> Array:
        """Along their last axis."""
        return blas.dtrmm(1.0, self.inverse, values.reshape(-1, values.shape[-1]).T, lower=True).T.reshape(values.shape)

    @cached_property
    def residual(self) -> Array:
        return blas.dtrsv(self.factor, self.problem.data, lower=True)

    @property
    def crowded(self) -> bool:
        in_space = len(self.problem.grid.space)
        return sum(event.axis < in_space and event.reach <= 2 for event in self.events) > self.problem.sharpest

    @cached_property
    def cost(self) -> float:
        """Minus the log evidence, with the events' prices and a weak prior that keeps some background."""
        prices = sum(map(self.problem.price, self.events)) - BACKGROUND_PRIOR * math.log(self.background)
        try:
            return float(self.residual @ self.residual / 2 + np.log(self.factor.diagonal()).sum() + prices)
        except np.linalg.LinAlgError:
            return math.inf  # a variance so large that round-off drowns the noise

    @cached_property
    def responses(self) -> dict[tuple[int, int], Array]:
        return self.problem.responses_of([self.whitened(rows) for rows in self.problem.along])

    @cached_property
    def _singles(self) -> dict[tuple[int, int], tuple[Array, Array]]:
        """Modes x knots: the signal of a unit event at one knot, and what the data show of it."""
        return {key: (np.vecdot(own, own), own @ self.residual) for key, own in self.responses.items()}

    def spectrum(self, event: Event) -> tuple[Array, Array]:
        """At unit variance, along each of an event's directions: its signal, and the data's square."""
        knots, weights = self.problem.families[event[:2]].window(event.centre, event.reach)
        rows = (self.responses[event[:2]][:, knots] * np.sqrt(weights[:, None])).reshape(-1, len(self.residual))
        return _spectrum(rows.T, self.residual)

    def refitted(self, event: Event) -> tuple[Event, float]:
        """With the variance that is best while all else stays, and what it then gains over having no such event."""
        variance, gain = _best_variance(*self.spectrum(event), event.variance, self.problem.most / event.reach)
        return event._replace(variance=variance), gain - self.problem.price(event)

    def proposals(self, kinds: Kinds) -> list[tuple[Event, float]]:
        """New events, the best first. All are screened as if their directions had equal signals."""
        found: list[tuple[float, Event]] = []
        for key, family in self.problem.families.items():
            places, windows = family.candidates
            if not (allowed := np.broadcast_to(kinds(key[1], places[:, 1]), len(places))).any():
                continue
            signals, shown = self._singles[key]
            signal = windows @ signals.sum(axis=0) + 1e-300
            ratio = np.maximum(windows @ np.sum(shown**2, axis=0) / signal, 1)
            felt = windows @ sum(np.square(own @ own.T) for own in self.responses[key])
            rows = np.repeat(np.arange(len(places)), np.diff(windows.indptr))
            spread = np.bincount(rows, felt[rows, windows.indices] * windows.data)
            gains = allowed * signal**2 / (spread + 1e-300) * (ratio - 1 - np.log(ratio)) / 2
            found += [(gains[i], Event(*key, *places[i].tolist())) for i in _peaks(gains, places)]
        present = {event[:4] for event in self.events}
        ranked = sorted(found, key=lambda pair: self.problem.price(pair[1]) - pair[0])
        shortlist = [event for gain, event in ranked if gain > 1 and event[:4] not in present][: _SHORTLIST * 2]
        return sorted(map(self.refitted, shortlist), key=lambda pair: -pair[1])

    def places(self, event: Event) -> tuple[Array, Array]:
        """Of an event at one knot: the probability that it stands at each knot instead, and its variance there."""
        responses, (signals, shown) = self.responses[event[:2]], self._singles[event[:2]]
        shared = (responses @ responses[:, event.centre, :, None])[..., 0]
        lift = event.variance / np.maximum(1 - event.variance * shared[:, [event.centre]], 1e-12)
        signal = signals + lift * shared**2 + 1e-300
        squares = (shown + lift * shared * shown[:, [event.centre]]) ** 2
        variance = np.maximum((squares.sum(axis=0) - signal.sum(axis=0)) / np.sum(signal**2, axis=0).clip(1e-300), 0)
        variance = np.minimum(variance, min(4 * event.variance, self.problem.most))
        gains = np.sum(variance * squares / (1 + variance * signal) - np.log1p(variance * signal), axis=0) / 2
        return softmax(gains), variance

    def blurred(self) -> "Guess":
        """With each sharp event spread over the places where it may stand, so that the band allows for them."""
        events = [event for event in self.events if event.reach > 1]
        for event in (event for event in self.events if event.reach == 1):
            chances, variances = self.places(event)
            likely = np.flatnonzero(chances > 1e-3)
            events += [event._replace(centre=int(i), variance=float(chances[i] * variances[i])) for i in likely]
        return replace(self, events=tuple(events))

    def cautious(self) -> "Guess":
        """Blurred, and with as much background as the data cannot rule out."""
        trial = self.blurred()
        limit = trial.cost + _UNNOTICED
        while trial.background < 1 and (larger := replace(trial, background=min(4 * trial.background, 1))).cost < limit:
            trial = larger
        return trial

    def doubtful(self) -> "Guess":
        """Cautious, and around each sharp event as rough as the data cannot rule out: its shape was only assumed."""
        base, sharp = self.cautious(), [event for event in self.events if event.reach <= 2]
        for share in 4.0 ** -np.arange(1, 8):
            around = [
                Event(
                    e.axis,
                    -1 if (e.axis, -1) in self.problem.families else 1,
                    e.centre,
                    _DOUBTED_KNOTS,
                    share * self.problem.most,
                )
                for e in sharp
            ]
            trial = replace(base, events=(*base.events, *around))
            if trial.cost - sum(map(self.problem.price, around)) <= base.cost + _DOUBT * len(around):
                return trial
        return base


def _peaks(gains: Array, places: Array) -> list[int]:
    """The best window, then the best that does not overlap it, and so on; and the best single knot."""
    centres, reaches = places.T
    left, found = gains.copy(), [int(np.argmax(gains * (reaches == 1)))]
    for _ in range(_SHORTLIST):
        found.append(best := int(np.argmax(left)))
        left[np.abs(centres - centres[best]) < reaches + min(reaches[best], centres.max() // 8) + 3] = 0
    return list(dict.fromkeys(found))


def _spectrum(columns: Array, residual: Array) -> tuple[Array, Array]:
    if columns.shape[1] > len(columns):
        values, vectors = lapack.dsyevd(columns @ columns.T)[:2]
        return np.maximum(values, 0), np.maximum(values, 0) * (residual @ vectors) ** 2
    values, vectors = lapack.dsyevd(columns.T @ columns)[:2]
    return np.maximum(values, 0), (residual @ columns @ vectors) ** 2


def _best_variance(signals: Array, squares: Array, present: float, most: float) -> tuple[float, float]:
    """Taking out the `present` variance leaves a sum of one-dimensional evidences, which is scanned."""
    lift = 1 / np.maximum(1 - present * signals, 1e-12)
    signals, squares = signals * lift, squares * lift**2
    centre = present or max(squares.sum() - signals.sum(), 1e-3 * signals.sum()) / max(signals @ signals, 1e-300)
    trials = np.minimum(centre * _TRIALS, most)[:, None]
    gains = np.sum(trials * squares / (1 + trials * signals) - np.log1p(trials * signals), axis=1) / 2
    return float(trials[np.argmax(gains), 0]), float(gains.max())
