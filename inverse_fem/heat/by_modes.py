"""The quadratic model of a misfit with few modes, from one sensitivity problem for each."""

from inverse_fem.heat.misfit import HeatState
from inverse_fem.inversion.dense.algebra import DenseQuadratic
from inverse_fem.inversion.dense.gram import square_root


def by_modes(state: HeatState) -> DenseQuadratic:
    root = square_root(state.whole_hessian())[0]
    return DenseQuadratic(state, root, state.parameters.gathered(state.gradient))
