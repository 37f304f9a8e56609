"""Puts an adaptive prior in the place of a smooth one, where the evidence favours it."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular

from inverse_fem.arrays import Array
from inverse_fem.errors import SolveError
from inverse_fem.grid import Grid
from inverse_fem.inversion.dense.events.event_model import EventProblem, Hypothesis, along_each_axis
from inverse_fem.inversion.dense.events.event_search import find_hypotheses, search
from inverse_fem.inversion.dense.jacobian import JacobianQuadratic
from inverse_fem.inversion.evidence.tuner import Tuner
from inverse_fem.inversion.misfit import State
from inverse_fem.inversion.mode_transform import along_axes
from inverse_fem.inversion.parameters import Parameter, Settings
from inverse_fem.inversion.priors.adaptive import Adaptive, pivoted_root
from inverse_fem.inversion.priors.events import ORDERS, SMOOTH, Event, event_axes
from inverse_fem.inversion.priors.smooth import Smooth
from inverse_fem.inversion.uncertainty import Alternative

_MOST_SEARCHED_KNOTS = 3000
"""Past this many knots the search for events takes longer than all the rest of the fit."""
_MOST_DEGREES_OF_FREEDOM = 300
"""Past this many effective degrees of freedom the search for events takes longer than all the rest of the fit."""
_LEAST_GAIN_TO_ADAPT = 2.0
"""The gain in log evidence, net of the events' penalties, for which the prior is changed: odds of about 7 to 1."""
_TEMPERING = 2.0
"""The divisor of the log odds between hypotheses in the band.

Each stands for many like it, of which the search has seen only the best. Chosen by trial.
"""
_MOST_EVIDENCE_GAP = 12.0
"""A hypothesis this far behind the best in log evidence is dropped. Its tempered weight is under 0.25 %."""
_SMOOTH_ODDS = 2.0
"""The weight in the band of a field that is smooth along the surface, against 1 for the best hypothesis.

The events' shapes come from the same few sensors that judge them. Chosen by trial, on simulated tubes and fins.
"""
_GAIN_THAT_KEEPS_EVENTS = 100.0
"""Past this gain in log evidence, that smooth part of the band mostly keeps the events in time. Chosen by trial."""
_LEAST_DATA_VARIANCE = 0.02
"""Data are left out if even a rough field would give them less than this part of the noise's variance.

Chosen by trial.
"""
_NEGLIGIBLE_VARIANCE = 1e-5
"""A mode that adds less than this part of the noise's variance to the data is left out of the background."""
_UNSEEN = 1e-3
"""The adapted prior leaves out any variance below this part of the least that all the data together could resolve."""
_SENSORS_PER_EVENT = 4
"""The sensors needed for each sharp event along a surface: two for its place and size, and two to check them."""
_VARIANCE_KEPT_ACROSS = 0.99
"""The part of an event's variance across its axis that its leading shapes must hold. Chosen by trial."""
_SHARE_OF_FITTED_SHAPE = 0.9
"""The share of an event's shape across its axis that is taken from the fitted field's own changes along that axis.

The rest comes from the smooth prior. Chosen by trial.
"""


def _smooth_in_space(problem: EventProblem, events: tuple[Event, ...]) -> Hypothesis:
    """Returns the hypothesis with only the events in time, and the largest background that stays plausible."""
    in_time = tuple(event for event in events if event.axis >= len(problem.grid.space))
    trials = [Hypothesis(problem, in_time, 4.0**-power) for power in range(8 if in_time else 1)]
    least = min(trial.cost for trial in trials)
    return next(trial for trial in trials if trial.cost <= least + _MOST_EVIDENCE_GAP)


def why_not_adapted(grid: Grid) -> str:
    """Returns why no events can be searched for on a grid, or nothing if they can."""
    obstacles = {
        f"it has more than {_MOST_SEARCHED_KNOTS:,} knots": grid.size > _MOST_SEARCHED_KNOTS,
        "sensors cannot trace a sharp feature across a surface": not event_axes(grid),
        "an axis has only two knots": min(grid.shape) <= 2,
    }
    return next((reason for reason, holds in obstacles.items() if holds), "")


class Adaptation:
    """Adapts one field's prior, and remembers the hypotheses from one optimum of the fit to the next."""

    def __init__(self, key: str) -> None:
        self._key = key
        self._found: list[tuple[tuple[Event, ...], float]] = []
        self._held: tuple[tuple[Event, ...], float] | None = None
        self._weighted: list[tuple[float, Hypothesis]] = []

    @property
    def adopted(self) -> bool:
        """Whether an adaptive prior has taken the smooth one's place."""
        return self._held is not None

    def alternative(self, state: State) -> Alternative | None:
        """Returns the mean square error about the estimate, averaged over the plausible hypotheses, for the band."""
        if not (odds := sum(weight for weight, _ in self._weighted)):
            return None
        return Alternative(
            odds,
            np.sum([weight * self._distance(g.roughened(), state) for weight, g in self._weighted], axis=0) / odds,
        )

    def update(self, quadratic: JacobianQuadratic, settings: Settings) -> tuple[State, Settings] | None:
        """Returns the linearised optimum under a new prior, with its settings, if that is better by enough."""
        state, parameters = quadratic.state, quadratic.parameters
        if not self.adopted:
            if (
                parameters.comm.bcast(Tuner(quadratic).evidence(settings, state.noise).degrees_of_freedom)
                > _MOST_DEGREES_OF_FREEDOM
            ):
                return None
            self._remember(parameters.all[self._key], settings[self._key], state.point)
        problem, rows = self._problem(quadratic, settings)
        if not (len(rows) and problem.max_variance):
            return None
        found = (
            [search(Hypothesis(problem, *kept)) for kept in self._found] if self.adopted else find_hypotheses(problem)
        )
        kept = [((), 1.0), *((hypothesis.events, hypothesis.background) for hypothesis in found)]
        costs = [Hypothesis(problem, *kept[0]).cost - _LEAST_GAIN_TO_ADAPT, *(hypothesis.cost for hypothesis in found)]
        before = Hypothesis(problem, *self._held).cost if self._held else costs[0] + _LEAST_GAIN_TO_ADAPT
        kept, costs, before = parameters.comm.bcast((kept, costs, before))
        winner = int(np.argmin(costs))
        gaps = {i: cost - costs[winner] for i, cost in enumerate(costs) if cost < costs[winner] + _MOST_EVIDENCE_GAP}
        self._found = [kept[i] for i in gaps if i]
        self._weighted = [
            (math.exp(-gap / _TEMPERING), Hypothesis(problem, *kept[i])) for i, gap in gaps.items() if i or winner
        ]
        if winner and self._smooth.grid.space:
            plain = 1 / (1 + ((costs[0] - costs[winner]) / _GAIN_THAT_KEEPS_EVENTS) ** 2)
            for share, events in ((plain, ()), (1 - plain, kept[winner][0])):
                self._weighted.append((share * _SMOOTH_ODDS, _smooth_in_space(problem, events)))
        if before - costs[winner] <= _LEAST_GAIN_TO_ADAPT * (1 if winner else 2):
            return None
        held, best = kept[winner], Hypothesis(problem, *kept[winner]).widened()
        covariance, least = parameters.comm.bcast((self._covariance(best), _UNSEEN / np.sum(problem.rows**2)))
        prior = Adaptive(self._smooth, covariance, self._described(held[0]), least)
        parameters, settings = parameters.with_prior(self._key, prior), settings | {self._key: prior.starts[0]}
        weights = solve_triangular(best.factor, best.residual, lower=True, trans="T")
        load = quadratic.columns.under(parameters).in_modes((weights @ rows)[None])[0]
        point = load[parameters.places] * parameters.deviations(settings) ** 2
        try:
            state = replace(state.misfit, parameters=parameters).evaluate(point, near=state)
        except SolveError:
            return None  # the present fit stands, and the hypotheses only widen its band
        self._held = held
        return state, settings

    def _remember(self, part: Parameter, settings: Array, point: Array) -> None:
        """Keeps the smooth prior's covariance on the knots, less its free mean, and the shapes across each axis."""
        assert isinstance(part.prior, Smooth)
        self._smooth, self._description, shape = part.prior, part.prior.describe(settings), part.prior.grid.shape
        level = part.everywhere(point)
        self._extent = float(np.ptp(level))
        variances = np.exp(part.prior.log_variance(settings, np.ix_(*part.prior.numbers)))
        variances.flat[0] = 0
        self._deviations = np.sqrt(variances)
        if len(shape) == 1:
            factor = part.prior.bases[0] * self._deviations
            self._background = factor @ factor.T
        else:
            pairs = [(basis[:, None] * basis).reshape(-1, basis.shape[1]) for basis in part.prior.bases]
            paired = along_axes(pairs, variances).reshape(np.repeat(shape, 2))
            order = [*range(0, 2 * len(shape), 2), *range(1, 2 * len(shape), 2)]
            self._background = paired.transpose(order).reshape(math.prod(shape), -1)
        whole = self._background.reshape(shape + shape)
        self._across, self._along = [], []
        for axis, count in enumerate(shape):
            rest = np.trace(whole, axis1=axis, axis2=axis + len(shape)).reshape(math.prod(shape) // count, -1)
            changes = np.diff(np.moveaxis(level, axis, 0).reshape(count, -1), axis=0)
            seen, expected = (
                m / (m.diagonal().mean() + 1e-300) for m in (changes.T @ changes, rest + rest.diagonal().mean())
            )
            values, vectors = np.linalg.eigh(_SHARE_OF_FITTED_SHAPE * seen + (1 - _SHARE_OF_FITTED_SHAPE) * expected)
            kept = np.cumsum(values) > (1 - _VARIANCE_KEPT_ACROSS) * values.sum()
            self._across.append(vectors[:, kept] * np.sqrt(values[kept]))
            if len(shape) > 1:
                paired = np.moveaxis(whole, (axis, axis + len(shape)), (0, 1)).reshape(count, count, *rest.shape)
                along = np.trace(paired, axis1=2, axis2=3)
                values, vectors = np.linalg.eigh(along / along.diagonal().mean() * count)
                self._along.append(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)

    def _on_smooth_modes(self, rows: Array) -> Array:
        """Returns rows over the knots as rows over the smooth prior's modes, each of one standard deviation."""
        on_grid = rows.reshape(len(rows), *self._smooth.grid.shape)
        return along_axes([basis.T for basis in self._smooth.bases], on_grid, 1) * self._deviations

    def _problem(self, quadratic: JacobianQuadratic, settings: Settings) -> tuple[EventProblem, Array]:
        """Returns the problem in which events are sought, and its rows over all the Jacobian's columns.

        The data are rotated so that their variances fall in order, and the faintest are dropped.
        """
        state, parameters, columns = quadratic.state, quadratic.parameters, quadratic.columns
        part, (rows, residual) = parameters.all[self._key], quadratic.jacobian.root(state)
        data = rows @ columns.from_modes(parameters.gathered(state.point)[None])[0] - residual
        deviations = parameters.gathered(parameters.deviations(settings))
        rest = np.r_[: part.whole.start + 1, part.whole.stop : len(deviations)]
        shapes = np.zeros((len(rest), len(deviations)))
        shapes[np.arange(len(rest)), rest] = deviations[rest]
        own, others = columns.on_grid(rows, part), rows @ columns.from_modes(shapes).T
        background = self._on_smooth_modes(own).reshape(len(own), -1)
        background = background[:, np.einsum("ij,ij->j", background, background) > _NEGLIGIBLE_VARIANCE]
        rough = [
            self._extent / 2 * along.reshape(len(own), -1)
            for along in along_each_axis(own, self._smooth.grid, self._across)
        ]
        generous = np.hstack([background, others / np.maximum(deviations[rest], 1), *rough])
        turn = qr(pivoted_root(generous @ generous.T, _LEAST_DATA_VARIANCE), mode="economic")[0].T
        own, others, background = turn @ own, turn @ others, turn @ background
        max_sharp_events = state.misfit.places / _SENSORS_PER_EVENT
        parts = background @ background.T, np.eye(len(turn)) + others @ others.T
        return EventProblem(
            self._smooth.grid, own, turn @ data, *parts, self._across, self._extent**2, max_sharp_events, self._along
        ), turn @ rows

    def _event_factors(self, hypothesis: Hypothesis) -> dict[int, Array]:
        """Returns the events' covariance along each axis that has any. Across it, `_across` gives theirs."""
        along: dict[int, Any] = defaultdict(float)
        for (axis, order), profile in hypothesis.profiles().items():
            if (knots := np.flatnonzero(profile)).size:
                fields = hypothesis.problem.families[axis, order].responses(np.eye(len(profile)))[:, knots]
                along[axis] += (fields * profile[knots]) @ fields.T
        return along

    def _covariance(self, hypothesis: Hypothesis) -> Array:
        """Returns the prior covariance of the field between all its knots."""
        shape = self._smooth.grid.shape
        result = (hypothesis.background * self._background).reshape(shape + shape)
        for axis, along in self._event_factors(hypothesis).items():
            moved = np.moveaxis(result, (axis, axis + len(shape)), (0, 1))
            moved += np.multiply.outer(along, (self._across[axis] @ self._across[axis].T).reshape(moved.shape[2:]))
        return result.reshape(self._background.shape)

    def _distance(self, hypothesis: Hypothesis, state: State) -> Array:
        """Returns, at each knot, a hypothesis's posterior variance plus the square of its mean less the estimate."""
        part, shape = state.parameters.all[self._key], self._smooth.grid.shape
        rows = hypothesis.whitened(hypothesis.problem.rows.T).T
        shared = along_axes(self._smooth.bases, self._on_smooth_modes(rows) * self._deviations, 1).reshape(rows.shape)
        shared = hypothesis.background * shared + self._smooth.std**2 * rows.sum(axis=1, keepdims=True)
        prior = (hypothesis.background * self._background.diagonal() + self._smooth.std**2).reshape(shape)
        for axis, along in self._event_factors(hypothesis).items():
            across, moved = self._across[axis], np.moveaxis(rows.reshape(-1, *shape), axis + 1, 1)
            product = along @ (moved.reshape(len(rows), len(along), -1) @ across) @ across.T
            shared += np.moveaxis(product.reshape(moved.shape), 1, axis + 1).reshape(shared.shape)
            prior += np.moveaxis(
                np.outer(along.diagonal(), np.sum(across**2, axis=1)).reshape(moved.shape[1:]), 0, axis
            )
        shift = (hypothesis.residual @ shared).reshape(shape) - part.everywhere(state.point)
        return np.maximum(prior - np.sum(shared**2, axis=0).reshape(shape), 0) + shift**2

    def _described(self, events: tuple[Event, ...]) -> dict[str, Any]:
        """Returns the description of the prior for the summary."""
        listed = []
        for event in sorted(
            (own for own in events if own.order != SMOOTH), key=lambda event: (event.axis, event.centre)
        ):
            axis = self._smooth.grid.axes[event.axis]
            place, reach = float(axis.knots[event.centre]), min(event.reach, axis.count / 2) * axis.spacing
            listed.append({"kind": ORDERS.get(event.order, "peak"), "along": axis.name, "at": place, "reach": reach})
        return self._description | {"prior": "adaptive", "events": listed}
