"""Turns an experiment and its plan into what the estimator works on: a misfit and a regime."""

from inverse_fem.case.units import quantity
from inverse_fem.errors import InputError
from inverse_fem.inversion.dense.regime import DenseRegime
from inverse_fem.inversion.maps.regime import MapRegime
from inverse_fem.inversion.misfit import Misfit
from inverse_fem.inversion.plan import Algebra, Plan
from inverse_fem.inversion.regime import Regime
from inverse_fem.inversion.unknowns import parameters_of
from inverse_fem.workflow.experiment import Experiment
from inverse_fem.workflow.memory import checkpoints_for


def misfit_of(experiment: Experiment, with_priors: bool = True) -> Misfit:
    """Priors are left out where nothing will be fitted on the whole grids, since their modes can be very large."""
    assert experiment.readings
    parameters = parameters_of(experiment.comm, experiment.controls, experiment.sought if with_priors else {})
    rates, checkpoints = measured_rates(experiment), checkpoints_for(experiment)
    return Misfit(experiment.model, experiment.observer, experiment.readings, parameters, rates, checkpoints)


def regime_of(experiment: Experiment, plan: Plan, coarse: Misfit | None = None) -> Regime:
    """Returns the regime of one whole fit, whose Jacobians may be formed on a `coarse` model."""
    if plan.algebra.choice is Algebra.MAP:
        return MapRegime(experiment.sought, plan.adapted)
    return DenseRegime(experiment.sought, plan.jacobian.choice, plan.adapted, coarse)


def measured_rates(experiment: Experiment) -> dict[str, tuple[float, float]]:
    """Returns the value and the standard deviation of each measured heat rate, by surface."""
    rates, kind = {}, experiment.domain.body.heat_rate_kind
    for exchange in experiment.model.balance.exchanges:
        surface = experiment.case.surface.get(exchange.name)
        if not (surface and (given := surface.heat_rate)):
            continue
        try:
            if experiment.model.transient:
                raise InputError("a measured heat rate needs a steady case. Remove it, or [time].")
            value = quantity(given.value, kind)
            relative = isinstance(given.std, str) and given.std.strip().endswith("%")
            std = abs(value) * quantity(given.std, "fraction") if relative else quantity(given.std, kind)
            if std <= 0:
                raise InputError("std must be above 0.")
        except InputError as error:
            raise InputError(f"surface.{exchange.name}.heat_rate: {error}") from None
        rates[exchange.name] = value, std
    return rates
