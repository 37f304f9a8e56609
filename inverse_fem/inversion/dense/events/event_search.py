"""Searches for the events that the evidence favours.

The search is greedy: each pass rescales the events, drops those that do not pay, and adds new ones. The evidence has
many local peaks, and a wrong kind of event can hide the right one, so the search starts several times from a few kinds.
"""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import lapack

from inverse_fem.arrays import Array
from inverse_fem.inversion.dense.events.event_model import BACKGROUND_PRIOR, EventProblem, Hypothesis, Kinds
from inverse_fem.inversion.priors.events import SMOOTH, Event

_MOST_PASSES = 25
"""The most passes of one search, which bounds its cost. Most end after a few."""
_LEAST_GAIN_OF_A_PASS = 0.5
"""A search ends when a pass gains less than this in log evidence, which is what one fitted number gains by chance."""
_MOST_DEFICIT = 15.0
"""A start is given up if its log evidence is this far behind the smooth prior's, plus 5 for each event's penalty."""
_MOST_VARIANCE_CHANGE = 30.0
"""The largest factor by which a variance may change in one pass, since each moves as if it were alone."""
_FIRST_BACKGROUND = 1e-3
"""The factor on the smooth prior from which a search starts. In full it would cover the events, and hide them."""
_SPARSE_PASSES, _SPARSITY = 20, 3.0
"""Sparse learning makes so many updates, and keeps an event that shows so many times its expected square.

Noise passes that at one knot in twelve, which is few enough for the search to sort out.
"""
_FEW_DATA = 100
"""With fewer data than this the kinds cannot be told apart while all are on offer, so jumps and kinks start alone."""


def _bending(order: int, reach: Array) -> Array:
    return (reach > 1) & (order > 1)


def find_hypotheses(problem: EventProblem) -> list[Hypothesis]:
    """Returns the distinct hypotheses that the search reaches from its starts."""
    faint, bar = Hypothesis(problem, (), _FIRST_BACKGROUND), Hypothesis(problem, (), 1.0).cost + _MOST_DEFICIT
    starts = [
        search(_sparse(problem, range(-9, 3)), passes=2),
        search(search(faint, _bending, 2, held=True), _bending, 3),
    ]
    if problem.smooth_along:
        starts.append(search(faint, lambda order, _: order == SMOOTH, 2, held=True))
    if len(problem.data) < _FEW_DATA:
        starts += [search(_sparse(problem, [order]), passes=2) for order in (1, 2)]
        starts += [_plateau(problem, key) for key in problem.families if key[1] == 1]
    found = (search(start) for start in starts if not start.crowded and start.cost < bar + 5 * len(start.events))
    return list({frozenset(event[:4] for event in own.events): own for own in found if own.events}.values())


def _sparse(problem: EventProblem, orders: Container[int]) -> Hypothesis:
    """Returns a start made of one-knot events of these orders, by sparse Bayesian learning (Tipping 2001).

    Every knot begins with a variance of its own, and MacKay's fixed-point update drives most of them to zero. Added one
    at a time, several sharp events would be taken for one rough stretch.
    """
    events = (
        Event(*key, knot, 1, problem.max_variance / family.axis.count / (100 if family.order == 2 else 1))
        for key, family in problem.families.items()
        if family.order in orders and family.order != SMOOTH
        for knot in range(family.axis.count)
    )
    present = Hypothesis(problem, tuple(events), _FIRST_BACKGROUND / 10)
    for number in range(_SPARSE_PASSES):
        variances = present.profiles()
        for key, own in variances.items() if np.isfinite(present.cost) else ():
            knots = np.flatnonzero(own)
            responses = present.whitened(problem.responses[key][:, knots])
            signals = np.vecdot(responses, responses).sum(axis=0) + 1e-300
            resolved = own[knots] * signals / len(responses)
            expected = signals * (1 + (_SPARSITY - 1) * (1 - resolved) * (number > 3))
            factors = np.clip(np.sum((responses @ present.residual) ** 2, axis=0) / expected, 1e-2, 1e2)
            kept = resolved > (1e-3 if number < _SPARSE_PASSES - 1 else 0.05)
            own[knots] = kept * np.minimum(own[knots] * factors, problem.max_variance)
        events = (Event(*key, i, 1, own[i]) for key, own in variances.items() for i in np.flatnonzero(own).tolist())
        present = replace(present, events=tuple(events))
    return present


def _plateau(problem: EventProblem, key: tuple[int, int]) -> Hypothesis:
    """Returns a start made of the best pair of jumps, since either jump alone may explain nothing."""
    plain = Hypothesis(problem, (), _FIRST_BACKGROUND)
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
    return replace(plain, events=tuple(events))


def search(
    start: Hypothesis, kinds: Kinds = lambda *_: True, passes: int = _MOST_PASSES, held: bool = False
) -> Hypothesis:
    """Returns the hypothesis that a greedy descent of the cost reaches, adding only these `kinds` of event, or any.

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
                events.append(old._replace(variance=old.variance * factor))
        background = hypothesis.background * np.clip(
            ratio ** (2 * power), 1 / _MOST_VARIANCE_CHANGE, _MOST_VARIANCE_CHANGE
        )
        yield replace(hypothesis, events=tuple(events), background=float(background))


def _background_ratio(hypothesis: Hypothesis) -> float:
    """Returns MacKay's factor on the background B: yᵀ G⁻¹ B G⁻¹ y over its expected value, the trace of G⁻¹ B."""
    background, weights = hypothesis.problem.background, hypothesis.inverse.T @ hypothesis.residual
    lower = lapack.dlauum(hypothesis.inverse, lower=True)[0]  # the lower half of G⁻¹
    trace = 2 * np.vdot(lower.T, background) - lower.diagonal() @ background.diagonal()
    expected = trace - 2 * BACKGROUND_PRIOR / hypothesis.background
    return float(weights @ background @ weights / expected) if expected > 0 else 3.0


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
