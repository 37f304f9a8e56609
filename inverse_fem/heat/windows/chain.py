"""Fits the windows in turn, and joins what they find."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.constant_fit import centred
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.readings.flaws import Flaws
from inverse_fem.heat.solution import Solution
from inverse_fem.heat.unknowns import Sought
from inverse_fem.heat.windows.journal import Journal, Made
from inverse_fem.heat.windows.parts import Parts, Seam, Span, seam_at
from inverse_fem.heat.windows.spans import Planner
from inverse_fem.heat.windows.window import Window, entry_of, window_of
from inverse_fem.inversion.loop import Iterate
from inverse_fem.inversion.parameters import Parameters
from inverse_fem.inversion.priors.base import Prior

_STD_OF_A_LOGARITHM = 4.0
"""The mean logarithm of h in a window has this prior standard deviation. Where no heat flows, nothing else holds it."""


class Piece(NamedTuple):
    """A window starts from its `seam`, and holds until the instant `end`, at which the next takes over."""

    window: Window
    seam: Seam
    end: int


@dataclass
class Chain:
    """The windows of a long log, with what they have found.

    `variances` are those of the levels. `rates` and `sensors` hold the variances of those at each instant, within the
    fit.
    """

    parts: Parts
    variances: dict[str, Array]
    rates: Array
    sensors: Array
    pieces: list[Piece] = field(default_factory=list)


type FitWindow = Callable[[Iterate, float], Solution]
"""Fits one window in the dense regime, from a start and given the time of its first instant."""


def fit_in_windows(
    parts: Parts, fit: FitWindow, journal: Journal, report: Callable[[float], None]
) -> tuple[Chain, HeatState]:
    """Fits the windows in turn, and returns them with the whole run's state at the answer.

    `report` gets the time up to which the log is fitted.
    """
    whole, seam, first = parts.whole, _first_seam(parts), 0
    comm, flaws, times = whole.parameters.comm, whole.readings.flaws, whole.readings.times
    planner, centres = Planner(parts, seam), _centres(parts)
    rates, sensors = (np.zeros((len(times), count)) for count in (len(whole.surfaces), len(seam.behind)))
    chain = Chain(parts, parts.blank(), rates, sensors)

    def fitted(span: Span, seam: Seam) -> Made:
        return entry_of(fit(_start(parts, span, seam, centres), float(times[span.first])))

    while first < len(times) - 1:
        span = comm.bcast(planner.span_from(first))
        window = window_of(span, journal.entry(partial(fitted, span, seam)))
        parts.links = window.links
        _join(chain, window)
        end = comm.bcast(planner.seam_in(span))
        chain.pieces.append(Piece(window, seam, end))
        flaws = _joined(flaws, window.flaws.renumbered(first, len(times)))
        parts.whole = replace(whole, readings=whole.readings.allowing_for(flaws))
        report(float(times[end]))
        first, seam = end, seam_at(parts.settled(first, end, seam), end - first)
    noises, lengths = np.transpose([(window.noise, end - window.span.first) for window, _, end in chain.pieces])
    return chain, parts.joined().with_noise(math.sqrt(np.average(noises**2, weights=lengths)))


def constants_of_the_first_window(parts: Parts, unknown: Mapping[str, Sought], fit: FitWindow) -> dict[str, float]:
    """Returns the levels of some unknown constants, from a fit of them and the fields together to the log's start."""
    seam = _first_seam(parts)
    span = parts.whole.parameters.comm.bcast(Planner(parts, seam).span_from(0))
    state = _start(parts, span, seam, _centres(parts)).state
    # Where the log starts calmly, a prior as wide as the guess itself holds the constants.
    added = [(own.control, Prior(1.0), parts.constants[key]) for key, own in unknown.items()]
    parameters = Parameters(
        state.comm, [*((p.control, p.prior, p.offset) for p in state.parameters.all.values()), *added]
    )
    start = replace(state.misfit, parameters=parameters).evaluate(
        np.pad(state.point, (0, parameters.size - len(state.point)))
    )
    levels = fit(Iterate(start, parameters.first_settings()), 0.0).conclusion.levels
    return {key: float(levels[key]) for key in unknown}


def _first_seam(parts: Parts) -> Seam:
    return Seam(parts.whole.model.initial_state(), np.zeros(len(parts.whole.readings.sensors.fitted)))


def _centres(parts: Parts) -> dict[str, float]:
    return {key: float(levels.mean()) for key, levels in parts.levels.items()}


def _start(parts: Parts, span: Span, seam: Seam, centres: dict[str, float]) -> Iterate:
    """Starts a window from the levels at its seam. The first starts from the best constants, and settles the links."""
    sought = {key: replace(parts.sought[key], control=own) for key, own in parts.controls(parts.axis(span)).items()}
    levels = {key: float(values[:, parts.knots(span).start].mean()) for key, values in parts.levels.items()}
    parameters = Parameters(parts.whole.parameters.comm, [(u.control, u.prior(), levels[k]) for k, u in sought.items()])
    misfit = parts.misfit(span, seam, parameters)
    parameters, point = parameters if span.first else centred(misfit, sought), np.zeros(parameters.size)
    for key, part in parameters.all.items():
        if part.control.link.logarithmic:
            part.prior.std = std = _STD_OF_A_LOGARITHM
            point += np.clip(part.offset - centres[key], -2 * std, 2 * std) * parameters.unit(key)
            parameters = parameters.recentred({key: (part.control.link, centres[key])})
    return Iterate(replace(misfit, parameters=parameters).evaluate(point), parameters.first_settings())


def _join(chain: Chain, window: Window) -> None:
    """Enters a window's levels and variances into the chain.

    A window takes its first state for certain, so just after the seam the last one's variance is kept if it is larger.
    """
    parts, span = chain.parts, window.span
    knots, before = parts.knots(span), chain.pieces[-1].window.span.last if chain.pieces else 0
    own, middle = parts.after(span.first), (span.first + before) // 2
    onto = parts.interpolation(span, slice(own, knots.stop))

    def enter(whole: Array, values: Array, start: int, shared: int) -> None:
        values[: shared - start] = np.maximum(values[: shared - start], whole[start:shared])
        whole[start : start + len(values)] = values

    *both, series = map(window.arrays, ("levels", "variances", "series"))
    for key in parts.sought:
        levels, variances = (values[key].reshape(-1, onto.shape[1]) @ onto.T for values in both)
        parts.levels[key][:, own : knots.stop] = levels
        enter(chain.variances[key].T, variances.T, own, max(parts.after(middle), own))
    enter(chain.sensors, series["sensors"], span.first, middle)
    enter(chain.rates, series["rates"], span.first, middle)


def _joined(flaws: Flaws, found: Flaws) -> Flaws:
    """Adds the flaws found in one window to those of the whole log. Later windows start with them mended."""
    return Flaws(*(getattr(flaws, name) + getattr(found, name) for name in ("bad", "failed", "crossed", "lost_rows")))
