"""Fits an experiment's unknowns by the optimisers, as its plan says, and holds what any method finds."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from inverse_fem.arrays import Array
from inverse_fem.case.walk import result_name
from inverse_fem.inversion import estimator
from inverse_fem.inversion.dense.regime import DenseRegime
from inverse_fem.inversion.loop import Ending, Iterate
from inverse_fem.inversion.plan import Algebra, HeadStart, Plan
from inverse_fem.inversion.regime import Conclusion
from inverse_fem.inversion.saved_state import SavedState
from inverse_fem.inversion.screening.failed_sensors import Finding
from inverse_fem.inversion.screening.screening import Screening, screened
from inverse_fem.inversion.solution import Solution
from inverse_fem.inversion.windows.solving import fit_long_log
from inverse_fem.inversion.windows.window import Window
from inverse_fem.workflow.experiment import Experiment
from inverse_fem.workflow.head_start import cheaper_model, head_start
from inverse_fem.workflow.problem import misfit_of, regime_of

type Say = Callable[[str], None]
type Saving = tuple[Path, dict[str, str]]
"""A folder in which to save a fit as it goes, and what identifies its inputs."""

_LONG_RUN = 10.0
"""s. From then on the time left is shown."""
_REMEDIES = {
    Ending.ITERATIONS: "Raise inversion.max_iterations and add --resume, or look for a fault in the case.",
    Ending.NO_DESCENT: "Look for a fault in the case, or for a bound or a step in a value that the fit cannot pass.",
    Ending.ABOVE_THE_NOISE: "Check the stated noise and the case, or leave inversion.stop at its default.",
    Ending.LINE_SEARCH: 'Try inversion.method = "cg", or leave inversion.stop at its default.',
}


@dataclass(frozen=True)
class Fitted:
    """What any method finds. `summary` and `details` go into the result, and `derived` beside the estimate."""

    conclusion: Conclusion
    summary: dict[str, Any]
    details: dict[str, Array] = field(default_factory=dict)
    derived: dict[str, Array] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    noticed: Finding | None = None
    """A fault of the sensors that was left in the fit."""


def fit(experiment: Experiment, plan: Plan, say: Say, saving: Saving | None = None, resume: bool = False) -> Fitted:
    if plan.algebra.choice is Algebra.WINDOWS:
        solution = _in_windows(experiment, plan, say, resume)
    else:
        solution = _at_once(experiment, plan, say, saving, resume)
    conclusion, ending = solution.conclusion, solution.ending
    summary = {
        "converged": ending.converged,
        "stopped_because": ending.value,
        "iterations": solution.iterations,
        **solution.summary,
        "degrees_of_freedom": solution.degrees_of_freedom,
        "regularisation": {result_name(key): conclusion.priors[key] for key in experiment.sought},
    }
    warnings = list(conclusion.warnings)
    if not ending.converged:
        failure = f"The inversion did not converge{f' {solution.where}' if solution.where else ''}: {ending.value}."
        warnings.insert(0, f"{failure} Do not rely on this estimate. {_REMEDIES[ending]}")
    return Fitted(conclusion, summary, solution.details, warnings=warnings, noticed=solution.noticed)


def _at_once(experiment: Experiment, plan: Plan, say: Say, saving: Saving | None, resume: bool) -> Solution:
    options = experiment.case.inversion
    misfit = screened(misfit_of(experiment), options.screening)
    saved = SavedState(saving[0], misfit, saving[1]) if saving else None
    start = saved.load() if saved and resume else None
    if saved and resume:
        say(f"Resuming after iteration {len(start.history)}" if start else f"{saved.why_none()}: starting afresh")
    cheaper = cheaper_model(experiment, plan)
    start = start or (head_start(cheaper, plan, misfit) if cheaper else None)
    start = start or estimator.from_constants(misfit, experiment.sought)
    began = time.monotonic()

    def report(iterate: Iterate) -> None:
        spent, residual = time.monotonic() - began, iterate.state.residual * misfit.readings.typical_noise
        left = iterate.rounds_left * spent / max(iterate.rounds - start.rounds, 1)
        forecast = f"   about {left:.0f} s left" if spent > _LONG_RUN and iterate.rounds else ""
        if saved:
            saved.save(iterate)
        say(f"iteration {len(iterate.history):3d}   residual {residual:9.4g} K{forecast}")

    coarse = misfit_of(cheaper) if cheaper and plan.head_start.choice is HeadStart.COARSE else None
    screening = Screening(experiment.fluid_temperatures, options.screening)
    return estimator.fit(start, regime_of(experiment, plan, coarse), screening, options, report)


def _in_windows(experiment: Experiment, plan: Plan, say: Say, resume: bool) -> Solution:
    if resume:
        say("A long log's windows are not saved: starting afresh")
    options, times, began = experiment.case.inversion, experiment.records.instants, time.monotonic()

    def report(window: Window) -> None:
        left = (time.monotonic() - began) * (len(times) - 1 - window.end) / window.end
        say(f"fitted up to t = {times[window.end]:.6g} s" + f"   about {left:.0f} s left" * (left > 1))

    misfit = screened(misfit_of(experiment, with_priors=False), options.screening)
    regime = DenseRegime(experiment.sought, plan.jacobian.choice, plan.adapted)
    return fit_long_log(misfit, regime, experiment.fluid_temperatures, options, report)
