"""The quadratic model of a misfit with few modes, from one sensitivity problem for each."""

from inverse_fem.inversion.dense.algebra import DenseQuadratic
from inverse_fem.inversion.dense.gram import square_root
from inverse_fem.inversion.misfit import State


def by_modes(state: State) -> DenseQuadratic:
    parameters = state.parameters
    units = ((parameters.places == mode).astype(float) for mode in range(parameters.whole_size))
    hessian = state.products(state.responses([parameters.direction(unit) for unit in units]))
    return DenseQuadratic(state, square_root(hessian)[0], parameters.gathered(state.gradient))
