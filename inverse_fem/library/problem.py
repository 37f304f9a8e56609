"""A case as a least-squares problem, with the operators that any optimiser or sampler needs."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from inverse_fem.arrays import Array
from inverse_fem.case.loading import naming_the_file
from inverse_fem.case.schema import Case
from inverse_fem.case.walk import result_name
from inverse_fem.data.records import load_records
from inverse_fem.errors import InputError
from inverse_fem.heat.flat_readings import FlatReadings
from inverse_fem.heat.misfit import HeatState
from inverse_fem.physics.balance import Balance
from inverse_fem.physics.direct import Model
from inverse_fem.physics.forms import BalanceForms
from inverse_fem.physics.values.controls import Field
from inverse_fem.physics.values.errors import Group
from inverse_fem.results.result import Result
from inverse_fem.runtime.parallel import shared_map, total
from inverse_fem.workflow.experiment import communicator_of, require_unknowns, set_up
from inverse_fem.workflow.problem import misfit_of


class Forms(BalanceForms):
    """The direct, sensitivity and adjoint problems of a case as UFL forms, for plain DOLFINx to assemble."""

    def __init__(self, balance: Balance, fields: Callable[[ArrayLike], Mapping[str, Field]]) -> None:
        super().__init__(balance)
        self._fields = fields

    def update(self, x: ArrayLike, time: float = 0.0) -> None:
        """Fill the forms' coefficients for the unknowns `x` at a time, and at the present `temperature`."""
        self.fill(self._fields(x), float(time))


class Problem:
    """A case's readings as a function of one vector `x`, which holds the level of each unknown at each of its knots.

    A level is a number of order 1 without bounds, which `values` turns into the physical value. An input that has a
    `std` adds its error to `x`, in standard deviations. The unknowns have no prior here. Under MPI every rank makes
    the same calls with the same whole arrays, and gets the whole answer.
    """

    def __init__(self, case: Case) -> None:
        self._comm = communicator_of(case)
        with naming_the_file(case):
            require_unknowns(case)
            found = set_up(load_records(case, need_readings=True, each=partial(shared_map, self._comm)), self._comm)
            exact = Model(found.model.balance, found.model.steps, found.model.options)  # solved to round-off
            if case.calibration:
                raise InputError("calibration: a Problem takes none. Remove it, and give each input its value and std.")
            stated = {key: error for key, error in found.errors.items() if error.group is Group.STATED}
            found = replace(
                found, model=exact, observer=found.observer.freeing(stated), controls=found.controls | stated
            )
            self._misfit = misfit_of(found, with_priors=False)
        self._controls, self._sought, self._flat = found.controls, found.sought, FlatReadings(self._misfit)
        ends = np.cumsum([0, *(control.grid.size for control in self._controls.values())]).tolist()
        self._spans = dict(zip(self._controls, map(slice, ends, ends[1:]), strict=True))
        self._inputs = np.flatnonzero(np.repeat([key not in self._sought for key in self._spans], np.diff(ends)))
        self._last: tuple[Array, HeatState] | None = None
        self.start: Array = self._packed({key: unknown.guess for key, unknown in self._sought.items()})
        """The first guess of `x`."""
        self.slices = {result_name(key): span for key, span in self._spans.items()}
        """The part of `x` that belongs to each unknown, and to each uncertain input, by its name."""
        grids = ((result_name(key), own.control.grid) for key, own in self._sought.items())
        self.coordinates = {name: {axis.name: axis.knots for axis in grid.axes} for name, grid in grids}
        """The knots along each axis of each unknown's grid."""
        self.times: Array = self._misfit.readings.times
        """The instants of the readings, in s."""

    def values(self, x: ArrayLike) -> dict[str, Array]:
        """Return each unknown's physical values, as an array over its `coordinates`."""
        levels = self._unpacked(x)
        return {result_name(key): np.asarray(own.control.link(levels[key])[0]) for key, own in self._sought.items()}

    def vector(self, values: Mapping[str, ArrayLike] | Result) -> Array:
        """Return the `x` at which some unknowns have these values, or those of a result. The rest is as in `start`."""
        given = {name: own.value for name, own in values.estimates.items()} if isinstance(values, Result) else values
        x, controls = self.start.copy(), {result_name(key): own.control for key, own in self._sought.items()}
        for name, value in given.items():
            if name not in controls or np.shape(value) not in ((), controls[name].grid.shape):
                shapes = ", ".join(f"{known} {control.grid.shape}" for known, control in controls.items())
                raise InputError(f"{name} of shape {np.shape(value)} is no unknown of this problem. It has {shapes}.")
            link, value = controls[name].link, np.asarray(value, dtype=float)
            if not np.all((value >= link.low) & (value <= link.high)):
                raise InputError(f"{name} must lie within its bounds, from {link.low:g} to {link.high:g}.")
            x[self.slices[name]] = np.ravel(link.level(value))
        return x

    def residual(self, x: ArrayLike) -> Array:
        """Return model minus measurement, over the noise. It is 0 for a reading that is missing or not fitted.

        The sensors come first, instant by instant. Then come the pixels, any heat rates, and the inputs' errors.
        """
        return np.r_[self._flat.whitened(self._state(x).errors), np.asarray(x)[self._inputs]]

    def jacobian(self, x: ArrayLike) -> LinearOperator:
        """Return the residual's derivative. A product is a sensitivity problem, and one with `.T` an adjoint."""
        state, count = self._state(x), self._flat.size

        def forwards(v: Array) -> Array:
            direction = {key: self._controls[key].levels(own) for key, own in self._unpacked(v.ravel()).items()}
            return np.r_[self._flat.whitened(state.responses([direction])[0]), v.ravel()[self._inputs]]

        def backwards(w: Array) -> Array:
            loads = state.loads(self._flat.transposed(w.ravel()[:count]))
            result = total(self._comm, self._packed({key: self._controls[key].on_grid(loads[key]) for key in loads}))
            result[self._inputs] += w.ravel()[count:]
            return result

        return LinearOperator((count + len(self._inputs), len(self.start)), forwards, backwards, dtype=float)

    def objective(self, x: ArrayLike) -> float:
        """Return half the sum of the squares of the residual."""
        return float(np.sum(self.residual(x) ** 2)) / 2

    def gradient(self, x: ArrayLike) -> Array:
        """Return the objective's gradient, by one adjoint problem."""
        return self.jacobian(x).rmatvec(self.residual(x))

    def hessian(self, x: ArrayLike) -> LinearOperator:
        """Return the objective's Gauss-Newton Hessian JᵀJ. A product takes a sensitivity and an adjoint problem."""
        jacobian = self.jacobian(x)
        return jacobian.T @ jacobian

    def temperature(self, x: ArrayLike, instant: int = -1) -> Any:
        """Return the temperatures at the instant `times[instant]`, as a `dolfinx.fem.Function`."""
        space, wanted = self._misfit.model.space, range(len(self.times))[instant]
        state = next(own for number, _, own in self._state(x).trajectory.observed() if number == wanted)
        return space.function(state[: space.owned], "T")

    @cached_property
    def forms(self) -> Forms:
        """The three problems as UFL forms. Their coefficients start at the first guess."""
        forms = Forms(self._misfit.model.balance, self._fields)
        forms.update(self.start)
        return forms

    def _state(self, x: ArrayLike) -> HeatState:
        """Solves the direct problem, unless it was last solved for this same x."""
        if not (self._last and np.array_equal(self._last[0], x)):
            self._last = np.array(x, dtype=float), self._misfit.at_fields(self._fields(x))
        return self._last[1]

    def _fields(self, x: ArrayLike) -> dict[str, Field]:
        return {key: Field.of(self._controls[key], levels) for key, levels in self._unpacked(x).items()}

    def _unpacked(self, x: ArrayLike) -> dict[str, Array]:
        x = np.asarray(x, dtype=float)
        if x.shape != self.start.shape or not np.isfinite(x).all():
            raise InputError(f"x must be {len(self.start)} finite numbers, as `start` is. Its shape is {x.shape}.")
        return {key: x[span].reshape(self._controls[key].grid.shape) for key, span in self._spans.items()}

    def _packed(self, levels: Mapping[str, Array]) -> Array:
        controls = self._controls.items()
        return np.concatenate([np.ravel(levels.get(key, np.zeros(own.grid.size))) for key, own in controls])
