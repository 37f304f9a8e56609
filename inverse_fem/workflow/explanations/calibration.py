"""Each sensor's offset, gain and position, all off by about their tolerances. The readings are weighed for that."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.workflow.explanations.fit import PLAUSIBLE, RARE, Explanation, Finding, Fit
from inverse_fem.workflow.explanations.scoring import Score, Scorer
from inverse_fem.workflow.overall.sources import of_sensors

_FACTORS = 3.0 ** np.arange(-2, 3)
"""These factors on the case's tolerances run from sensors that were calibrated with care to those out of the box."""
_RAW_GROWTH = 2.0
"""Least squares gives the least residual. One that is more than so many times as large has let go of the readings."""


def propose(fit: Fit, scorer: Scorer) -> Iterator[Explanation]:
    readings, noise = fit.state.readings, fit.state.noise
    if readings.pixels or not readings.grounded or fit.flaws.shapes is not None or not fit.misfits:
        return
    if not (sources := [change.sensors for _, change in of_sensors(fit.experiment, fit.state)]):
        return
    normal = scorer.of_sensors(np.reshape(sources, (len(sources), -1)))
    scales = 1 / noise, math.inf if fit.state.model.transient else 1 / noise  # steady, it must account for all

    def best(redundancy: float) -> tuple[float, Score]:
        scores = {float(f): scorer.score(normal.scaled(f / math.sqrt(redundancy)), scales) for f in _FACTORS}
        return fit.state.comm.bcast(max(scores.items(), key=lambda item: item[1].gain))

    leaves_misfit = noise * best(1.0)[1].scale > math.sqrt(2) * readings.scatter
    if leaves_misfit and not fit.ending.converged:
        return  # a refit could gain just by getting further than this one has
    # Misfit that would remain, and that many readings share, must not push the errors far past their prior.
    redundancy = fit.redundancy if leaves_misfit else 1.0
    factor, score = best(redundancy)
    divisor = max(noise * score.scale, 1.0) * math.sqrt(redundancy)
    yield _weighed(fit, factor * np.stack(sources, axis=-1), factor, divisor, score.gain)


def _weighed(fit: Fit, shapes: Array, factor: float, divisor: float, gain: float) -> Explanation:
    """Returns the explanation in which the readings are weighed for the sensors' errors.

    A refit's factor on the noise multiplies their shapes too, so they are first divided by `divisor`: that factor,
    times the root of the fit's redundancy.
    """

    def refined(refit: Fit) -> Explanation | None:
        found = max(refit.state.noise * math.sqrt(refit.redundancy), 1.0)
        return None if 1 / 2 < found / divisor < 2 else _weighed(fit, shapes, factor, found, gain)

    def holds(refit: Fit) -> bool:
        near = refit.state.model.transient and refit.residual.rms < _RAW_GROWTH * fit.residual.rms
        return near or not refit.discrepancy.std

    # In a steady case a misfit is one error for each sensor, and this is by far the likeliest name for that.
    odds = PLAUSIBLE if fit.state.model.transient else -RARE
    flaws, tell = replace(fit.flaws, shapes=shapes / divisor, share_of_tolerances=factor), partial(_tell, factor)
    return Explanation("the sensors' calibration", gain, odds, tell, flaws, refined=refined, holds=holds)


def _tell(factor: float, fit: Fit) -> Finding:
    counted = fit.state.readings.sensors.weights > 0
    size = float(np.sqrt(np.mean(fit.state.errors.sensors[counted] ** 2)))
    return Finding(
        f"The readings are off by {size:.2g} K, as if by errors in the sensors' offset, gain or position that are "
        f"{'larger than' if factor > 1 else 'within'} their tolerances.",
        "The readings were weighed for that",
        "Compare the sensors at one temperature and give each its offset, or state [tolerances].",
        warning=factor > 1,
        facts={"disagreement": size, "factor_on_tolerances": factor},
    )
