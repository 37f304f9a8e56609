"""Gives the evidence for a set of events, and what changing one of them would gain.

The data are y = R x + white noise, for the field x on its knots. Under the prior they have the covariance G, so

    -log evidence = ½ yᵀ G⁻¹ y + ½ log det G + a constant

Each event adds a penalty to that: the logarithm of the number of kinds and places that it could have had.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas, cholesky, lapack
from scipy.special import softmax

from inverse_fem.arrays import Array
from inverse_fem.grid import Grid
from inverse_fem.inversion.priors.events import SMOOTH, Event, Family, event_axes, families_of

_SHORTLISTED_WINDOWS = 6
"""How many windows of each family are shortlisted. Twice as many in all are then fitted exactly, in each pass."""
_VARIANCE_FACTORS = np.logspace(-3, 6, 73)
"""The factors on a first estimate at which an event's variance is tried. Eight to a decade lose under 0.01 of gain."""
BACKGROUND_PRIOR = 0.1
"""The exponent a of the weak prior bᵃ that keeps the background's factor b from vanishing."""
_ROUGHENED_KNOTS = 8
"""The band allows another shape over so many knots on each side of a sharp event: two sensors' spacings, by default."""
_LOSS_FOR_ROUGHNESS = 3.0
"""The loss of log evidence that is accepted for that, for each sharp event: the odds of 20 to 1 of a 95 % band."""

type Kinds = Callable[[int, Array], Array | bool]
"""A filter that says, given an order and an array of reaches, which of those events may be tried."""


def along_each_axis(rows: Array, grid: Grid, across: Sequence[Array]) -> list[Array]:
    """Returns, for each axis, the rows as data x knots along that axis x the shapes `across` it."""
    rows = rows.reshape(len(rows), *grid.shape)
    moved = (np.moveaxis(rows, a + 1, 1).reshape(len(rows) * count, -1) for a, count in enumerate(grid.shape))
    return [(own @ factor).reshape(len(rows), -1, factor.shape[1]) for own, factor in zip(moved, across, strict=True)]


@dataclass(frozen=True)
class EventProblem:
    """The linear problem y = R x + noise in which events are sought: `data` is y, and `rows` is R.

    `background` is the part of G that the smooth prior gives, and `others` the part from the noise and the other
    unknowns. An event on axis a has the covariance `across[a]` `across[a]`ᵀ over the rest of the grid.
    """

    grid: Grid
    rows: Array
    data: Array
    background: Array
    others: Array
    across: Sequence[Array]
    max_variance: float
    """The largest variance of an event. Where the data hardly reach, a huge one could fit their noise."""
    max_sharp_events: float = math.inf
    """The most sharp events along a surface. With more, a few sensors could be fitted by a wrong field."""
    smooth_along: Sequence[Array] = ()
    """For each axis, if there are several: the symmetric root of the smooth prior's covariance along it.

    The shapes across an axis come from the fitted field, so any event gains evidence just by using them. A smooth
    change must be able to use them too, or a field that only keeps its shape would be built of false events.
    """

    @cached_property
    def families(self) -> dict[tuple[int, int], Family]:
        """The families of events that may be tried, by the number of their axis and their order."""
        axes = [(a, axis) for a, axis in enumerate(self.grid.axes) if axis in event_axes(self.grid)]
        smooth = {(a, SMOOTH): Family(axis, SMOOTH, self.smooth_along[a]) for a, axis in axes if self.smooth_along}
        return {(a, family.order): family for a, axis in axes for family in families_of(axis)} | smooth

    @cached_property
    def along(self) -> list[Array]:
        """For each axis, R as the shapes across it x its knots x data. All responses are laid out so."""
        return [rows.T.copy() for rows in along_each_axis(self.rows, self.grid, self.across)]

    @cached_property
    def responses(self) -> dict[tuple[int, int], Array]:
        """By family, the change of the data for a unit event at each knot."""
        return self.responses_of(self.along)

    def responses_of(self, along: Sequence[Array]) -> dict[tuple[int, int], Array]:
        return {key: family.responses(along[key[0]]) for key, family in self.families.items()}

    def penalty(self, event: Event) -> float:
        """Returns the logarithm of the number of families and distinct places open to an event of this reach."""
        places = min(len(self.data), self.grid.axes[event.axis].count / event.reach)
        return math.log(len(self.families) * (1 + places))


@dataclass(frozen=True)
class Hypothesis:
    """One prior for the field: some events, plus the smooth prior's covariance times the factor `background`."""

    problem: EventProblem
    events: tuple[Event, ...]
    background: float

    def profiles(self) -> dict[tuple[int, int], Array]:
        """Returns, by family, the variance that the events give to each knot."""
        found = {key: np.zeros(family.axis.count) for key, family in self.problem.families.items()}
        for event in self.events:
            knots, weights = self.problem.families[event[:2]].window(event.centre, event.reach)
            found[event[:2]][knots] += event.variance * weights
        return found

    @cached_property
    def factor(self) -> Array:
        """The lower Cholesky factor L of the data's covariance G."""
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
        """Applies L⁻¹ along the last axis of the values, which runs over the data."""
        columns = values.reshape(-1, len(self.factor)).T
        return blas.dtrmm(1.0, self.inverse, columns, lower=True).T.reshape(values.shape)

    @cached_property
    def residual(self) -> Array:
        """The whitened data, L⁻¹ y."""
        return blas.dtrsv(self.factor, self.problem.data, lower=True)

    @property
    def crowded(self) -> bool:
        """Whether there are more sharp events along the surface than the sensors can support."""
        in_space = len(self.problem.grid.space)
        return sum(event.axis < in_space and event.reach <= 2 for event in self.events) > self.problem.max_sharp_events

    @cached_property
    def cost(self) -> float:
        """Minus the log evidence, plus the events' penalties and that of the weak prior on the background."""
        penalties = sum(map(self.problem.penalty, self.events)) - BACKGROUND_PRIOR * math.log(self.background)
        try:
            return float(self.residual @ self.residual / 2 + np.log(self.factor.diagonal()).sum() + penalties)
        except np.linalg.LinAlgError:
            return math.inf  # a variance so large that round-off drowns the noise

    @cached_property
    def responses(self) -> dict[tuple[int, int], Array]:
        """The problem's responses, whitened by L⁻¹."""
        return self.problem.responses_of([self.whitened(rows) for rows in self.problem.along])

    def spectrum(self, event: Event) -> tuple[Array, Array]:
        """Returns rᵀ G⁻¹ r and (rᵀ G⁻¹ y)² for each principal response r of an event of unit variance."""
        knots, weights = self.problem.families[event[:2]].window(event.centre, event.reach)
        rows = (self.responses[event[:2]][:, knots] * np.sqrt(weights[:, None])).reshape(-1, len(self.residual))
        return _spectrum(rows.T, self.residual)

    def refitted(self, event: Event) -> tuple[Event, float]:
        """Returns the event with its best variance while all else is held, and its net gain over no such event."""
        variance, gain = _best_variance(*self.spectrum(event), event.variance, self.problem.max_variance / event.reach)
        return event._replace(variance=variance), gain - self.problem.penalty(event)

    def proposals(self, kinds: Kinds) -> list[tuple[Event, float]]:
        """Returns new events with their net gains in log evidence, the best first.

        The shortlist comes from a cheap estimate, which takes all of an event's principal responses as equally strong.
        """
        found: list[tuple[float, Event]] = []
        for key, family in self.problem.families.items():
            places, windows = family.candidates
            if not (allowed := np.broadcast_to(kinds(key[1], places[:, 1]), len(places))).any():
                continue
            signals, shown = np.vecdot(self.responses[key], self.responses[key]), self.responses[key] @ self.residual
            signal = windows @ signals.sum(axis=0) + 1e-300
            ratio = np.maximum(windows @ np.sum(shown**2, axis=0) / signal, 1)
            spread = _squared_overlaps(self.responses[key], windows)
            gains = allowed * signal**2 / (spread + 1e-300) * (ratio - 1 - np.log(ratio)) / 2
            found += [(gains[i], Event(*key, *places[i].tolist())) for i in _peaks(gains, places)]
        present = {event[:4] for event in self.events}
        ranked = sorted(found, key=lambda pair: self.problem.penalty(pair[1]) - pair[0])
        shortlist = [event for gain, event in ranked if gain > 1 and event[:4] not in present][
            : _SHORTLISTED_WINDOWS * 2
        ]
        return sorted(map(self.refitted, shortlist), key=lambda pair: -pair[1])

    def blurred(self) -> "Hypothesis":
        """Returns the hypothesis with each one-knot event shared among the knots near it, by their evidence."""
        events = [event for event in self.events if event.reach > 1]
        for event in (event for event in self.events if event.reach == 1):
            others = [own for own in self.events if own is not event]
            moved = [
                event._replace(centre=int(knot)) for knot in self.problem.families[event[:2]].window(event.centre, 3)[0]
            ]
            chances = softmax([-replace(self, events=(*others, own)).cost for own in moved])
            events += [own._replace(variance=chance * own.variance) for own, chance in zip(moved, chances, strict=True)]
        return replace(self, events=tuple(events))

    def widened(self, loss: float = 1.0) -> "Hypothesis":
        """Returns the hypothesis with as much background as costs less than this `loss` of log evidence.

        The best background is often none, which would leave no doubt at all between the events.
        """
        trial = self
        while (
            trial.background < 1
            and (larger := replace(trial, background=min(4 * trial.background, 1))).cost < self.cost + loss
        ):
            trial = larger
        return trial

    def roughened(self) -> "Hypothesis":
        """Returns the hypothesis, as rough around each sharp event as the data cannot rule out.

        The event's shape was only assumed, and the band must allow for others. So it must all along a smooth change.
        """
        sharp = [event for event in self.events if event.reach <= 2 or event.order == SMOOTH]
        for share in 4.0 ** -np.arange(1, 16):
            around = [
                Event(
                    e.axis,
                    -1 if (e.axis, -1) in self.problem.families else 1,
                    e.centre,
                    max(e.reach, _ROUGHENED_KNOTS),
                    share * self.problem.max_variance,
                )
                for e in sharp
            ]
            trial = replace(self, events=(*self.events, *around))
            if trial.cost - sum(map(self.problem.penalty, around)) <= self.cost + _LOSS_FOR_ROUGHNESS * len(around):
                return trial
        return self


def _squared_overlaps(responses: Array, windows: sparse.csr_array) -> Array:
    """Returns, for each window w, Σ wᵢ wⱼ (rᵢ · rⱼ)² over its knots i and j and over the shapes."""
    rows, result = np.repeat(np.arange(windows.shape[0]), np.diff(windows.indptr)), np.zeros(windows.shape[0])
    for own in responses:
        felt = windows @ (own @ own.T) ** 2
        result += np.bincount(rows, felt[rows, windows.indices] * windows.data)
    return result


def _peaks(gains: Array, places: Array) -> list[int]:
    """Returns the indices of the best one-knot window, and of the best windows that do not overlap each other."""
    centres, reaches = places.T
    left, found = gains.copy(), [int(np.argmax(gains * (reaches == 1)))]
    for _ in range(_SHORTLISTED_WINDOWS):
        found.append(best := int(np.argmax(left)))
        left[np.abs(centres - centres[best]) < reaches + min(reaches[best], centres.max() // 8) + 3] = 0
    return list(dict.fromkeys(found))


def _spectrum(columns: Array, residual: Array) -> tuple[Array, Array]:
    """Returns |r|² and (rᵀ residual)² for each principal component r of the columns."""
    if columns.shape[1] > len(columns):
        values, vectors = lapack.dsyevd(columns @ columns.T)[:2]
        return np.maximum(values, 0), np.maximum(values, 0) * (residual @ vectors) ** 2
    values, vectors = lapack.dsyevd(columns.T @ columns)[:2]
    return np.maximum(values, 0), (residual @ columns @ vectors) ** 2


def _best_variance(signals: Array, squares: Array, present: float, most: float) -> tuple[float, float]:
    """Returns the best variance v of an event, up to `most`, and its gain in log evidence over having none.

    With the `present` variance taken out of the signals s and the squares q, the gain is

        ½ Σ (v q / (1 + v s) - log(1 + v s))
    """
    lift = 1 / np.maximum(1 - present * signals, 1e-12)
    signals, squares = signals * lift, squares * lift**2
    centre = present or max(squares.sum() - signals.sum(), 1e-3 * signals.sum()) / max(signals @ signals, 1e-300)
    trials = np.minimum(centre * _VARIANCE_FACTORS, most)[:, None]
    gains = np.sum(trials * squares / (1 + trials * signals) - np.log1p(trials * signals), axis=1) / 2
    return float(trials[np.argmax(gains), 0]), float(gains.max())
