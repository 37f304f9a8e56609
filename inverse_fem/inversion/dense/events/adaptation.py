"""Puts an adaptive prior in the place of a smooth one, where the evidence favours it."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular

from inverse_fem.arrays import Array
from inverse_fem.grid import Grid
from inverse_fem.inversion.dense.events.event_model import Guess, Problem, along_each_axis
from inverse_fem.inversion.dense.events.event_search import explanations, search
from inverse_fem.inversion.dense.jacobian import JacobianQuadratic
from inverse_fem.inversion.evidence.tuner import Tuner
from inverse_fem.inversion.misfit import State
from inverse_fem.inversion.mode_transform import along_axes
from inverse_fem.inversion.parameters import Parameter, Settings
from inverse_fem.inversion.priors.adaptive import Adaptive, pivoted_root
from inverse_fem.inversion.priors.events import ORDERS, Event, event_axes
from inverse_fem.inversion.priors.smooth import Smooth
from inverse_fem.inversion.uncertainty import Alternative

_MOST_KNOTS, _MOST_FREEDOM = 3000, 300
"""Past so many knots, or so many that the readings determine, the search takes longer than all the rest."""
_DECISIVE = 2.0
"""The gain in log evidence, after the events' prices, for which the smooth prior is given up."""
_TEMPERING, _OUT_OF_THE_RUNNING = 2.0, 12.0
"""Each explanation stands for many like it, of which the search has seen the best, so their odds are softened."""
_SMOOTH_ODDS = 2.0
"""Along a surface the events' shapes come from the same few sensors that judge them, so the band stays half smooth."""
_BEYOND_DOUBT = 100.0
"""Past this gain in log evidence, the smooth half of the band mostly keeps the events in time. It is empirical."""
_UNSEEN = 0.02
"""A combination of readings that even a rough field would move by less, against the noise, is left out."""
_SENSORS_EACH = 4
"""For each sharp event along a surface: its place and size are two unknowns, and as many readings must check them."""
_MODES_ACROSS = 0.99
"""The part of the variance across an axis that an event keeps."""
_LIKE_THE_REST = 0.9
"""An event mostly has the shape across its axis that the field's other changes along that axis have."""


def _smooth_in_space(problem: Problem, events: tuple[Event, ...]) -> Guess:
    """With those of the events that lie in time, and as much background as is still in the running."""
    in_time = tuple(event for event in events if event.axis >= len(problem.grid.space))
    trials = [Guess(problem, in_time, 4.0**-power) for power in range(8 if in_time else 1)]
    least = min(trial.cost for trial in trials)
    return next(trial for trial in trials if trial.cost <= least + _OUT_OF_THE_RUNNING)


def why_not_adapted(grid: Grid) -> str:
    """Returns why no events can be searched for on a grid, or nothing if they can."""
    obstacles = {
        f"it has more than {_MOST_KNOTS:,} knots": grid.size > _MOST_KNOTS,
        "sensors cannot trace a sharp feature across a surface": not event_axes(grid),
        "an axis has only two knots": min(grid.shape) <= 2,
    }
    return next((reason for reason, holds in obstacles.items() if holds), "")


class Adaptation:
    """For one field."""

    def __init__(self, key: str) -> None:
        self._key = key
        self._found: list[tuple[tuple[Event, ...], float]] = []
        self._held: tuple[tuple[Event, ...], float] | None = None
        self._contenders: list[tuple[float, Guess]] = []

    @property
    def adopted(self) -> bool:
        return self._held is not None

    def alternative(self, state: State) -> Alternative | None:
        """All the explanations that are in the running, each with doubts about its sharp events."""
        if not (odds := sum(weight for weight, _ in self._contenders)):
            return None
        return Alternative(
            odds,
            np.sum([weight * self._distance(g.doubtful(), state) for weight, g in self._contenders], axis=0) / odds,
        )

    def update(self, quadratic: JacobianQuadratic, settings: Settings) -> tuple[State, Settings] | None:
        """Returns the linearised optimum under a new prior, with its settings, if that is better by enough."""
        state, parameters = quadratic.state, quadratic.parameters
        if not self.adopted:
            if (
                parameters.comm.bcast(Tuner(quadratic).evidence(settings, state.noise).degrees_of_freedom)
                > _MOST_FREEDOM
            ):
                return None
            self._remember(parameters.all[self._key], settings[self._key], state.point)
        problem, rows = self._problem(quadratic, settings)
        if not (len(rows) and problem.most):
            return None
        found = [search(Guess(problem, *kept)) for kept in self._found] if self.adopted else explanations(problem)
        kept = [((), 1.0), *((guess.events, guess.background) for guess in found)]
        costs = [Guess(problem, *kept[0]).cost - _DECISIVE, *(guess.cost for guess in found)]
        before = Guess(problem, *self._held).cost if self._held else costs[0] + _DECISIVE
        kept, costs, before = parameters.comm.bcast((kept, costs, before))
        winner = int(np.argmin(costs))
        gaps = {i: cost - costs[winner] for i, cost in enumerate(costs) if cost < costs[winner] + _OUT_OF_THE_RUNNING}
        self._found = [kept[i] for i in gaps if i]
        self._contenders = [
            (math.exp(-gap / _TEMPERING), Guess(problem, *kept[i])) for i, gap in gaps.items() if i or winner
        ]
        if winner and self._smooth.grid.space:
            plain = 1 / (1 + ((costs[0] - costs[winner]) / _BEYOND_DOUBT) ** 2)
            for share, events in ((plain, ()), (1 - plain, kept[winner][0])):
                self._contenders.append((share * _SMOOTH_ODDS, _smooth_in_space(problem, events)))
        if before - costs[winner] <= _DECISIVE * (1 if winner else 2):
            return None
        self._held, best = kept[winner], Guess(problem, *kept[winner]).cautious()
        prior = Adaptive(self._smooth, parameters.comm.bcast(self._covariance(best)), self._described(self._held[0]))
        parameters, settings = parameters.with_prior(self._key, prior), settings | {self._key: prior.starts[0]}
        weights = solve_triangular(best.factor, best.residual, lower=True, trans="T")
        load = quadratic.columns.under(parameters).in_modes((weights @ rows)[None])[0]
        point = load[parameters.places] * parameters.deviations(settings) ** 2
        return replace(state.misfit, parameters=parameters).evaluate(point, near=state), settings

    def _remember(self, part: Parameter, settings: Array, point: Array) -> None:
        """The smooth prior's covariance on the knots, less its free mean; and from it, that across each axis."""
        assert isinstance(part.prior, Smooth)
        self._smooth, self._description, shape = part.prior, part.prior.describe(settings), part.prior.grid.shape
        level = part.everywhere(point)
        self._extent = float(np.ptp(level))
        variances = np.exp(part.prior.log_variance(settings, np.ix_(*part.prior.numbers)))
        variances.flat[0] = 0
        if len(shape) == 1:
            factor = part.prior.bases[0] * np.sqrt(variances)
            self._background = factor @ factor.T
        else:
            pairs = [(basis[:, None] * basis).reshape(-1, basis.shape[1]) for basis in part.prior.bases]
            paired = along_axes(pairs, variances).reshape(np.repeat(shape, 2))
            order = [*range(0, 2 * len(shape), 2), *range(1, 2 * len(shape), 2)]
            self._background = paired.transpose(order).reshape(math.prod(shape), -1)
        self._root = pivoted_root(self._background)
        whole = self._background.reshape(shape + shape)
        self._across = []
        for axis, count in enumerate(shape):
            rest = np.trace(whole, axis1=axis, axis2=axis + len(shape)).reshape(math.prod(shape) // count, -1)
            changes = np.diff(np.moveaxis(level, axis, 0).reshape(count, -1), axis=0)
            seen, expected = (
                m / (m.diagonal().mean() + 1e-300) for m in (changes.T @ changes, rest + rest.diagonal().mean())
            )
            values, vectors = np.linalg.eigh(_LIKE_THE_REST * seen + (1 - _LIKE_THE_REST) * expected)
            kept = np.cumsum(values) > (1 - _MODES_ACROSS) * values.sum()
            self._across.append(vectors[:, kept] * np.sqrt(values[kept]))

    def _problem(self, quadratic: JacobianQuadratic, settings: Settings) -> tuple[Problem, Array]:
        """Also the problem's rows over all the columns. They are turned so that their sizes fall by degrees."""
        state, parameters, columns = quadratic.state, quadratic.parameters, quadratic.columns
        part, (rows, residual) = parameters.all[self._key], quadratic.jacobian.root(state)
        data = rows @ columns.from_modes(parameters.gathered(state.point)[None])[0] - residual
        deviations = parameters.gathered(parameters.deviations(settings))
        rest = np.r_[: part.whole.start + 1, part.whole.stop : len(deviations)]
        shapes = np.zeros((len(rest), len(deviations)))
        shapes[np.arange(len(rest)), rest] = deviations[rest]
        own, others = columns.on_grid(rows, part), rows @ columns.from_modes(shapes).T
        background = own @ self._root
        rough = [
            self._extent / 2 * along.reshape(len(own), -1)
            for along in along_each_axis(own, self._smooth.grid, self._across)
        ]
        generous = np.hstack([background, others / np.maximum(deviations[rest], 1), *rough])
        turn = qr(pivoted_root(generous @ generous.T, _UNSEEN), mode="economic")[0].T
        own, others, background = turn @ own, turn @ others, turn @ background
        readings = state.readings
        sharpest = (
            math.inf if readings.pixels else np.count_nonzero(readings.sensors.weights.any(axis=0)) / _SENSORS_EACH
        )
        parts = background @ background.T, np.eye(len(turn)) + others @ others.T
        return Problem(
            self._smooth.grid, own, turn @ data, *parts, self._across, self._extent**2, sharpest
        ), turn @ rows

    def _event_factors(self, guess: Guess) -> dict[int, Array]:
        """For each axis with events: their covariance along it. Across it they have that of `_across`."""
        along: dict[int, Any] = defaultdict(float)
        for (axis, order), profile in guess.profiles().items():
            if (knots := np.flatnonzero(profile)).size:
                fields = guess.problem.families[axis, order].responses(np.eye(len(profile)))[:, knots]
                along[axis] += (fields * profile[knots]) @ fields.T
        return along

    def _covariance(self, guess: Guess) -> Array:
        shape = self._smooth.grid.shape
        result = (guess.background * self._background).reshape(shape + shape)
        for axis, along in self._event_factors(guess).items():
            moved = np.moveaxis(result, (axis, axis + len(shape)), (0, 1))
            moved += np.multiply.outer(along, (self._across[axis] @ self._across[axis].T).reshape(moved.shape[2:]))
        return result.reshape(self._background.shape)

    def _distance(self, guess: Guess, state: State) -> Array:
        """At each knot: the variance under this guess, plus the square of its mean's distance from the estimate."""
        part, shape = state.parameters.all[self._key], self._smooth.grid.shape
        rows = guess.whitened(guess.problem.rows.T).T
        shared = guess.background * (rows @ self._root) @ self._root.T + self._smooth.std**2 * rows.sum(
            axis=1, keepdims=True
        )
        prior = (guess.background * self._background.diagonal() + self._smooth.std**2).reshape(shape)
        for axis, along in self._event_factors(guess).items():
            across, moved = self._across[axis], np.moveaxis(rows.reshape(-1, *shape), axis + 1, 1)
            product = along @ (moved.reshape(len(rows), len(along), -1) @ across) @ across.T
            shared += np.moveaxis(product.reshape(moved.shape), 1, axis + 1).reshape(shared.shape)
            prior += np.moveaxis(
                np.outer(along.diagonal(), np.sum(across**2, axis=1)).reshape(moved.shape[1:]), 0, axis
            )
        shift = (guess.residual @ shared).reshape(shape) - part.everywhere(state.point)
        return np.maximum(prior - np.sum(shared**2, axis=0).reshape(shape), 0) + shift**2

    def _described(self, events: tuple[Event, ...]) -> dict[str, Any]:
        listed = []
        for event in sorted(events, key=lambda event: (event.axis, event.centre)):
            axis = self._smooth.grid.axes[event.axis]
            place, reach = float(axis.knots[event.centre]), min(event.reach, axis.count / 2) * axis.spacing
            listed.append({"kind": ORDERS.get(event.order, "peak"), "along": axis.name, "at": place, "reach": reach})
        return self._description | {"prior": "adaptive", "events": listed}
