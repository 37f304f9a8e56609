"""The stages of one fit: a start from constants, the adaptation of the prior at an optimum, and the conclusion."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.options import Inversion
from inverse_fem.inversion.constant_fit import centred
from inverse_fem.inversion.evidence.tuner import Tuner
from inverse_fem.inversion.loop import MOST_DAMPING, Ending, Iterate, converge, linearised, restarted
from inverse_fem.inversion.misfit import Misfit
from inverse_fem.inversion.optimisers.tao import GAUSS_NEWTON
from inverse_fem.inversion.regime import Quadratic, Regime
from inverse_fem.inversion.residuals import discrepancy_of
from inverse_fem.inversion.solution import Solution
from inverse_fem.inversion.unknowns import Sought

_MOST_ADAPTATIONS = 5
"""Each one moves the optimum less than the last, and one or two are usual."""
_SCANNED_STRENGTHS = np.array([-2, -1, -0.4, 0, 0.4, 1])
"""Shifts of the logarithm of the priors' strength, at which the report shows the evidence."""

type Report = Callable[[Iterate], None]


def method_of(options: Inversion) -> str:
    """Returns the name under which `optimisers` knows the case's method."""
    return {"cg": options.cg_formula, "bfgs": "bfgs"}.get(options.method, GAUSS_NEWTON)


def from_constants(misfit: Misfit, sought: Mapping[str, Sought]) -> Iterate:
    """Returns the start of a fit: each unknown at its best constant."""
    parameters = centred(misfit, sought)
    state = replace(misfit, parameters=parameters).evaluate(np.zeros(parameters.size))
    return Iterate(state, parameters.first_settings())


def optimum(
    start: Iterate, regime: Regime, options: Inversion, report: Report, most_damping: float = MOST_DAMPING
) -> tuple[Iterate, Ending]:
    """Converges, and returns the last iterate with the quadratic model at its own state."""
    iterate, ending = converge(start, regime, method_of(options), options.max_iterations, report, most_damping)
    return replace(iterate, quadratic=linearised(iterate, regime, roughly=True)), ending


def adapted(
    iterate: Iterate, ending: Ending, regime: Regime, options: Inversion, report: Report
) -> tuple[Iterate, Ending]:
    """From an optimum, lets the regime put a better prior in the place of the smooth one, and converges again."""
    for _ in range(_MOST_ADAPTATIONS):
        if not ending.converged or not (found := regime.adapt(iterate.quadratic, iterate.settings)):
            break
        start = restarted(iterate, *found)
        iterate, ending = optimum(replace(start, quadratic=linearised(start, regime)), regime, options, report)
        if iterate.rounds == start.rounds + 1:
            break  # the linear problem foretold this optimum, so another search of it would find nothing new
    return iterate, ending


def conclude(iterate: Iterate, ending: Ending, regime: Regime) -> Solution:
    """Works out the uncertainty. Errors that are correlated in time widen the band, and leave the estimate alone."""
    quadratic, discrepancy = linearised(iterate, regime), discrepancy_of(iterate.state)
    details = {"history": np.array(iterate.history) * iterate.state.readings.typical_noise}
    details |= _evidence_curve(quadratic, iterate)
    conclusion = regime.conclude(quadratic, iterate.settings, math.sqrt(discrepancy.inflation))
    return Solution(conclusion, ending, len(iterate.history), iterate.degrees_of_freedom, discrepancy, details)


def _evidence_curve(quadratic: Quadratic, iterate: Iterate) -> dict[str, Array]:
    if not (fields := [key for key, settings in iterate.settings.items() if len(settings)]):
        return {}
    curve = Tuner(quadratic).scan(iterate.settings, iterate.state.noise, fields, _SCANNED_STRENGTHS)
    return {f"scan {name}": values for name, values in curve.items()}
