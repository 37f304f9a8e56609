"""The first stage of an inversion: every unknown as one constant, so that the first guess does not matter."""

from collections.abc import Sequence

import numpy as np

from inverse_fem.errors import InputError
from inverse_fem.inversion.misfit import Misfit
from inverse_fem.parallel import total
from inverse_fem.physics.linear import SolveError

_CLOSE = 0.3
_LONGEST_MOVE = 2.0


def fit_levels(misfit: Misfit, keys: Sequence[str]) -> None:
    """Gauss-Newton on the constant modes, from sensitivities alone. Leaves the misfit at the point reached."""
    parameters = misfit.parameters
    units = np.array([parameters.unit(key) for key in keys])
    misfit.move(np.zeros(parameters.size))
    for iteration in range(12):
        hessian, gradient = _normal_equations(misfit, units)
        if iteration == 0:
            _require_unique(misfit, keys, hessian)
        step = -np.linalg.solve(hessian + 1e-6 * np.diag(hessian.diagonal()) + np.eye(len(keys)), gradient) @ units
        move = parameters.longest_move(step)
        step *= min(1, _LONGEST_MOVE / max(move, 1e-300))
        start, value = misfit.point, misfit.value
        for _ in range(8):
            try:
                misfit.move(start + step)
                if misfit.value <= value:
                    break
            except SolveError:
                pass
            step /= 2
        else:
            misfit.move(start)
            return
        if move < _CLOSE or misfit.value > 0.97 * value:
            return


def _normal_equations(misfit: Misfit, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    comm = misfit.parameters.comm
    runs = [misfit.responses(misfit.parameters.direction(unit)) for unit in units]
    sums = np.zeros((len(units), len(units) + 1))
    for instant, _, state in misfit.trajectory.observed():
        readings, rates = (np.array(part) for part in zip(*(next(run)[1:] for run in runs), strict=True))
        residual = misfit.weights(instant) * misfit.readings.residual(instant, misfit.observer.read(state))
        sums += readings @ np.vstack([readings, residual]).T + rates @ np.vstack([rates, misfit.rate_errors]).T / comm.size
    sums = total(comm, sums)
    return sums[:, :-1], sums[:, -1]


def _require_unique(misfit: Misfit, keys: Sequence[str], hessian: np.ndarray) -> None:
    sizes = np.sqrt(hessian.diagonal())
    controls = [misfit.parameters.all[key].control for key in keys]
    # An unknown can have no effect at the first guess only because another one starts at zero.
    driven = any(not control.link.logarithmic for control in controls)
    for key, size, control in zip(keys, sizes, controls, strict=True):
        if size < 1e-7 and not (driven and control.link.logarithmic):
            raise InputError(
                f"{key}: the problem has no unique solution, since no reading depends on this unknown. "
                "Check that heat flows there, and that a fitted sensor lies off the imposed temperatures."
            )
    acting = np.flatnonzero(sizes >= 1e-7)
    values, vectors = np.linalg.eigh((hessian / np.outer(sizes + 1e-300, sizes + 1e-300).clip(1e-300))[np.ix_(acting, acting)])
    if values.size and values[0] < 1e-12:
        tied = " and ".join(keys[i] for i in acting[np.abs(vectors[:, 0]) > 0.05])
        raise InputError(
            f"the problem has no unique solution: the readings cannot tell {tied} apart. Give one of them "
            "(with a std, if it is uncertain), add sensors at another depth, or give a measured heat_rate."
        )
