"""The quadratic model of a misfit with few modes, from one sensitivity problem for each."""

from inverse_fem.inversion.dense.algebra import DenseQuadratic
from inverse_fem.inversion.dense.gram import square_root
from inverse_fem.inversion.misfit import State


def by_modes(state: State) -> DenseQuadratic:
    root = square_root(state.whole_hessian())[0]
    return DenseQuadratic(state, root, state.parameters.gathered(state.gradient))
