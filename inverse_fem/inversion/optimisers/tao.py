"""Runs TAO on an objective: Gauss-Newton, L-BFGS, or Alifanov's conjugate gradients."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.inversion.misfit import State
from inverse_fem.inversion.optimisers.conjugate_gradients import ConjugateGradients
from inverse_fem.inversion.optimisers.objective import Objective, unscaled, whitened_gradient
from inverse_fem.inversion.parameters import Settings
from inverse_fem.inversion.regime import Quadratic
from inverse_fem.runtime.petsc_options import blaming, configure, users_options
from inverse_fem.runtime.stack import PETSc

GAUSS_NEWTON = "gauss_newton"
_LINE_SEARCH = {"tao_ls_type": "armijo", "tao_ls_armijo_sigma": "0.15", "tao_ls_max_funcs": "8"}
"""Armijo's backtracking, which needs no gradient at the trial points.

A step must gain 0.15 of what its slope promises, since one that overshoots gains little and is better halved. That
share and the 8 trials were chosen by trial.
"""
_ITERATIONS_IN_A_ROUND = 5
"""The most iterations of L-BFGS or conjugate gradients between two linearisations.

They learn the curvature as they go, whereas Gauss-Newton takes one. Chosen by trial.
"""
_LEAST_SHARE_OF_GAIN = 0.01
"""A round ends early when an iteration gains less than this part of what the round has gained. Chosen by trial."""


class Method(NamedTuple):
    """How TAO is run."""

    name: str = GAUSS_NEWTON
    max_iterations: int = 500
    options: Mapping[str, Any] = {}


class Step(NamedTuple):
    """What a run of TAO did."""

    state: State
    history: tuple[float, ...]
    """The residual after each iteration, as a factor on the noise."""
    gain: float
    """By how much the run lowered the objective."""
    promised: float = math.nan
    """By how much the objective would have fallen, had the model been linear and the step exact."""
    line_search_failed: bool = False


def damped_step(
    state: State,
    settings: Settings,
    quadratic: Quadratic,
    damping: float,
    method: Method,
    iterations: int,
    least_gain: float = 0.0,
) -> Step:
    """Lowers misfit + prior + (damping - 1) x the prior's penalty on the step, in at most so many iterations.

    The damped Hessian, damping I + S H S, is `damping` times the posterior's precision at √damping times the noise.
    Gauss-Newton solves with it, and the other methods work in variables that it scales. A step that promises less than
    `least_gain` is not taken.
    """
    parameters, posterior = state.parameters, quadratic.posterior(settings, state.noise * math.sqrt(damping))
    gradient = whitened_gradient(state, settings)
    newton_step = posterior.solve(gradient) / damping
    promised = abs(parameters.dot(gradient, newton_step)) / 2
    if state.comm.bcast(promised < least_gain):
        return Step(state, (), 0.0, promised)

    def factor(vector: Array, transpose: bool = False) -> Array:
        return posterior.factor(vector, transpose) / math.sqrt(damping)

    def solve(load: Array) -> Array:
        difference = load - gradient
        known = parameters.dot(difference, difference) <= 1e-20 * parameters.dot(gradient, gradient)
        return newton_step if known else posterior.solve(load) / damping

    def is_enough(values: list[float], _: State) -> bool:
        return len(values) > 1 and values[-2] - values[-1] < _LEAST_SHARE_OF_GAIN * (values[0] - values[-1])

    newton = method.name == GAUSS_NEWTON
    objective = Objective(state, parameters.deviations(settings), unscaled if newton else factor, 1.0, damping - 1)
    step = minimise(objective, method, min(1 if newton else _ITERATIONS_IN_A_ROUND, iterations), is_enough, solve)
    return step._replace(promised=promised)


def minimise(
    objective: Objective,
    method: Method,
    iterations: int,
    is_enough: Callable[[list[float], State], bool],
    solve: Callable[[Array], Array] = unscaled,
) -> Step:
    """Iterates until `is_enough` says so, given the objective's values so far and the latest state.

    `method` is "gauss_newton", "bfgs", or a formula of conjugate gradients: "polak_ribiere" or "fletcher_reeves".
    `solve` inverts Gauss-Newton's Hessian.
    """
    start = objective.start
    solution = PETSc.Vec().createMPI((start.parameters.size, None), comm=start.comm)
    solution.zeroEntries()
    tao = PETSc.TAO().create(start.comm)
    options = _set_method(tao, objective, method.name, solve)
    tao.setSolution(solution)
    tao.setObjective(lambda _, x: objective.value(x.array_r))
    tao.setMaximumIterations(iterations + 1)
    tao.setMaximumFunctionEvaluations(PETSc.UNLIMITED)
    users = users_options(method.options, optimiser=True)
    values, history, state = list[float](), list[float](), start

    def gradient(_: Any, x: Any, out: Any) -> None:
        # After a lone Gauss-Newton step TAO asks for one that it never uses, and that would cost an adjoint problem.
        unused = values and method.name == GAUSS_NEWTON and iterations == 1 and not users
        out.setArray(np.ones(len(x.array_r)) if unused else objective.gradient(x.array_r))

    def judge(solver: Any) -> None:
        nonlocal state
        value = objective.value(solution.array_r)
        if values and not value < values[-1]:
            solver.setConvergedReason(PETSc.TAO.Reason.DIVERGED_LS_FAILURE)
            return
        state = objective.accept(solution.array_r)
        history.extend([state.residual] * bool(values))
        values.append(value)
        if is_enough(values, state) or solver.getSolutionStatus()[2] == 0 or len(history) >= iterations:
            solver.setConvergedReason(PETSc.TAO.Reason.CONVERGED_USER)

    tao.setGradient(gradient, solution.duplicate())
    configure(tao, options, users)
    tao.setConvergenceTest(judge)
    with blaming(users):
        tao.solve()
    failed = tao.getConvergedReason() < 0
    tao.destroy()
    return Step(state, tuple(history), values[0] - values[-1], line_search_failed=failed)


class _Shell:
    """A PETSc matrix or preconditioner that is a function of this rank's array."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function

    def mult(self, _: Any, source: Any, target: Any) -> None:
        target.array_w[:] = self._function(source.array_r)

    apply = mult


def _set_method(tao: Any, objective: Objective, method: str, solve: Callable[[Array], Array]) -> dict[str, str]:
    """Sets TAO's type, and returns the options that go with it."""
    if method == GAUSS_NEWTON:
        sizes = ((objective.start.parameters.size, None),) * 2
        tao.setType("nls")
        tao.setHessian(lambda *_: None, PETSc.Mat().createPython(sizes, _Shell(objective.hessian), comm=tao.comm))
        tao.getKSP().setType("preonly")
        tao.getKSP().getPC().setType("python")
        tao.getKSP().getPC().setPythonContext(_Shell(solve))
        return _LINE_SEARCH
    if method == "bfgs":
        tao.setType("lmvm")
        return _LINE_SEARCH
    tao.setType("python")
    tao.setPythonContext(ConjugateGradients(objective, method))
    return {}
