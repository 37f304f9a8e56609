"""Cuts a run into parts in time, each a misfit with the unknowns on a grid of its own."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from inverse_fem.arrays import Array
from inverse_fem.controls import Control
from inverse_fem.grid import Axis, Grid
from inverse_fem.heat.misfit import HeatMisfit, HeatState
from inverse_fem.heat.readings.table import Table
from inverse_fem.heat.unknowns import Sought
from inverse_fem.inversion.parameters import Parameters
from inverse_fem.inversion.priors.base import Prior
from inverse_fem.links import Link
from inverse_fem.physics.direct import Model
from inverse_fem.physics.values.controls import Field

_ON_A_KNOT = 1e-6
"""An instant within this part of a spacing from a knot counts as on it, so that round-off adds no knot."""


class Span(NamedTuple):
    """A part of a run, from instant `first` to instant `last`, with a knot at every `stride`-th of the whole run's."""

    first: int
    last: int
    stride: int = 1
    seam: int | None = None
    """The instant at which the next window takes over, if a gap or the end of the log fixes it."""

    @property
    def instants(self) -> slice:
        return slice(self.first, self.last + 1)


class Seam(NamedTuple):
    """What a part inherits from the one before: the body's temperatures, and each sensor's reading less the body's."""

    state: Array
    behind: Array


class Parts:
    """Cuts a run into parts, and holds what has been found so far: each unknown's link and its levels.

    `levels` are knots in space x knots in time, by key. `clock` is the whole run's axis in time, and `start` is the
    control for a part's initial temperatures. `sought` are the unknowns in t, and `constants` the levels at which all
    other controls are held.
    """

    def __init__(self, whole: HeatMisfit, sought: Mapping[str, Sought], constants: Mapping[str, float]) -> None:
        self.whole, self.sought = whole, sought
        self.hold(constants)
        self.grids = {key: unknown.control.grid for key, unknown in sought.items()}
        self.clock: Axis = next(iter(self.grids.values())).axes[-1]
        self.start = Control("the state at a seam", Grid(), Link(), {})
        self._ends = [0, *(number for number, step in enumerate(whole.model.steps, 1) if step.instant is not None)]
        self.levels = {key: values + sought[key].guess.mean() for key, values in self.blank().items()}
        self.links = {key: unknown.control.link for key, unknown in sought.items()}

    def hold(self, constants: Mapping[str, float]) -> None:
        whole, self.constants = self.whole, constants
        fields = {key: Field.of(whole.parameters.all[key].control, np.array(level)) for key, level in constants.items()}
        self.whole = replace(whole, model=whole.model.given(fields), observer=whole.observer.given(fields))

    def blank(self, *shape: int) -> dict[str, Array]:
        """Returns, by key, zeros of this shape x knots in space x knots in time."""
        return {key: np.zeros((*shape, grid.size // grid.depth, grid.depth)) for key, grid in self.grids.items()}

    def knots(self, span: Span) -> slice:
        """Returns those of the whole run's knots in time that act within a span."""
        first, last = self.whole.readings.times[[span.first, span.last]] / self.clock.spacing
        return slice(math.floor(first + _ON_A_KNOT), math.ceil(last - _ON_A_KNOT) + 1)

    def after(self, instant: int) -> int:
        """Returns the first knot in time that has not acted by an instant."""
        return self.knots(Span(0, instant)).stop if instant else 0

    def axis(self, span: Span) -> Axis:
        """Returns the axis in time of a span's own knots."""
        knots, spacing = self.knots(span), self.clock.spacing
        intervals = max(math.ceil((knots.stop - 1 - knots.start) / span.stride), 1)
        return Axis("t", knots.start * spacing, (knots.start + intervals * span.stride) * spacing, intervals + 1)

    def interpolation(self, span: Span, knots: slice) -> sparse.csr_array:
        """Returns the matrix that interpolates from a span's own knots to some of the whole run's."""
        axis = self.axis(span)
        lower, upper, part = axis.bracket(np.arange(knots.start, knots.stop) * self.clock.spacing)
        rows = np.tile(np.arange(len(part)), 2)
        return sparse.csr_array((np.r_[1 - part, part], (rows, np.r_[lower, upper])), (len(part), axis.count))

    def controls(self, axis: Axis) -> dict[str, Control]:
        """Returns the unknowns' controls with this axis in time."""
        grids = {key: Grid((*grid.space, axis)) for key, grid in self.grids.items()}
        return {key: unknown.control.changed(grids[key], self.links[key]) for key, unknown in self.sought.items()}

    def misfit(self, span: Span, seam: Seam, parameters: Parameters) -> HeatMisfit:
        """Returns the misfit of a span that starts from a seam."""
        whole, initial = self.whole, Field(self.start, seam.state[None, : self.whole.model.space.owned])
        steps = whole.model.steps[self._ends[span.first] : self._ends[span.last]]
        steps = [step._replace(instant=step.instant and step.instant - span.first) for step in steps]
        model = Model(replace(whole.model.balance, initial=initial), steps, whole.model.options, whole.model.noise)
        model.solves = whole.model.solves
        checkpoints = whole.checkpoints if whole.checkpoints and whole.checkpoints < model.state_count else None
        readings = whole.readings.within(span.instants)
        added = Table(whole.added.sensors[span.instants]) if whole.added else None
        return HeatMisfit(parameters, model, whole.observer, readings, {}, checkpoints, seam.behind, added=added)

    def settled(self, first: int, last: int, seam: Seam) -> HeatState:
        """Returns the state, at the `levels`, of the part between two instants."""
        span = Span(first, last)
        return self._at_the_levels(self.misfit(span, seam, self._without_priors(self.axis(span))), self.knots(span))

    def joined(self) -> HeatState:
        """Returns the state of the whole run at the `levels`."""
        held = [self.whole.parameters.all[key].control for key in self.constants]
        return self._at_the_levels(replace(self.whole, parameters=self._without_priors(self.clock, *held)), slice(None))

    def _without_priors(self, axis: Axis, *others: Control) -> Parameters:
        parts = ((control, Prior(1.0, control.grid.shape), 0.0) for control in [*self.controls(axis).values(), *others])
        return Parameters(self.whole.parameters.comm, parts)

    def _at_the_levels(self, misfit: HeatMisfit, knots: slice) -> HeatState:
        levels = {key: own[:, knots] for key, own in self.levels.items()}
        levels |= {key: np.array(level) for key, level in self.constants.items()}
        return misfit.at_fields(
            {key: Field.of(part.control, levels[key]) for key, part in misfit.parameters.all.items()}
        )


def seam_at(state: HeatState, instant: int) -> Seam:
    """Returns what the part that starts at one of a state's instants inherits."""
    temperatures = next(found for number, _, found in state.trajectory.observed() if number == instant)
    return Seam(temperatures.copy(), state.predicted[instant] - state.histories[state.model.observed[instant]])
