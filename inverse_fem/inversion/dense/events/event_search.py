"""Searches for the events that the evidence favours.

The evidence has many local peaks, so the search has several starts: sharp events at single knots, found by sparse
Bayesian learning; windows in which the field bends freely; and, if the data are few, the best pair of jumps. Then it
starts once more from the best two results together.
"""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import lapack

from inverse_fem.inversion.dense.events.event_model import BACKGROUND_PRIOR, EventProblem, Hypothesis, Kinds
from inverse_fem.inversion.priors.events import SMOOTH, Event

_MOST_PASSES = 25
"""The most passes of one search, each of which rescales the events and adds new ones. Chosen by trial."""
_SPARSE_PASSES = 20
"""The number of updates in sparse Bayesian learning. Chosen by trial."""
_LEAST_GAIN_OF_A_PASS = 0.5
"""A search ends when a pass gains less than this in log evidence. Chosen by trial."""
_MOST_DEFICIT = 15.0
"""A start is given up if its log evidence is this far behind the smooth prior's, plus 5 an event. Chosen by trial."""
_MOST_VARIANCE_CHANGE = 30.0
"""The largest factor by which a variance may change in one pass. Chosen by trial."""
_FIRST_BACKGROUND = 1e-3
"""The factor on the smooth prior from which a search starts.

In full, it was tuned to cover the events, and would hide them. Chosen by trial.
"""
_LEAST_BACKGROUND = 1e-8
"""The least factor on the smooth prior, which keeps its logarithm finite. Chosen by trial."""
_FEW_DATA = 100
"""With fewer data than this, jumps and kinks are also tried alone.

So few cannot tell the kinds apart while all are on offer. Chosen by trial.
"""
_SPARSITY = 3.0
"""A sharp event survives if the data's square along it is this many times what is expected. Chosen by trial."""


def _any_kind(order: int, reach: object) -> bool:
    return True


def find_hypotheses(problem: EventProblem) -> list[Hypothesis]:
    """Returns the distinct hypotheses that the search reaches from its starts."""
    smooth = Hypothesis(problem, (), 1.0)

    def bending(order: int, reach: np.ndarray) -> np.ndarray:
        return (reach > 1) & (order > 1)

    windows = search(search(replace(smooth, background=_FIRST_BACKGROUND), bending, 2, held=True), bending, 3)
    starts = [search(_sharp_events(problem, range(-9, 3)), passes=2), windows]
    if problem.smooth_along:
        starts.append(search(replace(smooth, background=_FIRST_BACKGROUND), lambda order, _: order == SMOOTH, 2, True))
    if len(problem.data) < _FEW_DATA:
        starts += [search(_sharp_events(problem, orders), passes=2) for orders in ([1], [2])]
        starts += [_plateau(problem, key) for key in problem.families if key[1] == 1]
    found = [
        search(start)
        for start in starts
        if not start.crowded and start.cost < smooth.cost + _MOST_DEFICIT + 5 * len(start.events)
    ]
    found = sorted((hypothesis for hypothesis in found if hypothesis.events), key=lambda hypothesis: hypothesis.cost)
    if len(found) > 1 and found[0].cost < smooth.cost:
        both = tuple(
            event._replace(variance=event.variance / 2) for hypothesis in found[:2] for event in hypothesis.events
        )
        found.append(search(Hypothesis(problem, both, min(hypothesis.background for hypothesis in found[:2]))))
    return list(
        {
            frozenset(event[:4] for event in hypothesis.events): hypothesis
            for hypothesis in found
            if not hypothesis.crowded
        }.values()
    )


def _sharp_events(problem: EventProblem, orders: Container[int]) -> Hypothesis:
    """Returns a start made of one-knot events of these orders, by sparse Bayesian learning.

    Every knot begins with a variance of its own, and MacKay's fixed-point update drives most of them to zero.
    """
    variances = {
        key: np.full(family.axis.count, problem.max_variance / family.axis.count / (100 if family.order == 2 else 1))
        for key, family in problem.families.items()
        if family.order in orders and family.order != SMOOTH
    }

    def hypothesis() -> Hypothesis:
        events = (Event(*key, i, 1, own[i]) for key, own in variances.items() for i in np.flatnonzero(own).tolist())
        return Hypothesis(problem, tuple(events), _FIRST_BACKGROUND / 10)

    for number in range(_SPARSE_PASSES):
        present = hypothesis()
        for key, own in variances.items() if np.isfinite(present.cost) else ():
            if (knots := np.flatnonzero(own)).size:
                responses = present.whitened(problem.responses[key][:, knots])
                signals = np.vecdot(responses, responses).sum(axis=0) + 1e-300
                squares = np.sum((responses @ present.residual) ** 2, axis=0)
                resolved = own[knots] * signals / len(responses)
                needed = 1 + (_SPARSITY - 1) * (1 - resolved) * (number > 3)
                kept = resolved > (1e-3 if number < _SPARSE_PASSES - 1 else 0.05)
                own[knots] = kept * np.minimum(
                    own[knots] * np.clip(squares / signals / needed, 1e-2, 1e2), problem.max_variance
                )
    return hypothesis()


def _plateau(problem: EventProblem, key: tuple[int, int]) -> Hypothesis:
    """Returns a start made of the best pair of jumps, since either jump alone may explain nothing."""
    trials = []
    for background in (_FIRST_BACKGROUND, _FIRST_BACKGROUND**0.5):
        plain = Hypothesis(problem, (), background)
        rows = plain.responses[key][-1]
        overlaps, shown = rows @ rows.T + np.eye(len(rows)) / problem.max_variance, rows @ plain.residual
        own = overlaps.diagonal()
        determinants = np.maximum(np.outer(own, own) - overlaps**2, 1e-12 * np.outer(own, own))
        sizes = (shown[:, None] * own - overlaps * shown) / determinants
        gains = np.triu(sizes * shown[:, None] + sizes.T * shown - np.log(determinants * problem.max_variance**2), 2)
        first, second = map(int, np.unravel_index(np.argmax(gains), gains.shape))
        pairs = (first, sizes[first, second]), (second, sizes[second, first])
        events = (
            Event(*key, knot, 1, float(np.clip(size**2, 1e-6 * problem.max_variance, problem.max_variance)))
            for knot, size in pairs
        )
        trials.append(Hypothesis(problem, tuple(events), background))
    return min(trials, key=lambda trial: trial.cost)


def search(start: Hypothesis, kinds: Kinds = _any_kind, passes: int = _MOST_PASSES, held: bool = False) -> Hypothesis:
    """Returns the hypothesis that a greedy descent of the cost reaches, adding only these `kinds` of event.

    If `held`, the factor on the background stays as it is.
    """
    hypothesis = start
    for _ in range(passes if np.isfinite(hypothesis.cost) else 0):
        before = hypothesis.cost
        for change in (partial(_rescaled, held=held), partial(_extended, kinds=kinds)):
            hypothesis = next((trial for trial in change(hypothesis) if trial.cost < hypothesis.cost), hypothesis)
        if not before - hypothesis.cost > _LEAST_GAIN_OF_A_PASS:
            break
    return hypothesis


def _rescaled(hypothesis: Hypothesis, held: bool) -> Iterator[Hypothesis]:
    """Yields hypotheses with new variances and without the events that do not pay, the largest change first.

    Each variance moves as if it were alone, so together they may overshoot.
    """
    ratio = 1.0 if held else _background_ratio(hypothesis)
    fits = [hypothesis.refitted(event) for event in hypothesis.events]
    weak = _apart(sorted((pair for pair in fits if pair[1] < 0), key=lambda pair: pair[1]))
    for power, dropped in ((1.0, weak), (0.5, weak[:1]), (0.25, [])):
        events = []
        for old, (new, _) in zip(hypothesis.events, fits, strict=True):
            if new not in dropped:
                factor = np.clip(new.variance / old.variance, 1 / _MOST_VARIANCE_CHANGE, _MOST_VARIANCE_CHANGE) ** power
                events.append((_moved(hypothesis, old) if power == 1 else old)._replace(variance=old.variance * factor))
        background = hypothesis.background * np.clip(
            ratio ** (2 * power), 1 / _MOST_VARIANCE_CHANGE, _MOST_VARIANCE_CHANGE
        )
        yield replace(hypothesis, events=tuple(events), background=max(float(background), _LEAST_BACKGROUND))


def _background_ratio(hypothesis: Hypothesis) -> float:
    """Returns MacKay's factor on the background B: yᵀ G⁻¹ B G⁻¹ y over its expected value, the trace of G⁻¹ B."""
    background, weights = hypothesis.problem.background, hypothesis.inverse.T @ hypothesis.residual
    lower = lapack.dlauum(hypothesis.inverse, lower=True)[0]  # the lower half of G⁻¹
    trace = 2 * np.vdot(lower.T, background) - lower.diagonal() @ background.diagonal()
    expected = trace - 2 * BACKGROUND_PRIOR / hypothesis.background
    return float(weights @ background @ weights / expected) if expected > 0 else 3.0


def _moved(hypothesis: Hypothesis, event: Event) -> Event:
    """Returns a one-knot event at its likeliest place, and any other as it is."""
    return event._replace(centre=int(np.argmax(hypothesis.places(event)[0]))) if event.reach == 1 else event


def _extended(hypothesis: Hypothesis, kinds: Kinds) -> Iterator[Hypothesis]:
    """Yields hypotheses with all the new events that pay, then with half of them, then with the best alone."""
    worthy = _apart([pair for pair in hypothesis.proposals(kinds) if pair[1] > 0])
    for count in sorted({len(worthy), len(worthy) // 2, min(len(worthy), 1)} - {0}, reverse=True):
        if not (trial := replace(hypothesis, events=(*hypothesis.events, *worthy[:count]))).crowded:
            yield trial


def _apart(ranked: Sequence[tuple[Event, float]]) -> list[Event]:
    """Returns the events that are far enough from all those before them to be changed at the same time."""
    chosen: list[Event] = []
    for event, _ in ranked:
        gaps = (
            other.axis == event.axis and abs(other.centre - event.centre) - other.reach - event.reach
            for other in chosen
        )
        if all(gap > 6 for gap in gaps):
            chosen.append(event)
    return chosen
