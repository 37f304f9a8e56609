"""One whole fit: converge, let the optimum revise the readings' weights or the prior, and converge again."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.options import Inversion
from inverse_fem.inversion.constant_fit import centred
from inverse_fem.inversion.early_stopping import stop_at_the_noise
from inverse_fem.inversion.evidence.tuner import Tuner
from inverse_fem.inversion.loop import Ending, Iterate, converge, linearised, restarted
from inverse_fem.inversion.misfit import Misfit
from inverse_fem.inversion.optimisers.tao import GAUSS_NEWTON
from inverse_fem.inversion.regime import Quadratic, Regime
from inverse_fem.inversion.screening.screening import Screening
from inverse_fem.inversion.solution import Solution
from inverse_fem.inversion.unknowns import Sought

_MOST_ADAPTATIONS = 5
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


def settle(
    iterate: Iterate, regime: Regime, screening: Screening, options: Inversion, report: Report
) -> tuple[Iterate, Ending]:
    """Converges, and revises the problem, until its optimum asks for no more changes. `report` gets each iterate."""

    def reported(iterate: Iterate) -> Iterate:
        report(iterate)
        return iterate

    method, limit, adaptations = method_of(options), options.max_iterations, 0
    if options.stop == "discrepancy":
        return stop_at_the_noise(iterate, regime, method, limit, reported)
    iterate = screening.on_the_way(iterate, regime)
    while True:
        iterate, ending = converge(iterate, regime, method, limit, lambda i: screening.on_the_way(reported(i), regime))
        if ending is Ending.ITERATIONS:
            return iterate, ending
        quadratic = linearised(iterate, regime)
        iterate = replace(iterate, quadratic=quadratic)
        revised = screening.at_an_optimum(iterate)
        if not revised and adaptations < _MOST_ADAPTATIONS and (adapted := regime.adapt(quadratic, iterate.settings)):
            revised, adaptations = restarted(iterate, *adapted), adaptations + 1
        if not (revised := revised or screening.last_of_all(iterate)):
            return iterate, ending
        iterate = revised


def fit(start: Iterate, regime: Regime, screening: Screening, options: Inversion, report: Report) -> Solution:
    """Fits the unknowns from a start, and works out their uncertainty."""
    iterate, ending = settle(start, regime, screening, options, report)
    quadratic = linearised(iterate, regime)
    details = {"history": np.array(iterate.history) * iterate.state.readings.typical_noise}
    details |= _evidence_curve(quadratic, iterate)
    conclusion = regime.conclude(quadratic, iterate.settings)
    return Solution(
        conclusion, ending, len(iterate.history), iterate.degrees_of_freedom, details, noticed=screening.noticed
    )


def _evidence_curve(quadratic: Quadratic, iterate: Iterate) -> dict[str, Array]:
    if not (fields := [key for key, settings in iterate.settings.items() if len(settings)]):
        return {}
    curve = Tuner(quadratic).scan(iterate.settings, iterate.state.noise, fields, _SCANNED_STRENGTHS)
    return {f"scan {name}": values for name, values in curve.items()}
