"""Starts the fit of a curve in T, such as a boiling curve, from a fit of the same unknown in time.

A change of h(T) moves the times at which the surface passes every later temperature, so a linearisation about a
constant holds only for tiny steps. The readings are nearly linear in h(t). Plotted against the surface's temperature,
that gives a curve which already fits them.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.controls import Control
from inverse_fem.errors import SolveError
from inverse_fem.grid import Axis, Grid
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.unknowns import Sought
from inverse_fem.inversion.loop import Iterate, converge
from inverse_fem.inversion.optimisers.tao import Method
from inverse_fem.inversion.parameters import Parameters
from inverse_fem.inversion.priors.base import Prior, PriorOptions
from inverse_fem.inversion.priors.smooth import Smooth
from inverse_fem.inversion.regime import Lineariser
from inverse_fem.runtime.parallel import total

_MOST_ITERATIONS = 10
"""The fit in time is only a start, and need not converge."""


def with_curves_from_time(start: Iterate[HeatState], sought: Mapping[str, Sought], regime: Lineariser) -> Iterate:
    """Returns a better start than the constants of `start`, if a surface's unknown varies with T."""
    misfit, parameters, times = start.state.misfit, start.state.parameters, start.state.readings.times
    curves = [key for key, own in sought.items() if own.control.varies_with_temperature and own.control.local]
    if not (curves and misfit.model.transient):
        return start

    def in_time(control: Control) -> tuple[Control, Prior]:
        knots = min(2 * control.grid.depth, len(times))  # twice the curve's, since the steepest part passes the fastest
        grid = Grid((*control.grid.space, Axis("t", 0.0, float(times[-1]), knots)))
        return control.changed(grid), Smooth(grid, PriorOptions(), control.link.logarithmic, is_map=False)

    parts = [
        (*(in_time(p.control) if k in curves else (p.control, p.prior)), p.offset) for k, p in parameters.all.items()
    ]
    timed = Parameters(parameters.comm, parts)
    first = Iterate(replace(misfit, parameters=timed).evaluate(np.zeros(timed.size)), timed.first_settings())
    fitted = converge(first, regime, Method(max_iterations=_MOST_ITERATIONS), lambda _: None)[0].state
    levels = timed.levels(fitted.point) | {
        key: _against_temperature(fitted, parameters.all[key].control, sought[key].patch.nodes) for key in curves
    }
    with suppress(SolveError):  # the curve may be too ragged to be solved for
        return replace(start, state=start.state.moved(parameters.nearest(levels)))
    return start


def _against_temperature(state: HeatState, curve: Control, nodes: Array) -> Array:
    """Returns the levels on a curve's grid: at each knot, the mean of those that a state has near that temperature."""
    field, (sums, weights) = state.fields[curve.key], (curve.zeros(), curve.zeros())
    for _, time, temperatures in state.trajectory.observed():
        local = temperatures[nodes]
        curve.unblend(field.control.blend(field.levels, time, local) + 0 * local, sums, time, local)
        curve.unblend(np.ones(len(local)), weights, time, local)
    sums, weights = (total(state.comm, curve.on_grid(curve.to_knots(own))) for own in (sums, weights))
    levels, knots = np.full(sums.shape, sums.sum() / weights.sum()), np.arange(curve.grid.depth)
    for row in np.flatnonzero(weights.any(axis=1)):
        met = weights[row] > 0
        levels[row] = np.interp(knots, knots[met], sums[row, met] / weights[row, met])
    return levels.reshape(curve.grid.shape)
