import numpy as np
import pytest
from support import ROD, STEEL

import inverse_fem
from benchmarks.experiments import (
    case,
    changed,
    estimate,
    recorded,
    relative_error,
    smooth_h,
    step_h,
    tube,
    tube_temperatures,
)

PHI = np.arange(0.5, 180)


def h_of(result):
    return result.sample(phi=PHI)["outer.h"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"method": "bfgs"}, {"method": "cg"}, {"method": "cg", "cg_formula": "fletcher_reeves"}]
)
def test_the_optimisers_reach_the_same_optimum(tmp_path, options):
    keys = tube(tmp_path)
    newton, other = estimate(keys), estimate(keys, {"inversion": options})
    assert newton.converged and other.converged and not newton.warnings
    assert relative_error(h_of(newton), smooth_h(PHI)) < 0.02
    assert relative_error(h_of(other), h_of(newton)) < 5e-4


def test_the_first_guess_leaves_no_trace(tmp_path):
    keys = tube(tmp_path)
    low, high = (h_of(estimate(keys, {"surface.outer.h.guess": guess})) for guess in (17, 1700))
    assert relative_error(low, high) < 5e-4


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gauss_newton", "bfgs"])
def test_iterations_do_not_grow_with_the_mesh(tmp_path, method):
    keys = changed(tube(tmp_path), {"inversion.method": method})
    coarse = estimate(keys, {"mesh.refine": 0.7, "surface.outer.h.resolution": 5})
    fine = estimate(keys, {"mesh.refine": 3, "surface.outer.h.resolution": 1})
    assert fine.summary["iterations"] <= coarse.summary["iterations"] + 2


@pytest.mark.parametrize(
    "regularisation",
    ["discrepancy", "lcurve", "gcv", 10.0, {"length": 60}, {"scale": "log"}]
    + [{"prior": "tikhonov", "order": order} for order in (0, 1, 2)],
)
def test_every_choice_of_regularisation_recovers_h(tmp_path, regularisation):
    result = estimate(tube(tmp_path), {"surface.outer.h.regularisation": regularisation})
    assert result.converged
    assert relative_error(h_of(result), smooth_h(PHI)) < (
        0.07 if regularisation == {"prior": "tikhonov", "order": 0} else 0.04
    )
    if regularisation == "discrepancy":
        assert result.summary["fit"]["rms_residual"] == pytest.approx(0.05, rel=0.02)
    if regularisation == 10.0:
        assert result.summary["regularisation"]["outer.h"]["weight"] == pytest.approx(10)


@pytest.mark.parametrize(("order", "degree"), [(0, 0), (1, 0), (2, 1)])
def test_a_huge_tikhonov_weight_leaves_only_the_penalty_s_null_space(tmp_path, order, degree):
    regularisation = {"prior": "tikhonov", "order": order, "weight": 1e14}
    h = h_of(estimate(tube(tmp_path), {"surface.outer.h.regularisation": regularisation}))
    assert np.polyval(np.polyfit(PHI, h, degree), PHI) == pytest.approx(h, rel=1e-3)
    assert (np.ptp(h) > 30) == bool(degree)


def test_total_variation_keeps_steps(tmp_path):
    keys = tube(tmp_path, tube_temperatures(step_h, radius=0.0147), noise=0.02, radius=0.0147)
    smooth, stepped = (
        h_of(estimate(keys, {"surface.outer.h.regularisation": prior})) for prior in ("smooth", "total_variation")
    )
    assert np.abs(stepped - step_h(PHI)).mean() < np.abs(smooth - step_h(PHI)).mean()
    assert np.diff(stepped).max() > 1.5 * np.diff(smooth).max()
    assert np.ptp(stepped[:45]) < 0.2 * np.ptp(smooth[:45])


@pytest.mark.parametrize(
    "options", [{"method": "cg"}, {"method": "cg", "cg_formula": "fletcher_reeves"}, {"method": "bfgs"}]
)
def test_the_discrepancy_principle_stops_at_the_noise(tmp_path, options):
    result = estimate(tube(tmp_path), {"inversion": options | {"stop": "discrepancy"}})
    assert result.summary["stopped_because"] == "the residual reached the noise"
    assert 0.025 < result.summary["fit"]["rms_residual"] <= 0.05
    assert relative_error(h_of(result), smooth_h(PHI)) < 0.03


def test_a_full_circle_is_periodic(tmp_path):
    def skewed(phi):
        return 170 + 60 * np.sin(np.radians(phi + 30))

    angles = np.arange(20.0, 350, 20)
    keys = tube(tmp_path, tube_temperatures(skewed, angles=angles, mirrored=False), angles=angles)
    found = estimate(keys, {"geometry.symmetry": "none"}).sample(phi=[-1, 0, 359, 360, 200])["outer.h"]
    assert found[0] == pytest.approx(found[2]) and found[1] == pytest.approx(found[3])
    assert found == pytest.approx(skewed(np.array([-1, 0, 359, 360, 200])), rel=0.03)


@pytest.mark.parametrize("method", ["gauss_newton", "bfgs"])
def test_bounds_hold_and_are_reported(tmp_path, method):
    result = estimate(
        tube(tmp_path), {"surface.outer.h.max": 230, "surface.outer.h.min": 20, "inversion.method": method}
    )
    assert 225 < result.estimates["outer.h"].high.max() <= 230
    assert any("reaches its max" in text for text in result.warnings)


def test_noise_is_estimated_when_not_given(tmp_path):
    angles = np.arange(0.0, 181, 3)
    single = estimate(tube(tmp_path, noise=0.2, angles=angles), {"measurements.noise": None})
    repeats = estimate(tube(tmp_path, np.tile(tube_temperatures(), (20, 1)), noise=0.2), {"measurements.noise": None})
    assert single.summary["noise"]["used"] == pytest.approx(0.2, rel=0.25)
    assert repeats.summary["noise"]["initial"] == pytest.approx(0.2, rel=0.15)
    assert relative_error(h_of(repeats), smooth_h(PHI)) < 0.03


def test_a_noisy_sensor_counts_for_less_and_a_missing_one_for_nothing(tmp_path):
    temperatures = tube_temperatures()
    temperatures[[4, 9]] += 1.5, np.nan
    keys = tube(tmp_path, temperatures)
    keys["measurements"]["sensors"][4]["noise"] = 2.0
    result = estimate(keys)
    assert result.summary["fit"]["readings"] == 18
    assert relative_error(h_of(result), smooth_h(PHI)) < 0.02


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"surface.side.h.regularisation": {"prior": "tikhonov", "time_order": 1}},
        {"inversion": {"method": "cg", "stop": "discrepancy"}, "measurements.noise": 0.22},
    ],
)
def test_the_last_instant_does_not_stay_at_the_first_guess(tmp_path, changes):
    keys = recorded(tmp_path, ROD, {"surface.side.h": {"expr": "500 + 100*t"}}, 0.2, end=10, interval=0.25)
    found = estimate(keys, {"surface.side.h.guess": 100} | changes).sample(t=[2, 6, 10])
    assert found["side.h"] == pytest.approx([700, 1100, 1500], rel=0.08)
    width = found["side.h_high"] / found["side.h_low"]
    assert width[2] > width[1]


def test_the_boiling_curve(tmp_path):
    truth = {"surface.side.h": {"expr": "600 + 2500*exp(-((T - 250)/60)**2)"}}
    keys = recorded(tmp_path, ROD, truth, 0.2, end=25, interval=0.25)
    wall = np.linspace(150, 380, 24)
    found = estimate(keys, {"surface.side.h": {"unknown": ["T"]}}).sample(T=wall)["side.h"]
    assert relative_error(found, 600 + 2500 * np.exp(-(((wall - 250) / 60) ** 2))) < 0.02


@pytest.mark.slow
def test_a_boiling_curve_whose_peak_passes_within_two_rows(tmp_path):
    """Undamped steps cannot move the instant of the collapse, and end far from the optimum."""
    keys = {
        "geometry": {"kind": "rod", "radius": 0.02},
        "material": {"conductivity": {"expr": "16 + 0.012*T"}, "density": 7900, "specific_heat": 560},
        "time": {"initial_temperature": 860},
        "surface": {"side": {"h": {"unknown": ["T"]}, "fluid_temperature": 30}},
        "measurements": {"sensors": [{"name": "skin", "r": 0.0185}]},
    }
    truth = {"surface.side.h": {"expr": "400 + 15000*exp(-((T - 520)/120)**2)"}}
    result, wall = estimate(recorded(tmp_path, keys, truth, 0.5, end=150, interval=0.3)), np.linspace(200, 800, 25)
    assert result.converged
    assert relative_error(result.sample(T=wall)["side.h"], 400 + 15000 * np.exp(-(((wall - 520) / 120) ** 2))) < 0.15


def test_both_walls_at_once(tmp_path):
    keys = tube(tmp_path)
    sensors = [{"name": f"{r} {phi}", "r": r, "phi": phi} for r in (0.009, 0.015) for phi in range(0, 181, 15)]
    inner = {"h": {"unknown": ["phi"]}, "fluid_temperature": 80}
    keys = changed(keys, {"measurements": {"sensors": sensors, "noise": 0.02}, "surface.inner": inner})
    truth = {"surface.inner.h": {"expr": "90 + phi/4"}, "surface.outer.h": {"expr": "60 + 20*cos(radians(phi))"}}
    found = estimate(recorded(tmp_path, keys, truth, 0.02)).sample(phi=PHI)
    assert relative_error(found["inner.h"], 90 + PHI / 4) < 0.02
    assert relative_error(found["outer.h"], 60 + 20 * np.cos(np.radians(PHI))) < 0.02


def test_constants_beside_a_known_source(tmp_path):
    keys = {
        "geometry": {"kind": "wall", "thickness": 0.01},
        "material": STEEL | {"conductivity": {"unknown": []}, "source": 2e6},
        "time": {"initial_temperature": 600},
        "surface": {
            "front": {"h": {"unknown": []}, "fluid_temperature": 20},
            "back": {"emissivity": {"unknown": []}, "surroundings_temperature": 20},
        },
        "measurements": {"sensors": [{"name": "a", "x": 0.001}, {"name": "b", "x": 0.01}], "noise": 0.1},
    }
    truth = {"material.conductivity": 22, "surface.front.h": 300, "surface.back.emissivity": 0.7}
    result = estimate(recorded(tmp_path, keys, truth, 0.1, end=60, interval=1))
    for key, value in truth.items():
        found = result.estimates[key.removeprefix("surface.")]
        assert found.value == pytest.approx(value, rel=0.03)
        assert abs(found.value - value) < found.high - found.low


@pytest.mark.slow
def test_total_variation_resumes_with_its_steps(tmp_path):
    keys = tube(tmp_path, tube_temperatures(step_h, radius=0.0147), noise=0.02, radius=0.0147)
    keys = changed(keys, {"surface.outer.h.regularisation": "total_variation"})
    whole, out = estimate(keys), tmp_path / "out"
    assert not estimate(keys, {"inversion.max_iterations": whole.summary["iterations"] - 3}, out).converged
    resumed = inverse_fem.estimate(case(keys), out, resume=True)
    assert relative_error(h_of(resumed), h_of(whole)) < 0.005
