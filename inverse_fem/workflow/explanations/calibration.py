"""Sensors whose offsets, gains and positions are off by more than their tolerances, as they are out of the box."""

import math
from collections.abc import Iterator

from inverse_fem.heat.inputs import INPUTS
from inverse_fem.physics.values.errors import Group
from inverse_fem.workflow.explanations.fit import PLAUSIBLE, RARE, Explanation, Finding, Fit
from inverse_fem.workflow.explanations.scoring import Scorer
from inverse_fem.workflow.uncertain.bands import WIDEST
from inverse_fem.workflow.uncertain.columns import disagreement

KIND = "the sensors' calibration"


def propose(fit: Fit, scorer: Scorer) -> Iterator[Explanation]:
    if INPUTS not in fit.state.parameters.all or not fit.state.readings.grounded or KIND in fit.adopted:
        return
    if not (fit.misfits and (normal := scorer.of_the_sensors_tolerances())):
        return
    gain = max(scorer.score(normal.scaled(factor)).gain for factor in (WIDEST**0.5, WIDEST))
    # In a steady case a misfit is one error for each sensor, and this is by far the likeliest name for that.
    odds = PLAUSIBLE if fit.state.model.transient else -RARE
    widest = [
        WIDEST if group == Group.SENSORS else own for group, own in enumerate(fit.state.misfit.inputs.prior.widest)
    ]
    yield Explanation(KIND, gain, odds, _tell, holds=lambda refit: _factor(refit) > 1, widest=widest)


def _factor(fit: Fit) -> float:
    return math.exp(fit.iterate.settings[INPUTS][Group.SENSORS])


def _tell(fit: Fit) -> Finding:
    size = disagreement(fit.state)
    return Finding(
        f"The readings are off by {size:.2g} K, as if by errors in the sensors' offset, gain or position that are "
        "larger than their tolerances.",
        "The readings were weighed for that",
        "Compare the sensors at one temperature and give each its offset, or state [tolerances].",
        facts={"disagreement": size, "factor_on_tolerances": _factor(fit)},
    )
