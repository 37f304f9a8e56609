"""Alifanov's conjugate gradients, as a TAO solver."""

import itertools
from typing import Any

import numpy as np

from inverse_fem.inversion.optimisers.objective import Objective
from inverse_fem.runtime.stack import PETSc


class ConjugateGradients:
    """A TAO solver whose step length comes from the sensitivity problem, as in Alifanov's method.

    Along a direction d the step is -gᵀd / dᵀHd, for the gradient g and the Gauss-Newton Hessian H, and is halved until
    the objective falls. `formula` is "fletcher_reeves"; any other gives Polak and Ribière's, cut off at 0.
    """

    def __init__(self, objective: Objective, formula: str) -> None:
        self._objective, self._formula = objective, formula

    def solve(self, tao: Any) -> None:
        objective, solution = self._objective, tao.getSolution()
        x = solution.array_r.copy()
        value, gradient = objective.value(x), objective.gradient(x)
        search = -gradient
        for iteration in itertools.count():
            square = objective.dot(gradient, gradient)
            tao.setIterationNumber(iteration)
            tao.monitor(f=value, res=np.sqrt(square))
            if tao.checkConverged():
                return
            if objective.dot(gradient, search) >= 0:
                search = -gradient
            length = -objective.dot(gradient, search) / max(objective.curvature(search), 1e-300)
            for _ in range(30):
                if (trial := objective.value(x + length * search)) < value:
                    break
                length /= 2
            else:
                tao.setConvergedReason(PETSc.TAO.Reason.DIVERGED_LS_FAILURE)
                return
            x, value, previous = x + length * search, trial, gradient
            solution.array_w[:] = x
            gradient = objective.gradient(x)
            change = gradient if self._formula == "fletcher_reeves" else gradient - previous
            search = max(objective.dot(gradient, change) / square, 0) * search - gradient
