"""Lets the explanations compete: the best is tried by a refit, and kept only if that bears it out.

1. Every kind proposes what it can, scored by the linearised evidence (`scoring.py`).
2. Those that most exceed their prior odds are refitted, until one leaves nothing but noise. A large flaw is not linear,
   so the scores only choose what to try.
3. The refit whose own evidence has risen the most is kept, if by more than those odds. Where the residual that it
   leaves is still correlated, the readings count as that many fewer, so no wrong model is mended piecemeal by chance.
4. All begins again from there, since one flaw may have hidden another.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from inverse_fem.case.walk import result_name
from inverse_fem.errors import InputError, RunError
from inverse_fem.inversion.loop import Ending
from inverse_fem.physics.values.errors import Group
from inverse_fem.workflow.explanations import (
    bad_readings,
    calibration,
    camera_drift,
    camera_shake,
    crossed_sensors,
    failed_sensor,
    lag,
    loss,
    lost_row,
    numerics,
    start,
    wrong_value,
)
from inverse_fem.workflow.explanations.fit import RARE, Explanation, Finding, Fit
from inverse_fem.workflow.explanations.scoring import Scorer
from inverse_fem.workflow.uncertain.together import as_weighed

type Kind = Callable[[Fit, Scorer], Iterable[Explanation]]

FAULTS = tuple(kind.propose for kind in (bad_readings, failed_sensor, crossed_sensors, lost_row))
"""These kinds concern some readings only, and so can be judged within a window of a long log."""
OF_WHOLE_SENSORS = failed_sensor.propose, crossed_sensors.propose
"""These kinds can keep a fit from converging, and so are looked for as soon as it is strained."""
ALL_KINDS = (
    *FAULTS,
    *(kind.propose for kind in (numerics, calibration, lag, start, wrong_value, loss, camera_drift, camera_shake)),
)

_MOST_EXPLANATIONS, _MOST_TRIALS, _MOST_REFINEMENTS = 6, 4, 10
"""These bound the work: the explanations of one rig, the refits from which each is chosen, and its refinements."""
_MOST = 0.5
"""The part of the misfit's variance that its cause must take away."""


@dataclass(frozen=True)
class Found:
    """An explanation that a refit bore out. `moved` is how far it moved each unknown, as a part of its size."""

    kind: str
    finding: Finding
    gain: float
    moved: dict[str, float]
    adopted: bool

    def summary(self) -> dict[str, Any]:
        """Returns its entry in summary.json."""
        gain = {"log_evidence_gained": self.gain, "moved": self.moved}
        return {"kind": self.kind, "adopted": self.adopted, **self.finding.facts, **gain}

    def __str__(self) -> str:
        found, done, keys, *_ = self.finding
        if not self.moved:
            return f"{found} {f'{done}.' * self.adopted} {keys}".strip()
        name, share = max(self.moved.items(), key=lambda item: item[1])
        moved = f"{name} by {100 * share:.2g} %" if share < 0.995 else f"{name} by more than its size"
        if self.adopted:
            return f"{found} {done}, which moved {moved}. {keys}".strip()
        return (
            f"{found} With inversion.screening = false it is fitted as stated, at an error in {moved}. {keys}".strip()
        )


class _Trial(NamedTuple):
    explanation: Explanation
    fit: Fit
    gain: float


def explained(fit: Fit, kinds: Sequence[Kind], say: Callable[[str], None]) -> tuple[Fit, list[Found]]:
    """Returns the fit under all the explanations that hold, and those explanations."""
    found = list[Found]()
    for _ in range(_MOST_EXPLANATIONS):
        if fit.ending.converged and not fit.weighed.at_odds:  # or else the tolerances would hide part of a flaw
            fit = fit.weighed
        borne_out = []
        for explanation in _ranked(fit, kinds)[:_MOST_TRIALS]:
            say(f"Trying an explanation: {explanation.kind}")
            if not (trial := _tried(fit, explanation)):
                continue
            borne_out.append(trial)
            if (trial.gain > RARE and not trial.fit.discrepancy.std) or not explanation.optional:
                break  # no other could do better, or this one must come first
        if not borne_out:
            break
        explanation, refit, gain = max(borne_out, key=lambda trial: trial.gain - max(trial.explanation.odds, 0))
        adopted = fit.experiment.case.inversion.screening or not explanation.optional
        if finding := explanation.tell(refit):
            found.append(Found(explanation.kind, finding, gain, _moved(fit, refit), adopted))
        if not adopted:
            break
        fit = refit
    return fit, found


def _ranked(fit: Fit, kinds: Sequence[Kind]) -> list[Explanation]:
    """Returns those that are worth a refit: any that are not optional, and then the best first. All ranks agree."""
    if fit.ending is Ending.ITERATIONS:
        return []
    scorer = Scorer(fit)
    proposed = [explanation for kind in kinds for explanation in kind(fit, scorer)]
    gains = fit.state.comm.bcast([explanation.gain for explanation in proposed])
    # A misfit, or the sensors' tolerances, may have been tuned to hide a local fault. Any gain of one is then tried.
    hidden = fit.discrepancy.std or Group.SENSORS in as_weighed(fit.iterate).prior.weighed
    bars = [min(own.odds, 0.0) if hidden and not own.of_the_misfit else own.odds for own in proposed]
    order = sorted(range(len(gains)), key=lambda number: (proposed[number].optional, -gains[number]))
    return [proposed[number] for number in order if gains[number] > bars[number]]


def _tried(fit: Fit, explanation: Explanation) -> _Trial | None:
    """Returns the explanation as refined, its refit, and its gain; or None if the refit does not bear it out."""
    try:
        trial = fit.refitted(explanation)
        for _ in range(_MOST_REFINEMENTS):
            if trial.ending is Ending.ITERATIONS or not (better := explanation.refined(trial)):
                break
            explanation, trial = better, trial.refitted(better)
    except (InputError, RunError):
        if math.isinf(explanation.odds):
            raise
        return None  # the case cannot be solved under it
    if explanation.of_the_misfit and trial.discrepancy.std**2 > (1 - _MOST) * fit.discrepancy.std**2:
        return None
    gain = _gain(fit, trial, explanation)
    # A sharp or narrow unknown competes too. If it does as well, the two are compared with both priors adapted.
    if explanation.of_the_misfit and not fit.adopted and _gain(fit.sharpened, trial, explanation) < explanation.odds:
        gain = min(gain, _gain(fit.sharpened, trial.sharpened, explanation))
    sound = trial.ending.converged or not fit.ending.converged or math.isinf(explanation.odds)
    return _Trial(explanation, trial, gain) if sound and gain > explanation.odds and explanation.holds(trial) else None


def _gain(fit: Fit, trial: Fit, explanation: Explanation) -> float:
    count = max(fit.state.misfit.count, trial.state.misfit.count)
    strain = trial.strain - fit.strain  # what the prior says does not depend on how many the readings are
    gain = (fit.cost(count) - trial.cost(count) - explanation.occam + strain) / trial.redundancy - strain
    return float(fit.state.comm.bcast(gain))


def _moved(before: Fit, after: Fit) -> dict[str, float]:
    """Returns each unknown's root mean square change, over its size; of its mean alone if its grid has changed."""
    moved = {}
    for key in before.experiment.sought:
        parameters, points = zip(*((fit.state.parameters, fit.state.point) for fit in (before, after)), strict=True)
        old, new = (
            own.all[key].control.link(own.levels(at)[key])[0] for own, at in zip(parameters, points, strict=True)
        )
        change = new - old if new.shape == old.shape else new.mean() - old.mean()
        moved[result_name(key)] = math.sqrt(np.mean(change**2) / (np.mean(new**2) or 1.0))
    return moved
