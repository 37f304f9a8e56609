"""What a fit leaves, in any regime."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.inputs import INPUTS
from inverse_fem.heat.regime import HeatConclusion, HeatRegime
from inverse_fem.heat.residuals import Discrepancy, discrepancy_of
from inverse_fem.inversion.evidence.tuner import Tuner
from inverse_fem.inversion.loop import Ending, Iterate, linearised
from inverse_fem.inversion.regime import Quadratic

_SCANNED_STRENGTHS = np.array([-2, -1, -0.4, 0, 0.4, 1])
"""Shifts of the logarithm of the priors' strength, at which the report shows the evidence."""


@dataclass(frozen=True)
class Solution:
    conclusion: HeatConclusion
    ending: Ending
    iterations: int
    degrees_of_freedom: float
    discrepancy: Discrepancy
    details: dict[str, Array] = field(default_factory=dict)
    """Curves for the report: the residual by iteration, and the evidence against the priors' strength."""
    summary: dict[str, Any] = field(default_factory=dict)
    """Any further entries of the summary."""
    where: str = ""
    """The part of the run in which the fit did not converge, if it is only a part."""


def conclude(iterate: Iterate, ending: Ending, regime: HeatRegime) -> Solution:
    """Works out the uncertainty. Errors that are correlated in time widen the band, and leave the estimate alone."""
    quadratic, discrepancy = linearised(iterate, regime), discrepancy_of(iterate.state)
    details = {"history": np.array(iterate.history) * iterate.state.readings.typical_noise}
    details |= _evidence_curve(quadratic, iterate)
    conclusion = regime.conclude(quadratic, iterate.settings, math.sqrt(discrepancy.inflation))
    unread = [
        f"solver.petsc.{key} had no effect: this optimiser has no such option. Correct it." for key in iterate.unread
    ]
    conclusion = replace(conclusion, warnings=[*conclusion.warnings, *unread])
    return Solution(conclusion, ending, len(iterate.history), iterate.degrees_of_freedom, discrepancy, details)


def _evidence_curve(quadratic: Quadratic, iterate: Iterate) -> dict[str, Array]:
    if not (fields := [key for key, settings in iterate.settings.items() if len(settings) and key != INPUTS]):
        return {}
    curve = Tuner(quadratic).scan(iterate.settings, iterate.state.noise, fields, _SCANNED_STRENGTHS)
    return {f"scan {name}": values for name, values in curve.items()}
