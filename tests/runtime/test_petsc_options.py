"""A user's PETSc options give the right temperatures, or one message."""

import numpy as np
import pytest
from support import ROD

from benchmarks.experiments import case, estimate, recorded
from inverse_fem import InputError, RunError, simulate

PIPE = {
    "geometry": {"kind": "tube", "inner_radius": 0.008, "outer_radius": 0.016},
    "material": {"conductivity": 1},
    "surface": {"inner": {"temperature": 100}, "outer": {"temperature": {"expr": "0*phi"}}},  # so it is meshed in 2D
    "measurements": {"sensors": [{"name": "TC", "r": 0.012, "phi": 30}]},
}


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "preonly"},
        {"-ksp_type": "gmres", "pc_type": "jacobi", "ksp_rtol": 0.05},
        {"pc_type": "sor", "ksp_max_it": 25, "ksp_convergence_test": "skip"},
        {"ksp_monitor": False, "ksp_initial_guess_nonzero": True},
    ],
)
def test_any_solver_that_is_accepted_is_right(options):
    reading = simulate(case(PIPE, {"solver.petsc": options})).temperatures["TC"][0]
    assert reading == pytest.approx(100 * np.log(16 / 12) / np.log(2), abs=0.01)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"ksp_type": "preonly", "pc_type": "ilu"}, RunError, "unbalanced"),
        ({"ksp_atol": 1e9, "pc_type": "jacobi"}, RunError, "unbalanced"),
        ({"pc_type": "lu", "pc_factor_mat_solver_type": "absent"}, InputError, "solver type absent"),
        ({"ksp_rtol": "tight"}, InputError, "tight"),
        ({"ksp type": "cg"}, InputError, "no option's name"),
    ],
)
def test_any_other_gets_a_message(options, error, message):
    with pytest.raises(error, match=f"solver.petsc.*{message}"):
        simulate(case(PIPE, {"solver.petsc": options}))


def test_the_optimiser_s_options(tmp_path, capfd):
    measured = recorded(tmp_path, ROD, {"surface.side.h": 500}, 0.2, end=4, interval=1)

    def run(**options):
        return estimate(measured, {"surface.side.h": {"unknown": []}, "solver.petsc": options})

    assert run(ksp_monitor=True, ksp_type="gmres", tao_monitor=True).converged
    printed = capfd.readouterr().out
    assert "KSP Residual norm" in printed and "Function value" in printed
    with pytest.raises(InputError, match="TaoLineSearch type absent"):
        run(tao_ls_type="absent")
    with pytest.raises(InputError, match="tao_type does not suit"):
        run(tao_type="pounders")
