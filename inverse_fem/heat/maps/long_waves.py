"""The exact posterior of maps of which the readings resolve only a few hundred long waves.

The approximate Hessian takes the body as a wall without end. On a fin, or round a hole, that is wrong, and so are the
evidence and the band that it gives. There heat spreads far and little is resolved, so the shorter waves can be left
to the prior, and each of the others be given a sensitivity problem.
"""

import copy
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.by_modes import by_modes
from inverse_fem.heat.maps.layout import Layout
from inverse_fem.heat.maps.local_variance import between_knots
from inverse_fem.heat.maps.quadratic import MapQuadratic
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.refits import shifts_by_adjoints, variances_by_adjoints
from inverse_fem.heat.regime import HeatConclusion
from inverse_fem.inversion.dense.algebra import DenseQuadratic
from inverse_fem.inversion.dense.rougher_prior import rougher_alternatives
from inverse_fem.inversion.evidence.tuner import Tuner
from inverse_fem.inversion.mode_transform import along_axes
from inverse_fem.inversion.parameters import Parameter, Settings
from inverse_fem.inversion.priors.base import independent_knots
from inverse_fem.inversion.priors.modes import waves
from inverse_fem.inversion.uncertainty import PosteriorSpread

_MOST_ERROR = 0.3
"""The approximate Hessian serves while its error is less than this.

The error measures 0.03 to 0.25 on films of whole sheets, 0.4 with a hole, and 2 on a fin.
"""
_LEAST_SIGNAL = 1e-3
"""Waves with less signal than this, in variances of the noise, are left out.

Together they hold under 1 % of what the readings tell.
"""
_MOST_MODES, _MOST_VALUES = 1000, 10_000_000
"""Bounds on the modes, and on modes x nodes x steps, which keep a Jacobian to a few seconds and 0.2 GB."""
_PADDING = 0.15
"""The part of an axis by which these waves run past each end. Those of a whole map stop there, and have no slope."""
_ALIKE = 1e-3
"""Padded waves are nearly dependent. A first guess leaves out the blends of them that are weaker than this."""
_MOST_RESOLVED = 0.05
"""The part of their prior variance that the readings may take from the shortest waves kept, for the rest to be idle."""


@dataclass(frozen=True)
class LongWaves:
    """A regime for maps whose priors have been cut short. `layout` still holds them whole."""

    layout: Layout
    first: DenseQuadratic

    def linearise(
        self, state: HeatState, settings: Settings, previous: object = None, roughly: bool = False
    ) -> DenseQuadratic:
        """Returns the quadratic model.

        The readings pin the temperatures, so one Jacobian serves while it foretells its steps.
        """
        if previous is None:
            return by_modes(state)
        known = previous if isinstance(previous, DenseQuadratic) else self.first
        return DenseQuadratic(
            state, known.root * (known.state.noise / state.noise), state.parameters.gathered(state.gradient)
        )

    def conclude(
        self, quadratic: DenseQuadratic, settings: Settings, widening: float, inputs: list[str]
    ) -> HeatConclusion:
        state, parameters = quadratic.state, quadratic.parameters
        levels, plain = parameters.levels(state.point), quadratic.posterior(settings, state.noise)
        unresolved = {
            whole.key: _left_out(whole, parameters.all[whole.key], settings[whole.key], self.layout.dimension)
            + between_knots(self.layout, levels[whole.key])
            for whole in self.layout.parts
        }
        rougher, widened = (
            rougher_alternatives(quadratic, settings),
            quadratic.posterior(settings, widening * state.noise),
        )
        spread = PosteriorSpread(parameters, widened, settings, inputs, rougher, unresolved)
        priors = {key: part.prior.describe(settings[key]) for key, part in parameters.all.items()}
        shifts, variances = partial(shifts_by_adjoints, plain), partial(variances_by_adjoints, spread)
        return HeatConclusion(state, levels, spread, priors, shifts=shifts, variances=variances)


def long_waves(quadratic: MapQuadratic, settings: Settings) -> tuple[LongWaves, Settings] | None:
    """Returns the regime and its best settings; None if it cannot be afforded, or the approximation will do."""
    state, layout = quadratic.state, quadratic.hessian.layout
    approximate = quadratic.posterior(settings, state.noise)
    spectrum, model = approximate.spectrum, state.model
    most = min(_MOST_MODES, _MOST_VALUES // (model.space.size * len(model.steps))) // layout.depth
    along = [waves(axis, _PADDING) for axis in layout.axes]

    def counts(wavenumber: float) -> list[int]:
        return [max(int(np.searchsorted(numbers, wavenumber, "right")), 2) for _, numbers in along]

    affordable = max((k for k in layout.wavenumbers if math.prod(counts(k)) <= most), default=0.0)
    if state.comm.bcast(spectrum.finest(layout.wavenumbers) > affordable) or approximate.error() < _MOST_ERROR:
        return None
    kept = state.comm.bcast(counts(min(spectrum.finest(layout.wavenumbers, _LEAST_SIGNAL), affordable)))
    exact = by_modes(_cut_short(state, layout, [(b[:, :n], k[:n]) for (b, k), n in zip(along, kept, strict=True)]))
    tuner = Tuner(exact)
    tuned = state.comm.bcast(tuner.maximise_evidence(settings, state.noise, (state.noise,) * 2).settings)
    shares = {key: np.sqrt(2 * own) for key, own in tuner.evidence(tuned, state.noise).curvatures.items()}
    shortest = (shares[key].reshape(*kept, -1).take(-1, axis) for key in layout.keys for axis in range(len(kept)))
    if state.comm.bcast(any(own.mean() > _MOST_RESOLVED for own in shortest)):
        return None
    return LongWaves(layout, exact), tuned


def _cut_short(state: HeatState, layout: Layout, along: list[tuple[Array, Array]]) -> HeatState:
    """Returns the state with these shapes and wavenumbers along the maps' axes, and with any other field set free."""
    parameters, whole = state.parameters, state.parameters.gathered(state.point)
    amplitudes = {key: whole[part.whole].reshape(part.modes) for key, part in parameters.all.items()}
    for key, part in state.parameters.all.items():
        if key in layout.keys:
            prior, (bases, numbers) = copy.copy(part.prior), zip(*along, strict=True)
            prior.bases, prior.numbers = [*bases, *prior.bases[len(along) :]], [*numbers, *prior.numbers[len(along) :]]
            nearest = [np.linalg.pinv(new, _ALIKE) @ old for new, old in zip(bases, layout.bases, strict=True)]
            parameters, amplitudes[key] = parameters.with_prior(key, prior), along_axes(nearest, amplitudes[key])
        elif part.control.grid.axes:
            parameters = parameters.with_prior(key, independent_knots(state.comm, part.control))
    point = np.zeros(parameters.whole_size)
    for key, part in parameters.all.items():
        point[part.whole][: amplitudes[key].size] = amplitudes[key].ravel()
    return replace(state.misfit, parameters=parameters).evaluate(point[parameters.places], near=state)


def _left_out(whole: Parameter, short: Parameter, settings: Array, axes: int) -> float:
    """Returns the prior variance, at any knot, of the waves that were cut off along the first so many axes."""
    numbers = np.ix_(*whole.prior.numbers)
    beyond = sum(numbers[axis] > short.prior.numbers[axis][-1] for axis in range(axes))
    return float(np.sum(np.exp(whole.prior.log_variance(settings, numbers)) * (beyond > 0)))
