"""Fits a long log window by window, and tells of it as of one fit."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from inverse_fem.heat.misfit import HeatMisfit, HeatState
from inverse_fem.heat.regime import HeatConclusion
from inverse_fem.heat.residuals import Discrepancy
from inverse_fem.heat.solution import Solution
from inverse_fem.heat.unknowns import Sought
from inverse_fem.heat.windows import constants
from inverse_fem.heat.windows.bands import ChainSpread, shifts_along
from inverse_fem.heat.windows.chain import Chain, FitWindow, constants_of_the_first_window, fit_in_windows
from inverse_fem.heat.windows.journal import Journal
from inverse_fem.heat.windows.parts import Parts
from inverse_fem.inversion.loop import Ending
from inverse_fem.inversion.priors.base import Prior
from inverse_fem.inversion.uncertainty import Shifted, ShiftedSpread

_MOST_PASSES = 8
"""The whole log is fitted at most so many times, each with new constants. One or two are usual."""


def fit_long_log(
    whole: HeatMisfit, sought: Mapping[str, Sought], fit: FitWindow, journal: Journal, report: Callable[[float], None]
) -> Solution:
    """Fits a long log, and returns a solution whose summary lists the windows' own.

    `report` gets the time up to which the log is fitted.
    """
    fields = {key: unknown for key, unknown in sought.items() if unknown.control.grid.axes}
    priors = {
        key: (float(sought[key].guess.mean()), Prior().std) if key in sought else (0.0, 1.0)
        for key in whole.parameters.all
        if key not in fields
    }
    held = {key: mean for key, (mean, _) in priors.items()}
    if unknown := {key: sought[key] for key in priors if key in sought}:
        held |= constants_of_the_first_window(Parts(whole, fields, held), unknown, fit)
    for _ in range(_MOST_PASSES):
        chain, state = fit_in_windows(Parts(whole, fields, held), fit, journal, report)
        if not priors:
            return _solution(chain, state)
        projection = constants.projected(chain, state, priors, _typical_discrepancy(chain).inflation)
        if projection.is_last:
            return _with_constants(_solution(chain, constants.followed_linearly(projection, state)), projection)
        held = constants.stepped(projection, state)
    unsettled = {"ending": Ending.NO_DESCENT, "where": f"in {_MOST_PASSES} passes through the log"}
    return replace(_with_constants(_solution(chain, state), projection), **unsettled)  # type: ignore[arg-type]


def _solution(chain: Chain, state: HeatState) -> Solution:
    parts, times = chain.parts, state.readings.times
    windows = [window for window, *_ in chain.pieces]
    levels = {key: values.reshape(parts.grids[key].shape) for key, values in parts.levels.items()}
    priors = {key: _described(chain, key) for key in levels}
    failed = [piece for piece in chain.pieces if not piece.window.ending.converged]
    first = (failed or chain.pieces)[0]
    where = (
        f"in {len(failed)} of {len(windows)} windows of time, the first from t = {times[first.window.span.first]:.6g} "
        f"to {times[first.end]:.6g} s"
    )
    return Solution(
        HeatConclusion(state, levels, ChainSpread(chain), priors, shifts=partial(shifts_along, chain)),
        first.window.ending,
        sum(window.iterations for window in windows),
        sum(w.degrees_of_freedom * (end - w.span.first) / (w.span.last - w.span.first) for w, _, end in chain.pieces),
        _typical_discrepancy(chain),
        summary={"windows": [window.summary for window in windows]},
        where=where,
    )


def _with_constants(solution: Solution, projection: constants.Projection) -> Solution:
    own, held = solution.conclusion, projection.chain.parts.constants
    conclusion = replace(
        own,
        levels={**own.levels, **{key: np.array(level) for key, level in held.items()}},
        spread=ShiftedSpread(
            own.spread, Shifted(own.state.parameters, projection.keys, projection.moves(projection.root))
        ),
        shifts=projection.shifts,
        priors={**own.priors, **{key: Prior().describe(np.zeros(0)) for key in held}},
    )
    return replace(solution, conclusion=conclusion)


def _typical_discrepancy(chain: Chain) -> Discrepancy:
    return sorted((piece.window.discrepancy for piece in chain.pieces), key=lambda left: left.std)[
        len(chain.pieces) // 2
    ]


def _described(chain: Chain, key: str) -> dict[str, Any]:
    """Describes the prior of the window with the median weight.

    Its events are that window's alone, and are left out.
    """
    priors = sorted((piece.window.priors[key] for piece in chain.pieces), key=lambda prior: prior["weight"])
    adapted = {"prior": "adaptive"} if any(prior["prior"] == "adaptive" for prior in priors) else {}
    return {name: value for name, value in priors[len(priors) // 2].items() if name != "events"} | adapted
