"""Fits a long log window by window, and tells of it as of one fit."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from inverse_fem.inversion.misfit import Misfit
from inverse_fem.inversion.regime import Conclusion
from inverse_fem.inversion.solution import Solution
from inverse_fem.inversion.unknowns import Sought
from inverse_fem.inversion.windows.bands import ChainSpread, shifts_along
from inverse_fem.inversion.windows.chain import Chain, FitWindow, fit_in_windows
from inverse_fem.inversion.windows.window import Window


def fit_long_log(
    whole: Misfit, sought: Mapping[str, Sought], fit: FitWindow, report: Callable[[Window], None]
) -> Solution:
    """`report` gets each window once it is fitted."""
    chain, state = fit_in_windows(whole, sought, fit, report)
    windows, parts, times = chain.windows, chain.parts, whole.readings.times
    levels = {key: values.reshape(parts.grids[key].shape) for key, values in parts.levels.items()}
    priors = {key: _described(chain, key) for key in levels}
    failed = [window for window in windows if not window.ending.converged]
    first = (failed or windows)[0]
    where = (
        f"in {len(failed)} of {len(windows)} windows of time, the first from t = {times[first.span.first]:.6g} to "
        f"{times[first.end]:.6g} s"
    )
    return Solution(
        Conclusion(state, levels, ChainSpread(chain), partial(shifts_along, chain), priors),
        first.ending,
        sum(window.iterations for window in windows),
        sum(window.degrees_of_freedom for window in windows),
        sorted((window.discrepancy for window in windows), key=lambda left: left.std)[len(windows) // 2],
        summary={"windows": len(windows)},
        where=where,
    )


def _described(chain: Chain, key: str) -> dict[str, Any]:
    """The prior of the window with the median weight. Its events are those of that window alone, and are left out."""
    priors = sorted((window.priors[key] for window in chain.windows), key=lambda prior: prior["weight"])
    adapted = {"prior": "adaptive"} if any(prior["prior"] == "adaptive" for prior in priors) else {}
    return {name: value for name, value in priors[len(priors) // 2].items() if name != "events"} | adapted
