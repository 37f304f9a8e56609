"""The inversion: rounds of linearising, choosing the regularisation from the data, and stepping."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.schema import Inversion
from inverse_fem.errors import InputError
from inverse_fem.inversion.dense import DenseQuadratic
from inverse_fem.inversion.jacobian import Jacobian
from inverse_fem.inversion.levels import fit_levels
from inverse_fem.inversion.misfit import Misfit
from inverse_fem.inversion.optimisers import Goal, Outcome, minimise
from inverse_fem.inversion.parameters import Settings
from inverse_fem.inversion.priors import FieldPrior, TotalVariation
from inverse_fem.inversion.quadratic import Posterior, Quadratic
from inverse_fem.inversion.residuals import residual_statistics
from inverse_fem.inversion.spectral import SpectralQuadratic
from inverse_fem.inversion.tuning import Tuned, Tuner
from inverse_fem.inversion.unknowns import Sought

_PROGRESS_PER_ROUND = 0.05
"""A linearisation is trusted to bring the residual down to this fraction, and the noise is held above that."""
_DECISIVE = 4.0
"""The gain in log evidence at which the data overrule a stated noise."""
_TUNING_ROUNDS = 40


@dataclass
class Progress:
    """All that a run needs to go on from where it was, besides the point itself."""

    settings: Settings
    noise_scale: float = 1.0
    least_noise: float = 0.0
    """Raised, once, if the residual proves to be correlated."""
    iterations: int = 0
    rounds: int = 0
    tuned: bool = False
    history: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Solution:
    progress: Progress
    tuner: Tuner
    posterior: Posterior
    noise: float
    """The final noise, relative to that of the tuner's model."""
    converged: bool
    reason: str


def linearise(misfit: Misfit, sought: Mapping[str, Sought], times: Array, gradient: Array) -> Quadratic:
    parameters = misfit.parameters
    for key, unknown in sought.items():
        if unknown.map:
            return SpectralQuadratic(misfit, parameters.all[key], times, gradient)
    return DenseQuadratic(parameters, Jacobian(misfit).root(), misfit.point, misfit.value, gradient)


class Estimator:
    """`report` is called after each iteration, and `save` whenever the run could be resumed."""

    def __init__(
        self,
        misfit: Misfit,
        sought: Mapping[str, Sought],
        times: Array,
        options: Inversion,
        report: Callable[[Progress], None],
        save: Callable[[Progress], None],
    ) -> None:
        self._misfit, self._sought, self._times, self._options = misfit, sought, times, options
        self._report, self._save = report, save
        self._parameters = misfit.parameters
        self._method = options.cg_formula if options.method == "cg" else "bfgs" if options.method == "bfgs" else "gauss_newton"
        fields = {key: part.prior for key, part in self._parameters.all.items() if isinstance(part.prior, FieldPrior)}
        self._ruled = {k: p.options.choice for k, p in fields.items() if p.options.choice != "evidence" and not p.options.weight}
        if len(set(self._ruled.values())) > 1:
            raise InputError(f"{' and '.join(self._ruled)} ask for different rules. Give them the same choice.")
        if options.stop == "discrepancy" and self._method == "gauss_newton":
            raise InputError('inversion.stop: "discrepancy" needs small steps. Set inversion.method to "cg" or "bfgs".')

    def run(self, resumed: tuple[Progress, Array] | None) -> Solution:
        misfit = self._misfit
        if resumed:
            progress = resumed[0]
            misfit.rescale_noise(progress.noise_scale)
            misfit.move(resumed[1])
        else:
            progress = Progress({key: part.prior.starts[0] for key, part in self._parameters.all.items()})
            fit_levels(misfit, list(self._sought))
        if self._options.stop == "discrepancy":
            return self._stop_early(progress)
        while True:
            self._save(progress)
            tuner = self._linearise()
            noise, settled = (1.0, True) if progress.tuned else self._tune(tuner, progress)
            posterior = tuner.model.posterior(progress.settings, noise)
            deviations = self._parameters.deviations(progress.settings)
            load = deviations * misfit.gradient() + misfit.point / deviations
            # The squared distance to the optimum, in posterior standard deviations.
            distance = self._parameters.dot(load, posterior.solve(load))
            freedom = tuner.fit(progress.settings, noise).freedom
            near = distance < (0.02 + 2e-3 * freedom if posterior.exact else 0.02 * freedom)
            if __import__("os").environ.get("DBG") and self._parameters.comm.rank == 0:
                print("  round", progress.rounds, f"dist {distance:.3g} dof {freedom:.1f} noise {misfit.noise_scale:.4g}", {k: np.round(v, 2) for k, v in progress.settings.items() if len(v)}, dict(misfit.model.solves), flush=True)
            if near and settled and not progress.least_noise and self._allow_for_correlation(progress):
                continue
            left = self._options.max_iterations - progress.iterations
            if (near and settled) or left <= 0:
                break
            progress.rounds += 1
            progress.tuned |= progress.rounds >= _TUNING_ROUNDS + 20 * bool(progress.least_noise)
            coupled = not posterior.exact and len(self._parameters.all) > 1
            goal = Goal(min(1 if self._method == "gauss_newton" else 5, left), distance * 1e-3, inner_iterations=8 * coupled)
            if not self._step(progress, posterior, goal).iterations:
                if progress.tuned:
                    break
                progress.tuned = True
        gain = 1e-5 * (1 + freedom) if posterior.exact else 2e-3 * freedom
        converged = distance < gain
        if not converged and left > 0:
            outcome = self._step(progress, posterior, Goal(left, gain, inner_iterations=5 if posterior.exact else 3))
            converged = outcome.reached or (near and outcome.iterations < left)
        reason = "reached the optimum" if converged else "ran out of iterations" if progress.iterations >= self._options.max_iterations else "could not improve the fit"
        return Solution(progress, tuner, self._posterior_for_bands(tuner, progress, noise) or posterior, noise, converged, reason)

    def _linearise(self) -> Tuner:
        misfit = self._misfit
        return Tuner(linearise(misfit, self._sought, self._times, misfit.gradient()), self._parameters, misfit.count)

    def _step(self, progress: Progress, posterior: Posterior | None, goal: Goal) -> Outcome:
        def count() -> None:
            progress.iterations += 1
            progress.history.append(self._misfit.noise_scale * math.sqrt(2 * self._misfit.value / self._misfit.count))
            self._report(progress)

        deviations = self._parameters.deviations(progress.settings)
        if posterior is None:
            # Without a penalty the free modes' wide prior would only make the steps lopsided.
            deviations = np.minimum(deviations, 0.3)
        return minimise(self._misfit, deviations, posterior, self._method, goal, count)

    def _tune(self, tuner: Tuner, progress: Progress) -> tuple[float, bool]:
        """Updates settings and noise. Returns the noise's factor, and whether it was free to follow the data."""
        misfit, readings = self._misfit, self._misfit.readings
        self._reweight_steps()
        scale = misfit.noise_scale
        least = max(1.0 if readings.stated else readings.least_scale, progress.least_noise) / scale
        trusted = _PROGRESS_PER_ROUND * math.sqrt(2 * misfit.value / misfit.count)
        floor = max(least, trusted)
        settings = progress.settings
        if progress.rounds < 4:
            settings = tuner.best_start(settings, max(floor, min(1.0, 20 * trusted)))
        effort = 12 if trusted > least and progress.rounds < 3 else 40
        tuned: Tuned = tuner.maximise_evidence(settings, 1.0, (floor, max(floor, 1e3 * trusted)), effort)
        if readings.stated and floor == least and 0 < misfit.count * math.log(tuned.noise / floor) ** 2 < 10 * _DECISIVE:
            held = tuner.maximise_evidence(tuned.settings, floor, (floor, floor), effort)
            tuned = held if held.cost < tuned.cost + _DECISIVE else tuned
        settings = tuned.settings
        for rule in set(self._ruled.values()):
            settings = tuner.apply_rule(rule, settings, tuned.noise, self._ruled)
        progress.settings, noise = self._parameters.comm.bcast((settings, tuned.noise))
        misfit.rescale_noise(scale * noise)
        progress.noise_scale = misfit.noise_scale
        return noise, trusted <= least or noise > 1.01 * trusted or progress.rounds > 15

    def _reweight_steps(self, floor: float = 0.01) -> bool:
        parts = [part for part in self._parameters.all.values() if isinstance(part.prior, TotalVariation)]
        for part in parts:
            part.prior.reweight(self._parameters.gathered(self._misfit.point)[part.whole], floor)  # type: ignore[attr-defined]
        return bool(parts)

    def _posterior_for_bands(self, tuner: Tuner, progress: Progress, noise: float) -> Posterior | None:
        """Total variation pins its flat parts; for the band, a step of typical size is allowed anywhere."""
        return tuner.model.posterior(progress.settings, noise) if self._reweight_steps(floor=1.0) else None

    def _allow_for_correlation(self, progress: Progress) -> bool:
        """Correlated residuals are model error, and carry less information than their number suggests."""
        statistics = residual_statistics(self._misfit)
        progress.least_noise = 1e-300
        if statistics.correlated:
            progress.least_noise = self._misfit.noise_scale * math.sqrt(statistics.redundancy)
            progress.tuned = False
        return statistics.correlated

    def _stop_early(self, progress: Progress) -> Solution:
        """Iterative regularisation: no penalty, and an end as soon as the residual is down to the noise."""
        misfit = self._misfit
        goal = Goal(self._options.max_iterations, gain=1e-6 * misfit.count, misfit=misfit.count / 2)
        self._step(progress, None, goal)
        converged = misfit.value <= goal.misfit
        tuner = self._linearise()
        noise, _ = self._tune(tuner, progress)
        reason = "the residual reached the noise" if converged else "the residual never came down to the noise"
        return Solution(progress, tuner, tuner.model.posterior(progress.settings, noise), noise, converged, reason)
