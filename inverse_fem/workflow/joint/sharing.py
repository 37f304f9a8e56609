"""Gives the runs one grid, link and prior for each unknown that they share, and a start for it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.controls import Control
from inverse_fem.errors import InputError
from inverse_fem.grid import Axis, Grid, interpolate
from inverse_fem.heat.free_levels import free_levels
from inverse_fem.heat.plan import Algebra
from inverse_fem.heat.unknowns import Sought
from inverse_fem.workflow.joint.rig import SharedPrior

_MOST_KNOTS = 400
"""Each knot of a shared unknown costs every run a sensitivity problem in every pass."""


class Offer(NamedTuple):
    """A run's own form of a shared unknown, with the values that it finds alone; or its guess, if it cannot."""

    unknown: Sought
    values: Array
    is_fitted: bool


def require_sharable(key: str, unknown: Sought) -> None:
    options = unknown.statement.regularisation
    obstacles = {
        "it is a map, or is fitted in windows": unknown.control.grid.axes
        and unknown.algebra.choice is not Algebra.DENSE,
        f"it has over {_MOST_KNOTS} knots": unknown.control.grid.size > _MOST_KNOTS,
        "its prior is total variation": options.prior == "total_variation",
        "its weight is chosen by a classical rule": options.choice != "evidence",
    }
    for reason in (reason for reason, holds in obstacles.items() if holds):
        raise InputError(f"{key}: it cannot be shared, since {reason}. Change that, or remove shared = true.")


def common_form(key: str, offers: Mapping[str, Offer]) -> Sought:
    """Returns the first run's form of an unknown, on a grid that spans those of all the runs."""
    (first, (unknown, *_)), grids = next(iter(offers.items())), [own.unknown.control.grid for own in offers.values()]
    for name, grid in zip(offers, grids, strict=True):
        if [axis.name for axis in grid.axes] != [axis.name for axis in grids[0].axes]:
            raise InputError(
                f"{key}: it is shared, but varies otherwise in '{name}' than in '{first}'. Make them alike."
            )
    axes = [
        Axis(
            own[0].name, min(a.start for a in own), max(a.stop for a in own), max(a.count for a in own), own[0].periodic
        )
        for own in zip(*(grid.axes for grid in grids), strict=True)
    ]
    grid = Grid(tuple(axes))
    control = Control(key, grid, unknown.control.link, {axis.name: axis.knots[:1] for axis in grid.space})
    return replace(unknown, control=control, guess=np.full(grid.shape, unknown.guess.mean()))


def start_of(common: Sought, own: Offer, offers: Mapping[str, Offer]) -> Array:
    """Returns a run's first levels: its own, or else those of another run that could find them."""
    offer, control = next((one for one in (own, *offers.values()) if one.is_fitted), own), common.control
    values = interpolate(offer.unknown.control.grid.axes, offer.values, control.grid.coordinates())
    return np.broadcast_to(control.link.level(values), control.grid.shape).copy()


def prior_of(common: Sought, mean: Array) -> SharedPrior:
    return SharedPrior([level.label for level in free_levels(common.control)], common.prior(), mean)
