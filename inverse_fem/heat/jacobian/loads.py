"""Sorts the derivatives of the heat balance's terms into the Jacobian's columns."""

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.inversion.dense.columns import Columns
from inverse_fem.physics.linearisation import ControlDerivative, Linearisation


def shares_of(own: Columns, term: Linearisation, derivative: ControlDerivative) -> tuple[Array, Array]:
    """Returns the columns that act at each instant and node of a term's derivative, and their weights."""
    control, local = derivative.control, term.temperature[..., derivative.nodes]
    shape, knots = np.atleast_2d(local).shape, own.knots[control.key]
    in_space, weights = np.zeros((1, 1), dtype=int), np.ones((1, 1))
    if control.grid.space:
        corners = 2 ** len(control.grid.space)
        in_space = np.searchsorted(knots, control.knots)[control.spread.indices].reshape(-1, corners)
        weights = control.spread.data.reshape(-1, corners)
    columns, shares = [], []
    for knot, weight in control.stencil(term.time, local):
        history = np.reshape(knot, shape if np.shape(knot) == local.shape else (-1, 1))
        first = np.broadcast_to(own.spans[control.key].start + history * len(knots), shape)
        columns.append(first[..., None] + in_space)
        shares.append(np.broadcast_to(weight, shape)[..., None] * weights)
    return np.concatenate(columns, axis=-1), np.concatenate(shares, axis=-1)


def pulled(own: Columns, term: Linearisation, weight: Array) -> Array:
    """Returns this rank's part of how weight · term changes with the fields at a fixed state: instants x columns."""
    result = np.zeros((len(np.atleast_2d(term.temperature)), own.width))
    for derivative in (
        derivative for derivative in term.control_derivatives if derivative.control.key in own.field_keys
    ):
        columns, shares = shares_of(own, term, derivative)
        np.add.at(result, (np.arange(len(result))[:, None, None], columns), derivative.pull(weight)[..., None] * shares)
    return result
