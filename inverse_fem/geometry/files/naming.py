"""Decides which of a file's groups are the case's regions, and which facets its surfaces pick."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case import expressions
from inverse_fem.case.body import Body
from inverse_fem.case.conditions import Surface
from inverse_fem.errors import InputError, suggest
from inverse_fem.geometry.cells import Group, keys_of, row_keys
from inverse_fem.geometry.files.one_type import linear

_DIGITS = 7
"""The significant digits of the body's size to which coordinates are rounded, so `x >= 0.03` holds at 30 mm."""


def regions_of(body: Sequence[Group], groups: Sequence[Group], wanted: Collection[str]) -> list[Group]:
    """Divide the body into the wanted groups, any others that overlap none before them, and a rest named `body`."""
    keys = keys_of(body)
    named = {name: keys_of(g for g in groups if g.name == name) for name in dict.fromkeys(g.name for g in groups)}
    if missing := [name for name in wanted if name not in named and name != "body"]:
        raise InputError(
            f"it has no region '{missing[0]}' for material.{missing[0]}. {suggest(missing[0], named or ['body'])}"
        )
    _require_apart({name: named[name] for name in wanted if name in named}, "Name regions that do not, in [material].")
    names, owner = sorted(named, key=lambda name: name not in wanted), np.full(len(keys), len(named))
    for number, name in enumerate(names):
        if (owner[inside := np.isin(keys, named[name])] == len(named)).all():
            owner[inside] = number
    rest = "body" if "body" not in names or not (owner == names.index("body")).any() else "unnamed"
    repeated = np.ones(len(keys), dtype=bool)  # an element of two groups is written twice in some formats
    repeated[np.unique(keys, return_index=True)[1]] = False
    owners = np.split(np.where(repeated, -1, owner), np.cumsum([len(group.nodes) for group in body]))
    return [
        group.only(own == number, name)
        for number, name in enumerate([*names, rest])
        for group, own in zip(body, owners, strict=False)
        if (own == number).any()
    ]


def surfaces_of_nodes(
    node_sets: Mapping[str, Array], boundary: Group, surfaces: Sequence[Group], regions: Sequence[Group]
) -> list[Group]:
    """Make a surface of the boundary facets within each node set, unless it repeats a surface or a region."""
    found = []
    for name, nodes in node_sets.items():
        namesakes = [np.isin(group.corners, nodes).all() for group in regions if group.name == name]
        if name not in {group.name for group in surfaces} and not (namesakes and all(namesakes)):
            found.append(linear(boundary.only(np.isin(boundary.corners, nodes).all(axis=1), name)))
    return [group for group in found if len(group.nodes)]


def require_surfaces_apart(groups: Sequence[Group], surfaces: Mapping[str, Surface]) -> None:
    used = {
        name: keys_of(group for group in groups if group.name in (surface.on or (name,)))
        for name, surface in surfaces.items()
    }
    _require_apart(used, "Give each part of the boundary to one [surface].")


def picked(name: str, surface: Surface, points: Array, boundary: Group, numbers: Array, body: Body) -> Array:
    """Mark the boundary facets that the surface's `faces` and `where` pick."""
    chosen = np.ones(len(boundary.nodes), dtype=bool)
    if surface.faces:
        if absent := sorted(set(surface.faces) - set(numbers.tolist())):
            raise InputError(
                f"surface.{name}.faces: the body has no face {absent[0]}. `inverse-fem check` lists and draws them."
            )
        chosen = np.isin(numbers, surface.faces)
    if surface.where:
        formula, at = expressions.parse(surface.where), _middles(points, boundary, body)
        if others := formula.variables - at.keys():
            raise InputError(f"surface.{name}.where: '{min(others)}' is no coordinate here. Use {', '.join(at)}.")
        truth = np.broadcast_to(formula(at), chosen.shape)
        if not np.isin(truth, (0, 1)).all():
            raise InputError(f'surface.{name}.where: it must be true or false. Write a comparison, such as "x <= 0".')
        chosen &= truth == 1
        if body.copies > 1:
            chosen &= at[body.axes[1]] != 0  # the plane of symmetry is no surface of the whole body
        if not chosen.any():
            spans = ", ".join(f"{axis} {at[axis].min():.4g} to {at[axis].max():.4g}" for axis in body.axes)
            raise InputError(f"surface.{name}.where picks none of the boundary. Write it in metres: there {spans}.")
    return chosen


def among(boundary: Group, groups: Sequence[Group]) -> Array:
    return np.isin(row_keys(boundary.corners), keys_of(groups))


def _middles(points: Array, boundary: Group, body: Body) -> dict[str, Array]:
    corners = points[boundary.corners]
    at = body.coordinates(corners.mean(axis=1))
    if body.polar:  # the middle of a chord lies inside its circle
        at["r"] = np.hypot(corners[..., 0], corners[..., 1]).mean(axis=1)
    decimals = _DIGITS - math.ceil(math.log10(np.ptp(points, axis=0).max()))
    return {name: np.round(values, 5 if name == "phi" else decimals) for name, values in at.items()}


def _require_apart(named: Mapping[str, Array], remedy: str) -> None:
    for first, second in itertools.combinations(named, 2):
        if np.isin(named[first], named[second]).any():
            raise InputError(f"'{first}' and '{second}' overlap. {remedy}")
