"""Searches for the events that the evidence favours.

It has many local peaks, so the search starts twice: from sharp events at single knots, found by sparse Bayesian
learning, and from windows in which the field bends freely. Then it starts once more from the two together.
"""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from inverse_fem.inversion.dense.events.event_model import BACKGROUND_PRIOR, Guess, Kinds, Problem
from inverse_fem.inversion.priors.events import Event

_MOST_PASSES, _SPARSE_PASSES = 25, 20
_SETTLED = 0.5
"""A gain in log evidence too small to search on for."""
_HOPELESS = 15.0
"""A start that is this far behind the smooth prior after its first passes is given up."""
_LONGEST_MOVE = 30.0
"""The factor by which a variance may change in one pass."""
_FIRST_BACKGROUND, _LEAST_BACKGROUND = 1e-3, 1e-8
"""A smooth prior that was tuned to cover the events hides them, so a search starts from a small part of it."""
_FEW_DATA = 100
"""So few cannot tell the kinds of event apart while all are on offer, so each is also tried alone."""
_SPARSITY = 3.0
"""How many times its expected square a sharp event's signal must be to survive."""


def _any_kind(order: int, reach: object) -> bool:
    return True


def explanations(problem: Problem) -> list[Guess]:
    smooth = Guess(problem, (), 1.0)

    def bending(order: int, reach: np.ndarray) -> np.ndarray:
        return (reach > 1) & (order > 1)

    windows = search(search(replace(smooth, background=_FIRST_BACKGROUND), bending, 2, held=True), bending, 3)
    starts = [search(_sharp_events(problem, range(-9, 3)), passes=2), windows]
    if len(problem.data) < _FEW_DATA:
        starts += [search(_sharp_events(problem, orders), passes=2) for orders in ([1], [2])]
        starts += [_plateau(problem, key) for key in problem.families if key[1] == 1]
    found = [
        search(start)
        for start in starts
        if not start.crowded and start.cost < smooth.cost + _HOPELESS + 5 * len(start.events)
    ]
    found = sorted((guess for guess in found if guess.events), key=lambda guess: guess.cost)
    if len(found) > 1 and found[0].cost < smooth.cost:
        both = tuple(event._replace(variance=event.variance / 2) for guess in found[:2] for event in guess.events)
        found.append(search(Guess(problem, both, min(guess.background for guess in found[:2]))))
    return list(
        {frozenset(event[:4] for event in guess.events): guess for guess in found if not guess.crowded}.values()
    )


def _sharp_events(problem: Problem, orders: Container[int]) -> Guess:
    """Every knot starts with a variance of its own, and MacKay's rule drives most of them to zero."""
    variances = {
        key: np.full(family.axis.count, problem.most / family.axis.count / (100 if family.order == 2 else 1))
        for key, family in problem.families.items()
        if family.order in orders
    }

    def guess() -> Guess:
        events = (Event(*key, i, 1, own[i]) for key, own in variances.items() for i in np.flatnonzero(own).tolist())
        return Guess(problem, tuple(events), _FIRST_BACKGROUND / 10)

    for number in range(_SPARSE_PASSES):
        present = guess()
        for key, own in variances.items() if np.isfinite(present.cost) else ():
            if (knots := np.flatnonzero(own)).size:
                responses = present.whitened(problem.responses[key][:, knots])
                signals = np.vecdot(responses, responses).sum(axis=0) + 1e-300
                squares = np.sum((responses @ present.residual) ** 2, axis=0)
                resolved = own[knots] * signals / len(responses)
                needed = 1 + (_SPARSITY - 1) * (1 - resolved) * (number > 3)
                kept = resolved > (1e-3 if number < _SPARSE_PASSES - 1 else 0.05)
                own[knots] = kept * np.minimum(
                    own[knots] * np.clip(squares / signals / needed, 1e-2, 1e2), problem.most
                )
    return guess()


def _plateau(problem: Problem, key: tuple[int, int]) -> Guess:
    """The best pair of jumps, on the best background. Either jump alone may explain nothing."""
    trials = []
    for background in (_FIRST_BACKGROUND, _FIRST_BACKGROUND**0.5):
        plain = Guess(problem, (), background)
        rows = plain.responses[key][-1]
        overlaps, shown = rows @ rows.T + np.eye(len(rows)) / problem.most, rows @ plain.residual
        own = overlaps.diagonal()
        determinants = np.maximum(np.outer(own, own) - overlaps**2, 1e-12 * np.outer(own, own))
        sizes = (shown[:, None] * own - overlaps * shown) / determinants
        gains = np.triu(sizes * shown[:, None] + sizes.T * shown - np.log(determinants * problem.most**2), 2)
        first, second = map(int, np.unravel_index(np.argmax(gains), gains.shape))
        pairs = (first, sizes[first, second]), (second, sizes[second, first])
        events = (
            Event(*key, knot, 1, float(np.clip(size**2, 1e-6 * problem.most, problem.most))) for knot, size in pairs
        )
        trials.append(Guess(problem, tuple(events), background))
    return min(trials, key=lambda trial: trial.cost)


def search(start: Guess, kinds: Kinds = _any_kind, passes: int = _MOST_PASSES, held: bool = False) -> Guess:
    """Downhill, among these kinds of event. The background may be `held`."""
    guess = start
    for _ in range(passes if np.isfinite(guess.cost) else 0):
        before = guess.cost
        for change in (partial(_rescaled, held=held), partial(_extended, kinds=kinds)):
            guess = next((trial for trial in change(guess) if trial.cost < guess.cost), guess)
        if not before - guess.cost > _SETTLED:
            break
    return guess


def _rescaled(guess: Guess, held: bool) -> Iterator[Guess]:
    """Trials, the boldest first. Each variance moves as if alone, so they may overshoot together."""
    weights, precision = guess.inverse.T @ guess.residual, guess.inverse.T @ guess.inverse
    expected = np.vdot(precision, guess.problem.background) - 2 * BACKGROUND_PRIOR / guess.background
    ratio = weights @ guess.problem.background @ weights / expected if expected > 0 else 3.0
    ratio = 1.0 if held else ratio
    fits = [guess.refitted(event) for event in guess.events]
    weak = _apart(sorted((pair for pair in fits if pair[1] < 0), key=lambda pair: pair[1]))
    for power, dropped in ((1.0, weak), (0.5, weak[:1]), (0.25, [])):
        events = []
        for old, (new, _) in zip(guess.events, fits, strict=True):
            if new not in dropped:
                factor = np.clip(new.variance / old.variance, 1 / _LONGEST_MOVE, _LONGEST_MOVE) ** power
                events.append((_moved(guess, old) if power == 1 else old)._replace(variance=old.variance * factor))
        background = guess.background * np.clip(ratio ** (2 * power), 1 / _LONGEST_MOVE, _LONGEST_MOVE)
        yield replace(guess, events=tuple(events), background=max(float(background), _LEAST_BACKGROUND))


def _moved(guess: Guess, event: Event) -> Event:
    return event._replace(centre=int(np.argmax(guess.places(event)[0]))) if event.reach == 1 else event


def _extended(guess: Guess, kinds: Kinds) -> Iterator[Guess]:
    worthy = _apart([pair for pair in guess.proposals(kinds) if pair[1] > 0])
    for count in sorted({len(worthy), len(worthy) // 2, min(len(worthy), 1)} - {0}, reverse=True):
        if not (trial := replace(guess, events=(*guess.events, *worthy[:count]))).crowded:
            yield trial


def _apart(ranked: Sequence[tuple[Event, float]]) -> list[Event]:
    """Those that are far enough from all before them to be changed at the same time."""
    chosen: list[Event] = []
    for event, _ in ranked:
        gaps = (
            other.axis == event.axis and abs(other.centre - event.centre) - other.reach - event.reach
            for other in chosen
        )
        if all(gap > 6 for gap in gaps):
            chosen.append(event)
    return chosen
