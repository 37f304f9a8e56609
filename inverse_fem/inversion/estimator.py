"""The stages of one fit: an optimum under the priors that it starts with, and then under adapted ones."""

from collections.abc import Callable
from dataclasses import replace

from inverse_fem.inversion.loop import Ending, Iterate, converge, linearised
from inverse_fem.inversion.optimisers.tao import Method
from inverse_fem.inversion.regime import Regime

type Report = Callable[[Iterate], None]


def optimum(start: Iterate, regime: Regime, method: Method, report: Report) -> tuple[Iterate, Ending]:
    """Converges, and returns the last iterate with the quadratic model at its own state."""
    iterate, ending = converge(start, regime, method, report)
    return replace(iterate, quadratic=linearised(iterate, regime, roughly=True)), ending


def adapted(
    iterate: Iterate, ending: Ending, regime: Regime, again: Callable[[Iterate], tuple[Iterate, Ending]]
) -> tuple[Iterate, Ending]:
    """From an optimum, lets the regime put a better prior for the smooth one, and finds the optimum `again`."""
    while ending.converged and (found := regime.adapt(iterate.quadratic, iterate.settings)):
        start = Iterate(*found, history=iterate.history, quadratic=iterate.quadratic)
        end, outcome = again(start)
        if not outcome.converged:
            break  # the last optimum stands
        iterate = end
    return iterate, ending
