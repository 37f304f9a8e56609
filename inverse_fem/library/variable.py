"""States an unknown of the user's own model, and turns it into a parameter of the inversion."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from inverse_fem.case.units import COORDINATES
from inverse_fem.case.values import Regularisation
from inverse_fem.controls import Control
from inverse_fem.errors import InputError
from inverse_fem.grid import Axis, Grid
from inverse_fem.inversion.priors.base import Prior, PriorOptions
from inverse_fem.inversion.priors.choosing import prior_for
from inverse_fem.links import Link
from inverse_fem.results.gridded import beyond


@dataclass(frozen=True, eq=False)
class Variable:
    """An unknown of your own model: one constant, or a field that is linear between the knots of a regular grid."""

    guess: float
    """The first guess, which is one number for a field too."""
    knots: Mapping[str, tuple[float, float, int]] = field(default_factory=dict)
    """The first knot, the last knot and their number along each axis: x, y, z, r or phi, and last of all t or T."""
    nodes: Mapping[str, ArrayLike] | ArrayLike | None = None
    """Where the model wants the field: coordinates by axis, or rows of x, y and z. By default, at the knots."""
    min: float = -math.inf
    """A value that it stays above. With no `max`, the logarithm of the excess is what is estimated."""
    max: float = math.inf
    """A value that it stays below."""
    std: float | None = None
    """The standard deviation of a constant, or of a field's mean, about `guess`. By default it is all but free."""
    scale: float | None = None
    """A typical size of a value that has no `min`. By default it is that of `guess`, or else `std`, or 1."""
    prior: str | Mapping[str, Any] = "adaptive"
    """A field's prior, as a case's `regularisation` gives it."""
    unit: str = "1"
    """The unit in which its plot and its table are labelled. Nothing is converted."""


def parameter_of(name: str, variable: Variable) -> tuple[tuple[Control, Prior, float], tuple[int, ...]]:
    """Returns a variable's control, prior and offset, and the shape in which the model takes its values."""
    grid, nodes = _grid(name, variable), variable.nodes
    sizes = [own for own in (variable.std, variable.scale) if own is not None]
    if not all(isinstance(own, Real) for own in (variable.guess, variable.min, variable.max, *sizes)):
        raise InputError(f"{name}: give one number for guess, min, max, std and scale. For a logarithm, set min=0.")
    if not (variable.min < variable.guess < variable.max and min(sizes, default=1) > 0):
        raise InputError(f"{name}: guess must lie between min and max, and std and scale above 0. Correct them.")
    size = variable.scale or abs(variable.guess) or variable.std or 1.0
    link = Link(variable.min, variable.max, math.inf if math.isfinite(variable.min) else size)
    stated = (
        Regularisation(**variable.prior)
        if isinstance(variable.prior, Mapping)
        else Regularisation(prior=variable.prior)
    )  # type: ignore[arg-type]
    if stated.scale or not isinstance(stated.length or {}, Mapping):
        raise InputError(f"{name}.prior: give length by axis, as {{'x': 0.1}}, and set the scale by min.")
    prior = prior_for(grid, PriorOptions(**stated.model_dump(exclude={"scale"})), link.logarithmic, is_map=False)
    offset = float(link.level(variable.guess))
    prior.std = variable.std / float(link(offset)[1]) if variable.std else prior.std
    if nodes is None:
        places = {axis: knots.ravel() for axis, knots in Grid(grid.space).coordinates().items()}
        return (Control(name, grid, link, places), prior, offset), grid.shape
    named = nodes if isinstance(nodes, Mapping) else dict(zip("xyz", np.atleast_2d(np.transpose(nodes)), strict=False))
    places = {axis.name: np.asarray(named[axis.name], dtype=float) for axis in grid.space if axis.name in named}
    if len(places) != len(grid.space) or len({np.shape(own) for own in places.values()}) != 1:
        raise InputError(f"{name}.nodes: give knots too, and an array of one shape for each of their axes in space.")
    for axis in (axis for axis in grid.space if beyond(axis, places[axis.name]).any()):
        raise InputError(f"{name}.nodes: some lie beyond its knots along {axis.name}. Let the knots span them.")
    control = Control(name, grid, link, {axis: own.ravel() for axis, own in places.items()})
    return (control, prior, offset), (*next(iter(places.values())).shape, *grid.shape[len(grid.space) :])


def _grid(name: str, variable: Variable) -> Grid:
    for number, (axis, given) in enumerate(variable.knots.items(), 1):
        if axis not in COORDINATES or (axis in ("t", "T") and number < len(variable.knots)):
            raise InputError(
                f"{name}.knots: '{axis}' cannot stand there. Use x, y, z, r or phi, and then one of t and T."
            )
        if not (np.shape(given) == (3,) and given[0] < given[1] and given[2] == int(given[2]) > 1):
            raise InputError(f"{name}.knots: give {axis} as (first, last, number of knots), as in (0, 1, 41).")
    axes = variable.knots.items()
    return Grid(tuple(Axis(axis, a, b, int(count), axis == "phi" and b - a == 360) for axis, (a, b, count) in axes))
