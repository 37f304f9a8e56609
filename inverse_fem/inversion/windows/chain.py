"""Fits the windows in turn, and joins what they find."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.inversion.constant_fit import centred
from inverse_fem.inversion.dense.regime import DenseConclusion
from inverse_fem.inversion.loop import Iterate
from inverse_fem.inversion.misfit import Misfit, State
from inverse_fem.inversion.parameters import Parameters
from inverse_fem.inversion.readings.flaws import Flaws
from inverse_fem.inversion.solution import Solution
from inverse_fem.inversion.unknowns import Sought
from inverse_fem.inversion.windows.array_store import ArrayStore
from inverse_fem.inversion.windows.parts import Parts, Seam, Span, seam_at
from inverse_fem.inversion.windows.spans import Planner
from inverse_fem.inversion.windows.window import Window, window_of

_STD_OF_A_LOGARITHM = 4.0
"""Of a window's mean, beforehand. Where no heat flows, nothing else holds it."""


@dataclass
class Chain:
    """`variances` are those of the levels. Those of `rates` and `sensors` are by instant, within the fit."""

    parts: Parts
    variances: dict[str, Array]
    rates: Array
    sensors: Array
    windows: list[Window] = field(default_factory=list)


type FitWindow = Callable[[Iterate, float], Solution]
"""Fits one window in the dense regime, from a start and given the time of its first instant."""


def fit_in_windows(
    whole: Misfit, sought: Mapping[str, Sought], fit: FitWindow, report: Callable[[Window], None]
) -> tuple[Chain, State]:
    """Also returns the whole run's state at the answer."""
    parts, comm, flaws = Parts(whole, sought), whole.parameters.comm, whole.readings.flaws
    count, sensors = whole.readings.sensors.values.shape
    centres = {key: float(levels.mean()) for key, levels in parts.levels.items()}
    seam = Seam(whole.model.initial_state(), np.zeros(sensors))
    planner, store, first = Planner(parts, seam), ArrayStore(), 0
    chain = Chain(parts, parts.blank(), np.zeros((count, len(whole.surfaces))), np.zeros((count, sensors)))
    while first < count - 1:
        span = comm.bcast(planner.span_from(first))
        start = _start(parts, span, seam, centres)
        parts.links = {key: part.control.link for key, part in start.state.parameters.all.items()}
        solution = fit(start, float(whole.readings.times[first]))
        assert isinstance(solution.conclusion, DenseConclusion)
        _join(chain, span, solution.conclusion)
        end = comm.bcast(planner.seam_in(span))
        chain.windows.append(window_of(store, span, end, seam, solution))
        flaws = _joined(flaws, solution.conclusion.state.readings.flaws.renumbered(first, count))
        parts.whole = replace(whole, readings=whole.readings.allowing_for(flaws))
        report(chain.windows[-1])
        first, seam = end, seam_at(parts.settled(first, end, seam), end - first)
    noises, lengths = np.transpose([(window.noise, window.end - window.span.first) for window in chain.windows])
    return chain, parts.joined().with_noise(math.sqrt(np.average(noises**2, weights=lengths)))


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


def _join(chain: Chain, span: Span, found: DenseConclusion) -> None:
    """A window takes its first state for certain, so just after the seam the last one's variance may be the truer."""
    parts = chain.parts
    knots, before = parts.knots(span), chain.windows[-1].span.last if chain.windows else 0
    own, middle = parts.after(span.first), (span.first + before) // 2
    onto = parts.interpolation(span, slice(own, knots.stop))

    def enter(whole: Array, values: Array, start: int, shared: int) -> None:
        values[: shared - start] = np.maximum(values[: shared - start], whole[start:shared])
        whole[start : start + len(values)] = values

    for key in parts.sought:
        both = found.levels[key], found.spread.std(key) ** 2
        levels, variances = (values.reshape(-1, onto.shape[1]) @ onto.T for values in both)
        parts.levels[key][:, own : knots.stop] = levels
        enter(chain.variances[key].T, variances.T, own, max(parts.after(middle), own))
    on_sensors, on_rates = found.quadratic.jacobian.variances(found.state, found.widened)
    enter(chain.sensors, on_sensors, span.first, middle)
    enter(chain.rates, on_rates, span.first, middle)


def _joined(flaws: Flaws, found: Flaws) -> Flaws:
    """Adds the flaws found in one window to those of the whole log. Later windows start with them mended."""
    return Flaws(*(getattr(flaws, name) + getattr(found, name) for name in ("bad", "failed", "crossed", "lost_rows")))
