"""The quadratic model of a misfit with few modes, from one sensitivity problem for each."""

from inverse_fem.inversion.dense.algebra import DenseQuadratic
from inverse_fem.inversion.dense.gram import square_root
from inverse_fem.inversion.misfit import State


def by_modes(state: State) -> DenseQuadratic:
    parameters = state.parameters
    units = ((parameters.places == mode).astype(float) for mode in range(parameters.whole_size))
    products = state.products([*state.responses([parameters.direction(unit) for unit in units]), state.errors])
    return DenseQuadratic(state, square_root(products[:-1, :-1])[0], products[-1, :-1])
