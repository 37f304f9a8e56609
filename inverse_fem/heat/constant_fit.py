"""The first stage of a fit: every unknown as one constant, so that the first guess does not matter."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from inverse_fem.errors import InputError
from inverse_fem.grid import Grid
from inverse_fem.heat.by_modes import by_modes
from inverse_fem.heat.misfit import HeatMisfit, HeatState, fields_at
from inverse_fem.heat.unknowns import Sought, centred_link
from inverse_fem.inversion.dense.algebra import DenseQuadratic
from inverse_fem.inversion.loop import Iterate, advance, ending_of, linearised
from inverse_fem.inversion.optimisers.tao import Method
from inverse_fem.inversion.parameters import Parameters, Settings
from inverse_fem.inversion.priors.base import Prior
from inverse_fem.inversion.regime import Quadratic
from inverse_fem.links import Link

_MOST_ROUNDS = 30
_NEAR = 0.05
"""The stage ends when a step promises to lower the χ² by less than this part of itself. The full fit does the rest."""
_NO_EFFECT, _TIED = 1e-7, 1e-12
"""These are round-off: in an unknown's effect on the readings over their noise, and in an eigenvalue of the unknowns'
correlations.
"""


class _Constants:
    """A few constants, whose Jacobian is one sensitivity problem for each."""

    def linearise(
        self, state: HeatState, settings: Settings, previous: Any = None, roughly: bool = False
    ) -> DenseQuadratic:
        return by_modes(state)


def from_constants(misfit: HeatMisfit, sought: Mapping[str, Sought]) -> Iterate:
    """Returns the start of a fit, at which each unknown has its best constant value."""
    parameters = centred(misfit, sought)
    state = replace(misfit, parameters=parameters).evaluate(np.zeros(parameters.size))
    return Iterate(state, parameters.first_settings())


def centred(misfit: HeatMisfit, sought: Mapping[str, Sought]) -> Parameters:
    """Returns the misfit's parameters, with each unknown's offset at its best constant and its link scaled by that."""
    if not sought:
        return misfit.parameters
    # A constant h says nothing of a sensor's lag, which would only take up the error of holding h constant.
    keys = [key for key, unknown in sought.items() if unknown.kind != "time"] or list(sought)
    parts = []
    for key in keys:
        part = misfit.parameters.all[key]
        link = _link_of_a_constant(part.control.link, sought[key].kind)
        parts.append(
            (part.control.changed(Grid(), link), Prior(), float(link.level(part.control.link(part.offset)[0])))
        )
    fields = fields_at(misfit.parameters, np.zeros(misfit.parameters.size))
    held = replace(misfit, model=misfit.model.given(fields), observer=misfit.observer.given(fields))
    constants = Parameters(misfit.parameters.comm, parts)
    iterate = Iterate(
        replace(held, parameters=constants).evaluate(np.zeros(constants.size)), constants.first_settings()
    )
    while not (ending_of(iterate, _MOST_ROUNDS) or iterate.promised < _NEAR * iterate.state.value):
        iterate = advance(iterate, _Constants(), Method(max_iterations=_MOST_ROUNDS))
    # While an unknown initial profile is held flat no heat may flow, so nothing can be said of the other unknowns.
    if not any(key.endswith(".initial_temperature") and own.control.grid.axes for key, own in sought.items()):
        _require_unique(iterate.quadratic or linearised(iterate, _Constants()))
    centres = {}
    for key, level in constants.levels(iterate.state.point).items():
        value = float(constants.all[key].control.link(level)[0])
        link = centred_link(sought[key].kind, misfit.parameters.all[key].control, value)
        centres[key] = link, float(link.level(value))
    return misfit.parameters.recentred(centres)


def _link_of_a_constant(link: Link, kind: str) -> Link:
    """Returns a logarithmic link for h, whose first guess may be off by powers of ten."""
    return Link(max(link.low, 0.0), scale=math.inf) if kind == "h" and math.isinf(link.high) else link


def _require_unique(quadratic: Quadratic) -> None:
    """Refuses unknowns that the readings cannot determine at their optimum.

    At a first guess an unknown may have no effect only because another is still zero. Named parameters often act only
    together, and get a warning later.
    """
    assert isinstance(quadratic, DenseQuadratic)
    keys = list(quadratic.state.parameters.all)
    judged = [number for number, key in enumerate(keys) if not key.startswith("parameter.")]
    root = quadratic.root[:, judged] * quadratic.state.noise
    sizes = np.linalg.norm(root, axis=0)
    for number in np.flatnonzero(sizes < _NO_EFFECT):
        raise InputError(
            f"{keys[judged[number]]}: the problem has no unique solution, since no reading depends on this unknown. "
            "Check that heat flows there, and that a fitted sensor lies off the imposed temperatures."
        )
    values, vectors = np.linalg.eigh((root / sizes).T @ (root / sizes))
    if values.size and values[0] < _TIED:
        keys = [keys[number] for number, share in zip(judged, vectors[:, 0], strict=True) if abs(share) > 0.05]
        raise InputError(
            f"the problem has no unique solution: the readings cannot tell {' and '.join(keys)} apart. Give one of "
            "them (with a std, if it is uncertain), add sensors at another depth, or give a measured heat_rate."
        )
