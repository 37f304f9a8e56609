"""The stages of one fit: an optimum under the priors that it starts with, and then under adapted ones."""

from collections.abc import Callable
from dataclasses import replace

from inverse_fem.inversion.loop import MOST_DAMPING, Ending, Iterate, converge, linearised, restarted
from inverse_fem.inversion.optimisers.tao import Method
from inverse_fem.inversion.regime import Regime

_MOST_ADAPTATIONS = 5
"""Each one moves the optimum less than the last, and one or two are usual."""

type Report = Callable[[Iterate], None]


def optimum(
    start: Iterate, regime: Regime, method: Method, report: Report, most_damping: float = MOST_DAMPING
) -> tuple[Iterate, Ending]:
    """Converges, and returns the last iterate with the quadratic model at its own state."""
    iterate, ending = converge(start, regime, method, report, most_damping)
    return replace(iterate, quadratic=linearised(iterate, regime, roughly=True)), ending


def adapted(iterate: Iterate, ending: Ending, regime: Regime, method: Method, report: Report) -> tuple[Iterate, Ending]:
    """From an optimum, lets the regime put a better prior in the place of the smooth one, and converges again."""
    for _ in range(_MOST_ADAPTATIONS):
        if not ending.converged or not (found := regime.adapt(iterate.quadratic, iterate.settings)):
            break
        start = restarted(iterate, *found)
        iterate, ending = optimum(replace(start, quadratic=linearised(start, regime)), regime, method, report)
        if iterate.rounds == start.rounds + 1:
            break  # the linear problem foretold this optimum, so another search of it would find nothing new
    return iterate, ending
