"""A user's PETSc options give the right temperatures, or one message."""

import numpy as np
import pytest
from support import ROD

from benchmarks.experiments import case, changed, estimate, recorded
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


@pytest.fixture(scope="module")
def rod(tmp_path_factory):
    truth = {"surface.side.h": {"expr": "800 + 400*sin(t/3)"}}
    keys = changed(ROD, {"surface.side.h.regularisation": "smooth", "time.step": 0.5})
    keys = recorded(tmp_path_factory.mktemp("rod"), keys, truth, 0.2, end=10, interval=0.5)
    return keys, estimate(keys).estimates["side.h"]


@pytest.mark.parametrize(
    ("method", "options", "printed"),
    [
        ("gauss_newton", {"tao_nls_ksp_type": "gmres", "tao_nls_ksp_norm_type": "preconditioned"}, "type: gmres"),
        ("gauss_newton", {"tao_ls_type": "more-thuente", "tao_gttol": 0.0123}, "gttol=0.0123"),
        ("gauss_newton", {"tao_type": "ntr"}, "type: ntr"),
        ("gauss_newton", {"tao_type": "lmvm"}, "type: lmvm"),
        ("bfgs", {"tao_lmvm_mat_lmvm_hist_size": 17}, "17"),
        ("cg", {"tao_gatol": 0.0456}, "gatol=0.0456"),
    ],
)
def test_each_of_tao_s_options_reaches_it_and_the_answer_stays(rod, capfd, method, options, printed):
    keys, usual = rod
    result = estimate(keys, {"inversion.method": method, "solver.petsc": options | {"tao_view": True}})
    assert printed in capfd.readouterr().out and result.converged and not any("petsc" in own for own in result.warnings)
    assert np.all(np.abs(result.estimates["side.h"].value - usual.value) < 0.1 * (usual.high - usual.low))


def test_an_option_that_tao_does_not_know_is_named(rod):
    assert any("tao_gtol had no effect" in own for own in estimate(rod[0], {"solver.petsc.tao_gtol": 1}).warnings)
