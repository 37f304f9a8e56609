"""Puts an adaptive prior in the place of a smooth one, where the evidence favours it."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import qr

from inverse_fem.arrays import Array
from inverse_fem.errors import SolveError
from inverse_fem.grid import Grid
from inverse_fem.inversion.dense.events.background import Background
from inverse_fem.inversion.dense.events.event_model import EventProblem, Hypothesis, along_each_axis
from inverse_fem.inversion.dense.events.event_search import find_hypotheses
from inverse_fem.inversion.dense.jacobian import JacobianQuadratic
from inverse_fem.inversion.evidence.tuner import Tuner
from inverse_fem.inversion.misfit import State
from inverse_fem.inversion.parameters import Settings
from inverse_fem.inversion.priors.adaptive import Adaptive, pivoted_root
from inverse_fem.inversion.priors.events import ORDERS, SMOOTH, Event, event_axes
from inverse_fem.inversion.priors.smooth import Smooth
from inverse_fem.inversion.uncertainty import NEGLIGIBLE_ODDS, Alternative, Roots

_MOST_SEARCHED_KNOTS, _MOST_DEGREES_OF_FREEDOM = 3000, 300
"""Past so many knots, or effective degrees of freedom, the search takes longer than all the rest of the fit."""
_LEAST_GAIN_TO_ADAPT = 2.0
"""The gain in log evidence, net of the events' penalties, for which the prior is changed: odds of about 7 to 1."""
_TEMPERING = 2.0
"""The divisor of the log odds between hypotheses in the band.

Each stands for many like it, of which the search has seen only the best, so their plain odds would be too sure.
"""
_LEAST_DATA_VARIANCE = 0.02
"""A datum is left out if even a rough field would give it less than this part of the noise's variance.

It could then change the log evidence by about a hundredth.
"""
_UNSEEN = 1e-3
"""The adapted prior leaves out any variance below this part of the least that all the data together could resolve."""
_SENSORS_PER_EVENT = 4
"""The sensors needed for each sharp event along a surface: two for its place and size, and two to check them."""


def why_not_adapted(grid: Grid) -> str:
    """Returns why no events can be searched for on a grid, or nothing if they can."""
    obstacles = {
        f"it has more than {_MOST_SEARCHED_KNOTS:,} knots": grid.size > _MOST_SEARCHED_KNOTS,
        "sensors cannot trace a sharp feature across a surface": not event_axes(grid),
        "an axis has only two knots": min(grid.shape) <= 2,
    }
    return next((reason for reason, holds in obstacles.items() if holds), "")


def is_affordable(quadratic: JacobianQuadratic, settings: Settings) -> bool:
    """Whether the readings determine few enough values for a search."""
    determined = Tuner(quadratic).evidence(settings, quadratic.state.noise).degrees_of_freedom
    return bool(quadratic.state.comm.bcast(determined <= _MOST_DEGREES_OF_FREEDOM))


class Adaptation:
    """Searches one field for events, in the linear problem at the smooth prior's optimum."""

    def __init__(self, key: str, quadratic: JacobianQuadratic, settings: Settings) -> None:
        self._quadratic, self._settings, self._part = quadratic, settings, quadratic.parameters.all[key]
        assert isinstance(self._part.prior, Smooth)
        level = self._part.everywhere(quadratic.state.point)
        self._background = Background(self._part.prior, settings[key], level)
        self._weighted: list[tuple[float, Hypothesis]] = []
        """The plausible hypotheses with their odds against the best, which comes first."""
        problem = self._problem(float(np.ptp(level)))
        if len(problem.data) and problem.max_variance:
            found = [Hypothesis(problem, (), 1.0), *find_hypotheses(problem)]
            ranked = [(own.cost + _LEAST_GAIN_TO_ADAPT * bool(own.events), own.events, own.background) for own in found]
            ranked = quadratic.state.comm.bcast(sorted(ranked))
            weighted = (
                (math.exp((ranked[0][0] - cost) / _TEMPERING), Hypothesis(problem, *own)) for cost, *own in ranked
            )
            self._weighted = [(odds, own.widened()) for odds, own in weighted if odds > NEGLIGIBLE_ODDS]

    def start(self) -> tuple[State, Settings] | None:
        """Returns the linearised optimum under the best hypothesis, with its settings; None if that has no events."""
        if not (self._weighted and (found := self._weighted[0][1]).events):
            return None
        state, key, best = self._quadratic.state, self._part.key, found.blurred()
        covariance, least = state.comm.bcast((self._covariance(best), _UNSEEN / np.sum(best.problem.rows**2)))
        prior = Adaptive(self._background.prior, covariance, self._described(found.events), least)
        parameters, settings = state.parameters.with_prior(key, prior), self._settings | {key: prior.start}
        load = self._quadratic.columns.under(parameters).in_modes((best.residual @ best.inverse @ self._rows)[None])[0]
        point = load[parameters.places] * parameters.deviations(settings) ** 2
        try:
            return replace(state.misfit, parameters=parameters).evaluate(point, near=state), settings
        except SolveError:
            return None  # the present fit stands, and the hypotheses only widen its band

    def alternatives(self, state: State) -> list[Alternative]:
        """Returns the plausible hypotheses for the band about a state. The smooth prior is one if it has lost.

        On several axes an event takes its shape from the fit, and each knot of that shape may have bought 1 in log
        evidence (Akaike). So even odds go to the best events with as much smooth background as costs no more.
        """
        level = state.parameters.all[self._part.key].everywhere(state.point)
        rough = [(odds, own.roughened()) for n, (odds, own) in enumerate(self._weighted) if n or own.events]
        rough += [
            (1.0, own.widened(sum(level.shape))) for _, own in self._weighted[:1] if own.events and level.ndim > 1
        ]
        return [self._alternative(odds, hypothesis, level) for odds, hypothesis in rough]

    def _problem(self, extent: float) -> EventProblem:
        """Returns the problem in which events are sought, in a field whose levels span this `extent`.

        The data are rotated so that their variances fall in order, and the faintest are dropped. The field's mean and
        the other unknowns count as noise.
        """
        state, parameters, columns = self._quadratic.state, self._quadratic.parameters, self._quadratic.columns
        part, (rows, residual) = self._part, self._quadratic.jacobian.root(state)
        data = rows @ columns.from_modes(parameters.gathered(state.point)[None])[0] - residual
        deviations = parameters.gathered(parameters.deviations(self._settings))
        rest = np.r_[: part.whole.start + 1, part.whole.stop : len(deviations)]
        self._other_modes = deviations * (np.arange(len(deviations)) == rest[:, None])
        own, others = columns.on_grid(rows, part), rows @ columns.from_modes(self._other_modes).T
        smooth, grid, across = self._background.on_modes(own), part.control.grid, self._background.across
        rough = [extent / 2 * along.reshape(len(own), -1) for along in along_each_axis(own, grid, across)]
        generous = np.hstack([smooth, others / np.maximum(deviations[rest], 1), *rough])
        turn = qr(pivoted_root(generous @ generous.T, _LEAST_DATA_VARIANCE), mode="economic")[0].T
        self._rows, self._others, smooth = turn @ rows, turn @ others, turn @ smooth
        covariances = smooth @ smooth.T, np.eye(len(turn)) + self._others @ self._others.T
        limits = extent**2, state.misfit.places / _SENSORS_PER_EVENT
        return EventProblem(grid, turn @ own, turn @ data, *covariances, across, *limits, self._background.along)

    def _event_roots(self, hypothesis: Hypothesis) -> Array:
        """Returns a matrix R of any rows x the knots, for which Rᵀ R is the prior covariance that the events give."""
        shape, roots = self._part.control.grid.shape, [np.empty((0, self._part.control.grid.size))]
        for (axis, order), profile in hypothesis.profiles().items():
            if (knots := np.flatnonzero(profile)).size:
                along = hypothesis.problem.families[axis, order].responses(np.eye(len(profile)))[:, knots]
                fields = np.kron(along * np.sqrt(profile[knots]), self._background.across[axis]).T
                fields = fields.reshape(-1, shape[axis], *shape[:axis], *shape[axis + 1 :])
                roots.append(np.moveaxis(fields, 1, axis + 1).reshape(len(fields), -1))
        return np.vstack(roots)

    def _covariance(self, hypothesis: Hypothesis) -> Array:
        """Returns the prior covariance of the field between all its knots, less that of its mean."""
        events = self._event_roots(hypothesis)
        return hypothesis.background * self._background.covariance + events.T @ events

    def _alternative(self, odds: float, hypothesis: Hypothesis, level: Array) -> Alternative:
        """Returns a hypothesis's posterior about the estimated levels, by the Gaussian conditional on its data."""
        background, events, mean = self._background, self._event_roots(hypothesis), self._part.prior.std**2
        rows = hypothesis.whitened(hypothesis.problem.rows.T).T
        varying = hypothesis.background * background.on_knots(background.on_modes(rows)) + rows @ events.T @ events
        shared = varying + mean * rows.sum(axis=1, keepdims=True)  # the covariance of the whitened data with the field
        prior = hypothesis.background * background.covariance.diagonal() + np.sum(events**2, axis=0) + mean
        shift = (hypothesis.residual @ shared).reshape(level.shape) - level
        squares = np.maximum(prior - np.sum(shared**2, axis=0), 0).reshape(level.shape) + shift**2
        return Alternative(odds, {self._part.key: squares}, partial(self._roots, hypothesis, varying, shift))

    def _roots(self, hypothesis: Hypothesis, varying: Array, shift: Array, normal: Any) -> Roots:
        """Draws from the prior, and takes off what the data that they would give could tell (Matheron's rule)."""
        events, modes = self._event_roots(hypothesis), self._part.whole.stop - self._part.whole.start
        sizes = [modes, len(events), len(self._other_modes), len(varying), 1]
        smooth, sharp, others, noise, away = np.split(normal(sum(sizes)), np.cumsum(sizes[:-1]), axis=1)
        field = math.sqrt(hypothesis.background) * self._background.on_knots(smooth) + sharp @ events
        data = hypothesis.whitened(field @ hypothesis.problem.rows.T + others @ self._others.T + noise)
        others -= data @ hypothesis.whitened(self._others.T).T
        roots = self._quadratic.parameters.on_grids(others @ self._other_modes)
        roots[self._part.key] += (field - data @ varying + away * shift.ravel()).reshape(-1, *shift.shape)
        return roots

    def _described(self, events: tuple[Event, ...]) -> dict[str, Any]:
        """Returns the description of the prior for the summary."""
        listed = []
        for event in sorted((own for own in events if own.order != SMOOTH), key=lambda own: (own.axis, own.centre)):
            axis = self._part.control.grid.axes[event.axis]
            place, reach = float(axis.knots[event.centre]), min(event.reach, axis.count / 2) * axis.spacing
            listed.append({"kind": ORDERS.get(event.order, "peak"), "along": axis.name, "at": place, "reach": reach})
        return self._part.prior.describe(self._settings[self._part.key]) | {"prior": "adaptive", "events": listed}
