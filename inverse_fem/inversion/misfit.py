"""What a model must offer to be inverted: its misfit, half the χ² between it and the readings, with derivatives.

With J the Jacobian of the predicted readings and W the inverse of their errors' covariance, the misfit is ½ eᵀ W e for
the errors e. Its gradient Jᵀ W e takes one adjoint problem, and its Gauss-Newton Hessian Jᵀ W J takes a sensitivity
problem too. `model.py` implements this for any model that gives its readings as one array.

Neither a `Misfit` nor a `State` ever changes, so any number of states can be held and compared.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

from inverse_fem.arrays import Array
from inverse_fem.inversion.parameters import Parameters
from inverse_fem.runtime.parallel import Comm


@dataclass(frozen=True, eq=False)
class Misfit(ABC):
    """A model and its readings, with the parameters that may be moved to fit them."""

    parameters: Parameters
    most_noise: float = field(default=math.inf, kw_only=True)
    """The greatest factor on the readings' noise that the evidence may choose."""

    @abstractmethod
    def evaluate(self, point: Array, near: Any = None) -> "State":
        """Solves the direct problem at a point. The new state takes its noise from any state `near` it."""

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of readings that are fitted."""

    @property
    @abstractmethod
    def least_noise(self) -> float:
        """The least factor on the readings' noise. It is 1 where the noise is known, and may only prove larger."""

    @property
    @abstractmethod
    def places(self) -> float:
        """The number of places at which the readings were taken, which limits the sharp features that they can show."""


@dataclass(frozen=True, eq=False)
class State[M: Misfit](ABC):
    """A misfit at one point, with the readings' noise multiplied by `noise`. Vectors are this rank's part."""

    misfit: M
    point: Array
    noise: float

    @property
    @abstractmethod
    def value(self) -> float:
        """Half the χ²."""

    @property
    @abstractmethod
    def gradient(self) -> Array:
        """The derivative of `value` with respect to the point."""

    @abstractmethod
    def hessian(self, vector: Array) -> Array:
        """Applies the Gauss-Newton Hessian Jᵀ W J."""

    def curvature(self, vector: Array) -> float:
        """Returns vᵀ Jᵀ W J v. A model may override this, since it needs no adjoint problem."""
        return self.parameters.dot(vector, self.hessian(vector))

    def moved(self, point: Array) -> Self:
        """Returns the state at another point."""
        return self.misfit.evaluate(point, near=self)  # type: ignore[return-value]

    def with_noise(self, noise: float) -> Self:
        """Returns this state with another factor on the readings' noise."""
        return replace(self, noise=noise)

    def with_priors(self, parameters: Parameters) -> Self:
        """Returns this state under parameters that differ only in the variances of their priors."""
        return replace(self, misfit=replace(self.misfit, parameters=parameters))

    @property
    def parameters(self) -> Parameters:
        return self.misfit.parameters

    @property
    def comm(self) -> Comm:
        return self.parameters.comm

    @property
    def residual(self) -> float:
        """The root mean square of the errors, as a factor on the readings' noise."""
        return self.noise * math.sqrt(2 * self.value / self.misfit.count)
