"""Fits the wall's emissivity and the factor alpha to runs at known gas temperatures, by weighted least squares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares
from scipy.special import stdtrit

from inverse_fem.arrays import Array
from inverse_fem.errors import InputError, RunError, suggest
from inverse_fem.thermocouple.balance import Conditions, predict
from inverse_fem.thermocouple.probe import Probe

_BOUNDS = {"emissivity": (1e-3, 1.0), "alpha": (1e-2, 100.0)}


@dataclass(frozen=True, eq=False)
class Fit:
    """The fitted `values`, their 95 % `intervals`, a `probe` with them, and the residuals (read - predicted, K)."""

    probe: Probe
    values: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    residuals: Array
    warnings: tuple[str, ...]


def fit(
    probe: Probe,
    gas: ArrayLike,
    reading: ArrayLike,
    conditions: Conditions,
    *,
    unknowns: Sequence[str] = ("emissivity",),
    noise: ArrayLike | None = None,
    gas_noise: ArrayLike = 0.0,
    velocity_noise: ArrayLike = 0.0,
) -> Fit:
    """Fit the "emissivity" of the duct or shield, the bead's "alpha", or both. Runs with a NaN are left out.

    The noises are standard deviations, in K and m/s. Without `noise` all runs weigh the same, and their scatter
    gives the intervals.
    """
    names = _names(unknowns)
    try:
        measured, gas, *noises = np.broadcast_arrays(
            *map(np.atleast_1d, (reading, gas, 1.0 if noise is None else noise, gas_noise, velocity_noise)),
            predict(probe, gas, conditions),
        )[:-1]
    except InputError:
        raise
    except ValueError:
        raise InputError("reading and the noises need one value for each run, or one for all.") from None
    if noise is None and (np.any(noises[1]) or np.any(noises[2])):
        raise InputError("the noise of gas or velocity is weighed against that of the reading. Give `noise` too.")
    if np.any(noises[0] <= 0) or np.any(noises[1] < 0) or np.any(noises[2] < 0):
        raise InputError("noise must be above 0, and the other noises at least 0. Give standard deviations.")
    used = np.isfinite(measured + _residual_std(probe, gas, conditions, noises))
    if (degrees_of_freedom := int(used.sum()) - len(names)) < 1:
        raise InputError(f"{used.sum()} complete runs are too few for this fit. Give at least {len(names) + 1}.")

    def misfit(values: Array, std: Array) -> Array:
        return ((measured - predict(_with_values(probe, names, values), gas, conditions)) / std)[used]

    low, high = np.array([_BOUNDS[name] for name in names]).T
    start = {"emissivity": probe.enclosure.emissivity, "alpha": probe.bead.alpha}
    values = np.clip([start[name] for name in names], low, high)
    for _ in range(3):  # the weights depend a little on the answer
        std = _residual_std(_with_values(probe, names, values), gas, conditions, noises)
        found = least_squares(misfit, values, "3-point", (low, high), x_scale="jac", args=(std,))
        values = found.x
    if not found.success:
        raise RunError("the fit did not converge. Fit one unknown at a time, or start from other values.")

    scatter = float(np.sqrt(2 * found.cost / degrees_of_freedom))
    _, strengths, directions = np.linalg.svd(found.jac, full_matrices=False)
    if strengths[-1] < 1e-5 * max(strengths[0], 1):
        raise InputError(
            f"these runs do not determine {' and '.join(names)}. Add runs with a hotter wall and at other velocities."
        )
    deviations = np.linalg.norm(directions / strengths[:, None], axis=0)
    by_scatter = stdtrit(degrees_of_freedom, 0.975) * scatter
    reach = deviations * (by_scatter if noise is None else max(1.96, by_scatter))
    ends = zip(np.maximum(values - reach, 0).tolist(), np.minimum(values + reach, high).tolist(), strict=True)
    warnings = [
        f"{name} ended at its limit of {value:.3g}: the model does not explain these runs. Check the probe's sizes."
        for name, value in zip(names, values, strict=True)
        if np.isclose(value, _BOUNDS[name], rtol=1e-3).any()
    ]
    if noise is not None and scatter > 1 + 3 / np.sqrt(2 * degrees_of_freedom):
        warnings.append(f"the residuals are {scatter:.1f} times the stated noise; the intervals are widened to match.")
    fitted = _with_values(probe, names, values)
    return Fit(
        fitted,
        dict(zip(names, values.tolist(), strict=True)),
        dict(zip(names, ends, strict=True)),
        np.where(used, measured - predict(fitted, gas, conditions), np.nan),
        tuple(warnings),
    )


def _names(unknowns: Sequence[str]) -> list[str]:
    names = [unknowns] if isinstance(unknowns, str) else list(dict.fromkeys(unknowns))
    for name in names or [""]:
        if name not in _BOUNDS:
            raise InputError(f"unknowns: '{name}' cannot be fitted. {suggest(name, _BOUNDS)}")
    return names


def _with_values(probe: Probe, names: list[str], values: Array) -> Probe:
    for name, value in zip(names, values.tolist(), strict=True):
        part = "bead" if name == "alpha" else "shield" if probe.shield else "duct"
        probe = probe.model_copy(update={part: getattr(probe, part).model_copy(update={name: value})})
    return probe


def _residual_std(probe: Probe, gas: Array, conditions: Conditions, noises: list[Array]) -> Array:
    """Return the standard deviation of each residual, including the errors of gas temperature and velocity."""
    step = 1e-3
    base = predict(probe, gas, conditions)
    by_gas = (predict(probe, gas + step, conditions) - base) / step
    by_velocity = (predict(probe, gas, replace(conditions, velocity=np.add(conditions.velocity, step))) - base) / step
    return np.sqrt(noises[0] ** 2 + (by_gas * noises[1]) ** 2 + (by_velocity * noises[2]) ** 2)
