"""Inverts any model that gives its readings as one array, with their derivatives J v and Jᵀ w."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.controls import Gradient, Levels
from inverse_fem.errors import InputError
from inverse_fem.inversion.dense.columns import Columns
from inverse_fem.inversion.dense.jacobian import Jacobian, JacobianQuadratic
from inverse_fem.inversion.dense.regime import DenseRegime
from inverse_fem.inversion.misfit import Misfit, State
from inverse_fem.inversion.parameters import Settings


class Model(Protocol):
    """A forward model. Values are arrays by name. The derivatives are taken about those of the last prediction."""

    def predict(self, values: dict[str, Array]) -> Array:
        """Solves the direct problem, and returns the readings that it predicts."""

    def sensitivity(self, change: dict[str, Array]) -> Array:
        """Returns J v, the change of the readings for a small change v of the values."""

    def adjoint(self, weights: Array) -> Mapping[str, Array]:
        """Returns Jᵀ w, the derivative of the sum of `weights` x readings with respect to the values."""


@dataclass(frozen=True, eq=False)
class ModelMisfit(Misfit):
    """A model and its `readings`. The matrix `whitening` makes their errors independent, with a variance of 1."""

    model: Model
    shapes: Mapping[str, tuple[int, ...]]
    """The shape in which the model takes each value. It holds this rank's nodes, and then any knots in history."""
    readings: Array
    whitening: Any
    least: float = 1.0
    """The least factor on the noise."""
    _predicted_at: list[Levels] = field(default_factory=lambda: [{}])

    def evaluate(self, point: Array, near: State | None = None) -> "ModelState":
        levels = self.parameters.at_nodes(point)
        return ModelState(self, point, near.noise if near else 1.0, levels, self.predict(levels))

    def predict(self, levels: Levels) -> Array:
        """Returns the readings that the model predicts for these levels at the nodes."""
        self._predicted_at[0] = levels
        values = {key: part.control.link(levels[key])[0] for key, part in self.parameters.all.items()}
        return _checked("predict", self.model.predict(self.shaped(values)), self.readings.shape)

    def about(self, levels: Levels) -> Model:
        """Returns the model, ready to give its derivatives about these levels."""
        if self._predicted_at[0] is not levels:
            self.predict(levels)
        return self.model

    def shaped(self, values: Levels) -> dict[str, Array]:
        """Returns arrays of knots in history x nodes in the shapes that the model takes."""
        return {key: own.T.reshape(self.shapes[key]) for key, own in values.items()}

    @property
    def count(self) -> int:
        return int(self.whitening.shape[0])

    @property
    def least_noise(self) -> float:
        return self.least

    @property
    def places(self) -> float:
        return self.count


@dataclass(frozen=True, eq=False)
class ModelState(State[ModelMisfit]):
    """The model at one point. Its derivatives are those of the whitened readings, at a factor of 1 on the noise."""

    levels: Levels
    predicted: Array

    @property
    def errors(self) -> Array:
        """Model minus measurement, whitened."""
        return self.misfit.whitening @ (self.predicted - self.misfit.readings).ravel()

    @property
    def value(self) -> float:
        return float(np.sum(self.errors**2)) / self.noise**2 / 2

    @cached_property
    def gradient(self) -> Array:
        return self.parameters.collect(self.pull(self.errors)) / self.noise**2

    def hessian(self, vector: Array) -> Array:
        return self.parameters.collect(self.pull(self.response(self.parameters.direction(vector)))) / self.noise**2

    def response(self, direction: Levels) -> Array:
        """Returns the change of the readings for a change of the levels, by the sensitivity problem."""
        change = {key: slope * direction.get(key, 0.0) for key, slope in self._slopes.items()}
        found = self.misfit.about(self.levels).sensitivity(self.misfit.shaped(change))
        return self.misfit.whitening @ _checked("sensitivity", found, self.predicted.shape).ravel()

    def pull(self, weights: Array) -> Gradient:
        """Applies the transpose of `response`, by the adjoint problem, and returns this rank's part."""
        on_readings = (self.misfit.whitening.T @ weights).reshape(self.predicted.shape)
        found = self.misfit.about(self.levels).adjoint(on_readings)
        loads = {
            key: _checked(f"adjoint, under {key!r},", found.get(key), own, "values")
            for key, own in self.misfit.shapes.items()
        }
        return Gradient({key: own * loads[key].reshape(own.T.shape).T for key, own in self._slopes.items()})

    @cached_property
    def _slopes(self) -> Levels:
        """The derivative of each value with respect to its level."""
        parts = self.parameters.all
        return {key: parts[key].control.link(own)[1] + 0 * own for key, own in self.levels.items()}


def _checked(method: str, returned: Any, shape: tuple[int, ...], like: str = "readings") -> Array:
    """Returns a copy of what a method of the model has returned, since the model may write into that again."""
    fits = np.shape(returned) == shape or (np.ndim(returned) <= 1 and np.size(returned) == math.prod(shape))
    if not (fits and np.issubdtype(np.asarray(returned).dtype, np.number)):
        wanted = f"a NumPy array of the shape {shape}" if shape else "one number"
        gave = f"{type(returned).__name__}, of the shape {np.shape(returned)}"
        raise InputError(f"the model's {method} must return {wanted}, like the {like}. It gave {gave}.")
    return np.array(returned, dtype=float).reshape(shape)


class ModelJacobian(Jacobian[ModelState]):
    """The Jacobian from one adjoint problem for each reading, or one sensitivity problem for each knot if fewer."""

    def __init__(self, state: ModelState) -> None:
        self.columns, self.levels, count = Columns(state.parameters), state.levels, state.misfit.count
        if count < self.columns.width:
            self._rows = np.array([self.columns.row(state.pull(unit)) for unit in np.eye(count)])
        else:
            self._rows = np.column_stack([state.response(direction) for direction in self.columns.directions()])

    def root(self, state: ModelState) -> tuple[Array, Array]:
        return self._rows / state.noise, state.errors / state.noise


class ModelRegime(DenseRegime):
    """Forms the Jacobian anew at each point."""

    def linearise(
        self, state: ModelState, settings: Settings, previous: JacobianQuadratic | None = None, roughly: bool = False
    ) -> JacobianQuadratic:
        same = previous and previous.jacobian.levels is state.levels
        return (previous.jacobian if previous and same else ModelJacobian(state)).quadratic(state)
