"""Fits the windows in turn, and joins what they find."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.options import Inversion
from inverse_fem.inversion.constant_fit import centred
from inverse_fem.inversion.dense.regime import DenseConclusion, DenseRegime
from inverse_fem.inversion.estimator import fit
from inverse_fem.inversion.loop import Iterate
from inverse_fem.inversion.misfit import Misfit, State
from inverse_fem.inversion.parameters import Parameters
from inverse_fem.inversion.plan import JacobianMethod
from inverse_fem.inversion.readings.flaws import Flaws
from inverse_fem.inversion.screening.failed_sensors import Finding
from inverse_fem.inversion.screening.screening import Screening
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
    noticed: Finding | None = None


def fit_in_windows(
    whole: Misfit, regime: DenseRegime, fluids: Collection[float], options: Inversion, report: Callable[[Window], None]
) -> tuple[Chain, State]:
    """Fits each window under a fresh copy of the regime. Also returns the whole run's state at the answer."""
    parts, comm, flaws = Parts(whole, regime.sought), whole.parameters.comm, whole.readings.flaws
    count, sensors = whole.readings.sensors.values.shape
    centres = {key: float(levels.mean()) for key, levels in parts.levels.items()}
    seam = Seam(whole.model.initial_state(), np.zeros(sensors))
    planner, store, first = Planner(parts, seam), ArrayStore(), 0
    chain = Chain(parts, parts.blank(), np.zeros((count, len(whole.surfaces))), np.zeros((count, sensors)))
    while first < count - 1:
        span = comm.bcast(planner.span_from(first))
        start = _start(parts, span, seam, _within(flaws, span), centres)
        parts.links = {key: part.control.link for key, part in start.state.parameters.all.items()}
        # Compiled steps need every temperature field of the window at once.
        own = replace(regime, method=JacobianMethod.REDUCED if start.state.misfit.checkpoints else regime.method)
        solution = fit(start, own, Screening(fluids, options.screening), options, lambda _: None)
        assert isinstance(solution.conclusion, DenseConclusion)
        _join(chain, span, solution.conclusion)
        end = comm.bcast(planner.seam_in(span))
        chain.windows.append(window_of(store, span, end, seam, solution))
        flaws = _joined(flaws, solution.conclusion.state.readings.flaws, first, end)
        chain.noticed = chain.noticed or solution.noticed
        report(chain.windows[-1])
        first, seam = end, seam_at(parts.settled(first, end, seam), end - first)
    typical = sorted(chain.windows, key=lambda window: window.correlation.ratio)[len(chain.windows) // 2]
    noises, lengths = np.transpose([(window.noise, window.end - window.span.first) for window in chain.windows])
    state = parts.joined().with_flaws(replace(flaws, of_sensors=typical.correlation))
    return chain, state.with_noise(math.sqrt(np.average(noises**2, weights=lengths)))


def _start(parts: Parts, span: Span, seam: Seam, flaws: Flaws, centres: dict[str, float]) -> Iterate:
    """Starts a window from the levels at its seam. The first starts from the best constants, and settles the links."""
    sought = {key: replace(parts.sought[key], control=own) for key, own in parts.controls(parts.axis(span)).items()}
    levels = {key: float(values[:, parts.knots(span).start].mean()) for key, values in parts.levels.items()}
    parameters = Parameters(parts.whole.parameters.comm, [(u.control, u.prior(), levels[k]) for k, u in sought.items()])
    misfit = parts.misfit(span, seam, parameters)
    misfit = replace(misfit, readings=misfit.readings.allowing_for(flaws))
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
    on_sensors, on_rates = found.quadratic.jacobian.variances(found.state, found.posterior)
    enter(chain.sensors, on_sensors, span.first, middle)
    enter(chain.rates, on_rates, span.first, middle)


def _within(flaws: Flaws, span: Span) -> Flaws:
    spikes = [[sensor, at - span.first] for sensor, at in flaws.spikes if span.first <= at <= span.last]
    failed = [[sensor, max(at - span.first, 0)] for sensor, at in flaws.failed if at <= span.last]
    return Flaws(spikes, failed=failed, crossed=flaws.crossed)


def _joined(flaws: Flaws, found: Flaws, first: int, end: int) -> Flaws:
    """A sensor that fails after the `end` will be found again, with more of its fault to go by."""
    spikes = [pair for pair in flaws.spikes if not first <= pair[1] < end]
    spikes += [[sensor, first + at] for sensor, at in found.spikes if first + at < end]
    failed = {pair[0]: pair[1] for pair in flaws.failed}
    for sensor, at in (*found.failed, *([sensor, 0] for sensor in found.suspects)):
        failed |= {sensor: min(failed.get(sensor, end), first + at)} if first + at < end else {}
    return Flaws(spikes, failed=[list(pair) for pair in failed.items()], crossed=found.crossed)
